"""The sweep itself: plan, restore what is stored, compute the rest, collect."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory
from jaxdfm.simulation.sweep._dask import connected, run_on_cluster, threads
from jaxdfm.simulation.sweep._grid import Cell, Grid, read_grid
from jaxdfm.simulation.sweep._result import SweepResult
from jaxdfm.simulation.sweep._runner import (
    CHUNK_WORK,
    Arrays,
    Runner,
    Span,
    compiling_ahead,
    parallelism,
    row_bytes,
)
from jaxdfm.simulation.sweep._store import Store
from jaxdfm.simulation.sweep._tally import Tally, common_outputs, summarise
from jaxdfm.simulation.sweep._trace import Output, Program, Trial, plan

# A task on a cluster has to hide the scheduler's milliseconds, and its result has to travel.
_TASK_WORK = 4 * CHUNK_WORK
_TASK_BYTES = 2**25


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
) -> SweepResult:
    """Run ``trial(key, **cell)`` for every cell of a grid, ``repetitions`` times.

    A draw depends on the seed, the cell's values and the repetition's number alone.

    Args:
        trial: A JAX function that returns a dict of arrays. A repetition has failed if an output is NaN or
            infinite, or if an output named ``"failed"`` is true. It is counted, and left out of the means.
        grid: A dict of lists, for every combination of them; or the cells, as a list of dicts or a DataFrame.
        repetitions: Repetitions in each cell.
        seed: An integer or a JAX key.
        out: A folder that receives each finished chunk. Running again resumes from it.
        client: A ``dask.distributed.Client``, or the address of a scheduler, to compute on.
        keep: ``"draws"``, or ``"summaries"`` for running moments, whose memory does not grow.
        dtype: ``"float64"`` or ``"float32"``.
        chunk: Repetitions in one file or task. By default, chosen from the trial's size and the memory.
        static: Grid names to pass as Python values in any case. Those that the trial needs as such, for
            shapes or in an ``if``, are found without this.
    """
    repetitions = integer("repetitions", repetitions)
    if repetitions >= 2**32:
        raise InputError(
            "repetitions must be below 2**32. For more, add a grid name that numbers replicates."
        )
    chunk = None if chunk is None else integer("chunk", chunk)
    choice("keep", keep, ("draws", "summaries"))
    if out is not None and not (isinstance(out, str | os.PathLike) and os.fspath(out)):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    cells = read_grid(grid)
    names = list(cells[0].values)
    static = [choice("static", name, names) for name in ([static] if isinstance(static, str) else static)]

    with precision(dtype) as resolved, connected(client) as cluster:
        words = np.asarray(jax.random.key_data(as_key(seed))).tolist()
        run = {"seed": words, "dtype": resolved.name, "keep": keep}
        programs = plan(trial, cells, static)
        outputs = common_outputs(cells, programs)
        if keep == "draws":
            _require_room(outputs, len(cells) * repetitions)
        runners: dict[int, Runner] = {}
        for cell, program in zip(cells, programs, strict=True):
            if id(program) not in runners:
                runners[id(program)] = Runner(program, chunk)
                if cluster is None:
                    runners[id(program)].require_memory(cell)
        store = None if out is None else Store(Path(out).expanduser(), cells, programs, run)
        tally = Tally(outputs, len(cells), repetitions, keep == "draws")
        work = _Work(cells, programs, repetitions, run, tally, store)
        work.finish(runners.values(), cluster, chunk)

    compiled_in = tuple(name for name in names if any(name not in program.kinds for program in programs))
    result = SweepResult(repetitions, work.reused, compiled_in, cells, outputs, tally, words)
    if store is not None and store.damaged:
        warn(f"Damaged chunks were computed again: {listed(store.damaged, 3)}.")
    if result.failures.any():
        warn(result._failure_note(), ConvergenceWarning)
    return result


class _Work:
    """The repetitions of one call that are still to do, and where finished ones go."""

    def __init__(
        self,
        cells: list[Cell],
        programs: list[Program],
        repetitions: int,
        run: dict[str, Any],
        tally: Tally,
        store: Store | None,
    ) -> None:
        self.cells, self.programs, self.repetitions = cells, programs, repetitions
        self.run, self.tally, self.store = run, tally, store
        self.reused = 0
        self.gaps: dict[int, list[Span]] = {id(program): [] for program in programs}
        for cell, program in enumerate(programs):
            whole = [Span(cell, 0, repetitions)]
            self.gaps[id(program)] += (
                whole if store is None else store.restore(cell, repetitions, self._reuse)
            )

    def finish(self, runners: Iterable[Runner], cluster: Any, chunk: int | None) -> None:
        # Restored repetitions stay out of the bar, where they would spoil the estimate of the time left.
        with progress_bar("Repetitions", len(self.cells) * self.repetitions - self.reused) as self.advance:
            self.advance(0)
            if cluster is None:
                chunks = self._here(runners, chunk)
            else:
                chunks = run_on_cluster(
                    cluster,
                    self._tasks(runners, threads(cluster), chunk),
                    self.cells,
                    self.programs,
                    self.run | {"chunk": chunk},
                )
            with closing(chunks):  # type: ignore[type-var]
                for span, arrays in chunks:
                    if self.store is not None:
                        self.store.write(span, arrays)
                    self.tally.add(span, arrays)
                    self.advance(span.stop - span.start)

    def _here(self, runners: Iterable[Runner], chunk: int | None) -> Iterator[tuple[Span, Arrays]]:
        busy = [runner for runner in runners if self.gaps[id(runner.program)]]
        with compiling_ahead(
            [(runner, self.cells[self.gaps[id(runner.program)][0].cell]) for runner in busy]
        ):
            for runner in busy:
                length = min(
                    runner.chunk_length(self.repetitions, self._share(runner, parallelism())), runner.capacity
                )
                spans = self._spans(runner, chunk or length)
                for span, draws in runner.run(spans, self.cells, self.run["seed"], length):
                    yield span, draws if self.run["keep"] == "draws" else summarise(draws)

    def _tasks(self, runners: Iterable[Runner], slots: int, chunk: int | None) -> Iterator[Span]:
        for runner in runners:
            length = runner.chunk_length(self.repetitions, self._share(runner, slots), _TASK_WORK)
            yield from self._spans(
                runner, chunk or min(length, max(1, _TASK_BYTES // row_bytes(runner.program.outputs)))
            )

    def _share(self, runner: Runner, slots: int) -> int:
        """The chunk length that gives every slot two chunks of this program."""
        return -(-sum(gap.stop - gap.start for gap in self.gaps[id(runner.program)]) // (2 * slots))

    def _spans(self, runner: Runner, length: int) -> Iterator[Span]:
        for gap in self.gaps[id(runner.program)]:
            for start in range(gap.start, gap.stop, length):
                span = Span(gap.cell, start, min(start + length, gap.stop))
                # Another run on the same folder may have finished it meanwhile.
                if self.store is not None and (arrays := self.store.read(span)) is not None:
                    self._reuse(span, arrays)
                    self.advance(span.stop - span.start)
                else:
                    yield span

    def _reuse(self, span: Span, arrays: Arrays) -> None:
        self.tally.add(span, arrays)
        self.reused += span.stop - span.start


def _require_room(outputs: dict[str, Output], rows: int) -> None:
    with jax.default_device(jax.local_devices(backend="cpu")[0]):  # the draws are kept on the host
        require_memory(
            rows * row_bytes(outputs), "Keeping every draw", "Pass keep='summaries', or return fewer numbers."
        )
