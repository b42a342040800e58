"""Tables with a series in each row."""

import re

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data._calendar import Calendar
from jaxdfm.data._record import quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._dates import in_order, read_periods
from jaxdfm.data.read._grid import block, count
from jaxdfm.data.read._names import (
    Description,
    asked_for,
    column_description,
    described,
    fewest,
    groups,
    joined,
    matching,
    note_measures,
    refuse_repeated,
)
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._time_axis import dated_across
from jaxdfm.data.read._values import read_values
from jaxdfm.data.read._words import EMPTY, NUMBER, TEXT


def read_rows(table: Table, options: Options) -> tuple[pd.DataFrame, Calendar | None]:
    """The panel of a table whose dates, if it has any, run across the page."""
    grid = table.grid
    header = table.time if table.time is not None else int(table.above[-1]) if len(table.above) else None
    columns, labelling = _columns(table, header)
    rows, descriptions = _series_rows(table, header, labelling)
    kept = matching(descriptions, len(rows), options, grid)
    index, calendar = None, None
    if table.time is None:
        grid.record.add(
            "no-dates", "The table has no dates, so its columns are numbered from 0 in the order given."
        )
    else:
        filled = (block(grid.kinds, rows[kept], columns) == NUMBER).any(axis=0)
        periods = read_periods(
            grid.transposed(), columns, table.time, filled, options, lambda j: f"column {j + 1}"
        )
        index, calendar, dated = periods.index, periods.calendar, columns
        columns = dated[in_order(periods, lambda entry: f"column {dated[entry] + 1}", "", grid.record)]
        if len(columns) < len(dated):
            filled = (block(grid.kinds, rows[kept], columns) == NUMBER).any(axis=1)
            if not filled.all():
                grid.record.add(
                    "frequency", f"Left out {(~filled).sum():,} series with no values at this frequency."
                )
            kept = kept[filled]
    rows, descriptions = rows[kept], [each.of(kept) for each in descriptions]

    chosen = asked_for(descriptions, options) or fewest(
        [each for each in descriptions if not headings.is_remark(each.title)], len(rows)
    )
    names: list[str] | range = range(len(rows))
    if descriptions:
        names = _named(joined(chosen, len(rows)), rows, table)
    note_measures(chosen, descriptions, options, grid)
    values = read_values(table, rows, columns, options)
    table.note_skipped_lines([*rows.tolist(), *([] if header is None else [header])])
    return pd.DataFrame(values.T, index, names, copy=False), calendar


def _named(labels: list[str], rows: np.ndarray, table: Table) -> list[str]:
    grid = table.grid
    names = [text or grid.line(row) for text, row in zip(labels, rows, strict=True)]
    refuse_repeated(names, f"choose the columns that name them with {option('names')}")
    if unnamed := [name for name, text in zip(names, labels, strict=True) if not text]:
        text = f"Some rows have values but no name. They are called {listed(unnamed)}."
        grid.record.add("names", text, unnamed, warning=True)
    if len(names) > 1 and headings.is_summary(names[-1]) and len(names[-1].split()) < 3:
        text = (
            f"The last row, {quoted(names[-1])}, was read as a series, but may sum up the others. In "
            f"preparing, {option('exclude', names[-1])} leaves it out."
        )
        grid.record.add("names", text, names[-1:], warning=True)
    return names


def _columns(table: Table, header: int | None) -> tuple[np.ndarray, list[int]]:
    """The columns of periods, and those that describe the series."""
    grid = table.grid
    kinds = block(grid.kinds, table.body, table.columns)
    numbers, used = count(kinds == NUMBER, 0), count(kinds != EMPTY, 0) > 0
    numeric = numbers > count(kinds == TEXT, 0)
    if table.time is None or header is None:
        if not numeric.any():
            raise InputError(
                f"No column holds mostly numbers. Check {option('separator')} and {option('na_values')}."
            )
        start = numeric.argmax()
        return np.arange(start, np.flatnonzero(used)[-1] + 1), np.flatnonzero(used[:start]).tolist()
    dated = dated_across(grid, header)
    periods = np.flatnonzero(dated)
    labelling, left_out = [], []
    for column in np.flatnonzero(used & ~dated).tolist():
        title = grid.text(header, column)
        inside, adjoining = periods[0] < column < periods[-1], column in (periods[0] - 1, periods[-1] + 1)
        if numeric[column] and column >= grid.lengths[header]:
            row = table.body[(kinds[:, column] == NUMBER).argmax()]
            raise InputError(
                f"{grid.line(row).capitalize()} has more fields than the dates in {grid.line(header)}. A "
                "number or label with the separator in it needs quotes. Correct the line, or check "
                f"{option('separator')}."
            )
        misspelled = inside or (adjoining and re.match(r"\W*\d\d", title))
        if numeric[column] and misspelled and not headings.is_summary(title):
            problem = f"{quoted(title)} is not a date" if title else "no date"
            raise InputError(
                f"Column {column + 1} has values, but {problem} in {grid.line(header)}. Correct or remove "
                f"it, or give the form of the dates with {option('date_format')}."
            )
        if numeric[column] and column > periods[0]:
            left_out.append(quoted(title or f"column {column + 1}"))
        elif not inside and (title or column < periods[0]):
            labelling.append(column)
    if left_out:
        text = f"Left out columns that have numbers but no date: {listed(left_out)}."
        grid.record.add("dropped-columns", text, warning=True)
    lengths = grid.lengths[table.body]
    table.note_short_lines(table.body[(lengths <= periods[-1]) & (lengths > periods[0])])
    return periods, labelling


def _series_rows(
    table: Table, header: int | None, labelling: list[int]
) -> tuple[np.ndarray, list[Description]]:
    """The rows that are series, and their descriptions.

    A row with only a label heads a section if labels recur, and is otherwise a series with no values.
    """
    grid, body = table.grid, table.body
    titles = [""] * len(labelling) if header is None else grid.texts(header, labelling)
    if header is not None and header + 1 in table.others and any(map(headings.is_time, titles)):
        titles = grid.texts(header + 1, labelling)  # "time" heads the dates, and the next line the labels

    def describe(rows: np.ndarray) -> list[Description]:
        whole = [column_description(grid, title, rows, j) for title, j in zip(titles, labelling, strict=True)]
        return [part for each in whole for part in _unpacked(each)]

    def tells_apart(descriptions: list[Description], rows: np.ndarray) -> bool:
        return groups(descriptions, len(rows)).max() + 1 == len(rows)

    others = table.others
    cells = count(grid.kinds[others] != EMPTY, 1)
    if len(worded := others[(cells > len(labelling) + 1) & (others > body[0]) & (others < body[-1])]):
        text = (
            f"Left out rows that hold text: {table.shown(worded)}. If it marks missing values, give "
            f"{option('na_values')}."
        )
        grid.record.add("dropped-rows", text, warning=True)
    bare = others[(cells == 1) & grid.kinds[others][:, labelling].any(axis=1)]
    descriptions = describe(body)
    if not tells_apart(descriptions, body):
        descriptions[:-1] = [each.carried_on() for each in descriptions[:-1]]
        sections = ["", *map(grid.sentence, bare)]
        section = described("section", [sections[place] for place in np.searchsorted(bare, body)])
        return body, descriptions + [section] * bool(len(bare))
    if len(labelling) == 1:
        rows = np.union1d(
            body, [row for row in bare if _is_empty_series(table, row, descriptions[0])]
        ).astype(int)
        if len(rows) > len(body) and tells_apart(wider := describe(rows), rows):
            return rows, wider
    elif descriptions and descriptions[0].is_merged:
        descriptions[0] = descriptions[0].carried_on()
    return body, descriptions


def _is_empty_series(table: Table, row: int, names: Description) -> bool:
    """A lone label among the series is one. At their edge, it must be as short as they are and no note."""
    grid, body = table.grid, table.body
    if row not in (body[0] - 1, body[-1] + 1):
        return body[0] < row < body[-1]
    text, padded = (
        grid.sentence(row),
        "separator" in grid.facts and grid.lengths[row] == grid.lengths[body[0]],
    )
    return (
        padded
        and len(text) <= max(map(len, names.labels))
        and not re.search(r"[:(*]|source|note", text, re.I)
    )


def _unpacked(each: Description) -> list[Description]:
    """Several descriptions packed into one cell, under a heading such as ``unit,geo\\time``."""
    titles = each.title.split("\\")[0].split(",")
    if len(titles) == 1 or any(text.count(",") != len(titles) - 1 for text in each.labels):
        return [each._replace(title=each.title.split("\\")[0])]
    parts = zip(*(text.split(",") for text in each.labels), strict=True)
    return [
        described(title.strip(), [text.strip() for text in texts]).of(each.which)
        for title, texts in zip(titles, parts, strict=True)
    ]
