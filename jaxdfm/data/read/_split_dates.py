"""Dates whose year stands in one column, and whose quarter or month in another."""

import numpy as np
import pandas as pd

from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._numeric_dates import looks_like_year
from jaxdfm.data.read._spelling import part_of_year
from jaxdfm.data.read._time_axis import SAMPLE, numbers_that, top_texts
from jaxdfm.data.read._words import EMPTY, NUMBER, TEXT

_SIDE = 40  # columns in which the years are looked for


def join_split_dates(grid: Grid) -> bool:
    """Rewrite a column of years as full dates and empty the columns that went into them, if there are such.

    A year that is written once stands for the rows below it too.
    """
    titles, width = top_texts(grid), grid.codes.shape[1]
    joined = False
    for column in range(min(width, _SIDE)):
        # A table beside the first has years of its own.
        if joined and not any(map(headings.is_year, titles.get(column, ()))):
            continue
        top = grid.numbers[:SAMPLE, column][grid.kinds[:SAMPLE, column] == NUMBER]
        if len(top) and looks_like_year(top).mean() >= 0.9:
            neighbours = (beside for beside in (column + 1, column - 1, column + 2) if 0 <= beside < width)
            joined |= any(_join(grid, column, beside, titles) for beside in neighbours)
    return joined


def _join(grid: Grid, column: int, beside: int, titles: dict[int, set[str]]) -> bool:
    yearly = numbers_that(looks_like_year, grid, column)
    latest = np.maximum.accumulate(np.where(yearly, np.arange(len(yearly)), -1))
    under_a_year = (latest >= 0) & (yearly | (grid.kinds[:, column] == EMPTY))
    rows = np.flatnonzero(under_a_year & (grid.kinds[:, beside] != EMPTY))
    unit = _unit(titles.get(beside, set()))
    if not unit and not (grid.kinds[rows[:50], beside] == TEXT).any():
        return False
    which, first = grid.distinct(rows, beside)
    if not 2 <= len(first) <= 60:
        return False
    texts = [grid.text(row, beside) for row in first]
    parts = [
        unit + text if unit and text.isdecimal() and len(text) <= 2 else part_of_year(text) for text in texts
    ]
    if (
        np.array([part is not None for part in parts])[which].mean() < 0.8
        or len(set(filter(None, parts))) < 2
    ):
        return False
    # An unknown part is joined too, so that the row is refused and not taken for a whole year.
    endings = [f" {text}" if part is None else part or "A" for part, text in zip(parts, texts, strict=True)]
    days = [j for j, texts in titles.items() if unit == "M" and any(map(headings.is_day, texts))][:1]
    fields = [
        grid.numbers[latest[rows], column],
        which,
        *(np.nan_to_num(grid.numbers[rows, j]) for j in days),
    ]
    place, distinct = pd.MultiIndex.from_arrays(fields).factorize()
    joined = (
        f"{year:.0f}{endings[part]}" + "".join(f"D{d:.0f}" for d in day) for year, part, *day in distinct
    )
    grid.write(rows, column, grid.words.codes(joined)[place])
    for used in (beside, *days):
        grid.write(np.union1d(rows, np.arange(rows[0])), used, EMPTY)
    return True


def _unit(titles: set[str]) -> str:
    """What goes between a year and a number under these headings, or "" if they do not speak of time."""
    for unit, test in (("Q", headings.is_quarter), ("M", headings.is_month), (":", headings.is_time)):
        if any(map(test, titles)):
            return unit
    return ""
