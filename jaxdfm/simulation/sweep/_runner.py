"""Running a program on this machine's cores or devices."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._runtime import (
    Fingerprint,
    Kernel,
    Place,
    chunk_size,
    device_memory,
    devices,
    draw_keys,
    kernel,
    require_memory,
    stream,
    with_setup,
    workers,
)
from jaxdfm.simulation.sweep._trace import FLAG, Design, Output, Program

Arrays = dict[str, np.ndarray]
FAILED = "_failed"

# In array elements produced. A wider batch gains nothing, and wastes more when there are few repetitions.
# A chunk has to be long enough to hide a call from Python: about a tenth of a second.
_CPU_BATCH_WORK = 2**21
_ACCELERATOR_BATCH_WORK = 2**31
CHUNK_WORK = 2**27
_CALL_WORK = 16 * CHUNK_WORK  # a call cannot be interrupted
_CHUNKS_PER_CELL = 1024
_OUTPUT_BYTES = 2**19
_KEPT_KERNELS = 256


class Span(NamedTuple):
    """The repetitions ``start … stop − 1`` of the cell with the given number."""

    cell: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class _Built(NamedTuple):
    """A kernel, for programs of one kind whose constants are those of ``fixed`` except at ``places``."""

    kind: tuple[Any, ...]
    fixed: Fingerprint
    places: list[Place]
    kernel: Kernel


_built: deque[_Built] = deque(maxlen=_KEPT_KERNELS)
_building = threading.Lock()


def parallelism() -> int:
    """How many chunks run at once on this machine."""
    return workers() * len(devices())


def row_bytes(outputs: dict[str, Output]) -> int:
    """Bytes that one repetition returns."""
    return 1 + sum(int(np.prod(shape)) * dtype.itemsize for shape, dtype in outputs.values())


class Runner:
    """Computes spans of the cells that share a program.

    One compiled call loops over batches of ``width`` vmapped repetitions and fills at most ``capacity``
    rows. The number of batches is an argument, so no number of repetitions compiles anything new. The
    cell's values are not vmapped, so what depends on them alone is computed once a call.
    """

    def __init__(self, program: Program, longest: int | None = None) -> None:
        self.program = program
        self.setup, self.cost = program.traced.costs()
        self.work = max(self.cost.work, 1)
        width = chunk_size(
            self.cost.peak_bytes,
            cpu_limit=min(1024, int(_CPU_BATCH_WORK / self.work)),
            accelerator_limit=min(2**16, int(_ACCELERATOR_BATCH_WORK / self.work)),
        )
        self.width = min(width, longest or width)
        self.capacity = self.width * max(1, _OUTPUT_BYTES // (self.width * row_bytes(program.outputs)))

    def chunk_length(self, repetitions: int, share: int, work: float = CHUNK_WORK) -> int:
        """Repetitions in a chunk: worth a call and a file, and at most ``share``, so that no core idles."""
        # The work of loops is overrated far more than that of a setup, so leave a wide margin if it is cheap.
        work = max(work, 16 * self.setup.work, min(512 * self.setup.work, 32 * CHUNK_WORK))
        wanted = max(work / self.work, repetitions / _CHUNKS_PER_CELL)
        return self.width * max(1, -(-min(int(wanted), share) // self.width))

    def require_memory(self, design: Design) -> None:
        """Refuse a trial of which one repetition does not fit. Only XLA knows what is left after fusing."""
        if self.setup.peak_bytes + self.cost.peak_bytes > device_memory():
            lowered = self.built.kernel.lower(self.item(design, [0, 0], 0, 1))  # type: ignore[attr-defined]
            analysis = lowered.compile().memory_analysis()
            needed = analysis.temp_size_in_bytes + analysis.output_size_in_bytes
            require_memory(needed, f"One repetition of {design.cell.label}", "Make the design smaller.")

    def compile(self, design: Design) -> None:
        """Compile, by a call of no batches."""
        list(stream(self.built.kernel, [self.item(design, [0, 0], 0, 0)], chunk=1))

    def run(
        self, spans: Iterable[Span], designs: Mapping[int, Design], seed: list[int], length: int
    ) -> Iterator[tuple[Span, Arrays]]:
        """Yield each span with its draws, in order, computed in calls of at most ``length`` repetitions."""
        step = min(self.chunk_length(0, length, _CALL_WORK), self.capacity)
        issued: deque[tuple[Span, int]] = deque()

        def items() -> Iterator[Any]:
            for span in spans:
                for start in range(span.start, span.stop, step):
                    issued.append((span, start))
                    yield self.item(designs[span.cell], seed, start, min(step, span.stop - start))

        parts = []
        for result in stream(self.built.kernel, items(), chunk=1):
            span, start = issued.popleft()
            parts.append({name: rows[0, : span.stop - start][:step] for name, rows in result.items()})
            if start + step >= span.stop:
                yield span, {name: np.concatenate([part[name] for part in parts]) for name in result}
                parts = []

    def item(self, design: Design, seed: list[int], start: int, count: int) -> Any:
        """The kernel's argument for ``count`` repetitions. The constants travel as one array of each type."""
        values = [design.fingerprint.constant(place) for place in self.built.places]
        packed = {
            kind.name: np.concatenate([value.ravel() for value in values if value.dtype == kind])
            for kind in {value.dtype for value in values}
        }
        batches = np.int32(-(-count // self.width))
        item = (design.cell.key_data(seed), np.uint32(start), batches, design.arguments, packed)
        return jax.tree.map(lambda leaf: leaf[None], item)

    @cached_property
    def built(self) -> _Built:
        """A kernel that serves this program, from an earlier sweep if there is one."""
        program, own = self.program, self.program.traced.fingerprint
        kind = (program.traced if own.opaque else own.structure, program.source, self.width, self.capacity)
        with _building:
            places = set(program.varied)
            for earlier in [earlier for earlier in _built if earlier.kind == kind]:
                needed = program.varied | own.differences(earlier.fixed)
                if needed.issubset(earlier.places):
                    return earlier
                # A constant that has changed once will change again, as in a loop over sweeps of one cell.
                places |= needed
            ordered = sorted(places, key=repr)
            _built.append(_Built(kind, own, ordered, _kernel(program, ordered, self.width, self.capacity)))
            return _built[-1]


def _kernel(program: Program, places: list[Place], width: int, capacity: int) -> Kernel:
    def repetition(words: jax.Array, arguments: Any, packed: dict[str, jax.Array]) -> dict[str, jax.Array]:
        constants, taken = {}, dict.fromkeys(packed, 0)
        for place in places:
            like = program.traced.fingerprint.constant(place)
            start, taken[like.dtype.name] = taken[like.dtype.name], taken[like.dtype.name] + like.size
            constants[place] = packed[like.dtype.name][start : start + like.size].reshape(like.shape)
        outputs = program.traced(words, arguments, constants=constants)
        failed = jnp.any(outputs.get(FLAG, False))
        for value in outputs.values():
            if value.dtype.kind == "f":
                failed |= ~jnp.isfinite(value).all()
        return outputs | {FAILED: failed}

    @kernel()
    def sweep_chunk(item: Any) -> dict[str, jax.Array]:
        words, start, batches, *given = jax.tree.map(lambda leaf: leaf[0], item)
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        draw = with_setup(repetition, words, *given)

        def fill(batch: jax.Array, rows: dict[str, jax.Array]) -> dict[str, jax.Array]:
            first = batch.astype(jnp.uint32) * width
            keys = jax.random.key_data(draw_keys(key, start + first + jnp.arange(width, dtype=jnp.uint32)))
            if width == 1:  # without vmap, a branch stays a branch
                drawn = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], draw(keys[0]))
            else:
                drawn = jax.vmap(draw)(keys)
            return {
                name: jax.lax.dynamic_update_slice_in_dim(rows[name], drawn[name], first, 0) for name in rows
            }

        empty = {
            name: jnp.zeros((capacity, *shape), dtype) for name, (shape, dtype) in program.outputs.items()
        }
        rows = jax.lax.fori_loop(jnp.int32(0), batches, fill, empty | {FAILED: jnp.zeros(capacity, bool)})
        return {name: value[None] for name, value in rows.items()}

    return sweep_chunk
