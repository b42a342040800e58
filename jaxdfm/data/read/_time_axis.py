"""Finding where in a grid the dates are: down a column, across rows, or split into years and parts."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm.data import Record, longest_run, option
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._grid import Grid, count
from jaxdfm.data.read._numeric_dates import looks_like_date, looks_like_year, numeric_dates
from jaxdfm.data.read._spelling import part_of_year
from jaxdfm.data.read._words import DATE, EMPTY, NUMBER, TEXT

_YEARS_WITHIN = 40  # columns in which the years are looked for
_PART = re.compile(r"\d\d?")
SAMPLE = 5000  # rows that are enough to tell what a column holds
_UNITS = {"Q": headings.is_quarter, "M": headings.is_month, ":": headings.is_time}  # as in 2001Q1 or 2001:1
_TIME_WORDS = {"date", "dates", "year", "quarter", "month", "time", "period"}
_TOP = 100  # rows in which headings are looked for
_SIDE = 400  # and columns


class DateColumn(NamedTuple):
    """A column that may hold the dates, and which of its rows do."""

    column: int
    dated: np.ndarray
    real: bool  # dates, and not just numbered periods
    named: bool  # under a heading such as "date"
    opens: bool  # placed or headed as the dates of further series would be
    distinct: int

    def written(self, grid: Grid) -> bool:
        """Whether most are dates by their very form, unlike 2001 or 200101."""
        return bool((grid.kinds[:, self.column][self.dated] == DATE).mean() > 0.5)


def date_columns(grid: Grid, pattern: str | None) -> list[DateColumn]:
    """The columns that may hold the dates, the likeliest first."""
    titles = top_texts(grid)
    named = {column for column in titles if any(map(headings.is_time, titles[column]))}
    counts = count(grid.kinds == DATE, 0)
    enough = max(1, min(int(np.count_nonzero(grid.numbers_by_row)) // 4, 20))
    written = set(np.flatnonzero(counts >= enough).tolist())
    numbers = count(grid.kinds[:SAMPLE] == NUMBER, 0)
    if written:  # a short series beside long ones has few dates, and no more values
        written.update(np.flatnonzero(counts > np.maximum(numbers, np.append(numbers[1:], 0) - 3)).tolist())
    used = np.flatnonzero(numbers + counts).tolist()
    edges = {*used[:1], *used[-1:]}
    opening = {*used[:1], *named}
    for j in np.flatnonzero(
        (grid.numbers[:_TOP, :_SIDE] >= 1000).any(axis=0) & (numbers[:_SIDE] > 0)
    ).tolist():
        timely = not _TIME_WORDS.isdisjoint(headings.words(" ".join(titles.get(j, ()))))
        if timely or (j not in titles and j + 1 in titles) or not grid.kinds[:SAMPLE, j - 1].any():
            opening.add(j)
    found = []
    for column in sorted({*opening, *written, *edges, *used[:3]}):
        if column in written:
            dated = (grid.kinds[:, column] == DATE) | numbers_that(looks_like_date, grid, column)
            real: bool | None = True
        else:
            dated = grid.kinds[:, column] == NUMBER
            real = _numbers_as_dates(grid, column, column in named, column in edges | opening, pattern)
        if real is not None:
            distinct = len(grid.distinct(np.flatnonzero(dated), column)[1])
            found.append(DateColumn(column, dated, real, column in named, column in opening, distinct))
    # A column with a heading such as "date" beats one that merely has a few more dates.
    most = max((each.distinct for each in found if each.real), default=0)
    return sorted(found, key=lambda c: (not c.real, not (c.named and c.distinct > 0.9 * most), -c.distinct))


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
    width, leading = grid.codes.shape[1], grid.codes[:_TOP, :2].tolist()
    for row, column in np.argwhere(grid.kinds[:_TOP] == TEXT).tolist():
        if column < _SIDE or column >= width - 3 or grid.codes[row, column] in leading[row]:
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


def _numbers_as_dates(grid: Grid, column: int, named: bool, edge: bool, pattern: str | None) -> bool | None:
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
        years = numbers.min() >= 1700 and numbers.max() <= 2100 and np.ptp(numbers) == len(numbers) - 1
        telling = plausible and len(first) >= 8 and (numbers.min() > 1e5 or years)
        return True if telling or _is_run_of_dates(texts, numbers) else None
    if numeric_dates(texts, numbers, Record("read")) is not None:
        return True
    return False if (numbers == numbers.round()).all() or _is_even_run(numbers) else None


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
    filled = np.count_nonzero(kinds[columns[0] : columns[-1] + 1])
    if len(columns) < 0.3 * filled or len(first) < 0.4 * len(columns):
        return 0
    if (kinds == DATE).any():
        return len(columns) if looks_like_date(grid.numbers[row, kinds == NUMBER]).all() else 0
    numbers = grid.numbers[row, first]
    # Selected years, such as 1990, 2000, 2010 and 2015, count only above all other rows of numbers.
    recent = looks_like_year(numbers).all() and 1800 <= numbers.min() <= numbers.max() <= 2100
    selected = recent and len(first) >= 4 and abs(np.sign(np.diff(numbers)).mean()) == 1
    topmost = (grid.numbers_by_row[:row] < 3).all() and (kinds == TEXT).any()
    return len(columns) if (selected and topmost) or _is_run_of_dates(grid.texts(row, first), numbers) else 0


def join_split_dates(grid: Grid, frequency: str | None) -> bool:
    """Rewrite a column of years as full dates and empty the columns that went into them, if there are such.

    A year that is written once stands for the rows below it too.
    """
    titles, width = top_texts(grid), grid.codes.shape[1]
    joined = False
    for column in range(min(width, _YEARS_WITHIN)):
        # A table beside the first has years of its own.
        if joined and not any(map(headings.is_year, titles.get(column, ()))):
            continue
        top = grid.numbers[:SAMPLE, column][grid.kinds[:SAMPLE, column] == NUMBER]
        if len(top) and looks_like_year(top).mean() >= 0.9:
            neighbours = (beside for beside in (column + 1, column - 1, column + 2) if 0 <= beside < width)
            joined |= any(_join(grid, column, beside, titles, frequency) for beside in neighbours)
    return joined


def _join(grid: Grid, column: int, beside: int, titles: dict[int, set[str]], frequency: str | None) -> bool:
    yearly = numbers_that(looks_like_year, grid, column)
    latest = np.maximum.accumulate(np.where(yearly, np.arange(len(yearly)), -1))
    under_a_year = (latest >= 0) & (yearly | (grid.kinds[:, column] == EMPTY))
    rows = np.flatnonzero(under_a_year & (grid.kinds[:, beside] != EMPTY))
    years = grid.numbers[latest[rows], column]
    unit = next((unit for unit, test in _UNITS.items() if any(map(test, titles.get(beside, ())))), "")
    days = [j for j, texts in titles.items() if unit == "M" and any(map(headings.is_day, texts))][:1]
    if not unit and (beside not in titles or frequency in ("monthly", "quarterly")) and len(rows) > 4:
        unit, days = _counted_unit(grid, years, rows, beside, frequency)
    if not unit and not (grid.kinds[rows[:50], beside] == TEXT).any():
        return False
    which, first = grid.distinct(rows, beside)
    if not 2 <= len(first) <= 60:
        return False
    texts = [grid.text(row, beside) for row in first]
    parts = [unit + text if unit and _PART.fullmatch(text) else part_of_year(text) for text in texts]
    known = np.array([part is not None for part in parts])[which]
    if known.mean() < 0.8 or len(set(filter(None, parts))) < 2:
        return False
    # An unknown part is joined too, so that the row is refused and not taken for a whole year.
    endings = [f" {text}" if part is None else part or "A" for part, text in zip(parts, texts, strict=True)]
    fields = [years, which, *(np.nan_to_num(grid.numbers[rows, j]) for j in days)]
    place, dates = pd.MultiIndex.from_arrays(fields).factorize()
    joined = (f"{year:.0f}{endings[part]}" + "".join(f"D{d:.0f}" for d in day) for year, part, *day in dates)
    grid.write(rows, column, grid.words.codes(joined)[place])
    for used in (beside, *days):
        grid.write(np.union1d(rows, np.arange(rows[0])), used, EMPTY)
    return True


def _counted_unit(
    grid: Grid, years: np.ndarray, rows: np.ndarray, column: int, frequency: str | None
) -> tuple[str, list[int]]:
    """The unit of numbers without a heading, if they count through the year; and any column of days."""
    parts, beyond = grid.numbers[rows, column], grid.numbers[rows, column + 1 : column + 2]
    unit, size = ("Q", 4) if parts.max() <= 4 and frequency != "monthly" else ("M", 12)
    seen = set(parts)
    if frequency == "yearly" or not (seen <= set(range(1, size + 1)) and (frequency or {1, size} <= seen)):
        return "", []
    places = years * size + parts
    if size == 12 and (np.diff(places) == 0).mean() > 0.8 and set(beyond.flat) == set(range(1, 32)):
        return unit, [column + 1]
    if np.median(abs(np.diff(np.unique(places)))) != 1:
        return "", []
    # Whole years only: the numbers could as well be those of four or twelve units.
    text = (
        f"Took the numbers in column {column + 1} for parts of the year. If they number series, give "
        f"{option('frequency', 'yearly')}."
    )
    grid.record.add("dates", text, warning=not frequency and len(set(places)) == size * len(set(years)))
    return unit, []
