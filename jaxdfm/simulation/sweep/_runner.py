"""Running a program on this machine's cores or devices."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._runtime import (
    Kernel,
    chunk_size,
    device_memory,
    devices,
    draw_keys,
    kernel,
    require_memory,
    stream,
    workers,
)
from jaxdfm.simulation.sweep._grid import Cell
from jaxdfm.simulation.sweep._jaxpr import has_callback
from jaxdfm.simulation.sweep._trace import FLAG, Output, Program

Arrays = dict[str, np.ndarray]
FAILED = "_failed"

# In array elements produced. A wider batch gains nothing, and wastes more when there are few repetitions.
# A chunk has to be long enough to hide a call from Python: about a tenth of a second.
_CPU_BATCH_WORK = 2**21
_ACCELERATOR_BATCH_WORK = 2**31
CHUNK_WORK = 2**27
_CHUNKS_PER_CELL = 1024
_OUTPUT_BYTES = 2**19
_KEPT_KERNELS = 256
_COMPILING_THREADS = 4

_kernels: dict[Any, tuple[Kernel, Any]] = {}
_kernels_lock = threading.Lock()


class Span(NamedTuple):
    """The repetitions ``start … stop − 1`` of the cell with the given number."""

    cell: int
    start: int
    stop: int


def parallelism() -> int:
    """How many chunks run at once on this machine."""
    return workers() * len(devices())


class Runner:
    """Computes spans of the cells that share a program.

    One compiled call loops over batches of ``width`` vmapped repetitions and fills at most ``capacity``
    rows. The number of batches is an argument, so no number of repetitions compiles anything new. The
    cell's values are not vmapped, so what depends on them alone is computed once a call.
    """

    def __init__(self, program: Program, longest: int | None = None) -> None:
        self.program = program
        work, peak_bytes = max(program.cost.work, 1), program.cost.peak_bytes
        width = chunk_size(
            peak_bytes,
            cpu_limit=min(1024, int(_CPU_BATCH_WORK / work)),
            accelerator_limit=min(2**16, int(_ACCELERATOR_BATCH_WORK / work)),
        )
        self.width = min(width, longest or width)
        self.capacity = self.width * max(1, _OUTPUT_BYTES // (self.width * row_bytes(program.outputs)))
        self.kernel, self.new = _cached_kernel(program, self.width, self.capacity)

    def chunk_length(self, repetitions: int, share: int, work: float = CHUNK_WORK) -> int:
        """Repetitions in a chunk: worth a call and a file, and at most ``share``, so that no core idles."""
        # The work of loops is overrated far more than that of a setup, so leave a wide margin if it is cheap.
        setup = self.program.setup.work
        work = max(work, 16 * setup, min(512 * setup, 32 * CHUNK_WORK))
        wanted = max(work / max(self.program.cost.work, 1), repetitions / _CHUNKS_PER_CELL)
        batches = -(-min(int(wanted), share) // self.width)
        return self.width * max(1, batches)

    def require_memory(self, cell: Cell) -> None:
        """Refuse a trial of which one repetition does not fit. Only XLA knows what is left after fusing."""
        if self.program.setup.peak_bytes + self.program.cost.peak_bytes > device_memory():
            item = self._item(cell, np.zeros(2, np.uint32), 0, 1)
            analysis = self.kernel.lower(item).compile().memory_analysis()  # type: ignore[attr-defined]
            needed = analysis.temp_size_in_bytes + analysis.output_size_in_bytes
            require_memory(needed, f"One repetition of {cell.label}", "Make the design smaller.")

    def run(
        self, spans: Iterable[Span], cells: list[Cell], seed: list[int], length: int | None = None
    ) -> Iterator[tuple[Span, Arrays]]:
        """Yield each span with its draws, in order, computed in calls of at most ``length`` repetitions."""
        step = min(length or self.capacity, self.capacity)
        issued: deque[tuple[Span, int]] = deque()

        def items() -> Iterator[Any]:
            for span in spans:
                cell = cells[span.cell]
                for start in range(span.start, span.stop, step):
                    count = min(step, span.stop - start)
                    issued.append((span, start))
                    yield self._item(cell, cell.key_data(seed), start, count)

        parts = []
        for result in stream(self.kernel, items(), chunk=1):
            span, start = issued.popleft()
            parts.append({name: rows[0, : span.stop - start][:step] for name, rows in result.items()})
            if start + step >= span.stop:
                joined = {name: np.concatenate([part[name] for part in parts]) for name in result}
                yield span, joined
                parts = []

    def _item(self, cell: Cell, words: np.ndarray, start: int, count: int) -> Any:
        item = (words, np.uint32(start), np.int32(-(-count // self.width)), self.program.arguments(cell))
        return jax.tree.map(lambda leaf: leaf[None], item)


@contextmanager
def compiling_ahead(runners: list[tuple[Runner, Cell]]) -> Iterator[None]:
    """Compile later programs on other cores meanwhile, by calls of no batches.

    An error here is dropped: it comes up again when the program's turn comes.
    """
    x64, device = jax.enable_x64.value, jax.default_device.value

    def compile_one(runner: Runner, cell: Cell) -> None:
        with jax.enable_x64(x64), jax.default_device(device):
            list(stream(runner.kernel, [runner._item(cell, np.zeros(2, np.uint32), 0, 0)], chunk=1))

    pool = ThreadPoolExecutor(min(workers(), _COMPILING_THREADS))
    try:
        for runner, cell in runners[1:]:
            if runner.new:
                pool.submit(compile_one, runner, cell)
        yield
    finally:
        pool.shutdown(cancel_futures=True)


def row_bytes(outputs: dict[str, Output]) -> int:
    """Bytes that one repetition returns."""
    return 1 + sum(int(np.prod(shape)) * dtype.itemsize for shape, dtype in outputs.values())


def _cached_kernel(program: Program, width: int, capacity: int) -> tuple[Kernel, bool]:
    """The kernel, and whether it is new."""
    # A closure or partial that is made afresh for each call computes the same if it has the same digest.
    function = program.trial.func if isinstance(program.trial, partial) else program.trial
    owner = program.trial if has_callback(program.jaxpr) else getattr(function, "__code__", function)
    inputs = str([sorted(program.kinds), program.jaxpr.in_avals])
    name = (id(owner), program.digest.exact, inputs, width, capacity)
    with _kernels_lock:
        new = name not in _kernels
        # The entry keeps the owner alive, so that its id cannot pass to another object.
        entry = _kernels.pop(name, None) or (_build_kernel(program, width, capacity), owner)
        _kernels[name] = entry
        if len(_kernels) > _KEPT_KERNELS:
            del _kernels[next(iter(_kernels))]
    return entry[0], new


def _build_kernel(program: Program, width: int, capacity: int) -> Kernel:
    def flagged(outputs: dict[str, jax.Array]) -> dict[str, jax.Array]:
        failed = jnp.any(outputs.get(FLAG, False))
        for value in outputs.values():
            if value.dtype.kind == "f":
                failed |= ~jnp.isfinite(value).all()
        return outputs | {FAILED: failed}

    @kernel()
    def sweep_chunk(item: Any) -> dict[str, jax.Array]:
        words, start, batches, arguments = jax.tree.map(lambda leaf: leaf[0], item)
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        outputs = program.repetition(arguments)

        def repetition(key: jax.Array) -> dict[str, jax.Array]:
            return flagged(outputs(jax.random.key_data(key)))

        def fill(batch: jax.Array, rows: dict[str, jax.Array]) -> dict[str, jax.Array]:
            first = batch.astype(jnp.uint32) * width
            keys = draw_keys(key, start + first + jnp.arange(width, dtype=jnp.uint32))
            if width == 1:  # without vmap, a branch stays a branch
                drawn = jax.tree.map(lambda leaf: leaf[None], repetition(keys[0]))
            else:
                drawn = jax.vmap(repetition)(keys)
            return {
                name: jax.lax.dynamic_update_slice_in_dim(rows[name], drawn[name], first, 0) for name in rows
            }

        empty = {
            name: jnp.zeros((capacity, *shape), dtype) for name, (shape, dtype) in program.outputs.items()
        }
        rows = jax.lax.fori_loop(jnp.int32(0), batches, fill, empty | {FAILED: jnp.zeros(capacity, bool)})
        return {name: value[None] for name, value in rows.items()}

    return sweep_chunk
