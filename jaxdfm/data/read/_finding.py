"""Finding the tables in a grid, and telling their rows from titles, headings and notes."""

from itertools import pairwise

import numpy as np

from jaxdfm._errors import InputError
from jaxdfm.data import option, quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read import _time_axis as axis
from jaxdfm.data.read._blocks import are_dates_of_series, as_one, side_by_side
from jaxdfm.data.read._grid import Grid, block, count
from jaxdfm.data.read._options import Options, pick
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._time_axis import DateColumn, date_columns, join_split_dates
from jaxdfm.data.read._words import DATE, EMPTY, MISSING, NUMBER, TEXT


def find_tables(grid: Grid, options: Options) -> list[Table]:
    """The tables of a grid: at least one, or an error."""
    if not grid.numbers_by_row.any():
        separator = grid.facts.get("separator")
        hint = f" Check {option('separator')}, taken to be {separator!r}." if separator else ""
        raise InputError(f"There are no rows of numbers, so there is no data to read.{hint}")
    header = _header_row(grid, options)
    if options.dates == "none" or (options.dates is None and grid.facts["format"] == "npy"):
        return _undated(grid, header)
    if options.dates is not None:
        named = _named_column(grid, options.dates, header)
        others = [each for each in date_columns(grid, options.date_pattern) if each.column != named.column]
        tables = _down(grid, [named, *others], header)
        if tables and not (side_by_side(tables) and are_dates_of_series(tables)):
            tables = _stacked(grid, named, np.arange(grid.codes.shape[1]), header)
        if tables:
            return tables
        raise InputError(f"No numbers stand beside the dates in {option('dates', options.dates)}.")
    down = [] if options.layout == "rows" else date_columns(grid, options.date_pattern)
    # A column such as 2001Q1 makes columns of years and quarters beside it redundant.
    written = bool(down) and down[0].written(grid)
    if not written and options.layout != "rows" and join_split_dates(grid, options.frequency):
        grid.record.add("dates", "Joined the columns of years and of periods within the year into dates.")
        down = date_columns(grid, options.date_pattern)
    elif not down and options.layout in (None, "rows") and join_split_dates(grid.transposed(), None):
        del grid.numbers_by_row
        grid.record.add("dates", "Joined the rows of years and of periods within the year into dates.")
    rows, length = axis.date_rows(grid) if options.layout in (None, "rows") else ([], 0)
    if header is not None:
        rows = [row for row in rows if row >= header] if header in rows else []
    if rows and not (down and _down_wins(grid, down[0], length)) and (tables := _across(grid, rows)):
        return tables
    return (_down(grid, down, header) if down else []) or _undated(grid, header)


def _header_row(grid: Grid, options: Options) -> int | None:
    row = grid.header
    for line in options.header:
        row = int((grid.lines == line).argmax())
        if grid.lines[row] != line or not grid.kinds[row].any():
            raise InputError(f"{option('header', line)} names a line that is blank or not there.")
    return row


def _named_column(grid: Grid, name: str, header: int | None) -> DateColumn:
    rows = np.flatnonzero(grid.kinds.any(axis=1))[:100].tolist() if header is None else [header]
    holding = [row for row in rows if name.casefold() in map(str.casefold, grid.texts(row))]
    widest = max(rows, key=lambda row: np.count_nonzero(grid.kinds[row]))
    column = pick(name, grid.texts(holding[0] if holding else widest), "dates", "column")
    dated = np.isin(grid.kinds[:, column], (DATE, NUMBER))
    if not dated.any():
        example = grid.text(len(dated) // 2, column)
        raise InputError(
            f"Column {name!r} has no known dates, but {quoted(example)}. Give {option('date_format')}."
        )
    distinct = len(grid.distinct(np.flatnonzero(dated), column)[1])
    return DateColumn(column, dated, real=True, named=True, opens=True, distinct=distinct)


def _down_wins(grid: Grid, down: DateColumn, across: int) -> bool:
    """Dates down the left edge of most rows are the periods, and those across are then vintages or names."""
    leftmost = not grid.kinds[down.dated, : down.column].any()
    most = down.dated.sum() > 0.5 * np.count_nonzero(grid.numbers_by_row)
    return down.real and most and (leftmost or down.distinct > across)


def _down(grid: Grid, candidates: list[DateColumn], header: int | None) -> list[Table]:
    """Tables with a column of dates. Those side by side that have the same dates count as one."""
    blocks = _blocks(grid, candidates)
    tables = [table for each, columns in blocks for table in _stacked(grid, each, columns, header)]
    rows = np.flatnonzero(np.any([each.dated for each, _ in blocks], axis=0))
    if not all(grid.same_cells(rows, blocks[0][0].column, each.column) for each, _ in blocks):
        return tables
    if tables and side_by_side(tables):
        return [as_one(tables)]
    return _stacked(grid, candidates[0], np.arange(grid.codes.shape[1]), header)


def _blocks(grid: Grid, candidates: list[DateColumn]) -> list[tuple[DateColumn, np.ndarray]]:
    """The columns of dates with the columns of their series, if several have values of their own."""
    dates = sorted((each for each in candidates if each.real), key=lambda each: each.column)
    peers = [each for each in dates if each.written(grid)]
    if len(peers) < 2:  # numbers such as 2001 need a heading or an empty column to set them apart
        peers = [each for each in dates if each.distinct > 2 and (each.opens or each.written(grid))]
    if len(peers) < 2:
        return []
    places, width = [each.column for each in peers], grid.codes.shape[1]

    def valued(each: DateColumn, start: int, stop: int) -> bool:
        return bool((grid.kinds[each.dated, start:stop] == NUMBER).any())

    trailing = valued(peers[0], 0, places[0]) and not valued(peers[-1], places[-1] + 1, width)
    if trailing and all(valued(each, each.column - 1, each.column) for each in peers):  # values, then dates
        edges = [place + 1 for place in places[:-1]]
    else:
        ends = [*places[1:], width]
        peers = [each for each, end in zip(peers, ends, strict=True) if valued(each, each.column + 1, end)]
        edges = [each.column for each in peers[1:]]
    if len(peers) < 2 or any(each.distinct <= 0.9 * each.dated.sum() for each in peers):
        return []
    return list(zip(peers, np.split(np.arange(width), edges), strict=True))


def _stacked(grid: Grid, time: DateColumn, columns: np.ndarray, header: int | None) -> list[Table]:
    """Tables one below another. A new one starts wherever a row of headings interrupts the dates."""
    kinds = grid.kinds[:, columns[0] : columns[-1] + 1]
    numbers = grid.numbers_by_row if kinds.shape == grid.kinds.shape else count(kinds == NUMBER, 1)
    valued = numbers > (grid.kinds[:, time.column] == NUMBER)
    dated = time.dated.copy()
    dated[: 0 if header is None else header + 1] = False
    inner, breaks = np.flatnonzero(dated & valued), np.flatnonzero(~dated)
    if len(inner) == 0:
        return []
    # A date with no values is a period if it adjoins the data, and otherwise part of a title or a note.
    dated[: breaks[breaks < inner[0]].max(initial=0)] = False
    dated[breaks[breaks > inner[-1]].min(initial=len(dated)) :] = False
    body, loose = np.flatnonzero(dated), np.flatnonzero(~dated)
    loose = loose[kinds[loose].any(axis=1)]
    starts = [
        row
        for row in loose[(loose > inner[0]) & (loose < inner[-1]) & ~valued[loose]]
        if _heads(grid, row, inner[np.searchsorted(inner, row)], np.setdiff1d(columns, time.column))
        and not _only_repeats(grid, row, loose[loose < body[0]][-1:], body, time.column)
    ]
    tables = _split(grid, body, loose, starts, columns, time.column)
    return [each for table in tables for each in _sections(table, time.column) if valued[each.body].any()]


def _sections(table: Table, time: int) -> list[Table]:
    """Tables that share one row of headings: each has a title, below which the dates start again."""
    grid, body, others = table.grid, table.body, table.others
    titles = others[(others < body[-1]) & (count(grid.kinds[others] != EMPTY, 1) == 1)]
    if len(titles) == 0 or (count(block(grid.kinds, body, table.columns) == TEXT, 0) > len(body) / 2).any():
        return [table]
    parts = _split(grid, body, np.union1d(table.above, others), titles.tolist(), table.columns, time)
    dates = [{grid.text(row, time) for row in part.body.tolist()} for part in parts]
    restart = all(len(one & other) >= 3 for one, other in pairwise(dates))
    if not restart or sum(map(len, dates)) < len(body):
        return [table]
    shared = table.above[count(grid.kinds[table.above] != EMPTY, 1) > 1]
    return parts[:1] + [part._replace(above=np.union1d(shared, part.above)) for part in parts[1:]]


def _split(
    grid: Grid, body: np.ndarray, loose: np.ndarray, starts: list[int], columns: np.ndarray, time: int | None
) -> list[Table]:
    """The rows of data, cut into tables at ``starts``. Loose rows go with the table below them."""
    parts = np.split(body, np.unique(np.searchsorted(body, starts)))
    ends = [-1, *(rows[-1] for rows in parts[:-1]), len(grid.codes)]
    tables = []
    for rows, (start, stop) in zip(parts, pairwise(ends), strict=True):
        rest = loose[(loose > start) & (loose < stop)]
        tables.append(Table(grid, rest[rest < rows[0]], rows, rest[rest > rows[0]], columns, time))
    return tables


def _heads(grid: Grid, row: int, below: int, columns: np.ndarray) -> bool:
    """Whether a row has text above at least half of the numbers in a row of data below it."""
    above = grid.kinds[row, columns][grid.kinds[below, columns] == NUMBER]
    return len(above) > 0 and (above == TEXT).mean() >= 0.5 and not grid.sentence(row).startswith("#")


def _only_repeats(grid: Grid, row: int, first_heading: np.ndarray, body: np.ndarray, time: int) -> bool:
    """Whether the headings recur as on each printed page: with no title, and the dates going on."""
    if len(first_heading) == 0 or not np.array_equal(grid.codes[row], grid.codes[first_heading[0]]):
        return False
    before, after = body[body < row], body[body > row][0]
    titled = np.count_nonzero(grid.kinds[before[-1] + 1 : after].any(axis=1)) > 1
    which = grid.distinct(np.append(before, after), time)[0]
    restarts = which[-1] in which[:-1] and which.max() + 1 == len(before)
    return not (titled or restarts)


def _across(grid: Grid, date_rows: list[int]) -> list[Table]:
    """Tables with a row of dates, each reaching to the next such row."""
    filled = np.flatnonzero(grid.kinds.any(axis=1))
    columns = np.arange(grid.codes.shape[1])
    tables, start = [], 0
    for heading, stop in pairwise([*date_rows, len(grid.kinds)]):
        rows = filled[(filled > heading) & (filled < stop)]
        series = _are_series(grid, heading, rows)
        if series.any():
            last = rows[series][-1]
            others = rows[~series & ((rows < last) | (stop == len(grid.kinds)))]
            above = filled[(filled >= start) & (filled < heading)]
            tables.append(Table(grid, above, rows[series], others, columns, heading, across=True))
            start = last + 1
    return tables


def _are_series(grid: Grid, heading: int, rows: np.ndarray) -> np.ndarray:
    """Which rows below a row of dates are series, and not notes."""
    dated = axis.dated_across(grid, heading)
    cells = block(grid.kinds, rows, np.flatnonzero(dated))
    entries = count(cells != EMPTY, 1)
    labels = count(block(grid.kinds, rows, np.flatnonzero(~dated)) != EMPTY, 1)
    numeric = (cells == NUMBER).any(axis=1)
    if not numeric.any():
        return numeric
    valued = numeric | ((cells == MISSING).any(axis=1) & (labels > 0))
    # A series with no values has its several labels and adjoins other series, unlike a note.
    series = valued | ((labels >= max(2, labels[valued].min())) & (entries == 0))
    runs = np.cumsum((np.diff(rows, prepend=heading) > 1) | ~series)
    series &= np.isin(runs, runs[valued])
    corner = grid.texts(heading, range(dated.argmax()))
    if not valued[0] and all(not text or headings.is_time(text) for text in corner):
        series[0] = False  # the headings of the labels, on a line of their own
    return series


def _undated(grid: Grid, header: int | None) -> list[Table]:
    filled = grid.kinds.any(axis=1)
    data = (grid.numbers_by_row > 0) | (count(grid.kinds == MISSING, 1) > count(grid.kinds == TEXT, 1))
    header = _undated_header(grid) if header is None else header
    data |= grid.header is not None and data[header + 1 :].any()  # these formats have no notes
    data[: header + 1] = False
    if not data.any():
        raise InputError(f"There are no rows of numbers below the names in {grid.line(header)}.")
    valued = np.flatnonzero(data)
    inside = np.zeros_like(data)
    inside[valued[0] : valued[-1]] = True
    # With no dates to show a hole, a line of empty fields among the data has to stay as a period.
    if "separator" in grid.facts or grid.codes.shape[1] == 1:
        data |= inside & ~filled & ((grid.lengths > 1) | (grid.codes.shape[1] == 1))
    if (blank := inside & ~filled & ~data).any():
        grid.record.add("notes", f"Skipped blank rows among the data, from {grid.line(int(blank.argmax()))}.")
    loose, columns = np.flatnonzero(filled & ~data), np.arange(grid.codes.shape[1])
    starts = [
        row
        for row in loose[inside[loose]]
        if _heads(grid, row, valued[np.searchsorted(valued, row)], columns)
    ]
    return _split(grid, np.flatnonzero(data), loose, starts if len(columns) > 1 else [], columns, None)


def _undated_header(grid: Grid) -> int:
    """The last row above the data, or -1."""
    counts = grid.numbers_by_row
    first = int(np.flatnonzero(counts)[0])
    numbers, below = grid.numbers[first][grid.kinds[first] == NUMBER], grid.numbers[first + 1 :][:50]
    counting = (
        len(numbers) > 1
        and numbers[0] in (0, 1)
        and np.array_equal(numbers, numbers[0] + np.arange(len(numbers)))
    )
    if counting and (below != below.round())[below == below].any():  # pandas names columns 0, 1, 2
        return first
    usual = np.median(counts[counts > 0])
    for row in range(first, min(first + 100, len(counts))):
        titled = (grid.kinds[row] == TEXT).any() and counts[row] < usual / 2
        if counts[row] and not titled and not headings.is_transform(grid.text(row, 0)):
            return row - 1
    return first - 1
