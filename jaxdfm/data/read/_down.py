"""What tables whose periods run down the page have in common: their headings, columns and stray rows."""

import re
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxdfm._errors import InputError
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._dates import no_date
from jaxdfm.data.read._grid import block, count
from jaxdfm.data.read._numeric_dates import looks_like_year
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table, too_many_fields
from jaxdfm.data.read._words import DATE, EMPTY, NUMBER, TEXT


class Columns(NamedTuple):
    """A table's row of names, and its columns other than the dates by what they mostly hold."""

    header: int | None
    titles: dict[int, str]
    numeric: np.ndarray  # also those that hold nothing at all
    textual: np.ndarray
    dated: np.ndarray
    filled: np.ndarray  # by column of the grid: how many cells hold a number, a date or text

    def title(self, column: int) -> str:
        """The heading of a column, or else its number."""
        return self.titles[column] or f"column {column + 1}"


def survey(table: Table, options: Options) -> Columns:
    """Sort the columns, find the row of names, and refuse rows that do not fit them."""
    grid = table.grid
    kinds = block(grid.kinds, table.body, np.arange(grid.codes.shape[1]))
    numbers, texts, dates = (count(kinds == kind, 0) for kind in (NUMBER, TEXT, DATE))
    rest = table.columns[table.columns != table.time]
    numeric = rest[(numbers >= texts + dates)[rest]]
    dated = rest[((dates > numbers) & (dates >= texts))[rest]]
    textual = np.setdiff1d(rest, np.union1d(numeric, dated))
    valued = rest[(numbers + texts > 0)[rest]] if len(numeric) < 2 else numeric[numbers[numeric] > 0]
    header = _row_of_names(table, valued, options)
    names = [""] * grid.codes.shape[1] if header is None else grid.texts(header)
    names[0] = names[0].removeprefix("# ")
    if header is not None and "separator" in grid.facts:
        names = _fitted(table, header, names)
    for each in table.blocks or [table]:
        _check_stray_rows(each, np.intersect1d(numeric, each.columns), header)
    for each in table.blocks:  # what stands below a short block is no part of it
        grid.write(np.setdiff1d(table.body, each.body)[:, None], each.columns, EMPTY)
    return Columns(header, dict(enumerate(names)), numeric, textual, dated, numbers + texts + dates)


def corner(table: Table, row: int) -> str:
    """The label of a row of headings: its cell above the dates, or else its first."""
    return table.grid.texts(row, [table.columns[0] if table.time is None else table.time])[0]


def is_bookkeeping(table: Table, columns: Columns, column: int) -> bool:
    """Whether a numeric column only counts the rows, or repeats the year or month of the dates."""
    title = columns.titles[column]
    if column == columns.numeric[0] and len(columns.numeric) > 1 and headings.is_counter(title):
        return columns.header is not None and _counts_rows(table, column)
    if table.time is None or len(title) <= 2 or not headings.is_time(title):
        return False
    numbers = table.grid.numbers[table.body, column]
    if headings.is_duration(title) and not looks_like_year(numbers).all():
        return False
    return bool((numbers == np.floor(numbers)).all())


def _counts_rows(table: Table, column: int) -> bool:
    numbers = table.grid.numbers[table.body, column]
    return numbers[0] in (0, 1) and np.array_equal(numbers, numbers[0] + np.arange(len(numbers)))


def _row_of_names(table: Table, valued: np.ndarray, options: Options) -> int | None:
    grid = table.grid
    for row in table.above.tolist():
        if grid.lines[row] == options.header[-1] if options.header else row == grid.header:
            return row
    coded = [row for row in table.above[-200:].tolist() if headings.is_transform(corner(table, row))]
    above = [row for row in table.above[-200:].tolist() if row not in coded]
    cells = grid.kinds[np.ix_(above, valued)] if above else np.zeros((0, len(valued)))
    filled, worded = cells != EMPTY, np.isin(cells, (TEXT, DATE))
    full = list(compress(above, filled.sum(axis=1) >= max(1, len(valued) / 2)))
    if not full and len(valued) and worded.any(axis=0).mean() >= 0.8:  # headings in steps
        return above[np.flatnonzero(worded.any(axis=1))[-1]]
    if words := set(compress(above, worded.sum(axis=1))) & set(full):
        full = [row for row in full if row in words or not _holds_settings(table, row, valued)]
    if table.time is None:
        # Without dates, nothing but its place tells a row of names from a title with commas in it.
        width = grid.lengths[table.body[0]]
        full = [row for row in full if grid.lengths[row] >= width - 1 or row == table.above[-1]]
    for test in (headings.is_time, headings.is_series_code) if table.time is not None else ():
        if found := [row for row in full if test(corner(table, row))]:
            return found[-1]
    # The nearest block of headings, which no blank line or title interrupts.
    start = max(full, default=0)
    while start > min(full, default=0) and np.count_nonzero(grid.kinds[start - 1, valued]) >= len(valued) / 2:
        start -= 1

    def merit(row: int) -> tuple[int, ...]:
        names, label = {name for name in grid.texts(row, valued) if name}, corner(table, row)
        named = headings.is_name(label), row < max(coded, default=0), bool(label)
        return not headings.is_scale(label), row in words, len(names), *named

    return max((row for row in full if row >= start), key=merit, default=None)


def _holds_settings(table: Table, row: int, valued: np.ndarray) -> bool:
    """Whether a row of numbers among the headings is no row of names, as numeric codes or maturities are."""
    label = corner(table, row)
    naming = not label or headings.is_time(label) or headings.is_series_code(label) or headings.is_name(label)
    numbers = table.grid.numbers[row, valued]
    grouping = headings.is_series_code(label) and (numbers % 1 > 0).any()
    return not naming or grouping or len(set(numbers)) < len(numbers)


def _fitted(table: Table, header: int, names: list[str]) -> list[str]:
    """The names, after checking that the lines have as many fields as there are names."""
    grid, body = table.grid, table.body
    lengths, width = grid.lengths[body], grid.lengths[header]
    separator = grid.facts["separator"]
    # R writes no name above its row labels, which are dates, text or a count.
    labelled = (grid.kinds[body, 0] != NUMBER).all() or table.time == 0 or _counts_rows(table, 0)
    one_short = (lengths == width + 1).all() and grid.kinds[body, width].any()
    if one_short and labelled and names[0] and not headings.is_time(names[0]):
        text = f"The names in {grid.line(header)} are one short, so the first column was taken to have none."
        grid.record.add("names", text, warning=separator != " ")
        return ["", *names[:-1]]
    beyond = grid.kinds[body, width:]
    if (overlong := (beyond != EMPTY if separator == " " else beyond == NUMBER).any(axis=1)).any():
        raise too_many_fields(grid, body[overlong.argmax()], header)
    named = max((place + 1 for place, name in enumerate(names) if name), default=0)
    short = body[(lengths < named) & (lengths > 1)]
    if len(short) and separator == " ":
        raise InputError(
            f"{grid.line(short[0]).capitalize()} has fewer fields than the {named} names, and spaces do not "
            "show which are missing. Write NA for each missing value, and put names with spaces in quotes."
        )
    table.note_short_lines(short)
    return names


def _check_stray_rows(table: Table, numeric: np.ndarray, header: int | None) -> None:
    """Numbers in a row without a date are a summary or a description, or else a period with a broken date."""
    grid, body = table.grid, table.body
    rows = np.concatenate([table.above[table.above > (-1 if header is None else header)], table.others])
    left_out = []
    for row in rows[(grid.kinds[np.ix_(rows, numeric)] == NUMBER).any(axis=1)]:
        label, first = corner(table, row), grid.texts(row, np.flatnonzero(grid.kinds[row])[:1])[0]
        if first.startswith("#") and label == first and not re.fullmatch(r"#+|#\w+!", first):
            continue
        summary = headings.is_summary(label) or headings.is_summary(first)
        datelike = re.search(r"\d\d", label) and len(label) < 25
        if not summary and (body[0] < row < body[-1] or (datelike and row in (body[0] - 1, body[-1] + 1))):
            raise no_date(label, grid.line(row))
        full = (grid.kinds[row, numeric] == NUMBER).mean() >= 0.5
        if summary or datelike or not label or (full and row > body[-1]):
            left_out.append(row)
    if left_out:
        text = f"Left out rows that have numbers but no date: {table.shown(left_out)}."
        grid.record.add("dropped-rows", text, warning=True)
