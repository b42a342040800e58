"""From the cells of a table to its numbers: the decimal mark, flags, and marks for missing values."""

import re
from collections.abc import Callable

import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm.data import counted, option, quoted
from jaxdfm.data.read._grid import Grid, block
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._words import DATE, MISSING, NUMBER, SPREADSHEET_ERROR, TEXT

_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)
_DECLARATION = re.compile(r"missing|not available|no data|fehlend", re.I)
_MULTIPLIER = re.compile(r"[kmbt]|[mbt]n|bln|mio|mrd|thousands?|[mb]illions?", re.I)
_DASHES = {"-", "--", "---", "–", "—"}
_LEGEND = re.compile(  # what a note says that a dash means; the group is for zero
    r"""(?:^|[:;,.("'] *| (?=. ?=))[-–—]+[^\w;.]+(?:\w+ ){0,3}?"""
    r"(?:(nil|zero|null|nichts vorhanden|néant|cero|no change)|not a\w+ble|missing|no data)\b",
    re.I,
)
_NINES = re.compile(r"(?<![\w.,-])(-99+(?:[.,]\d+)?|999+(?:[.,]\d+)?)(?![\w-])")


def read_values(table: Table, rows: np.ndarray, columns: np.ndarray, options: Options) -> np.ndarray:
    """The numbers in some rows and columns. Text among them is an error."""
    grid = table.grid
    if len(rows) == 0 or len(columns) == 0:
        raise InputError(f"No series has values at these dates. Check {option('frequency')}.")
    codes, kinds = block(grid.codes, rows, columns), block(grid.kinds, rows, columns)

    def locate(flags: np.ndarray) -> tuple[str, str]:
        i, j = np.unravel_index(flags.argmax(), flags.shape)
        text = grid.text(rows[i], columns[j])
        above = [table.time] if table.across else table.above[grid.kinds[table.above, columns[j]] == TEXT]
        name = "".join(f" ({quoted(grid.text(row, columns[j]), 30)})" for row in above[-1:])
        return text, f"{quoted(text)} in {grid.line(rows[i])}, column {columns[j] + 1}{name}"

    if kinds.max() >= DATE and (stray := (kinds == TEXT) | (kinds == DATE)).any():
        more = f", nor are {stray.sum() - 1:,} more cells" if stray.sum() > 1 else ""
        texts = [grid.text(rows[i], columns[j]) for i, j in np.argwhere(stray)[:1000]]
        raise InputError(f"{locate(stray)[1]} is not a number{more}. {remedy_for(texts)}")
    values = block(grid.numbers, rows, columns)  # often the grid's own memory, which nothing reads after this
    with_text = np.flatnonzero(codes.max(axis=1, initial=0) > DATE)  # in a large file, few rows
    down, across = np.nonzero(codes[with_text] > DATE)
    worded = with_text[down], across
    cells = codes[worded]
    used = np.flatnonzero(np.bincount(cells, minlength=1))
    decimal = _decimal_mark(grid, used, options, lambda suspects: locate(np.isin(codes, suspects))[1])
    values[worded] = np.array(grid.words.point if decimal == "." else grid.words.comma)[cells]
    if "separator" in grid.facts or decimal == ",":
        grid.facts["decimal"] = decimal
    notes = table.notes
    _blank_sentinels(grid, notes, values, options)
    zeros = _dashes_as_zeros(table, notes, values, codes, used, options)
    _record_marks(grid, np.setdiff1d(used, zeros), cells)
    along = int(table.across)
    lowest = np.fmin.reduce(values, axis=along)
    _warn_of_sentinels(grid, values.T if table.across else values, lowest)
    if percent := [code for code, mark in grid.words.marks.items() if "%" in mark]:
        signed = np.isin(codes, percent)
        if (odd := signed & (~signed & (abs(values) > 0)).any(axis=along, keepdims=True)).any():
            text = f"{locate(odd)[1]} has a per cent sign, unlike others beside it. None was rescaled."
            grid.record.add("suspect-values", text, warning=True)
    if (infinite := np.isinf(values)).any():
        text, place = locate(infinite)
        raise InputError(f"{place} is infinite. {remedy_for([text])}")
    return values


def remedy_for(texts: list[str]) -> str:
    """Advice for texts among numbers. A gap is no remedy for one that holds a number."""
    marks = [found[1] for text in texts if (found := re.fullmatch(r"[-+\d., ]*\d ?([^\d.,]\D*)", text))]
    if flags := [mark for mark in dict.fromkeys(marks) if not _MULTIPLIER.fullmatch(mark)]:
        return f"If the text after a number is a flag, {option('flags', flags[:8])} keeps the number."
    distinct = [text for text in dict.fromkeys(texts) if len(text) < 60][:8] or None
    return f"Correct the text or, if it marks a missing value, give {option('na_values', distinct)}."


def _decimal_mark(grid: Grid, used: np.ndarray, options: Options, locate: Callable[[np.ndarray], str]) -> str:
    """One mark for the whole table, from the numbers that only one mark can explain."""
    point, comma = np.array(grid.words.point)[used], np.array(grid.words.comma)[used]
    needs = {".": used[(point == point) & (comma != comma)], ",": used[(comma == comma) & (point != point)]}
    either = used[(point == point) & (comma == comma) & (point != comma)]
    if settled := options.decimal or grid.decimal:
        if len(against := needs["," if settled == "." else "."]):
            problem = f"{locate(against)} does not have the decimal mark {settled!r}."
            raise InputError(f"{problem} Correct it, or change {option('decimal')}.")
        if options.decimal or len(needs[settled]) or not len(either):
            return settled
    if len(needs["."]) and len(needs[","]):
        both = f"{locate(needs['.'])} has a point, and {locate(needs[','])} a comma"
        raise InputError(f"The decimal marks differ: {both}. Write all numbers alike.")
    if len(needs["."]) or len(needs[","]):
        return "." if len(needs["."]) else ","
    # 1.234 is taken at face value, except where the separator shows a country of decimal commas.
    semicolons = grid.facts.get("separator") == ";"
    if doubtful := [code for code in either if semicolons or "," in grid.words.texts[code]]:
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


def _dashes_as_zeros(
    table: Table, notes: list[str], values: np.ndarray, codes: np.ndarray, used: np.ndarray, options: Options
) -> list[int]:
    """Many offices write a dash for zero, and another mark for a gap. Return the dashes that became zeros."""
    grid, texts = table.grid, table.grid.words.texts
    if options.zeros:
        grid.record.add("zeros", f"Read {listed(map(repr, options.zeros))} as zero, as asked.")
    marks = [code for code in used.tolist() if grid.words.kinds[code] == MISSING]
    dashes = [code for code in marks if texts[code] in _DASHES and texts[code] not in options.na_values]
    legend = next(filter(None, map(_LEGEND.search, notes)), None)
    if not dashes or not (legend[1] if legend else len(marks) > len(dashes)):
        return []
    found, along, written = np.isin(codes, dashes), int(table.across), [texts[code] for code in dashes]
    both_signs = (values < 0).any(axis=along) & (values > 0).any(axis=along)
    likely = legend or ((both_signs | ~found.any(axis=along)).all() and not (values == 0).any())
    why = "a note in the file says so" if legend else "gaps have another mark"
    if not likely or grid.decimal:  # the parser of large files keeps no trace of most dashes
        text = f"Read {written[0]!r} as missing, but it may mean zero, since {why}. If it does, give "
        grid.record.add("missing-marks", f"{text}{option('zeros', written)}.", warning=True)
        return []
    values[found] = 0
    text = f"Read {written[0]!r} as zero in {counted(found.sum(), 'cell')}, since {why}."
    grid.record.add("zeros", f"{text} For gaps, give {option('na_values', written)}.", warning=not legend)
    return dashes


def _blank_sentinels(grid: Grid, notes: list[str], values: np.ndarray, options: Options) -> None:
    """Numbers that the user or a note in the file declares missing become gaps."""
    declared = [text for line in notes if _DECLARATION.search(line) for text in _NINES.findall(line)]
    for text in dict.fromkeys(declared + options.na_values):
        try:
            found = values == float(text.replace(",", "."))
        except ValueError:
            continue
        if found.any():
            values[found] = np.nan
            why = "asked" if text in options.na_values else "a note in the file says"
            grid.record.add("missing-marks", f"Read {text} as missing, as {why} ({found.sum():,} values).")


def _warn_of_sentinels(grid: Grid, values: np.ndarray, lowest: np.ndarray) -> None:
    for sentinel in np.intersect1d(lowest, _SENTINELS):
        series = values[:, lowest == sentinel]
        if not (series[series > sentinel] < 0.8 * sentinel).any():
            text = (
                f"The value {sentinel:g} stands far below the rest of its series, and was kept. If it marks "
                f"missing values, give {option('na_values', [f'{sentinel:g}'])}."
            )
            grid.record.add("suspect-values", text, warning=True)
