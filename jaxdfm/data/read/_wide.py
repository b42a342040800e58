"""Tables with a series in each column."""

import re

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data._calendar import Calendar
from jaxdfm.data._record import quoted
from jaxdfm.data._transform import FRED_CODES
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._dates import Periods, in_order
from jaxdfm.data.read._down import Columns, corner, is_bookkeeping
from jaxdfm.data.read._grid import block
from jaxdfm.data.read._names import (
    Description,
    asked_for,
    described,
    groups,
    joined,
    matching,
    refuse_repeated,
)
from jaxdfm.data.read._options import Options, pick
from jaxdfm.data.read._spelling import part_of_year
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._values import read_values
from jaxdfm.data.read._words import NUMBER, TEXT


def read_wide(
    table: Table, columns: Columns, periods: Periods | None, options: Options
) -> tuple[pd.DataFrame, Calendar | None]:
    """The panel, with the FRED codes in its ``attrs`` if the table has a row of them."""
    grid = table.grid
    if periods is None:
        _refuse_hidden_labels(table, columns, options)
        rows, index = _without_summaries(table, columns), None
        grid.record.add(
            "no-dates", "The table has no dates, so its rows are numbered from 0 in the order given."
        )
    else:
        remedy = (
            f"If the table is long, with a row for each series and period, give {option('layout', 'long')} "
            f"and {option('names')}."
        )
        rows = table.body[in_order(periods, lambda entry: grid.line(table.body[entry]), remedy, grid.record)]
        index = periods.index
    series = _series_columns(table, columns)
    if len(rows) < len(table.body) and periods is not None:
        series = _with_values(table, rows, series, columns)
    described_by = _heading_rows(table, columns, series)
    kept = matching(list(described_by.values()), len(series), options, grid)
    if options.values:
        titles = [columns.titles[column] for column in series[kept]]
        kept = kept[[pick(name, titles, "values", "column") for name in options.values]]
    series, described_by = series[kept], {row: each.of(kept) for row, each in described_by.items()}
    names, used = _names(table, columns, series, described_by, options)

    frame = pd.DataFrame(read_values(table, rows, series, options), index, names, copy=False)
    for row in table.above:
        if table.time is not None and headings.is_transform(corner(table, row)):
            used += _take_codes(table, row, series, frame)
    calendar = periods.calendar if periods else None
    seasons = len(names) >= 4 and all(part_of_year(str(name)) for name in names[:4])
    if seasons and calendar and calendar.frequency == "yearly":
        text = (
            "The columns are months or quarters, so this looks like one series laid out by year. Each "
            "column was read as a yearly series."
        )
        grid.record.add("layout", text, warning=True)
    table.note_skipped_lines(used)
    return frame, calendar


def _refuse_hidden_labels(table: Table, columns: Columns, options: Options) -> None:
    """Without dates, a column of text may hold dates in an unknown form, or the names of series in rows."""
    grid, middle = table.grid, table.body[len(table.body) // 2]
    full = [j for j in (*columns.textual, *columns.dated) if columns.filled[j] > len(table.body) / 2]
    labels = [j for j in full if (j < columns.numeric).all() or re.search(r"\d\d", grid.text(middle, j))]
    if not labels or options.dates == "none":
        return
    example = grid.text(middle, labels[0])
    raise InputError(
        f"No dates were found, and column {labels[0] + 1} holds text such as {quoted(example)}. If these are "
        f"dates, give their form, as in {option('date_format', '%d%b%Y')}. If they name series, give "
        f"{option('layout', 'rows')}. To number the rows instead, give {option('dates', 'none')}."
    )


def _without_summaries(table: Table, columns: Columns) -> np.ndarray:
    grid, last = table.grid, table.body[-1]
    if not any(
        headings.is_summary(text) for text in grid.texts(last, np.flatnonzero(grid.kinds[last] == TEXT))
    ):
        return table.body
    text = f"Left out {table.shown([last])}, which sums up the others."
    grid.record.add("dropped-rows", text, warning=True)
    return table.body[:-1]


def _series_columns(table: Table, columns: Columns) -> np.ndarray:
    """The numeric columns, without those that only count the rows, repeat the dates or hold flags."""
    grid, titles = table.grid, columns.titles
    skipped, constant, worded, series = columns.dated.tolist(), list[int](), list[int](), list[int]()
    for column in columns.numeric:
        if columns.filled[column] == 0 and (not titles[column] or headings.is_remark(titles[column])):
            skipped += [column] if titles[column] else []
        else:
            (skipped if is_bookkeeping(table, columns, column) else series).append(column)
    for column in columns.textual:
        if not titles[column] or headings.is_remark(titles[column]):
            skipped.append(column)
        else:
            leading = (column < columns.numeric).all() and len(grid.distinct(table.body, column)[1]) == 1
            (constant if leading else worded).append(column)

    def named(some: list[int]) -> list[str]:
        return [titles[column] or f"column {column + 1}" for column in some]

    if skipped := sorted(skipped + constant):
        text = (
            f"Skipped columns of dates, row numbers, flags or labels: {listed(map(quoted, named(skipped)))}."
        )
        grid.record.add("dropped-columns", text)
    if worded:
        example = grid.text(table.body[(grid.kinds[table.body, worded[0]] == TEXT).argmax()], worded[0])
        text = (
            f"Left out columns that hold text, such as {quoted(example)}: "
            f"{listed(map(quoted, named(worded)))}. If the text marks missing values, give "
            f"{option('na_values')}."
        )
        grid.record.add("dropped-columns", text, named(worded), warning=True)
    if not columns.filled[series].any():
        raise InputError(
            f"No column holds mostly numbers. Check {option('separator')}, {option('dates')} and "
            f"{option('na_values')}."
        )
    return np.array(series)


def _with_values(table: Table, rows: np.ndarray, series: np.ndarray, columns: Columns) -> np.ndarray:
    filled = (block(table.grid.kinds, rows, series) == NUMBER).any(axis=0)
    if names := [columns.titles[column] for column in series[~filled]]:
        table.grid.record.add(
            "frequency", f"Left out series with no values at this frequency: {listed(names)}.", names
        )
    return series[filled]


def _heading_rows(table: Table, columns: Columns, series: np.ndarray) -> dict[int, Description]:
    """What each row above the data says about the series."""
    grid, found = table.grid, {}
    for row in table.above[-200:].tolist():
        title = corner(table, row).rstrip(":") or grid.line(row)
        if row == columns.header:
            found[row] = described(title, [columns.titles[column] for column in series])
        elif (grid.kinds[row, series] == TEXT).any() and grid.lengths[row] > series[-1] // 2:
            found[row] = described(title, grid.texts(row, series)).carried_on()
    return found


def _names(
    table: Table, columns: Columns, series: np.ndarray, rows: dict[int, Description], options: Options
) -> tuple[list[str] | range, list[int]]:
    """The names, and the rows that they come from: the header, and those nearest to it if names repeat."""
    grid, count, header = table.grid, len(series), columns.header
    if header is None:
        grid.record.add("names", "The table has no names, so its series are numbered from 0.")
        return range(count), []
    chosen = asked_for(list(rows.values()), options)
    used = [row for row, each in rows.items() if any(each is other for other in chosen)]
    if not chosen:
        used = [header]
        nearest = [] if "" in rows[header].labels else sorted(rows, key=lambda row: abs(row - header))
        for row in nearest:
            before, after = (groups([rows[each] for each in some], count) for some in (used, [*used, row]))
            if after.max() > before.max():
                used = sorted([*used, row])
        chosen = [rows[row] for row in used]
    names = joined(chosen, count)
    grid.facts["names"] = ", ".join(grid.line(row) for row in used)
    if blank := [place for place, name in enumerate(names) if not name]:
        for place in blank:
            names[place] = f"column {series[place] + 1}"
        unnamed = [names[place] for place in blank]
        text = (
            f"Some columns have values but no name in {grid.facts['names']}. They are called "
            f"{listed(unnamed)}."
        )
        grid.record.add("names", text, unnamed, warning=True)
    refuse_repeated(names, f"name another line with {option('header')}")
    return names, used


def _take_codes(table: Table, row: int, series: np.ndarray, frame: pd.DataFrame) -> list[int]:
    """Put a row of FRED codes in the frame's ``attrs``. Return the row, unless it holds no codes at all."""
    grid = table.grid
    numbers = grid.numbers[row, series]
    valid = np.isin(numbers, list(FRED_CODES))
    if not valid.any():
        return []
    whole = np.isin(numbers, range(100))
    frame.attrs["transform"] = dict(
        zip(frame.columns[whole], numbers[whole].astype(int).tolist(), strict=True)
    )
    text = f"Read {grid.line(row)} as FRED transformation codes, not as data."
    if not valid.all():
        text += f" There is no code from 1 to 7 for {listed(frame.columns[~valid])}."
    grid.record.add("codes", text, frame.columns[~valid])
    return [row]
