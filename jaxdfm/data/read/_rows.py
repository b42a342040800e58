"""Tables with a series in each row."""

import re

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import option, quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read import _names as naming
from jaxdfm.data.read._dates import in_order, no_date, read_periods
from jaxdfm.data.read._grid import block, count
from jaxdfm.data.read._names import Description, column_description, described
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table, too_many_fields
from jaxdfm.data.read._time_axis import dated_across
from jaxdfm.data.read._values import read_values, remedy_for
from jaxdfm.data.read._words import EMPTY, NUMBER, TEXT


def read_rows(table: Table, options: Options) -> pd.DataFrame:
    """The panel of a table whose dates, if it has any, run across the page."""
    grid = table.grid
    header = table.time if table.time is not None else int(table.above[-1]) if len(table.above) else None
    columns, labelling = _columns(table, header)
    rows, descriptions = _series_rows(table, header, labelling)
    kept, index = naming.matching(descriptions, len(rows), options, grid), None
    if table.time is None:
        grid.record.add("no-dates", "The table has no dates, so its columns are numbered from 0, in order.")
    else:
        periods = read_periods(grid.transposed(), columns, table.time, rows[kept], options)
        index, columns = periods.index, in_order(grid.transposed(), columns, periods)
        filled = (block(grid.kinds, rows[kept], columns) == NUMBER).any(axis=1)
        if len(columns) < len(periods.positions) and not filled.all():
            grid.record.add("frequency", f"Left out {(~filled).sum():,} series of another frequency.")
            kept = kept[filled]
    rows, descriptions = rows[kept], [each.of(kept) for each in descriptions]

    telling = [each for each in descriptions if not headings.is_remark(each.title)]
    chosen = naming.asked_for(descriptions, options) or naming.fewest(telling, len(rows))
    names = (
        naming.finished(naming.joined(chosen, len(rows)), [*map(grid.line, rows)], table)
        if descriptions
        else []
    )
    if len(names) > 1 and headings.is_summary(names[-1]) and len(names[-1].split()) < 3:
        text = (
            f"The last row, {quoted(names[-1])}, was read as a series, but may sum up the others. In "
            f"preparing, {option('exclude', names[-1])} leaves it out."
        )
        grid.record.add("names", text, names[-1:], warning=True)
    naming.note_measures(chosen, descriptions, options, grid)
    values = read_values(table, rows, columns, options)
    table.note_skipped_lines([*rows.tolist(), header])
    return pd.DataFrame(values.T, index, names or None, copy=False)


def _columns(table: Table, header: int | None) -> tuple[np.ndarray, list[int]]:
    """The columns of periods, and those that describe the series."""
    grid = table.grid
    kinds = block(grid.kinds, table.body, table.columns)
    numbers, used = count(kinds == NUMBER, 0), count(kinds != EMPTY, 0) > 0
    numeric = numbers > count(kinds == TEXT, 0)
    if table.time is None or header is None:
        if not numeric.any():
            raise InputError(f"No column holds mostly numbers. Check {option('separator')}.")
        start = numeric.argmax()
        return np.arange(start, np.flatnonzero(used)[-1] + 1), np.flatnonzero(used[:start]).tolist()
    dated = dated_across(grid, header)
    periods = np.flatnonzero(dated)
    labelling, left_out = [], []
    for column in np.flatnonzero(used & ~dated).tolist():
        title = grid.text(header, column)
        inside, adjoining = periods[0] < column < periods[-1], column in (periods[0] - 1, periods[-1] + 1)
        if numeric[column] and column >= grid.lengths[header]:
            raise too_many_fields(grid, table.body[(kinds[:, column] == NUMBER).argmax()], header)
        misspelled = inside or (adjoining and re.match(r"\W*\d\d", title))
        if numeric[column] and misspelled and not headings.is_summary(title):
            raise no_date(title, f"column {column + 1}")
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
        return naming.groups(descriptions, len(rows)).max() + 1 == len(rows)

    others = table.others
    cells = count(grid.kinds[others] != EMPTY, 1)
    if len(worded := others[(cells > len(labelling) + 1) & (others > body[0]) & (others < body[-1])]):
        texts = grid.texts(worded[0], np.setdiff1d(np.flatnonzero(grid.kinds[worded[0]] == TEXT), labelling))
        text = f"Left out rows that hold text: {table.shown(worded)}. {remedy_for(texts)}"
        grid.record.add("dropped-rows", text, warning=True)
    bare = others[(cells == 1) & grid.kinds[others][:, labelling].any(axis=1)]
    descriptions = describe(body)
    if not tells_apart(descriptions, body):
        descriptions[:-1] = [each.carried_on() for each in descriptions[:-1]]
        sections = ["", *map(grid.sentence, bare)]
        section = described("section", [sections[place] for place in np.searchsorted(bare, body)])
        return body, descriptions + [section] * bool(len(bare))
    if len(labelling) == 1:
        rows = np.union1d(body, bare[[_is_empty_series(table, row, descriptions[0]) for row in bare]])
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
    padded = "separator" in grid.facts and grid.lengths[row] == grid.lengths[body[0]]
    short = len(text := grid.sentence(row)) <= max(map(len, names.labels))
    return padded and short and not re.search(r"[:(*]|source|note", text, re.I)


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
