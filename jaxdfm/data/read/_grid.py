"""A rectangle of cells: what every file format is turned into before its layout is worked out."""

import threading
from collections.abc import Sequence
from copy import copy
from datetime import date
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxdfm.data import Record
from jaxdfm.data.read._limits import check_cells
from jaxdfm.data.read._words import DATE, EMPTY, NUMBER, Words

_NUMERIC = float, int


class Grid:
    """Cells as codes into ``words``. Numbers and dates that came typed, or were parsed in bulk, have no text.

    The ``put`` methods fill every row once. Threads may put frames in different rows at the same time.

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
        numbered: Whether those names are only the numbers of a matrix's columns.
        labels: By column, the texts that the format attaches to some of its numbers.
    """

    def __init__(self, height: int, width: int, words: Words, order: Literal["C", "F"] = "F") -> None:
        check_cells(height, width)
        self.codes = np.zeros((height, width), np.int32, order)
        self.kinds = np.zeros((height, width), np.uint8, order)
        self.numbers = np.empty((height, width), float, order)
        self.lines, self.lengths = np.arange(1, height + 1), np.zeros(height, np.int32)
        self.words, self.record, self._lock = words, Record("read"), threading.Lock()
        self.facts: dict[str, Any] = {}
        self.decimal: str | None = None
        self.header: int | None = None
        self.numbered = self._turned = False
        self.labels: dict[int, dict[float, str]] = {}

    @cached_property
    def numbers_by_row(self) -> np.ndarray:
        """How many numbers each row has."""
        return count(self.kinds == NUMBER, 1)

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
        if self._turned:
            return f"column {row + 1}"
        return f"{'line' if 'separator' in self.facts else 'row'} {self.lines[row]}"

    def distinct(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """For some cells of a column: which distinct cell each is, and the first row that holds each."""
        codes = self.codes[:, column][run(rows)]
        keys: np.ndarray = codes
        if ((codes == NUMBER) | (codes == DATE)).any():
            # The same number may stand with its text in one part of a file and without it in another.
            numbers = self.numbers[:, column][run(rows)]
            if _all_differ(numbers, codes):
                return np.arange(len(rows)), rows
            keys = np.subtract(-1e15, codes, out=numbers.copy(), where=np.isnan(numbers))
        which = pd.factorize(keys)[0]
        return which, rows[firsts(which)]

    def same_cells(self, rows: np.ndarray, one: int, other: int) -> bool:
        """Whether two columns hold the same in some rows."""
        codes, numbers = (cells[:, [one, other]][rows].T for cells in (self.codes, self.numbers))
        return bool(((numbers[0] == numbers[1]) | ((codes[0] == codes[1]) & np.isnan(numbers[0]))).all())

    def write(self, rows: Any, column: Any, codes: np.ndarray | int) -> None:
        """Put texts that are not numbers in some cells of a column or row."""
        self.codes[rows, column] = codes
        self.kinds[rows, column] = np.frombuffer(bytes(self.words.kinds), np.uint8)[codes]
        self.numbers[rows, column] = np.nan
        self.__dict__.pop("numbers_by_row", None)

    def transposed(self) -> "Grid":
        """A view of the same cells with rows and columns exchanged."""
        view = copy(self)
        view.codes, view.kinds, view.numbers, view._turned = self.codes.T, self.kinds.T, self.numbers.T, True
        return view

    def put_texts(self, place: range, rows: list[list[str]], offsets: Sequence[int] | None = None) -> None:
        """Put rows of text, of any lengths, at the start of ``place``. ``offsets`` are their lines in it."""
        self._widen(max(map(len, rows), default=0))
        self.codes[place.start : place.stop] = EMPTY
        used = slice(place.start, place.start + len(rows))
        self.lengths[used] = [*map(len, rows)]
        inside = np.arange(self.codes.shape[1])[None, :] < self.lengths[used, None]
        self.codes[used][inside] = self.words.codes(text for row in rows for text in row)
        if offsets is not None:
            self.lines[used] = place.start + 1 + np.array(offsets, int)
        self._look_up(np.s_[place.start : place.stop, :])

    def put_cells(self, rows: list[list[Any]]) -> None:
        """Fill the whole grid with cells that are numbers, dates or text."""
        numbers = np.full(self.numbers.shape, np.nan)
        for place, row in enumerate(rows):
            if row.count("") < len(row):
                numbers[place] = [cell if type(cell) in _NUMERIC else np.nan for cell in row]
                self.codes[place] = [
                    NUMBER if type(c) in _NUMERIC else self.words.code(_written(c)) for c in row
                ]
        self._look_up(np.s_[:, :])
        np.copyto(self.numbers, numbers, where=self.codes == NUMBER)
        self.lengths[:] = numbers.shape[1]

    def put_frame(self, place: range, frame: pd.DataFrame, lengths: np.ndarray | None = None) -> None:
        """Put a DataFrame, which is used up, at the start of ``place``. Its columns are named 0, 1, ..."""
        rows, width = slice(place.start, place.start + len(frame)), frame.shape[1]
        numeric = np.array([dtype.kind in "fiu" for dtype in frame.dtypes], bool)
        others = np.flatnonzero(~numeric).tolist()
        for column in others:
            self.put_column(rows, column, frame[column])
        if len(others) > 20:
            frame = frame.loc[:, numeric]
        else:  # much faster than selecting, while the columns are few
            for column in others:
                del frame[column]
        values = frame.to_numpy(float, na_value=np.nan)
        done = 0
        for left, right in np.flatnonzero(np.diff(numeric, prepend=False, append=False)).reshape(-1, 2):
            self.put_numbers(rows, left, values[:, done : (done := done + right - left)])
        self.close(place, len(frame), width)
        if lengths is not None:
            self.lengths[rows] = lengths

    def put_numbers(self, rows: slice, left: int, values: np.ndarray) -> None:
        """Put a matrix, with NaN for empty cells, from column ``left`` on."""
        cells = np.s_[rows, left : left + values.shape[1]]
        self.numbers[cells] = values
        self.codes[cells] = self.kinds[cells] = (values == values).view(np.uint8)  # NUMBER or EMPTY

    def close(self, place: range, height: int, width: int) -> None:
        """Declare ``place`` filled by a rectangle at its start, and empty otherwise."""
        rows = slice(place.start, place.start + height)
        self.numbers[rows, width:] = self.numbers[rows.stop : place.stop] = np.nan
        self.lengths[rows] = width

    def put_column(self, rows: slice, column: int, cells: pd.Series) -> None:
        """Put a column of dates or of labels."""
        if cells.dtype.kind == "M":
            stamps = cells.dt.tz_localize(None).to_numpy().astype("M8[s]")
            absent = np.isnat(stamps)
            self.numbers[rows, column] = np.where(absent, np.nan, stamps.view(np.int64))
            self.codes[rows, column] = self.kinds[rows, column] = np.where(absent, EMPTY, DATE)
            return
        which, found = pd.factorize(cells)
        with self._lock:
            codes = np.append(self.words.codes(map(_written, found.tolist())), EMPTY)
            kinds, numbers = self.words.meaning(codes)
        self.codes[rows, column], self.kinds[rows, column] = codes[which], kinds[which]
        self.numbers[rows, column] = numbers[which]

    def _look_up(self, cells: tuple[slice, slice]) -> None:
        kinds, numbers = self.words.meaning(range(len(self.words.texts)))
        self.kinds[cells], self.numbers[cells] = kinds[self.codes[cells]], numbers[self.codes[cells]]

    def _widen(self, width: int) -> None:
        height, more = len(self.codes), width - self.codes.shape[1]
        if more > 0:
            check_cells(height, width)
            padding = (0, 0), (0, more)
            self.codes, self.kinds = np.pad(self.codes, padding), np.pad(self.kinds, padding)
            self.numbers = np.pad(self.numbers, padding, constant_values=np.nan)


def run(places: np.ndarray) -> np.ndarray | slice:
    """Rows or columns as a slice if they are consecutive, so that indexing with them copies nothing."""
    spanned = len(places) and places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if spanned and (places[1:] > places[:-1]).all() else places


def firsts(which: np.ndarray) -> np.ndarray:
    """Where each of the numbers from 0 up first stands."""
    first = np.empty(which.max(initial=-1) + 1, int)
    first[which[::-1]] = np.arange(len(which) - 1, -1, -1, dtype=np.int32)
    return first


def block(cells: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Some rows and columns of one of a grid's arrays. It may be a view."""
    return cells[run(rows)][:, run(columns)]


def count(flags: np.ndarray, axis: int) -> np.ndarray:
    """How many flags are set along an axis. Narrow sums are several times faster than NumPy's default."""
    return flags.view(np.uint8).sum(axis, np.uint16 if flags.shape[axis] < 2**16 else np.uint32).astype(int)


def _all_differ(numbers: np.ndarray, codes: np.ndarray) -> bool:
    """A quick test for the dates of a large file: rising, but for a few at its ends that have text."""
    worded = np.isnan(numbers)
    bare = numbers[~worded]
    return bool((bare[1:] > bare[:-1]).all()) and len(set(codes[worded].tolist())) == len(codes) - len(bare)


def _written(cell: object) -> str:
    return cell.isoformat().removesuffix("T00:00:00") if isinstance(cell, date) else str(cell)
