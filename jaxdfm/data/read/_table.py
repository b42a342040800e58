"""One table within a grid, and the record of the lines around it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm.data import option, quoted
from jaxdfm.data.read._grid import Grid, count
from jaxdfm.data.read._options import numbered
from jaxdfm.data.read._words import EMPTY, NUMBER


class Table(NamedTuple):
    """A part of a grid.

    Attributes:
        above: The rows of titles and headings.
        body: The rows of data.
        others: The other rows that are not blank, among and below the data.
        columns: The columns that the table spans.
        time: The column of the dates or, if ``across``, their row. None if there are no dates.
        blocks: The tables side by side, each with its own dates, that this one joins.
    """

    grid: Grid
    above: np.ndarray
    body: np.ndarray
    others: np.ndarray
    columns: np.ndarray
    time: Any
    across: bool = False
    blocks: tuple["Table", ...] = ()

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

    @property
    def notes(self) -> list[str]:
        """The lines around the data that may explain its marks."""
        top = np.flatnonzero(~(self.grid.kinds[:200] == NUMBER).any(axis=1))
        rows = np.union1d(top, np.append(self.above[:200], self.others[-200:]))
        return [self.grid.sentence(row) for row in np.setdiff1d(rows, self.body[:200])]

    def shown(self, rows: Iterable[int]) -> str:
        """Some rows with their first words, for a message."""
        rows = list(rows)
        first = [f"{self.grid.line(row)} ({quoted(self.grid.sentence(row), 40)})" for row in rows[:3]]
        return listed([*first, *rows[3:]], 3)

    def note_skipped_lines(self, used: Iterable[int | None]) -> None:
        """Record the lines that are neither data nor among the ``used`` headings."""
        if rows := sorted({*self.above.tolist(), *self.others.tolist()}.difference(used)):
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


def choice_of_tables(tables: list[Table]) -> str:
    """The message that asks for one of several tables."""
    titles = numbered([each.title for each in tables])
    return f"There are {len(tables)} tables: {titles}. Choose one, as in {option('table', 1)}."


def too_many_fields(grid: Grid, row: int, header: int) -> InputError:
    """The refusal of a line that is longer than its headings."""
    return InputError(
        f"{grid.line(row).capitalize()} has {grid.lengths[row]} fields, but there are {grid.lengths[header]} "
        f"names in {grid.line(header)}. A number or label with the separator in it needs quotes. Correct the "
        f"line, or check {option('separator')} and {option('header')}."
    )
