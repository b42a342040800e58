"""One table within a grid, and the record of the lines around it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxdfm._errors import listed
from jaxdfm.data._record import quoted
from jaxdfm.data.read._grid import Grid, count
from jaxdfm.data.read._words import EMPTY, NUMBER


class Table(NamedTuple):
    """A part of a grid.

    Attributes:
        above: The rows of titles and headings.
        body: The rows of data.
        others: The other rows that are not blank, among and below the data.
        columns: The columns that the table spans.
        time: The column of the dates or, if ``across``, their row. None if there are no dates.
    """

    grid: Grid
    above: np.ndarray
    body: np.ndarray
    others: np.ndarray
    columns: np.ndarray
    time: int | None
    across: bool = False

    @property
    def size(self) -> int:
        """How many numbers the table holds."""
        counts = count(self.grid.kinds[self.body[0] : self.body[-1] + 1] == NUMBER, 0)
        return int(counts[self.columns].sum())

    @property
    def title(self) -> str:
        """The last line of prose above the table, or else where the table is."""
        grid, prose = self.grid, self.grid.kinds[self.above][:, self.columns] != EMPTY
        alone = self.above[(prose.sum(axis=1) <= max(1, len(self.columns) // 3)) & prose[:, 0]]
        if len(self.columns) < grid.codes.shape[1]:
            return f"from column {self.columns[0] + 1}"
        return grid.sentence(alone[-1]) if len(alone) else f"from {grid.line(self.body[0])}"

    def shown(self, rows: Iterable[int]) -> str:
        """Some rows with their first words, for a message."""
        rows = list(rows)
        first = [f"{self.grid.line(row)} ({quoted(self.grid.sentence(row), 40)})" for row in rows[:3]]
        return listed([*first, *rows[3:]], 3)

    def note_skipped_lines(self, used: list[int]) -> None:
        """Record the lines that are neither data nor among the ``used`` headings."""
        if len(rows := np.setdiff1d(np.concatenate([self.above, self.others]), used)):
            self.grid.record.add("notes", f"Skipped titles, notes and descriptions: {self.shown(rows)}.")

    def note_short_lines(self, short: np.ndarray) -> None:
        """Record lines that end early. Some programs leave off empty fields; a lone short line is suspect."""
        if len(short) == 0:
            return
        grid = self.grid
        habit = len(short) > 2 and grid.kinds[self.body, grid.lengths[self.body] - 1].all()
        text = (
            f"{len(short):,} of the lines, starting with {grid.line(short[0])}, have fewer fields than the "
            "heading. Their last values were read as missing."
        )
        advice = "" if habit else " Check that the file is complete."
        grid.record.add("short-lines", text + advice, warning=not habit)
