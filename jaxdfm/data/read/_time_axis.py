"""Finding where in a grid the dates are: down a column, or across rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdfm.data._record import Record
from jaxdfm.data._transform import longest_run
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._grid import Grid, count
from jaxdfm.data.read._numeric_dates import looks_like_date, looks_like_year, numeric_dates
from jaxdfm.data.read._words import DATE, NUMBER, TEXT

SAMPLE = 5000  # rows that are enough to tell what a column holds
_TOP = 100  # rows in which headings are looked for
_SIDE = 400  # and columns


class DateColumn(NamedTuple):
    """A column that may hold the dates, and which of its rows do."""

    column: int
    dated: np.ndarray
    real: bool  # dates, and not just numbered periods
    named: bool  # under a heading such as "date"
    distinct: int

    def written(self, grid: Grid) -> bool:
        """Whether most are dates by their very form, unlike 2001 or 200101."""
        return bool((grid.kinds[:, self.column][self.dated] == DATE).mean() > 0.5)


def date_columns(grid: Grid, pattern: str | None) -> list[DateColumn]:
    """The columns that may hold the dates, the likeliest first."""
    named = {column for column, titles in top_texts(grid).items() if any(map(headings.is_time, titles))}
    counts = count(grid.kinds == DATE, 0)
    enough = max(1, min(int(np.count_nonzero(grid.numbers_by_row)) // 4, 20))
    written = set(np.flatnonzero(counts >= enough).tolist())
    used = np.flatnonzero((grid.kinds[:SAMPLE] == NUMBER).any(axis=0) | (counts > 0)).tolist()
    edges = {*used[:1], *used[-1:]}
    found = []
    for column in sorted({*named, *written, *edges, *used[:3]}):
        if column in written:
            dated = (grid.kinds[:, column] == DATE) | numbers_that(looks_like_date, grid, column)
            real: bool | None = True
        else:
            dated = grid.kinds[:, column] == NUMBER
            real = _holds_numeric_dates(grid, column, column in named, column in edges, pattern)
        if real is not None:
            distinct = len(grid.distinct(np.flatnonzero(dated), column)[1])
            found.append(DateColumn(column, dated, real, column in named, distinct))
    # A column with a heading such as "date" beats one that merely has a few more dates.
    most = max((each.distinct for each in found if each.real), default=0)
    return sorted(
        found, key=lambda c: (c.real, c.named and c.distinct > 0.9 * most, c.distinct), reverse=True
    )


def date_rows(grid: Grid) -> tuple[list[int], int]:
    """The rows that are a run of dates above a table, and how many dates the longest has."""
    if not any(_dates_across(grid, row) for row in _suspect_rows(grid, _TOP)):
        return [], 0
    lengths = {row: _dates_across(grid, row) for row in _suspect_rows(grid, len(grid.codes))}
    rows = [row for row, length in lengths.items() if length and not lengths.get(row - 1)]
    return rows, max(lengths.values())


def dated_across(grid: Grid, row: int) -> np.ndarray:
    """Which cells of a row of dates are dates."""
    return (grid.kinds[row] == DATE) | (grid.kinds[row] == NUMBER)


def top_texts(grid: Grid) -> dict[int, set[str]]:
    """The texts near the top of each column, among which its heading is."""
    found: dict[int, set[str]] = {}
    width = grid.codes.shape[1]
    for row, column in np.argwhere(grid.kinds[:_TOP] == TEXT).tolist():
        if column < _SIDE or column >= width - 3:
            found.setdefault(column, set()).add(grid.text(row, column))
    return found


def numbers_that(test: Callable[[np.ndarray], np.ndarray], grid: Grid, column: int) -> np.ndarray:
    """Which cells of a column are numbers that pass a test."""
    flags = grid.kinds[:, column] == NUMBER
    flags[flags] = test(grid.numbers[flags, column])
    return flags


def _suspect_rows(grid: Grid, height: int) -> list[int]:
    """The rows that may be dates. Years and YYYYMM are large, which rules out most rows of data cheaply."""
    kinds, numbers = grid.kinds[:height, :_SIDE], grid.numbers[:height, :_SIDE]
    counts = count(kinds == NUMBER, 1)
    suspects = count(kinds == DATE, 1) >= np.maximum(2, counts // 8)
    large = (kinds == NUMBER) & (numbers >= 1000) & (numbers < 3e7) & (numbers == np.floor(numbers))
    suspects |= (counts >= 3) & (count(large, 1) == counts)
    suspects[np.flatnonzero(counts >= 3)[:2]] = True
    return np.flatnonzero(suspects).tolist()


def _holds_numeric_dates(
    grid: Grid, column: int, named: bool, edge: bool, pattern: str | None
) -> bool | None:
    """True for dates, False for numbered periods under a heading such as "time", and None for neither."""
    rows = np.flatnonzero(grid.kinds[:, column] == NUMBER)[:SAMPLE]
    if len(rows) < (1 if named else 3):
        return None
    if pattern:
        return True if named or column == 0 else None
    if not named and len(run := rows[longest_run(np.diff(rows, prepend=rows[0] - 1) == 1)]) >= 3:
        rows = run  # tables one below another may differ in frequency
    first = grid.distinct(rows, column)[1]
    numbers = grid.numbers[first, column]
    plausible = bool(looks_like_date(numbers).all())
    if not (named or edge or plausible) or not np.isfinite(numbers).all():
        return None
    texts = [grid.text(row, column) for row in first]
    if not named:
        # Few numbers end in a month, and few series take every whole value in a range of years.
        telling = plausible and len(first) >= 8 and (numbers.min() > 1e5 or _fills_years(numbers))
        return True if telling or _is_run_of_dates(texts, numbers) else None
    if numeric_dates(texts, numbers, Record("read")) is not None:
        return True
    return False if (numbers == numbers.round()).all() or _is_even_run(numbers) else None


def _fills_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= 1700 and numbers.max() <= 2100 and np.ptp(numbers) == len(numbers) - 1)


def _is_run_of_dates(texts: list[str], numbers: np.ndarray) -> bool:
    """Whether numbers that no heading calls dates are too orderly to be anything else."""
    dates = [each for each in numeric_dates(texts, numbers, Record("read")) or () if each]
    places = np.array([372 * each.year + 31 * each.part + each.day for each in dates], float)
    if not _is_even_run(places):
        return False
    return any(each.form != "year" for each in dates) or np.median(abs(np.diff(places))) / 372 in (1, 5, 10)


def _is_even_run(numbers: np.ndarray) -> bool:
    """Whether the steps go one way and are mostly the usual one. A weekend or a new year may be longer."""
    steps = np.diff(numbers)
    if len(steps) < 2 or max((steps > 0).mean(), (steps < 0).mean()) <= 0.9:
        return False
    usual = np.median(steps)
    return bool((abs(steps - usual) <= 0.12 * abs(usual)).mean() >= 0.65)


def _dates_across(grid: Grid, row: int) -> int:
    """How many dates a row has if it is a heading of dates, and otherwise 0."""
    kinds = grid.kinds[row]
    columns = np.flatnonzero(dated_across(grid, row))
    first = grid.transposed().distinct(columns, row)[1]
    if len(columns) < 0.3 * np.count_nonzero(kinds[columns[0] : columns[-1] + 1]) or len(first) < 0.4 * len(
        columns
    ):
        return 0
    if (kinds == DATE).any():
        return len(columns) if looks_like_date(grid.numbers[row, kinds == NUMBER]).all() else 0
    numbers = grid.numbers[row, first]
    # Selected years, such as 1990, 2000, 2010 and 2015, count only above all other rows of numbers.
    recent = looks_like_year(numbers).all() and 1800 <= numbers.min() <= numbers.max() <= 2100
    selected = recent and len(first) >= 4 and abs(np.sign(np.diff(numbers)).mean()) == 1
    topmost = (grid.numbers_by_row[:row] < 3).all() and (kinds == TEXT).any()
    return len(columns) if (selected and topmost) or _is_run_of_dates(grid.texts(row, first), numbers) else 0
