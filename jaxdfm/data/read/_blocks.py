"""Series that stand side by side, each block with its own column of dates, and are joined on the dates."""

from collections import Counter
from functools import reduce
from typing import Any

import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm.data import MONTHS_IN, calendar_of_index, option
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._dates import Periods, in_order, periods_of
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table, choice_of_tables
from jaxdfm.data.read._words import EMPTY, NUMBER


def side_by_side(tables: list[Table]) -> bool:
    """Whether there are several tables, and none stands below another."""
    return not tables[0].across and len({each.time for each in tables}) == len(tables) > 1


def as_one(blocks: list[Table]) -> Table:
    """The table that has the rows and the series of all blocks."""
    body = np.unique(np.concatenate([each.body for each in blocks]))
    loose = np.setdiff1d(np.concatenate([np.append(each.above, each.others) for each in blocks]), body)
    columns = np.setdiff1d(np.concatenate([each.columns for each in blocks]), [b.time for b in blocks[1:]])
    above, others = loose[loose < body[0]], loose[loose > body[0]]
    return blocks[0]._replace(above=above, body=body, others=others, columns=columns, blocks=tuple(blocks))


def are_dates_of_series(blocks: list[Table]) -> bool:
    """Whether the layout shows that each column of dates is a calendar, unlike dates of release."""
    grid, first = blocks[0].grid, blocks[0]

    def words(each: Table, columns: Any) -> set[str]:
        return headings.words(" ".join(text for row in each.above[-2:] for text in grid.texts(row, columns)))

    def is_calendar(each: Table) -> bool:
        of_series = words(each, np.setdiff1d(each.columns, each.time))
        other = words(each, [each.time]) - of_series - words(first, [first.time])
        alike = grid.kinds[each.body[0], each.time] == grid.kinds[first.body[0], first.time]
        apart = not grid.kinds[:, each.time - 1].any() or not of_series
        return apart or (alike and all(map(headings.is_time, other)))

    return all(map(is_calendar, blocks[1:]))


def joint_periods(table: Table, options: Options) -> tuple[Table, Periods]:
    """The blocks of one frequency, and all their periods. The positions have a column for each block."""
    grid, blocks = table.grid, list(table.blocks)
    own = [periods_of(each, options._replace(frequency=None)) for each in blocks]
    frequencies = {each.title: _frequency(periods) for each, periods in zip(blocks, own, strict=True)}
    if options.frequency is None and len(found := Counter(frequencies.values())) > 1:
        raise InputError(
            f"{choice_of_tables(blocks)} They have mixed frequencies, {listed(found)}: "
            f"{option('frequency', found.most_common()[0][0])} joins those of one."
        )
    if options.frequency:
        blocks = [each for each in blocks if frequencies[each.title] == options.frequency] or blocks
        table, own = as_one(blocks), [periods_of(each, options) for each in blocks]

    index = reduce(lambda one, other: one.union(other), (each.index for each in own))
    positions = np.full((len(table.body), len(blocks)), -1)
    for place, (each, periods) in enumerate(zip(blocks, own, strict=True)):
        rows = np.searchsorted(table.body, in_order(grid, each.body, periods))
        positions[rows, place] = index.get_indexer(periods.index)
    if (positions != positions[:, :1]).any() and options.table is None and not are_dates_of_series(blocks):
        raise InputError(
            f"{choice_of_tables(blocks)} If each has its own dates, {option('table', 'all')} joins them on "
            f"these. If all series belong to the first dates, give {option('dates', blocks[0].time + 1)}."
        )
    grid.record.add("dates", f"Joined series by the dates in columns {listed(b.time + 1 for b in blocks)}.")
    return table, Periods(index, positions)


def lend_titles(table: Table) -> None:
    """Move titles such as tickers, which stand over the dates of each block, over its series."""
    grid, times = table.grid, [each.time for each in table.blocks]
    for row in table.above[-200:].tolist():
        titles = grid.codes[row, times]
        if np.count_nonzero(grid.kinds[row]) == np.count_nonzero(titles) >= len(set(titles)) > 1:
            for each, title in zip(table.blocks, titles, strict=True):
                valued = (grid.kinds[np.ix_(each.body, each.columns)] == NUMBER).any(axis=0)
                grid.write(row, each.columns[valued], title)
            grid.write(row, times, EMPTY)


def aligned(table: Table, values: np.ndarray, series: np.ndarray, periods: Periods) -> np.ndarray:
    """The values of the table's rows, each moved to the period that its own block gives it."""
    result = np.full((len(periods.index), len(series)), np.nan)
    for each, positions in zip(table.blocks, periods.positions.T, strict=True):
        own = np.flatnonzero(np.isin(series, each.columns))
        result[np.ix_(positions[positions >= 0], own)] = values[np.ix_(positions >= 0, own)]
    return result


def _frequency(periods: Periods) -> str:
    """Weeks and single days can share an index with days."""
    frequency = calendar.frequency if (calendar := calendar_of_index(periods.index)) else "numbered"
    return frequency if frequency in (*MONTHS_IN, "numbered") else "daily"
