"""How band fits are run: in chunks on every core, in lanes that take turns, and in slices for Ctrl-C.

Concrete matrices go in blocks whose size depends on little but the model, so that the anchors' fit and the
bands' fit share their programs. A tiny model's whole search is one program, since calls would cost more than
its arithmetic. A larger model's starts are run by separate calls, on all cores and in slices.
"""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxdfm._runtime import (
    chunk_size,
    devices,
    in_slices,
    is_traced,
    kernel,
    map_batch,
    map_threads,
    on_cpu,
    padded,
    stream,
    to_numpy,
)
from jaxdfm.core._lanes import is_tiny
from jaxdfm.core.bands._scoring import State, initial, step
from jaxdfm.core.bands._search import FactorFit, Problem, as_fit, as_problem, best_of_starts, coherency_rows

_CPU_LANES = 32
_STEPS_PER_TURN = 3
_BLOCK_BYTES = 2**20
_MANY = 16  # matrices with one start each, beyond which a call for each would cost more than its fit
_FEW = 8  # the smallest block of matrices, which holds any default number of bands


def fit_bytes(rows: int, series: int, factors: int, starts: int = 1) -> int:
    """The working memory of one fit."""
    copies = 1 if on_cpu() else starts
    return 16 * series * (rows * (3 + copies) + starts * 8 * factors + copies * factors**2)


def fit_all(spectra: Any, *controls: Any, factors: int, starts: int) -> FactorFit:
    """Fit a batch of any shape. ``controls`` are the floor, the tolerance and the most steps."""
    *batch, rows, series = spectra.shape
    traced = is_traced(spectra, controls)
    flat = (spectra if traced else np.asarray(spectra)).reshape(-1, rows, series)
    count = len(flat)
    flat = flat if count else np.ones((1, rows, series), flat.dtype)
    flat = flat.astype(jnp.result_type(flat, jnp.complex64), copy=False)
    chunk = _chunk(len(flat), rows, series, factors, starts)
    static: dict[str, Any] = {"factors": factors, "starts": starts}
    controls = controls if traced else tuple(np.asarray(control, flat.real.dtype) for control in controls)
    if traced:
        equal = -(-len(flat) // -(-len(flat) // chunk))
        result = map_batch(_fit_in_one_program, flat, *controls, chunk=equal, **static)
    elif is_tiny(series, factors) or len(devices()) > 1 or (starts == 1 and count > _MANY):
        # A matrix of NaN takes no step.
        pieces = (padded(flat[at : at + chunk], chunk, fill=np.nan) for at in range(0, len(flat), chunk))
        result = _joined(stream(_fit_in_one_program, pieces, *controls, chunk=chunk, **static))
    else:
        # A lone chunk spreads its starts over the cores instead.
        each = map_threads if len(flat) <= chunk else map
        blocks = _blocks(min(chunk, len(flat)), rows, series, factors, starts)
        _prepare(blocks, rows, series, factors, flat.real.dtype)
        fit_chunk = partial(_fit_in_blocks, each, blocks, factors, starts, controls)
        result = _joined(map_threads(fit_chunk, np.split(flat, range(chunk, len(flat), chunk))))
    return jax.tree.map(lambda a: a[:count].reshape((*batch, *a.shape[1:])), result)


def _chunk(count: int, rows: int, series: int, factors: int, starts: int) -> int:
    """How many matrices to fit at once."""
    tiny = is_tiny(series, factors)
    most = max(512 // starts, _FEW) if tiny else max(16 // starts, 1)
    enough = 2 ** (count - 1).bit_length() if not on_cpu() else _FEW if tiny and count <= _FEW else most
    return min(enough, chunk_size(fit_bytes(rows, series, factors, starts), cpu_limit=most))


def prepare_fit(batch: tuple[int, ...], series: int, factors: int, real: Any) -> None:
    """Start to compile a fit of these matrices from one start, unless other fits share its programs."""
    if is_tiny(series, factors):
        chunk, number = _chunk(int(np.prod(batch)), series, series, factors, 1), _shaped((), real)
        spectra = _shaped((chunk, series, series), np.result_type(real, np.complex64))
        _fit_in_one_program.prepare(spectra, *[number] * 3, factors=factors, starts=1)  # type: ignore[attr-defined]


@cache
def batching_fit(factors: int, starts: int) -> Callable[..., FactorFit]:
    """`fit_all`, with a ``vmap`` that adds to its batch: a batched loop would wait for its slowest fit."""

    @custom_vmap
    def traced(spectra: Array, *controls: Array) -> FactorFit:
        return fit_all(spectra, *controls, factors=factors, starts=starts)

    @traced.def_vmap
    def batched(size: int, mapped: list[bool], *arguments: Array) -> tuple[FactorFit, FactorFit]:
        if any(mapped[1:]):
            rows = [
                a if m else jnp.broadcast_to(a, (size, *jnp.shape(a)))
                for a, m in zip(arguments, mapped, strict=True)
            ]
            result = lax.map(lambda row: traced(*row), rows)
        else:
            result = traced(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return traced


@kernel("factors", "starts", quick_compile=True)
def _fit_in_one_program(
    spectra: Array, floor: Array, enough: Array, max_iterations: Array, factors: int, starts: int
) -> FactorFit:
    problem = _problems(spectra, factors)
    floor, enough = (jnp.asarray(control, problem.scale.dtype) for control in (floor, enough))

    def descend(states: State, tolerance: Array) -> State:
        return _take_turns(problem.coherency, states, floor, tolerance, max_iterations, np.inf)

    best = best_of_starts(descend, problem, factors, starts, floor, enough)
    return as_fit((best, problem.scale), floor, enough)


class _Blocks(NamedTuple):
    """The sizes that kernels are compiled for."""

    matrices: int  # to scale, and to scale back
    jobs: int  # to iterate on, each of which is one start for one matrix
    shared: bool  # whether a block's jobs have one matrix, or else each has a copy of its own
    turns: float  # that take about 20 ms, the unit of a slice


def _blocks(count: int, rows: int, series: int, factors: int, starts: int) -> _Blocks:
    """What fits a CPU's cache, and on an accelerator all there is."""
    size = 16 * coherency_rows(rows, series) * series
    turns = 1 + 6e7 // (size * factors * _lanes(_CPU_LANES, series, factors))
    if not on_cpu():
        return _Blocks(2 ** (count - 1).bit_length(), 2 ** (count * starts - 1).bit_length(), False, turns)
    most = 2 ** int(np.log2(max(_BLOCK_BYTES // size, 1)))
    return _Blocks(min(most, _FEW), min(max(most, _FEW), 32), most <= _FEW, turns)


def fit_shapes(batch: tuple[int, ...], series: int, factors: int, real: Any) -> FactorFit:
    """What `fit_all` returns, for preparing the kernels that take it."""
    shapes = ((series, factors), (series,), (), (), (series,), ())
    dtypes = (np.result_type(real, np.complex64), real, real, bool, bool, np.int32)
    return FactorFit(*(_shaped((*batch, *shape), dtype) for shape, dtype in zip(shapes, dtypes, strict=True)))


def _shaped(shape: tuple[int, ...], dtype: Any) -> Any:
    return jax.ShapeDtypeStruct(shape, dtype)


@lru_cache(maxsize=64)
def _prepare(blocks: _Blocks, rows: int, series: int, factors: int, real: Any) -> None:
    """Compile the later kernels while the first is at work."""
    number, state = _shaped((), real), initial(np.ones((1, series), real), factors)
    ends, jobs = (State(*(_shaped((size, *a.shape[1:]), real) for a in state)) for size in blocks[:2])
    data = _shaped((1 if blocks.shared else blocks.jobs, coherency_rows(rows, series), 2, series), real)
    _take_turns.prepare(data, jobs, number, number, number, 1.0)  # type: ignore[attr-defined]
    as_fit.prepare((ends, ends.noise), number, number)  # type: ignore[attr-defined]


def _fit_in_blocks(
    each: Callable[..., Any], blocks: _Blocks, factors: int, starts: int, controls: Any, spectra: Any
) -> FactorFit:
    floor, enough, max_iterations = controls
    problem = _in_blocks(partial(_problems, factors=factors), spectra, blocks.matrices)

    def descend(states: State, tolerance: Any) -> State:
        jobs, limits = (
            np.flatnonzero(states.unfinished(tolerance, max_iterations)),
            (tolerance, max_iterations),
        )
        each_has = len(states.steps) // len(spectra)

        def run(some: np.ndarray) -> None:
            data: Any = _rows(problem.coherency, (some[:1] if blocks.shared else some) // each_has)
            data = data if blocks.shared else padded(data, blocks.jobs)
            found = in_slices(
                lambda held, units: to_numpy(
                    _take_turns(data, held, floor, *limits, float(blocks.turns * units))
                ),
                jax.tree.map(lambda field: padded(_rows(field, some), blocks.jobs), states),
                lambda held: ~held.unfinished(*limits),
            )
            for field, new in zip(states, found, strict=True):
                field[some] = new[: len(some)]

        groups = np.split(jobs, np.flatnonzero(np.diff(jobs // each_has)) + 1) if blocks.shared else [jobs]
        pieces = [
            group[at : at + blocks.jobs] for group in groups for at in range(0, len(group), blocks.jobs)
        ]
        list((each if len(pieces) > 1 else map)(run, pieces))
        return states

    with np.errstate(all="ignore"):
        best = best_of_starts(descend, problem, factors, starts, floor, enough)
    return _in_blocks(lambda end: as_fit(end, floor, enough), (best, problem.scale), blocks.matrices)


def _in_blocks(function: Callable[[Any], Any], items: Any, block: int) -> Any:
    count = len(jax.tree.leaves(items)[0])
    blocks = (
        jax.tree.map(lambda a, first=first: padded(a[first : first + block], block, fill=1), items)
        for first in range(0, count, block)
    )
    return jax.tree.map(lambda a: a[:count], _joined(map(function, blocks)))


def _rows(array: np.ndarray, places: np.ndarray) -> np.ndarray:
    """``array[places]``, uncopied if the places are a run."""
    return array[places[0] : places[-1] + 1] if (np.diff(places) == 1).all() else array[places]


def _joined(pieces: Iterable[Any]) -> Any:
    return jax.tree.map(lambda a, *rest: np.concatenate([a, *rest]) if rest else np.asarray(a), *pieces)


def map_in_cache(function: Callable[[Any], Any], items: Any) -> Any:
    """``vmap``, but on a CPU over a few items at a time, whose arrays then stay in its cache."""
    return map_batch(jax.vmap(function), items, chunk=_FEW) if on_cpu() else jax.vmap(function)(items)


def _lanes(jobs: int, series: int, factors: int) -> int:
    """How many matrices to work on at once: on a CPU, what stays in the fastest cache."""
    return min(jobs, _CPU_LANES if is_tiny(series, factors) else 1) if on_cpu() else jobs


@kernel("factors", quick_compile=True)
def _problems(spectra: Array, factors: int) -> Problem:
    lanes = _lanes(len(spectra), spectra.shape[2], factors)
    return map_batch(as_problem, spectra, chunk=lanes, factors=factors)


@kernel(quick_compile=True)
def _take_turns(
    data: Array, states: State, floor: Array, enough: Array, max_iterations: Array, turns: Any
) -> State:
    """Run the unfinished ``states``, of which each matrix in ``data`` has equally many, for ``turns`` turns.

    A batched loop would run until its slowest fit ends. Here a few lanes take turns on whichever jobs are
    unfinished, so each costs only its own steps. An accelerator gets all the jobs as lanes.
    """
    jobs, factors, _, series = states.basis.shape
    lanes = _lanes(jobs, series, factors)
    steps = jnp.minimum(_STEPS_PER_TURN, max_iterations).astype(jnp.int32)
    # The places of the unfinished jobs, and then a place past the end, to which nothing is written.
    places = jnp.where(states.unfinished(enough, max_iterations), jnp.arange(jobs, dtype=jnp.int32), jobs)
    queue = jnp.sort(jnp.append(places, jnp.int32(jobs)))
    # One row for each job makes one copy of what would be many.
    ends = np.cumsum([field[0].size for field in states])[:-1]

    def unpacked(rows: Array) -> State:
        columns = zip(jnp.split(rows, ends), states, strict=True)
        return State(*(column.reshape(*field.shape[1:], -1) for column, field in columns))

    def packed(state: State) -> Array:
        return jnp.concatenate([field.reshape(-1, field.shape[-1]) for field in state])

    def turn(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        table, current, taken, done = carry
        held = jnp.minimum(current, jobs - 1)
        # XLA has a fast transposition for two axes only.
        rows = data.reshape(len(data), -1)
        rows = rows if len(data) == lanes == 1 else rows[held // (jobs // len(data))]
        matrices = rows.T.reshape(*data.shape[1:], lanes)
        state = lax.fori_loop(0, steps, lambda _, s: step(matrices, s, floor), unpacked(table[held].T))
        table = table.at[current].set(packed(state).T, mode="drop")
        freed = ~state.unfinished(enough, max_iterations) | (current == jobs)
        following = taken + jnp.cumsum(freed, dtype=jnp.int32)
        current = jnp.where(freed, queue[jnp.minimum(following - 1, jobs)], current)
        return table, current, following[-1], done + 1

    table = jnp.concatenate([field.reshape(jobs, -1) for field in states], axis=1)
    first: Any = (table, queue[:lanes], jnp.int32(lanes), jnp.int32(0))
    table = lax.while_loop(lambda carry: (carry[1].min() < jobs) & (carry[3] < turns), turn, first)[0]
    return State(*(a.reshape(b.shape) for a, b in zip(jnp.split(table, ends, axis=1), states, strict=True)))
