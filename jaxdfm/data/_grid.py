"""A rectangle of cells: what every file format is turned into before its layout is worked out."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm.data._limits import check_cells
from jaxdfm.data._options import Options
from jaxdfm.data._record import Record
from jaxdfm.data._words import DATE, EMPTY, NUMBER, Words


@dataclass
class Grid:
    """Cells as codes into ``words``. Numbers and dates that came typed, or were parsed in bulk, have no text.

    Attributes:
        codes: Rows × columns. NUMBER and DATE stand for cells without text.
        kinds: The kind of each cell.
        numbers: The number in each cell, with the decimal mark guessed cell by cell; or, for a date
            without text, the seconds since 1970.
        lines: The line of the file, or row of the sheet, that each row came from.
        lengths: How many fields each row had.
        facts: What was found out about the file, for ``attrs["source"]``.
        record: What was done in reading this grid.
        decimal: The decimal mark, if the bulk parser has already applied one.
        header: The row of names, if the format says which it is.
    """

    codes: np.ndarray
    kinds: np.ndarray
    numbers: np.ndarray
    words: Words
    lines: np.ndarray
    lengths: np.ndarray
    facts: dict[str, Any] = field(default_factory=dict)
    record: Record = field(default_factory=lambda: Record("read"))
    decimal: str | None = None
    header: int | None = None

    def text(self, row: int, column: int) -> str:
        """The cell as text."""
        code = self.codes[row, column]
        if code == NUMBER:
            return repr(float(self.numbers[row, column])).removesuffix(".0")
        if code == DATE:
            return str(np.datetime64(int(self.numbers[row, column]), "s")).removesuffix("T00:00:00")
        return self.words.texts[code]

    def texts(self, row: int, columns: Any = None) -> list[str]:
        """Cells of one row as labels, each on one line."""
        columns = range(self.codes.shape[1]) if columns is None else columns
        return [" ".join(self.text(row, column).split()) for column in columns]

    def sentence(self, row: int) -> str:
        """The start of a row, as its author may have typed it."""
        return ", ".join(self.texts(row, np.flatnonzero(self.kinds[row])[:12]))

    def line(self, row: int) -> str:
        """Where a row is, for a message: ``line 12`` of a text file or ``row 12`` of a sheet."""
        return f"{'line' if 'separator' in self.facts else 'row'} {self.lines[row]}"

    def distinct(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """For some cells of a column: which distinct cell each is, and the first row that holds each."""
        codes = self.codes[rows, column]
        keys: np.ndarray = codes
        if ((codes == NUMBER) | (codes == DATE)).any():
            # The same number may stand with its text in one part of a file and without it in another.
            numbers = self.numbers[rows, column]
            keys = np.where(np.isnan(numbers), -1e15 - codes, numbers)
        which, found = pd.factorize(keys)
        first = np.empty(len(found), int)
        first[which[::-1]] = rows[::-1]
        return which, first

    def write(self, rows: np.ndarray, column: int, codes: np.ndarray | int) -> None:
        """Put texts that are not numbers in some cells of a column."""
        self.codes[rows, column] = codes
        self.kinds[rows, column] = np.array(self.words.kinds)[codes]
        self.numbers[rows, column] = np.nan

    def transposed(self) -> "Grid":
        """A view of the same cells with rows and columns exchanged. It has no use for line numbers."""
        return replace(self, codes=self.codes.T, kinds=self.kinds.T, numbers=self.numbers.T)


class GridBuilder:
    """Stacks pieces of rows into a `Grid`."""

    def __init__(self, options: Options) -> None:
        self.words = Words(options)
        self._pieces: list[tuple[np.ndarray, np.ndarray | None]] = []
        self._lines: list[np.ndarray] = [np.empty(0, int)]
        self._lengths: list[np.ndarray] = [np.empty(0, int)]
        self._height = self._width = 0

    @property
    def next_line(self) -> int:
        """The number of the line after the last one added."""
        return int(self._lines[-1][-1]) + 1 if self._height else 1

    def add_texts(self, rows: list[list[str]], lines: list[int] | None = None) -> np.ndarray:
        """Add rows of text, of any lengths, and return their codes. ``lines`` count from 0 in the piece."""
        lengths = np.array([len(row) for row in rows], int)
        codes = self._reserve(lengths, int(lengths.max(initial=0)), lines)
        for place, row in enumerate(rows):
            codes[place, : len(row)] = [*map(self.words.code, row)]
        self._pieces.append((codes, None))
        return codes

    def add_cells(self, rows: list[list[Any]]) -> None:
        """Add rows of equal length whose cells are numbers, dates or text."""
        width = len(rows[0]) if rows else 0
        codes = self._reserve(np.full(len(rows), width), width)
        numbers = np.full(codes.shape, np.nan, order="F")
        for place, row in enumerate(rows):
            numbers[place] = [cell if type(cell) in (float, int) else np.nan for cell in row]
            codes[place] = [
                NUMBER if type(cell) in (float, int) else self.words.code(_written(cell)) for cell in row
            ]
        self._pieces.append((codes, numbers))

    def add_frame(self, frame: pd.DataFrame, lengths: np.ndarray | None = None) -> None:
        """Add the rows of a DataFrame."""
        codes = self._reserve(
            np.full(len(frame), frame.shape[1]) if lengths is None else lengths, frame.shape[1]
        )
        numbers = np.full(codes.shape, np.nan, order="F")
        numeric = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], bool)
        numbers[:, numeric] = frame.iloc[:, numeric].to_numpy(float, na_value=np.nan)
        for place in np.flatnonzero(~numeric):
            column = frame.iloc[:, place]
            if column.dtype.kind == "M":
                stamps = column.dt.tz_localize(None).to_numpy().astype("M8[s]")
                numbers[:, place] = np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64))
                codes[:, place] = np.where(np.isnat(stamps), EMPTY, DATE)
            else:
                which, found = pd.factorize(column)
                codes[:, place] = np.append(self.words.codes(map(_written, found.tolist())), EMPTY)[which]
        codes[:, numeric] = (numbers == numbers)[:, numeric]  # NUMBER is 1 and EMPTY is 0
        self._pieces.append((codes, numbers))

    def build(self) -> Grid:
        """The grid of all the rows added."""
        shape = self._height, self._width
        codes, numbers = np.zeros(shape, np.int32, order="F"), np.empty(shape, order="F")
        point, comma = np.array(self.words.point), np.array(self.words.comma)
        guesses, start = np.where(np.isnan(point), comma, point), 0
        while self._pieces:
            part, known = self._pieces.pop(0)
            rows, width = slice(start, start + len(part)), part.shape[1]
            codes[rows, :width], numbers[rows, width:] = part, np.nan
            numbers[rows, :width] = np.nan if known is None else known
            worded = np.flatnonzero(part.max(axis=0, initial=0) > DATE)
            numbers[rows, worded] = np.where(
                part[:, worded] > DATE, guesses[part[:, worded]], numbers[rows, worded]
            )
            start = rows.stop
        kinds = np.array(self.words.kinds)[codes]
        return Grid(
            codes, kinds, numbers, self.words, np.concatenate(self._lines), np.concatenate(self._lengths)
        )

    def _reserve(self, lengths: np.ndarray, width: int, lines: list[int] | None = None) -> np.ndarray:
        if len(lengths):
            self._lines.append(
                self.next_line + (np.arange(len(lengths)) if lines is None else np.array(lines))
            )
            self._lengths.append(lengths)
        self._height, self._width = self._height + len(lengths), max(self._width, width)
        check_cells(self._height, self._width)
        return np.zeros((len(lengths), width), np.int32, order="F")


def _written(cell: object) -> str:
    return cell.isoformat().removesuffix("T00:00:00") if isinstance(cell, date) else str(cell)
