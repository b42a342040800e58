"""Tables with a series in each column."""

import re

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import FRED_CODES, option, quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._blocks import aligned
from jaxdfm.data.read._column_names import column_names, heading_rows
from jaxdfm.data.read._dates import Periods, in_order
from jaxdfm.data.read._down import Columns, corner, is_bookkeeping
from jaxdfm.data.read._grid import block
from jaxdfm.data.read._names import matching
from jaxdfm.data.read._numeric_dates import looks_like_date
from jaxdfm.data.read._options import Options, pick
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._values import read_values, remedy_for
from jaxdfm.data.read._words import NUMBER, TEXT


def read_wide(table: Table, columns: Columns, periods: Periods | None, options: Options) -> pd.DataFrame:
    """The panel, with the FRED codes in its ``attrs`` if the table has a row of them."""
    grid, rows = table.grid, table.body
    if periods is None:
        _refuse_hidden_labels(table, columns, options)
        if any(map(headings.is_summary, grid.texts(rows[-1], np.flatnonzero(grid.kinds[rows[-1]] == TEXT)))):
            text = f"Left out {table.shown(rows[-1:])}, which sums up the others."
            grid.record.add("dropped-rows", text, warning=True)
            rows = rows[:-1]
        grid.record.add("no-dates", "The table has no dates, so its rows are numbered from 0, in order.")
    elif not table.blocks:
        remedy = f"If each row has one series' value, give {option('layout', 'long')} and {option('names')}."
        rows = in_order(grid, rows, periods, remedy)
    series = _series_columns(table, columns, None if options.values else periods)
    if periods is not None and len(rows) < len(table.body):
        filled = (block(grid.kinds, rows, series) == NUMBER).any(axis=0)
        if others := [*map(columns.title, series[~filled])]:
            grid.record.add("frequency", f"Left out series of another frequency: {listed(others)}.", others)
        series = series[filled]
    described_by, used = heading_rows(table, columns, series, options)
    kept = matching(list(described_by.values()), len(series), options, grid)
    if options.values:
        titles = [columns.titles[column] for column in series[kept]]
        kept = kept[[pick(name, titles, "values", "column") for name in options.values]]
    series, described_by = series[kept], {row: each.of(kept) for row, each in described_by.items()}
    names, used = column_names(table, series, described_by, used, options)

    values = read_values(table, rows, series, options)
    if periods is not None and table.blocks:
        values = aligned(table, values, series, periods)
    frame = pd.DataFrame(values, periods and periods.index, names, copy=False)
    for row in table.above:
        if table.time is not None and headings.is_transform(corner(table, row)):
            used += _take_codes(table, row, series, frame)
    table.note_skipped_lines(used)
    return frame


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
        f"{option('layout', 'rows')}, or {option('frequency')} if years and their parts have two columns. "
        f"To number the rows instead, give {option('dates', 'none')}."
    )


def _series_columns(table: Table, columns: Columns, periods: Periods | None) -> np.ndarray:
    """The numeric columns, without those that only count the rows, repeat the dates or hold flags."""
    grid, titles = table.grid, columns.titles
    skipped, worded, series = columns.dated.tolist(), list[int](), list[int]()
    restated = _restated_dates(table, columns.numeric, periods) if periods else []
    for column in columns.numeric.tolist():
        if columns.filled[column] == 0 and (not titles[column] or headings.is_remark(titles[column])):
            skipped += [column] if titles[column] else []
        else:
            redundant = column in restated or is_bookkeeping(table, columns, column)
            (skipped if redundant else series).append(column)
    for column in columns.textual.tolist():
        constant = (column < columns.numeric).all() and len(grid.distinct(table.body, column)[1]) == 1
        remark = not titles[column] or headings.is_remark(titles[column])
        (skipped if constant or remark else worded).append(column)
    if names := [quoted(columns.title(column)) for column in sorted(skipped)]:
        grid.record.add("dropped-columns", f"Skipped dates, row numbers, flags or labels: {listed(names)}.")
    texts = [grid.text(row, j) for j in worded for row in table.body[grid.kinds[table.body, j] == TEXT][:200]]
    if names := [*map(columns.title, worded)]:
        text = f"Left out columns that hold text: {listed(map(quoted, names))}. {remedy_for(texts)}"
        grid.record.add("dropped-columns", text, names, warning=True)
    if not columns.filled[series].any():
        raise InputError(f"No column holds mostly numbers. Check {option('dates')}. {remedy_for(texts)}")
    for column in set(skipped) - set(restated) if table.time is not None else ():
        dated = column in columns.dated or titles[column] == titles[table.time] != ""
        if dated and series[0] < column < series[-1] and not grid.same_cells(table.body, table.time, column):
            text = f"Column {column + 1} has other dates, but all series were put on the first ones."
            grid.record.add("dates", text, warning=True)
    return np.array(series)


def _restated_dates(table: Table, numeric: np.ndarray, periods: Periods) -> list[int]:
    """The columns such as 1990.042 or 199001, which rise and stay within the year of the dates."""
    positions = periods.positions.reshape(len(table.body), -1)[:, 0]
    if periods.index.dtype.kind in "if" or len(numeric) < 2 or np.count_nonzero(positions >= 0) < 4:
        return []
    order = np.flatnonzero(positions >= 0)[np.argsort(positions[positions >= 0])]
    rows, years = table.body[order], periods.index.year.to_numpy()[positions[order], None]

    def fit(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        numbers = table.grid.numbers[np.ix_(rows, columns)]
        scale = np.select([~looks_like_date(numbers), numbers > 1e7, numbers > 1e5], [1, 10_000, 100], 1)
        within = abs(numbers / scale - years[: len(rows)] - 0.5) <= 0.5
        return columns[within.all(axis=0) & (numbers[1:] > numbers[:-1]).all(axis=0)]

    return fit(rows, fit(rows[:1], numeric)).tolist()


def _take_codes(table: Table, row: int, series: np.ndarray, frame: pd.DataFrame) -> list[int]:
    """Put a row of FRED codes in the frame's ``attrs``. Return the row, unless it holds no codes at all."""
    grid = table.grid
    numbers = grid.numbers[row, series]
    valid = np.isin(numbers, list(FRED_CODES))
    if not valid.any():
        return []
    whole = np.isin(numbers, range(100))
    frame.attrs["transform"] = dict(zip(frame.columns[whole], map(int, numbers[whole]), strict=True))
    text = f"Read {grid.line(row)} as FRED transformation codes, not as data."
    if not valid.all():
        text += f" There is no code from 1 to 7 for {listed(frame.columns[~valid])}."
    grid.record.add("codes", text, frame.columns[~valid])
    return [row]
