"""From the cells of a table to its numbers: the decimal mark, flags, and marks for missing values."""

import re
from collections.abc import Callable

import numpy as np

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data._record import counted, quoted
from jaxdfm.data.read._grid import Grid, block
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._words import DATE, MISSING, NUMBER, SPREADSHEET_ERROR, TEXT

_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_DECLARATION = re.compile(r"missing|not available|no data|fehlend", re.I)
_NINES = re.compile(r"(?<![\w.,-])(-99+(?:[.,]\d+)?|999+(?:[.,]\d+)?)(?![\w-])")


def read_values(table: Table, rows: np.ndarray, columns: np.ndarray, options: Options) -> np.ndarray:
    """The numbers in some rows and columns. Text among them is an error."""
    grid = table.grid
    if len(rows) == 0 or len(columns) == 0:
        raise InputError(
            f"No series has a value at these dates. Check {option('frequency')} and {option('dates')}."
        )
    codes, kinds = block(grid.codes, rows, columns), block(grid.kinds, rows, columns)

    def locate(flags: np.ndarray) -> tuple[str, str]:
        i, j = np.unravel_index(flags.argmax(), flags.shape)
        text = grid.text(rows[i], columns[j])
        above = table.above[grid.kinds[table.above, columns[j]] == TEXT][-1:].tolist()
        if table.across:
            above = [table.time]
        name = "".join(f" ({quoted(grid.text(row, columns[j]), 30)})" for row in above)
        return text, f"{quoted(text)} in {grid.line(rows[i])}, column {columns[j] + 1}{name}"

    if kinds.max() >= DATE and (stray := (kinds == TEXT) | (kinds == DATE)).any():
        text, place = locate(stray)
        more = f", nor are {stray.sum() - 1:,} more cells" if stray.sum() > 1 else ""
        raise InputError(
            f"{place} is not a number{more}. Correct it or, if it marks a missing value, give "
            f"{option('na_values', [text[:60]])}."
        )
    values = block(grid.numbers, rows, columns)  # often the grid's own memory, which nothing reads after this
    worded = _worded(codes)
    cells = codes[worded]
    used = np.flatnonzero(np.bincount(cells, minlength=1))
    decimal = _decimal_mark(grid, used, options, lambda suspects: locate(np.isin(codes, suspects))[1])
    values[worded] = np.array(grid.words.point if decimal == "." else grid.words.comma)[cells]
    if "separator" in grid.facts or decimal == ",":
        grid.facts["decimal"] = decimal
    _record_marks(grid, used, cells)
    _blank_sentinels(table, values, options)
    along = int(table.across)
    lowest = np.fmin.reduce(values, axis=along)
    _warn_of_sentinels(grid, values.T if table.across else values, lowest)
    if percent := [code for code, mark in grid.words.marks.items() if "%" in mark]:
        signed = np.isin(codes, percent)
        if (odd := signed & (~signed & (abs(values) > 0)).any(axis=along, keepdims=True)).any():
            text = (
                f"{locate(odd)[1]} has a per cent sign, and other numbers beside it have none. None was "
                "rescaled."
            )
            grid.record.add("suspect-values", text, warning=True)
    if (infinite := np.isinf(values)).any():
        text, place = locate(infinite)
        raise InputError(
            f"{place} is infinite. Correct it or, for a gap, give {option('na_values', [text])}."
        )
    return values


def _worded(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the cells with text are. In a large file, that is in few rows."""
    rows = np.flatnonzero(codes.max(axis=1, initial=0) > DATE)
    down, across = np.nonzero(codes[rows] > DATE)
    return rows[down], across


def _decimal_mark(grid: Grid, used: np.ndarray, options: Options, locate: Callable[[np.ndarray], str]) -> str:
    """One mark for the whole table, from the numbers that only one mark can explain."""
    point, comma = np.array(grid.words.point)[used], np.array(grid.words.comma)[used]
    needs = {".": used[(point == point) & (comma != comma)], ",": used[(comma == comma) & (point != point)]}
    either = used[(point == point) & (comma == comma) & (point != comma)]
    if settled := options.decimal or grid.decimal:
        if len(against := needs["," if settled == "." else "."]):
            raise InputError(
                f"{locate(against)} does not have the decimal mark {settled!r}. Correct it, or change "
                f"{option('decimal')}."
            )
        if options.decimal or len(needs[settled]) or not len(either):
            return settled
    if len(needs["."]) and len(needs[","]):
        raise InputError(
            f"The decimal marks differ: {locate(needs['.'])} has a point, and {locate(needs[','])} a comma. "
            "Write all numbers alike."
        )
    if len(needs["."]) or len(needs[","]):
        return "." if len(needs["."]) else ","
    # 1.234 is taken at face value, except where the separator shows a country of decimal commas.
    doubtful = [
        code for code in either if "," in grid.words.texts[code] or grid.facts.get("separator") == ";"
    ]
    if doubtful:
        raise InputError(
            f"{locate(np.array(doubtful))} is ambiguous: the mark may be the decimal mark or separate "
            f"thousands. Give the decimal mark: {option('decimal', '.')} or {option('decimal', ',')}."
        )
    return "."


def _record_marks(grid: Grid, used: np.ndarray, cells: np.ndarray) -> None:
    words = grid.words
    kinds = np.array(words.kinds)[used]
    if missing := [words.texts[code] for code in used[kinds == MISSING]]:
        errors = any(SPREADSHEET_ERROR.fullmatch(text) for text in missing)
        grid.record.add("missing-marks", f"Read {listed(map(repr, missing))} as missing.", warning=errors)
    if marked := np.intersect1d(used[kinds == NUMBER], list(words.marks)).tolist():
        marks = sorted({words.marks[code] for code in marked})
        count = counted(int(np.isin(cells, marked).sum()), "number")
        text = f"Kept {count} as written, without the flags or signs beside them: {listed(map(repr, marks))}."
        grid.record.add("flags", text)


def _blank_sentinels(table: Table, values: np.ndarray, options: Options) -> None:
    """Numbers that the user or a note in the file declares missing become gaps."""
    grid = table.grid
    notes = np.flatnonzero(~(grid.kinds[:200] == NUMBER).any(axis=1))
    lines = [
        grid.sentence(row) for row in np.union1d(notes, np.append(table.above[:200], table.others[-200:]))
    ]
    declared = [text for line in lines if _DECLARATION.search(line) for text in _NINES.findall(line)]
    for text in dict.fromkeys(declared + options.na_values):
        try:
            found = values == float(text.replace(",", "."))
        except ValueError:
            continue
        if found.any():
            values[found] = np.nan
            why = "as asked" if text in options.na_values else "as a note in the file says"
            grid.record.add(
                "missing-marks", f"Read {text} as missing, {why}: {counted(found.sum(), 'value')}."
            )


def _warn_of_sentinels(grid: Grid, values: np.ndarray, lowest: np.ndarray) -> None:
    for sentinel in np.intersect1d(lowest, _SENTINELS):
        series = values[:, lowest == sentinel]
        if not (series[series > sentinel] < 0.8 * sentinel).any():
            text = (
                f"The value {sentinel:g} stands far below the rest of its series, and was kept. If it marks "
                f"missing values, give {option('na_values', [f'{sentinel:g}'])}."
            )
            grid.record.add("suspect-values", text, warning=True)
