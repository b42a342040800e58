"""The names of series in columns, from one row of headings or several."""

import re
from collections.abc import Sequence
from itertools import count, takewhile

import numpy as np

from jaxdfm._advice import advice
from jaxdfm.data import option, quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._down import Columns, corner
from jaxdfm.data.read._names import CODE, Description, asked_for, described, finished, groups, joined
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._words import TEXT

_UNIT = re.compile(r"[%$€£¥=]|^\(.*\)$|^(in )?(index|per ?cent|usd|eur|gbp|[mb](n|illions?))\b", re.I)


def heading_rows(
    table: Table, columns: Columns, series: np.ndarray, options: Options
) -> tuple[dict[int, Description], list[int]]:
    """What each row above the data says about the series, and the rows that their names start from."""
    grid, header = table.grid, columns.header
    rows = {
        row: described(_title(table, row), grid.texts(row, series)).carried_on()
        for row in table.above[-200:].tolist()
        if (grid.kinds[row, series] == TEXT).any() and grid.lengths[row] > series[-1] // 2
    }
    if header is None:
        return rows, []
    asked = [row for row in table.above.tolist() if grid.lines[row] in options.header]
    stack = asked if len(asked) > 1 else _adjoining(table, header, series)
    titles = [columns.titles[column] for column in series]
    cells = np.array([titles if row == header else grid.texts(row, series) for row in stack], object)
    if len(asked) > 1:
        used = asked
    elif len(stack) == 1 or options.names or (asked and _are_distinct(titles)):
        used, cells = [header], _spread(cells)
    else:
        used, cells = _reading(table, stack, header, cells)
    rows |= {row: described(_title(table, row), texts) for row, texts in zip(stack, cells, strict=True)}
    return dict(sorted(rows.items())), used


def column_names(
    table: Table, series: np.ndarray, rows: dict[int, Description], used: list[int], options: Options
) -> tuple[list[str] | range, list[int]]:
    """The names, and the rows that they come from: those ``used``, and the nearest others if names repeat."""
    grid, size = table.grid, len(series)
    if not used:
        grid.record.add("names", "The table has no names, so its series are numbered from 0.")
        return range(size), []
    if chosen := asked_for(list(rows.values()), options):
        used = [row for row, each in rows.items() if any(each is other for other in chosen)]
    else:
        nearest = sorted(rows, key=lambda row: (not headings.is_name(rows[row].title), abs(row - used[-1])))
        for row in nearest if all(joined([rows[row] for row in used], size)) else ():
            before, after = (groups([rows[each] for each in some], size) for some in (used, [*used, row]))
            if after.max() > before.max():
                used = sorted([*used, row])
        if table.blocks:  # the same field for every ticker
            used = [row for row in used if len(rows[row].labels) > 1] or used
        chosen = [rows[row] for row in used]
    grid.facts["names"] = ", ".join(grid.line(row) for row in used)
    remedy = f"choose {option('table', 1)}" if table.blocks else f"name another line with {option('header')}"
    return finished(joined(chosen, size), [f"column {j + 1}" for j in series], table, remedy), used


def _title(table: Table, row: int) -> str:
    return corner(table, row).rstrip(":") or table.grid.line(row)


def _adjoining(table: Table, header: int, series: np.ndarray) -> list[int]:
    """The header, and the rows around it that continue it: no titles, units or labelled descriptions."""

    def continues(row: int) -> bool:
        if row not in table.above or not (table.grid.kinds[row, series] == TEXT).any():
            return False
        texts = [text for text in table.grid.texts(row, series) if text]
        titled = len(texts) == 1 and table.grid.kinds[row, series[0]] and len(texts[0].split()) > 2
        heads_dates = row == table.above[-1] and not corner(table, header)
        labelled = corner(table, row) and len(texts) == len(series) and not heads_dates
        return not (titled or labelled) and sum(bool(_UNIT.search(text)) for text in texts) <= len(texts) / 2

    above, below = (takewhile(continues, count(header + step, step)) for step in (-1, 1))
    return sorted([*above, header, *below])


def _reading(table: Table, stack: list[int], header: int, cells: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The rows that name the series, and the headings: each for its own column, or spread over a group."""
    grid, spread = table.grid, _spread(cells)
    narrow = all(len(text.split()) <= 2 and not CODE.fullmatch(text) for text in cells.flat)
    partial, inner = not all(cells[stack.index(header)]), header != stack[0] and not corner(table, header)
    if (partial and _are_distinct(cells[-1])) or (inner and narrow and all(cells[-1])):
        header = stack[-1]
    own, lines = cells[stack.index(header)], grid.lines[stack].tolist()
    as_wrapped = advice(f"header={lines}", f"--header {','.join(map(str, lines))}")
    wrapped, grouped = ([" ".join(filter(None, column)) for column in each.T] for each in (cells, spread))
    if _are_distinct(own):
        if narrow and not table.blocks and min(len(set(row)) for row in cells) > 1:
            text = f"Took the names from {grid.line(header)} alone. {as_wrapped} gives names such as"
            grid.record.add("names", f"{text} {quoted(max(wrapped, key=len))}.", warning=True)
        return [header], spread
    doubts = [quoted(name) for name in grouped if name not in wrapped] if _are_distinct(wrapped) else []
    coded = all(CODE.fullmatch(text) and not re.fullmatch("[A-Z]{4,}", text) for text in cells[-1] if text)
    if not _are_distinct(wrapped) or (doubts and _has_groups(cells, coded)):
        if doubts and not coded:
            text = f"Took headings to stand for the columns to their right too, as in {doubts[0]}."
            grid.record.add("names", f"{text} If they do not, give {as_wrapped}.", warning=True)
        return [header] if all(own) else stack, spread
    if doubts:
        way = option("names", [_title(table, row) for row in stack])
        grid.record.add("names", f"No heading was taken to span columns. {way} gives names like {doubts[0]}.")
    varying = [row for row, texts in zip(stack, cells, strict=True) if len(set(texts)) > 1]
    return sorted({*varying, header} if corner(table, header) else varying) or [header], cells


def _are_distinct(names: Sequence[str] | np.ndarray) -> bool:
    return all(names) and len(set(names)) == len(names)


def _has_groups(cells: np.ndarray, coded: bool) -> bool:
    """Whether the top headings stand over runs of columns that are alike: in width, or in how they start."""
    starts = np.flatnonzero((cells[0] != "") & (cells[1] != ""))
    widths = np.diff(starts, append=cells.shape[1])
    alike = coded or len(set(cells[1, starts])) == 1 or len(set(widths)) == 1
    return len(starts) > 1 and alike and widths.max() > 1 and bool(cells[0, 0])


def _spread(cells: np.ndarray) -> np.ndarray:
    """Each heading also over the columns to its right that have lower ones, up to the next of its rank."""
    spread, filled = cells.copy(), cells != ""
    for i, j in np.argwhere(~filled).tolist():
        if j and filled[i + 1 :, j].any() and not filled[:i, j].any():
            spread[i, j] = spread[i, j - 1]
    return spread
