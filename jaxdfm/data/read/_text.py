"""Delimited text: finding the separator, and splitting the lines into a grid."""

import csv
import io
import re
from functools import cache, partial

from jaxdfm._errors import InputError
from jaxdfm.data import Record, option
from jaxdfm.data.read._bulk import occurrences, pieces_between, plan_for, put_in_bulk
from jaxdfm.data.read._encoding import Bytes, as_utf8
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._limits import MAX_COLUMNS, check_cells
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._words import TEXT, Words

BULK_FROM = 2_000_000  # bytes
_EDGE = 32_768  # bytes at each end of a large file that are split cell by cell, since notes stand there
_SEPARATORS = "\t;,|"
_MARKUP = re.compile(rb'\s*(<[!?a-z].{0,8}(html|xml|table)|<html|<table|%PDF|\{\s*"|\[\s*[{\[])', re.I)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_text(data: Bytes, options: Options) -> Grid:
    """The cells of a text file."""
    record = Record("read")
    data, encoding = as_utf8(data, options.encoding, record)
    if _MARKUP.match(data[:200]):
        raise InputError("The file is a web page, XML, JSON or PDF. Download the data again as CSV or xlsx.")
    if data.find(b"\r") >= 0 and re.search(rb"\r(?!\n)", data):
        data = data[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    separator = options.separator
    if hint := re.match(rb'"?sep=([^\w"\r\n])"?[,;\t]*(?=[\r\n])', data[:200], re.I):
        separator, data = separator or hint[1].decode(), data[hint.end() :]
    separator = separator or _separator(data, options)
    if len(data) < BULK_FROM:
        rows, offsets = _rows(data[:], separator, 0)
        grid = Grid(len(rows), max(map(len, rows), default=0), Words(options))
        grid.put_texts(range(len(rows)), rows, offsets)
    else:
        grid = _read_large(data, separator, options)
    grid.facts, grid.record = {"format": "text", "encoding": encoding, "separator": separator}, record
    return grid


def _read_large(data: Bytes, separator: str, options: Options) -> Grid:
    """The ends of the file cell by cell, and its body in bulk."""
    quoted = data.find(b'"') >= 0
    second_line = data.find(b"\n", data.find(b"\n") + 1)
    cuts = [0, _cut_after(data, max(second_line + 1, _EDGE), 0, quoted)]
    head = _rows(data[: cuts[1]], separator, 0)
    words = Words(options)
    plan = plan_for(head[0], words, separator, (separator + " ").encode() in data[: cuts[1]], options)
    size = plan.piece_bytes(len(data))
    while cuts[-1] < len(data) - _EDGE:
        cuts.append(_cut_after(data, min(cuts[-1] + size, len(data) - _EDGE), cuts[-1], quoted))
    pieces = pieces_between(data, [*cuts, len(data)])

    last = _rows(data[pieces[-1].text], separator, pieces[-1].lines.start)
    grid = Grid(pieces[-1].lines.stop, max(map(len, head[0] + last[0])), words, "C" if plan.flat else "F")
    for piece in put_in_bulk(data, pieces[1:-1], plan, grid):
        grid.put_texts(piece.lines, *_rows(data[piece.text], separator, piece.lines.start))
    grid.put_texts(pieces[0].lines, *head)
    grid.put_texts(pieces[-1].lines, *last)
    grid.decimal = plan.decimal
    return grid


def _separator(data: Bytes, options: Options) -> str:
    """The separator under which most of the text falls into numbers and dates."""
    middle = data.find(b"\n", len(data) // 2) + 1
    lines = [line for start in (0, middle) for line in data[start : start + _EDGE].splitlines()[:25]]
    sample = [line[:400].decode(errors="ignore") for line in lines]
    words = Words(options)

    @cache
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


def _rows(data: bytes, separator: str, lines_before: int) -> tuple[list[list[str]], list[int]]:
    """The fields of each record, and the line on which it starts, counted from 0."""
    lines = io.StringIO(data.decode().rstrip("\x1a\0"), newline=None).readlines()
    check_cells(1, max((line.count(separator) for line in lines if len(line) > MAX_COLUMNS), default=0))
    if separator == " ":
        return [_fields(line, " ") for line in lines], list(range(len(lines)))
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    reader, rows, starts = split(lines), [], [0]
    try:
        for row in reader:
            if reader.line_num > starts[-1] + 1:  # a quote that is never closed swallows the lines after it
                list(split(lines[starts[-1] : reader.line_num], strict=True))
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error:
        raise InputError(
            f"Line {lines_before + starts[-1] + 1} has a quotation mark that is never closed, or a field "
            f"that does not end. Correct the line, or check {option('separator')}, taken to be {separator!r}."
        ) from None
    return rows, starts[:-1]


def _cut_after(data: Bytes, place: int, start: int, quoted: bool) -> int:
    """The first end of a line after ``place`` that is outside quotes, given that ``start`` is."""
    first = cut = data.find(b"\n", max(place, start)) + 1 or len(data)
    quotes = occurrences(data, '"', slice(start, cut)) if quoted else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return cut
        before, cut = cut, data.find(b"\n", cut) + 1 or len(data)
        quotes += data[before:cut].count(b'"')
    return first  # the odd quote is a stray one inside a field
