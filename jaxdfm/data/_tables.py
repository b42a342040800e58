"""Finding the tables in a grid, and telling their rows from titles, headings and notes."""

from typing import NamedTuple

import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm.data import _headings as headings
from jaxdfm.data._grid import Grid, count
from jaxdfm.data._options import Options, pick
from jaxdfm.data._record import option, quoted
from jaxdfm.data._time_axis import DateColumn, date_columns, date_rows, join_split_dates
from jaxdfm.data._words import DATE, EMPTY, MISSING, NUMBER, TEXT


class Table(NamedTuple):
    """A part of a grid.

    Attributes:
        above: The rows of titles and headings.
        body: The rows of data.
        others: The other rows that are not blank, among and below the data.
        columns: The columns that the table spans.
        time: The column of the dates or, if ``across``, their row. None if there are no dates.
    """

    grid: Grid
    above: np.ndarray
    body: np.ndarray
    others: np.ndarray
    columns: np.ndarray
    time: int | None
    across: bool = False

    @property
    def size(self) -> int:
        """How many numbers the table holds."""
        counts = count(self.grid.kinds[self.body[0] : self.body[-1] + 1] == NUMBER, 0)
        return int(counts[self.columns].sum())

    @property
    def title(self) -> str:
        """The last line of prose above the table, or else where the table is."""
        grid, prose = self.grid, self.grid.kinds[self.above][:, self.columns] != 0
        alone = self.above[(prose.sum(axis=1) <= max(1, len(self.columns) // 3)) & prose[:, 0]]
        if len(self.columns) < grid.codes.shape[1]:
            return f"from column {self.columns[0] + 1}"
        return grid.sentence(alone[-1]) if len(alone) else f"from {grid.line(self.body[0])}"


def find_tables(grid: Grid, options: Options) -> list[Table]:
    """The tables of a grid: at least one, or an error."""
    if not grid.numbers_by_row.any():
        separator = grid.facts.get("separator")
        hint = (
            f" The separator was taken to be {separator!r}; see {option('separator')}." if separator else ""
        )
        raise InputError(f"There are no rows of numbers, so there is no data to read.{hint}")
    header = _header_row(grid, options)
    if options.dates == "none":
        return [_undated(grid, header)]
    if options.dates is not None:
        return _down(grid, [_named_column(grid, options.dates, header)], header)
    down = [] if options.layout == "rows" else date_columns(grid, options.date_pattern)
    # A column such as 2001Q1 makes columns of years and quarters beside it redundant.
    written = bool(down) and bool((grid.kinds[down[0].dated, down[0].column] == DATE).mean() > 0.5)
    if not written and options.layout != "rows" and join_split_dates(grid):
        grid.record.add("dates", "Joined the columns of years and of periods within the year into dates.")
        down = date_columns(grid, options.date_pattern)
    elif not down and options.layout in (None, "rows") and join_split_dates(grid.transposed()):
        del grid.numbers_by_row
        grid.record.add("dates", "Joined the rows of years and of periods within the year into dates.")
    rows, length = date_rows(grid) if options.layout in (None, "rows") else ([], 0)
    if header is not None:
        rows = [row for row in rows if row >= header] if header in rows else []
    if rows and not (down and _down_wins(grid, down[0], length)) and (tables := _across(grid, rows)):
        return tables
    return (_down(grid, down, header) if down else []) or [_undated(grid, header)]


def account_for_notes(table: Table, used: list[int]) -> None:
    """Record the lines that are neither data nor among the ``used`` headings."""
    grid = table.grid
    rows = np.setdiff1d(np.concatenate([table.above, table.others]), used)
    if len(rows):
        shown = listed([f"{grid.line(row)} ({quoted(grid.sentence(row), 40)})" for row in rows[:3]], 3)
        more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        grid.record.add("notes", f"Skipped titles, notes and descriptions: {shown}{more}.")


def note_short_lines(table: Table, short: np.ndarray) -> None:
    """Record lines that end early. Some programs leave off empty fields; a lone short line is suspect."""
    grid = table.grid
    if len(short):
        habit = len(short) > 2 and bool(grid.kinds[table.body, grid.lengths[table.body] - 1].all())
        text = (
            f"{len(short):,} of the lines, starting with {grid.line(short[0])}, have fewer fields than the heading. "
            "Their last values were read as missing."
        )
        grid.record.add(
            "short-lines", text + ("" if habit else " Check that the file is complete."), warning=not habit
        )


def _header_row(grid: Grid, options: Options) -> int | None:
    if options.header is None:
        return grid.header
    rows = np.flatnonzero(grid.lines == options.header)
    if len(rows) == 0 or not grid.kinds[rows[0]].any():
        raise InputError(f"{option('header', options.header)} names a line that is blank or not there.")
    return int(rows[0])


def _named_column(grid: Grid, name: str, header: int | None) -> DateColumn:
    rows = np.flatnonzero(grid.kinds[:100].any(axis=1)) if header is None else np.array([header])
    holding = [row for row in rows if name.casefold() in map(str.casefold, grid.texts(row))]
    widest = rows[np.count_nonzero(grid.kinds[rows], axis=1).argmax()]
    column = pick(name, grid.texts(holding[0] if holding else widest), "dates", "column")
    dated = np.isin(grid.kinds[:, column], (DATE, NUMBER))
    if not dated.any():
        example = grid.text(len(dated) // 2, column)
        raise InputError(
            f"Column {name!r} has no known dates, but {quoted(example)}. Give {option('date_format')}."
        )
    return DateColumn(column, dated, (True, 0, True))


def _down_wins(grid: Grid, down: DateColumn, across: int) -> bool:
    """Dates down the left edge of most rows are the periods, and those across are then vintages or names."""
    real, distinct, _ = down.rank
    leftmost = not grid.kinds[down.dated, : down.column].any()
    most = down.dated.sum() > 0.5 * np.count_nonzero(grid.numbers_by_row)
    return real and most and (leftmost or distinct > across)


def _down(grid: Grid, candidates: list[DateColumn], header: int | None) -> list[Table]:
    """Tables with a column of dates. Where blocks stand side by side, each has its own."""
    best, width = candidates[0], grid.codes.shape[1]
    peers = sorted(
        (
            each
            for each in candidates
            if each.rank[0] and (grid.kinds[each.dated, each.column] == DATE).all() and each.rank[1] > 2
        ),
        key=lambda each: each.column,
    )
    edges = [each.column for each in peers] + [width]
    valued = [
        ((grid.kinds[:, a + 1 : b] == NUMBER).any(axis=1) & each.dated).any()
        for each, a, b in zip(peers, edges, edges[1:], strict=False)
    ]
    blocks = [each for each, flag in zip(peers, valued, strict=True) if flag]
    unique = all(each.rank[1] > 0.9 * each.dated.sum() for each in blocks)
    same = all(
        np.array_equal(each.dated, best.dated)
        and np.array_equal(grid.codes[each.dated, each.column], grid.codes[best.dated, best.column])
        for each in blocks
    )
    if len(blocks) < 2 or not unique or same:
        return _stacked(grid, best, np.arange(width), header)
    ends = [each.column for each in blocks[1:]] + [width]
    return [
        table
        for each, end in zip(blocks, ends, strict=True)
        for table in _stacked(grid, each, np.arange(each.column, end), header)
    ]


def _stacked(grid: Grid, time: DateColumn, columns: np.ndarray, header: int | None) -> list[Table]:
    """Tables one below another. A new one starts wherever a row of headings interrupts the dates."""
    kinds = grid.kinds[:, columns[0] : columns[-1] + 1]
    filled = count(kinds != EMPTY, 1)
    numeric = count(kinds == NUMBER, 1) > (grid.kinds[:, time.column] == NUMBER)
    dated = time.dated.copy()
    dated[: 0 if header is None else header + 1] = False
    if not (dated & numeric).any():
        return []
    # A date with no values is a period if it adjoins the data, and otherwise part of a title or a note.
    inner = np.flatnonzero(dated & numeric)
    breaks = np.flatnonzero(~dated)
    dated[: breaks[breaks < inner[0]].max(initial=0)] = False
    dated[breaks[breaks > inner[-1]].min(initial=len(dated)) :] = False
    body = np.flatnonzero(dated)
    loose = np.flatnonzero(~dated & (filled > 0))
    valued = columns[(kinds[body[:1000]] == NUMBER).any(axis=0) & (columns != time.column)]
    first_heading = loose[loose < body[0]][-1:]

    starts = [0]
    for row in loose[(loose > body[0]) & (loose < body[-1])]:
        heading = (
            np.count_nonzero(grid.kinds[row, valued] == TEXT) >= min(2, len(valued)) and not numeric[row]
        )
        if (
            heading
            and not grid.sentence(row).startswith("#")
            and _starts_table(grid, row, body, time.column, first_heading)
        ):
            starts.append(int(body[np.searchsorted(body, row) - 1]) + 1)
    starts = sorted(set(starts))
    tables = []
    for start, stop in zip(starts, [*starts[1:], len(dated)], strict=True):
        rows, rest = body[(body >= start) & (body < stop)], loose[(loose >= start) & (loose < stop)]
        if numeric[rows].any():
            tables.append(Table(grid, rest[rest < rows[0]], rows, rest[rest > rows[0]], columns, time.column))
    return tables


def _starts_table(grid: Grid, row: int, body: np.ndarray, time: int, first_heading: np.ndarray) -> bool:
    """Headings that are only repeated, as on each printed page, start no table unless the dates restart."""
    if len(first_heading) == 0 or not np.array_equal(grid.codes[row], grid.codes[first_heading[0]]):
        return True
    before, after = body[body < row], body[body > row]
    between = np.count_nonzero(grid.kinds[before[-1] + 1 : after[0]].any(axis=1))
    which = grid.distinct(np.append(before, after[0]), time)[0]
    return bool(between > 1 or (which[-1] in which[:-1] and which.max() + 1 == len(before)))


def _across(grid: Grid, date_rows: list[int]) -> list[Table]:
    """Tables with a row of dates, each reaching to the next such row."""
    filled = np.flatnonzero(grid.kinds.any(axis=1))
    tables, start = [], 0
    for row, stop in zip(date_rows, [*date_rows[1:], len(grid.kinds)], strict=True):
        cells = grid.kinds[row + 1 : stop, np.isin(grid.kinds[row], (DATE, NUMBER))]
        if not (cells == NUMBER).any():
            continue
        rows = filled[(filled > row) & (filled < stop)]
        valued = ((cells == NUMBER) | (cells == MISSING)).any(axis=1)[rows - row - 1]
        # A series with no values has its several labels and adjoins other series, unlike a note.
        entries = np.count_nonzero(cells, axis=1)[rows - row - 1]
        labels = np.count_nonzero(grid.kinds[rows], axis=1) - entries
        valued &= (labels > 0) | (cells == NUMBER).any(axis=1)[rows - row - 1]
        member = valued | ((labels >= max(2, labels[valued].min())) & (entries == 0))
        runs = np.cumsum((np.diff(rows, prepend=row) > 1) | ~member)
        member &= np.isin(runs, runs[valued])
        corner = grid.texts(row, range(np.isin(grid.kinds[row], (DATE, NUMBER)).argmax()))
        if not valued[0] and all(not text or headings.is_time(text) for text in corner):
            member[0] = False  # the headings of the labels, on a line of their own
        last = rows[member][-1]
        others = rows[~member & ((rows < last) | (stop == len(grid.kinds)))]
        above = filled[(filled >= start) & (filled < row)]
        tables.append(
            Table(grid, above, rows[member], others, np.arange(grid.codes.shape[1]), row, across=True)
        )
        start = last + 1
    return tables


def _undated(grid: Grid, header: int | None) -> Table:
    counts = grid.numbers_by_row
    filled = np.flatnonzero(grid.kinds.any(axis=1))
    data = (counts > 0) | (count(grid.kinds == MISSING, 1) > count(grid.kinds == TEXT, 1))
    if header is None:
        header = _undated_header(grid, counts, int(np.flatnonzero(counts)[0]))
    data[: header + 1] = False
    if not data.any():
        raise InputError(f"There are no rows of numbers below the names in {grid.line(header)}.")
    first, last = np.flatnonzero(data)[[0, -1]]
    # With no dates to show a hole, a row of empty fields among the data has to stay as a period.
    data[first:last] |= (
        ~grid.kinds[first:last].any(axis=1) & (grid.lengths[first:last] > 1) & ("separator" in grid.facts)
    )
    rest = filled[~data[filled]]
    return Table(
        grid,
        rest[rest < first],
        np.flatnonzero(data),
        rest[rest > first],
        np.arange(grid.codes.shape[1]),
        None,
    )


def _undated_header(grid: Grid, counts: np.ndarray, first: int) -> int:
    """The last row above the data, or -1."""
    numbers = grid.numbers[first][grid.kinds[first] == NUMBER]
    below = grid.numbers[first + 1 :][:50]
    counting = len(numbers) > 1 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    if counting and (below != below.round())[below == below].any():  # pandas names columns 0, 1, 2
        return first
    usual = np.median(counts[counts > 0])
    for row in range(first, min(first + 100, len(counts))):
        texts = np.count_nonzero(grid.kinds[row] == TEXT)
        if (
            counts[row]
            and (not texts or counts[row] >= usual / 2)
            and not headings.is_transform(grid.text(row, 0))
        ):
            return row - 1
    return first - 1
