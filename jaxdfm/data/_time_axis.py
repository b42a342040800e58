"""Finding where in a grid the dates are: down a column, or across rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm.data import _headings as headings
from jaxdfm.data._grid import Grid, count
from jaxdfm.data._numeric_dates import looks_like_date, looks_like_year, numeric_dates
from jaxdfm.data._record import Record
from jaxdfm.data._spelling import part_of_year
from jaxdfm.data._transform import longest_run
from jaxdfm.data._words import DATE, EMPTY, NUMBER, TEXT

_TOP = 100  # rows in which headings are looked for
_SIDE = 40  # columns in which dates without a heading or a telling form are looked for
_SAMPLE = 5000


class DateColumn(NamedTuple):
    """A column of dates. ``rank`` orders candidates: real dates first, then by how many there are."""

    column: int
    dated: np.ndarray
    rank: tuple[bool, int, bool]


def date_columns(grid: Grid, pattern: str | None) -> list[DateColumn]:
    """The columns that may hold the dates, the likeliest first."""
    numeric_rows = np.count_nonzero(grid.numbers_by_row)
    named = {column for column, heading in _headings(grid) if headings.is_time(heading)}
    counts = count(grid.kinds == DATE, 0)
    used = np.flatnonzero((grid.kinds == NUMBER).any(axis=0) | (counts > 0))
    written = set(np.flatnonzero(counts >= max(1, min(numeric_rows // 4, 20))).tolist())
    edges = {*used[:1].tolist(), *used[-1:].tolist()}
    found = []
    for column in sorted(named | written | edges | set(used[:3].tolist())):
        if column in written:
            dated = (grid.kinds[:, column] == DATE) | _numbers_that(looks_like_date, grid, column)
            real = True
        elif (real := _holds_numeric_dates(grid, column, column in named, column in edges, pattern)) is None:
            continue
        else:
            dated = grid.kinds[:, column] == NUMBER
        distinct = len(grid.distinct(np.flatnonzero(dated), column)[1])
        found.append(DateColumn(column, dated, (real, distinct, column in named)))
    # A column with a heading such as "date" beats one that merely has a few more dates.
    most = max((each.rank[1] for each in found if each.rank[0]), default=0)
    return sorted(
        found, key=lambda c: (c.rank[0], c.rank[2] and c.rank[1] > 0.9 * most, c.rank[1]), reverse=True
    )


def date_rows(grid: Grid) -> tuple[list[int], int]:
    """The rows that are a run of dates above a table, and how many dates the longest has."""
    kinds, numbers = grid.kinds[:, :400], grid.numbers[:, :400]
    counts = count(kinds == NUMBER, 1)
    suspects = count(kinds == DATE, 1) >= np.maximum(2, counts // 8)
    suspects[np.flatnonzero(counts >= 3)[:2]] = True
    # Years and YYYYMM are whole and large, which rules out nearly every row of data at little cost.
    for start in range(0, len(kinds), _SAMPLE):
        part = slice(start, start + _SAMPLE)
        large = (numbers[part] >= 1000) & (numbers[part] < 3e7) & (kinds[part] == NUMBER)
        suspects[part] |= (counts[part] >= 3) & (np.count_nonzero(large, axis=1) == counts[part])
        if start == 0 and not any(_dates_across(grid, row) for row in np.flatnonzero(suspects[:_TOP])):
            return [], 0
    lengths = {int(row): _dates_across(grid, row) for row in np.flatnonzero(suspects)}
    return [row for row, length in lengths.items() if length], max(lengths.values())


def dated_across(grid: Grid, row: int) -> np.ndarray:
    """Which cells of a row of dates are dates."""
    return (grid.kinds[row] == DATE) | (grid.kinds[row] == NUMBER)


def join_split_dates(grid: Grid) -> bool:
    """Join a column of years with the quarters or months beside it, and with days if there are any.

    A year that is written once stands for the rows below it too.
    """
    titles: dict[int, list[str]] = {}
    for column, heading in _headings(grid):
        titles.setdefault(column, []).append(heading)
    for column in range(min(grid.codes.shape[1], _SIDE)):
        top = grid.numbers[:_SAMPLE, column][grid.kinds[:_SAMPLE, column] == NUMBER]
        if len(top) == 0 or looks_like_year(top).mean() < 0.9:
            continue
        for beside in (column + 1, column - 1, column + 2):
            if 0 <= beside < grid.codes.shape[1] and _join(grid, column, beside, titles):
                return True
    return False


def _join(grid: Grid, column: int, beside: int, titles: dict[int, list[str]]) -> bool:
    yearly = _numbers_that(looks_like_year, grid, column)
    latest = np.maximum.accumulate(np.where(yearly, np.arange(len(yearly)), -1))
    rows = np.flatnonzero(
        (latest >= 0) & (yearly | (grid.kinds[:, column] == EMPTY)) & (grid.kinds[:, beside] != EMPTY)
    )
    title = titles.get(beside, [])
    unit = "Q" if any(map(headings.is_quarter, title)) else "M" if any(map(headings.is_month, title)) else ""
    counts = bool(unit) or any(map(headings.is_time, title))
    if not counts and not (grid.kinds[rows[:50], beside] == TEXT).any():
        return False
    which, first = grid.distinct(rows, beside)
    if not 2 <= len(first) <= 60:
        return False
    texts = [grid.text(row, beside) for row in first]
    parts = [
        f"{unit or ':'}{int(text)}" if counts and text.isdecimal() and int(text) <= 12 else part_of_year(text)
        for text in texts
    ]
    known = np.array([part is not None for part in parts])[which]
    if known.mean() < 0.8 or len({part for part in parts if part}) < 2:
        return False
    # An unknown part is joined too, so that the row is refused and not taken for a whole year.
    parts = [f" {text}" if part is None else part or "A" for part, text in zip(parts, texts, strict=True)]
    keys = grid.numbers[latest[rows], column].astype(np.int64) * 10_000 + which * 100
    days = [j for j, names in titles.items() if any(map(headings.is_day, names))][:1] if unit == "M" else []
    for day in days:
        keys += np.clip(np.nan_to_num(grid.numbers[rows, day]), 0, 99).astype(np.int64)
    place, distinct = pd.factorize(keys)
    joined = (
        f"{key // 10_000}{parts[key // 100 % 100]}{f'D{key % 100}' if days else ''}" for key in distinct
    )
    grid.write(rows, column, grid.words.codes(joined)[place])
    for used in (beside, *days):
        grid.write(np.union1d(rows, np.arange(rows[0])[grid.kinds[: rows[0], column] != EMPTY]), used, EMPTY)
    return True


def _headings(grid: Grid) -> list[tuple[int, str]]:
    """The texts near the top, with their columns."""
    rows, columns = np.nonzero(grid.kinds[:_TOP] == TEXT)
    pairs = dict.fromkeys(zip(columns.tolist(), grid.codes[rows, columns].tolist(), strict=True))
    last = grid.codes.shape[1] - 3
    return [
        (column, grid.words.texts[code]) for column, code in pairs if column < 10 * _SIDE or column >= last
    ]


def _numbers_that(test: Callable[[np.ndarray], np.ndarray], grid: Grid, column: int) -> np.ndarray:
    flags = grid.kinds[:, column] == NUMBER
    flags[flags] = test(grid.numbers[flags, column])
    return flags


def _holds_numeric_dates(
    grid: Grid, column: int, named: bool, edge: bool, pattern: str | None
) -> bool | None:
    """True for dates, False for numbered periods under a heading such as "time", and None for neither."""
    rows = np.flatnonzero(grid.kinds[:, column] == NUMBER)[:_SAMPLE]
    if len(rows) < (1 if named else 3):
        return None
    if pattern:
        return True if named or column == 0 else None
    if not named and len(run := rows[longest_run(np.diff(rows, prepend=rows[0] - 1) == 1)]) >= 3:
        rows = run  # tables one below another may differ in frequency
    first = grid.distinct(rows, column)[1]
    numbers, texts = grid.numbers[first, column], [grid.text(row, column) for row in first]
    if not named:
        compact = len(first) >= 8 and numbers.min() > 1e5 and looks_like_date(numbers).all()
        return (
            compact or ((edge or looks_like_date(numbers).all()) and _is_run_of_dates(texts, numbers)) or None
        )
    if numeric_dates(texts, numbers, Record("read")) is not None:
        return True
    counted = np.isfinite(numbers).all() and ((numbers == numbers.round()).all() or _is_even_run(numbers))
    return False if counted else None


def _is_run_of_dates(texts: list[str], numbers: np.ndarray) -> bool:
    """Whether numbers that no heading calls dates are too orderly to be anything else."""
    dates = [each for each in numeric_dates(texts, numbers, Record("read")) or () if each]
    places = np.array([372 * each.year + 31 * each.part + each.day for each in dates], float)
    yearly = all(each.form == "year" for each in dates)
    return _is_even_run(places) and (not yearly or np.median(abs(np.diff(places))) / 372 in (1, 2, 5, 10))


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
    numbers = grid.numbers[row, kinds == NUMBER]
    inside = np.count_nonzero(kinds[columns[0] : columns[-1] + 1])
    if len(columns) < 0.3 * inside or len(grid.transposed().distinct(columns, row)[1]) < 0.4 * len(columns):
        return 0
    if len(numbers) < len(columns):
        return len(columns) if looks_like_date(numbers).all() else 0
    first = grid.transposed().distinct(columns, row)[1]
    return len(columns) if _is_run_of_dates(grid.texts(row, first), grid.numbers[row, first]) else 0
