"""Delimited text: finding the separator, and splitting the lines into a grid."""

import csv
import io
import re

from jaxdfm._errors import InputError
from jaxdfm.data._bulk import parse_in_bulk, plan_for
from jaxdfm.data._encoding import as_utf8
from jaxdfm.data._grid import Grid, GridBuilder
from jaxdfm.data._limits import check_cells
from jaxdfm.data._options import Options
from jaxdfm.data._record import Record, option
from jaxdfm.data._words import TEXT, Words

BULK_FROM = 2_000_000  # bytes
_EDGE = 65_536  # bytes at each end of a large file that are split cell by cell, since notes stand there
_SEPARATORS = "\t;,|"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_text(data: bytes, options: Options) -> Grid:
    """The cells of a text file."""
    record = Record("read")
    data, encoding = as_utf8(data, options.encoding, record)
    if re.match(
        rb"\s*(<[!?a-zA-Z][^\n]{0,8}(html|xml|table)|<html|<table|%PDF|\{\s*\"|\[\s*[{\[])", data[:200], re.I
    ):
        raise InputError(
            "The file holds a web page, XML, JSON or PDF, not a table. Download the data again as CSV or xlsx."
        )
    if b"\n" not in data[:_EDGE] and b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    builder = GridBuilder(options)
    separator = options.separator
    if hint := re.match(rb'"?sep=([^\w"\r\n])"?[,;\t]*(?=[\r\n])', data[:200], re.I):
        separator, data = separator or hint[1].decode(), data[hint.end() :]
    separator = separator or _separator(data, options)

    def split(part: bytes) -> list[list[str]]:
        rows, lines = _rows(part.decode(), separator, builder.next_line)
        builder.add_texts(rows, lines)
        return rows

    head = len(data) if len(data) < BULK_FROM else _end_of_head(data)
    rows = split(data[:head])
    decimal = None
    if head < len(data):
        check_cells(data.count(b"\n"), len(rows[-1]))
        plan = plan_for(rows, builder.words, separator, options)
        tail = max(head, _cut_after(data, len(data) - _EDGE, head))
        cuts = [head]
        while cuts[-1] < tail:
            cuts.append(min(tail, _cut_after(data, cuts[-1] + plan.piece_bytes(tail - head), cuts[-1])))
        for part, parsed in parse_in_bulk(data, cuts, plan):
            if parsed is None:
                split(data[part])
            else:
                builder.add_frame(*parsed)
        split(data[tail:])
        decimal = plan.decimal
    grid = builder.build()
    grid.facts, grid.record, grid.decimal = (
        {"format": "text", "encoding": encoding, "separator": separator},
        record,
        decimal,
    )
    return grid


def _separator(data: bytes, options: Options) -> str:
    """The separator under which most of the text falls into numbers and dates."""
    middle = data.find(b"\n", len(data) // 2) + 1
    lines = [line for start in (0, middle) for line in data[start : start + _EDGE].splitlines()[:40]]
    sample = [line[:1000].decode(errors="ignore") for line in lines]
    words = Words(options)

    def score(separator: str) -> int:
        rows = (_fields(line, separator) for line in sample)
        cells = (cell.strip() for row in rows if len(row) > 1 for cell in row)
        return sum(len(cell) for cell in cells if words.kinds[words.code(cell)] != TEXT)

    best = max(_SEPARATORS, key=score)
    if score(" ") > 5 * score(best):
        return " "
    return best if score(best) else max(",;\t|", key=lambda mark: sum(line.count(mark) for line in sample))


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [inside or bare for inside, bare in _WORD.findall(line.removeprefix("#"))]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _rows(text: str, separator: str, first_line: int) -> tuple[list[list[str]], list[int]]:
    """The fields of each record, and the line on which it starts, counted from 0."""
    lines = io.StringIO(text.rstrip("\x1a\0"), newline=None).readlines()
    if separator == " ":
        return [_fields(line, " ") for line in lines], list(range(len(lines)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, starts = [], [0]
    try:
        for row in reader:
            if reader.line_num > starts[-1] + 1:  # a quote that is never closed swallows the lines after it
                list(
                    csv.reader(
                        lines[starts[-1] : reader.line_num],
                        delimiter=separator,
                        skipinitialspace=True,
                        strict=True,
                    )
                )
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error:
        raise InputError(
            f"Line {first_line + starts[-1]} has a quotation mark that is never closed, or a field that does not "
            f"end. Correct the line, or check {option('separator')}, taken to be {separator!r}."
        ) from None
    return rows, starts[:-1]


def _end_of_head(data: bytes) -> int:
    end = 0
    for _ in range(5):
        end = data.find(b"\n", end) + 1 or len(data)
    return _cut_after(data, max(end - 1, _EDGE), 0)


def _cut_after(data: bytes, place: int, start: int) -> int:
    """The first end of a line after ``place`` that is outside quotes, given that ``start`` is."""
    first = cut = data.find(b"\n", max(place, start)) + 1 or len(data)
    quotes = data.count(b'"', start, cut) if data.find(b'"', start, cut) >= 0 else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return cut
        before, cut = cut, data.find(b"\n", cut) + 1 or len(data)
        quotes += data.count(b'"', before, cut)
    return first  # the odd quote is a stray one inside a field
