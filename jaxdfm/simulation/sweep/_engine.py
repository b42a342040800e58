"""The sweep itself: plan, restore what is stored, compute the rest, collect."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._runtime import Seed, as_key, precision, progress_bar
from jaxdfm.simulation.sweep._dask import connected, run_on_cluster
from jaxdfm.simulation.sweep._folder import as_path
from jaxdfm.simulation.sweep._grid import Grid, read_grid
from jaxdfm.simulation.sweep._job import Cut, Job
from jaxdfm.simulation.sweep._result import SweepResult
from jaxdfm.simulation.sweep._runner import Arrays, Span
from jaxdfm.simulation.sweep._store import Store
from jaxdfm.simulation.sweep._tally import Tally, common_outputs
from jaxdfm.simulation.sweep._trace import Trial, compiled_in


def sweep(
    trial: Trial,
    grid: Grid,
    repetitions: int,
    seed: Seed = 0,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    *,
    keep: str = "draws",
    dtype: Any = "float64",
    chunk: int | None = None,
    static: Collection[str] = (),
    traced: Collection[str] = (),
) -> SweepResult:
    """Run a Monte Carlo study: ``trial(key, **cell)`` many times for every cell of a grid of designs.

    Parameters
    ----------
    trial
        A JAX function that returns a dict of arrays. A repetition has failed if an output is NaN or infinite,
        or if an output named ``"failed"`` is true. It is counted, and left out of the means.
    grid
        A dict of lists, for every combination of them with the last name varying fastest; or the cells, as a
        list of dicts or a DataFrame.
    repetitions
        Repetitions in each cell.
    seed
        An integer or a JAX key.
    out
        A folder that receives each finished chunk. Running again resumes from it.
    client
        A ``dask.distributed.Client``, or the address of a scheduler, to compute on.
    keep
        ``"draws"``, or ``"summaries"`` for running moments, whose memory does not grow.
    dtype
        ``"float64"``, or ``"float32"``, which draws other random numbers from the same seed.
    chunk
        Repetitions in one file or task. By default, chosen from the trial's size and the memory.
    static
        Grid names of which each value is to get a compilation of its own. By default, cells share one
        wherever the trial does the same operations with other constants.
    traced
        Grid names to pass as JAX arrays, which follow JAX's arithmetic and not Python's. The trial is then
        traced once for all their values, which saves time in a grid of hundreds of cells.

    Returns
    -------
    SweepResult
        The ``draws`` of every output, with their ``mean`` and Monte Carlo ``standard_error`` by cell.

    Notes
    -----
    A draw is what a direct call of the trial gives. It depends on the seed, the cell's values and the
    repetition's number alone, and not on the rest of the grid, the chunks or the number of workers.

    Examples
    --------
    The size and the power of a z-test with 25 observations, which are 0.05 and 0.71:

    >>> import jax
    >>> import jaxdfm
    >>> def trial(key, shift):
    ...     sample = shift + jax.random.normal(key, (25,))
    ...     return {"rejected": abs(5 * sample.mean()) > 1.96}
    >>> result = jaxdfm.sweep(trial, {"shift": [0.0, 0.5]}, repetitions=10_000)
    >>> result.mean["rejected"].round(2).tolist()
    [0.05, 0.71]
    """
    repetitions = integer("repetitions", repetitions)
    if repetitions >= 2**32:
        raise InputError(
            "repetitions must be below 2**32. For more, add a grid name that numbers replicates."
        )
    chunk = None if chunk is None else integer("chunk", chunk)
    choice("keep", keep, ("draws", "summaries"))
    path = None if out is None else as_path("out", out)
    cells = read_grid(grid)
    static, traced = (
        [
            choice(option, name, list(cells[0].values))
            for name in ([given] if isinstance(given, str) else given)
        ]
        for option, given in (("static", static), ("traced", traced))
    )
    if both := set(static) & set(traced):
        raise InputError(f"{listed(sorted(both))} is named in both static and traced. Choose one.")

    with precision(dtype) as resolved, connected(client) as cluster:
        words = np.asarray(jax.random.key_data(as_key(seed))).tolist()
        job = Job(trial, cells, {"seed": words, "dtype": resolved.name, "keep": keep}, chunk, static, traced)
        designs = job.tracer.designs(cells)
        job.designs.update(enumerate(designs))
        outputs = common_outputs(cells, [design.program.outputs for design in designs])
        tally = Tally(outputs, len(cells), repetitions, keep == "draws")
        if cluster is None:
            for cell in {design.program: cell for cell, design in enumerate(designs)}.values():
                job.runner(cell).require_memory(designs[cell])
        compute = partial(_run_here, job) if cluster is None else partial(run_on_cluster, cluster, job)
        store = None if path is None else Store(path, job, repetitions, compute)
        reused = _finish(repetitions, tally, store, compute)

    result = SweepResult(repetitions, reused, compiled_in(designs, static), cells, outputs, tally, words)
    if store is not None and store.folder.damaged:
        warn(f"Damaged chunks were computed again: {listed(store.folder.damaged, 3)}.")
    if result.failures.any():
        warn(result._failure_note(), ConvergenceWarning)
    return result


def _run_here(job: Job, spans: list[Span], cut: Cut | None = None) -> Iterator[tuple[Span, Arrays]]:
    return ((span, job.kept(draws)) for span, draws in job.draws(spans, cut))


def _finish(repetitions: int, tally: Tally, store: Store | None, compute: Callable[..., Any]) -> int:
    """Fill the tally from the store and by computing the rest. Returns how many repetitions were stored."""
    gaps = []
    for cell in range(len(tally.done)):
        reached = 0
        for span, chunk in store.folder.chunks(cell, store.records[cell], repetitions) if store else ():
            tally.add(span, chunk)
            gaps.append(Span(cell, reached, span.start))
            reached = span.stop
        gaps.append(Span(cell, reached, repetitions))
    for path in store.folder.damaged if store else ():
        path.unlink(missing_ok=True)
    computed = 0

    def cut(spans: list[Span], length: int) -> Iterator[Span]:
        for gap in spans:
            for start in range(gap.start, gap.stop, length):
                span = Span(gap.cell, start, min(start + length, gap.stop))
                # Another run on the same folder may have finished it meanwhile.
                if store and (chunk := store.folder.read(store.records[span.cell], span)):
                    tally.add(span, chunk)
                    advance(span.size)
                else:
                    yield span

    # Restored repetitions stay out of the bar, where they would spoil the estimate of the time left.
    with (
        progress_bar("Repetitions", sum(gap.size for gap in gaps)) as advance,
        closing(compute([gap for gap in gaps if gap.size], cut)) as chunks,
    ):
        advance(0)
        for span, chunk in chunks:
            if store:
                store.folder.write(store.records[span.cell], span, chunk)
            tally.add(span, chunk)
            advance(span.size)
            computed += span.size
    return int(tally.done.sum()) - computed
