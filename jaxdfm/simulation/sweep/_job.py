"""A trial with its grid and settings, and running it on this machine."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from itertools import groupby
from typing import Any

from jaxdfm._runtime import map_threads, workers
from jaxdfm.simulation.sweep._grid import Cell
from jaxdfm.simulation.sweep._runner import Arrays, Runner, Span, parallelism
from jaxdfm.simulation.sweep._tally import summarise
from jaxdfm.simulation.sweep._trace import Design, Program, Tracer, Trial

# Cuts the spans of one program into chunks of at most the given length, as they are needed.
Cut = Callable[[list[Span], int], Iterable[Span]]
_COMPILING_THREADS = 4
_FILES_PER_CELL, _GROUPED = 25, 100


class Job:
    """Cells are traced when they are first needed, so a worker traces only those that it is given.

    Attributes:
        run: The seed as two words, the name of the dtype, and ``keep``.
    """

    def __init__(
        self,
        trial: Trial,
        cells: list[Cell],
        run: dict[str, Any],
        chunk: int | None = None,
        static: Collection[str] = (),
        traced: Collection[str] = (),
    ) -> None:
        self.trial, self.cells, self.run, self.chunk = trial, list(cells), run, chunk
        self.tracer = Tracer(trial, static, traced)
        self.designs: dict[int, Design] = {}
        self._runners: dict[tuple[Program, int], Runner] = {}

    def add(self, cell: Cell) -> int:
        """Take in a cell beyond the grid, and give its number."""
        self.cells.append(cell)
        return len(self.cells) - 1

    def design(self, cell: int) -> Design:
        if cell not in self.designs:
            self.designs[cell] = self.tracer.design(self.cells[cell])
        return self.designs[cell]

    def runner(self, cell: int) -> Runner:
        program = self.design(cell).program
        # A cell that is traced later may differ in a constant that the earlier ones share.
        if (name := (program, len(program.varied))) not in self._runners:
            self._runners[name] = Runner(program, self.chunk)
        return self._runners[name]

    def by_runner(self, spans: list[Span], slots: int) -> list[tuple[Runner, list[Span], int]]:
        """Each runner with its spans, and the chunk length that gives each of ``slots`` two chunks."""
        groups: dict[Runner, list[Span]] = {}
        for cell, own in groupby(spans, lambda span: span.cell):
            groups.setdefault(self.runner(cell), []).extend(own)
        return [(runner, own, -(-sum(s.size for s in own) // (2 * slots))) for runner, own in groups.items()]

    def draws(self, spans: list[Span], cut: Cut | None = None) -> Iterator[tuple[Span, Arrays]]:
        """Yield the spans, or what ``cut`` makes of them, with their draws."""
        groups = self.by_runner(spans, parallelism())

        def compiled(group: Any) -> Any:
            group[0].compile(self.designs[group[1][0].cell])
            return group

        # Later programs compile on other cores while an earlier one runs.
        ready = map_threads(compiled, groups, min(workers(), _COMPILING_THREADS))
        with closing(ready):  # type: ignore[type-var]
            for runner, own, share in ready if groups[1:] else groups:
                length = min(runner.chunk_length(max(span.stop for span in own), share), runner.capacity)
                # The calls of a costly trial are short, and a file for each would make thousands.
                least = min(max(span.stop for span in own) // _FILES_PER_CELL, _GROUPED)
                pieces = own if cut is None else cut(own, self.chunk or length * max(1, least // length))
                yield from runner.run(pieces, self.designs, self.run["seed"], length)

    def kept(self, draws: Arrays) -> Arrays:
        """What is kept of a chunk's draws."""
        return draws if self.run["keep"] == "draws" else summarise(draws)
