"""The body of a large text file, parsed in pieces by pandas' C parser on several threads."""

import csv
import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm.data.read._encoding import Bytes
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._words import DATE, MISSING, MISSING_MARKS, TEXT, Words

_BATCH_BYTES = 1_500_000
PIECE_BYTES = 12_000_000
WIDE = 150  # columns; beyond this, pandas' cost for each column shows
THREADS = min(4, os.cpu_count() or 1)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?")


class Plan(NamedTuple):
    """How to parse the body, judging by the first rows."""

    separator: str
    padded: bool  # with spaces after the separator
    decimal: str | None  # None: undecided, so that every column stays text
    width: int
    line_bytes: int
    text_columns: list[int]
    iso_columns: list[int]
    missing: list[str]

    @property
    def wide(self) -> bool:
        """Whether options for single columns would be slow."""
        return self.width > WIDE

    @property
    def flat(self) -> bool:
        """Whether the lines are many numbers after at most one label."""
        return self.wide and self.text_columns in ([], [0]) and self.separator != " "

    def piece_bytes(self, total: int) -> int:
        """Pieces of enough rows to repay pandas' cost for each column, and as many for each thread."""
        wanted = min(max(PIECE_BYTES, 2500 * self.line_bytes), 10 * PIECE_BYTES)
        return total // (THREADS * (total // (THREADS * wanted) + 1)) + 1


def plan_for(head: list[list[str]], words: Words, separator: str, padded: bool, options: Options) -> Plan:
    """The plan for a file whose first rows are ``head``."""
    rows = head[max(len(head) // 2, len(head) - 200) :]
    width = int(np.median([len(row) for row in rows]))
    rows = [row for row in rows if len(row) == width] or [[""] * width]
    codes = np.array([words.codes(row) for row in rows]).reshape(len(rows), width)
    kinds = np.array(words.kinds)[codes]
    textual = ((kinds == TEXT) | (kinds == DATE)).mean(axis=0) > 0.5
    decimal = options.decimal or _decimal_mark(codes[:, ~textual], words, separator)
    # Digits that are labels must keep their text: the date 2001.10, or the code 007.
    textual[:1] |= any(cell.find(".") == 4 for row in rows for cell in row[:1])
    textual |= np.array([cell[:1] == "0" and cell[1:].isdigit() for cell in rows[-1]], bool)
    text_columns = np.flatnonzero(textual | (decimal is None)).tolist()
    iso_columns = [j for j in text_columns if not options.date_pattern and _ISO.fullmatch(rows[-1][j])]
    seen = {rows[i][j] for i, j in np.argwhere(kinds == MISSING)}
    missing = sorted({"", "NA", "NaN", "N/A", "#N/A", "NULL", *MISSING_MARKS, *seen} - {*options.zeros})
    line_bytes = sum(map(len, rows[-1])) + width
    return Plan(separator, padded, decimal, width, line_bytes, text_columns, iso_columns, missing)


def _decimal_mark(codes: np.ndarray, words: Words, separator: str) -> str | None:
    point, comma = np.array(words.point)[codes], np.array(words.comma)[codes]
    if (point == point)[comma != comma].any():
        return "."
    if (comma == comma)[point != point].any():
        return ","
    return None if separator == ";" and (point != comma)[point == point].any() else "."


class Piece(NamedTuple):
    """Whole lines of a file: their bytes, and their numbers from 0."""

    text: slice
    lines: range


def occurrences(data: Bytes, character: str, part: slice = slice(None)) -> int:
    """Like ``bytes.count``, but several times faster, and open to other threads meanwhile."""
    codes = np.frombuffer(data, np.uint8)[part]
    steps = range(0, len(codes), 1 << 18)
    return sum(int(np.count_nonzero(codes[start : start + steps.step] == ord(character))) for start in steps)


def pieces_between(data: Bytes, cuts: list[int]) -> list[Piece]:
    """The pieces between cuts at the ends of lines. The last has room for a line without an end."""
    parts = [slice(*ends) for ends in pairwise(cuts)]
    with ThreadPoolExecutor(THREADS) as pool:
        counts = list(pool.map(lambda part: occurrences(data, "\n", part) + (part.stop == len(data)), parts))
    lines = pairwise(accumulate(counts, initial=0))
    return [Piece(part, range(*ends)) for part, ends in zip(parts, lines, strict=True)]


def put_in_bulk(data: Bytes, pieces: list[Piece], plan: Plan, grid: Grid) -> list[Piece]:
    """Put the pieces in the grid, and return those whose lines do not fit the plan."""

    def put(piece: Piece) -> bool:
        if plan.flat and _put_flat(data, piece, plan, grid):
            return True
        parsed = _parse(data[piece.text], plan)
        if parsed is not None:
            grid.put_frame(piece.lines, *parsed)
        return parsed is not None

    with ThreadPoolExecutor(THREADS) as pool:
        return [piece for piece, done in zip(pieces, pool.map(put, pieces), strict=True) if not done]


def _put_flat(data: Bytes, piece: Piece, plan: Plan, grid: Grid) -> bool:
    """Parse a piece as one long column, in batches that stay in the cache, and say if that worked.

    This avoids pandas' cost for each column. Infinity takes the place of each end of a line, to show after
    reshaping that every line had all its fields.
    """
    separator, view = plan.separator.encode(), memoryview(data)
    left, labels = len(plan.text_columns), list[bytes]()
    start, row = piece.text.start, piece.lines.start
    while start < piece.text.stop:
        stop = data.find(b"\n", min(start + _BATCH_BYTES, piece.text.stop - 1)) + 1
        if stop == 0:
            return False
        parts = []
        while start < stop:
            end = data.find(b"\n", start)
            if left:
                if (cut := data.find(separator, start, end)) < 0:
                    return False
                labels.append(data[start:cut])
                start = cut + 1
            parts.append(view[start : end - (view[end - 1] == ord("\r"))])
            start = end + 1
        values = _one_column((separator + b"inf" + separator).join([*parts, b""]), plan)
        if values is None or len(values) != len(parts) * (plan.width - left + 1):
            return False
        values = values.reshape(len(parts), -1)
        if not np.isinf(values[:, -1]).all() or np.count_nonzero(np.isinf(values)) > len(parts):
            return False
        grid.put_numbers(slice(row, row := row + len(parts)), left, values[:, :-1])
    if left:
        if (cells := _label_column(labels, plan)) is None:
            return False
        grid.put_column(slice(piece.lines.start, row), 0, cells)
    grid.close(piece.lines, row - piece.lines.start, plan.width)
    return True


def _label_column(labels: list[bytes], plan: Plan) -> pd.Series | None:
    """The labels as dates or text, or None where quotation marks need the full parser."""
    if plan.iso_columns and (stamps := _iso_stamps(np.array(labels))) is not None:
        return pd.Series(stamps)
    texts = [re.sub(r'^"(.*)"$', r"\1", label.decode()) for label in labels]
    return None if any('"' in text for text in texts) else pd.Series(texts, dtype=object)


def _one_column(text: bytes, plan: Plan) -> np.ndarray | None:
    if b"\0" in text or b"\x01" in text:
        return None
    try:
        column = _read_csv(text, plan, sep="\x01", lineterminator=plan.separator, na_values=plan.missing)[0]
    except ValueError:
        return None
    return column.to_numpy() if column.dtype.kind == "f" else None


def _read_csv(text: bytes, plan: Plan, **options: Any) -> pd.DataFrame:
    options |= {"decimal": plan.decimal or ".", "skipinitialspace": plan.padded, "keep_default_na": False}
    return pd.read_csv(io.BytesIO(text), header=None, skip_blank_lines=False, low_memory=False, **options)


def _parse(piece: bytes, plan: Plan) -> tuple[pd.DataFrame, np.ndarray | None] | None:
    """The lines as a frame, with their numbers of fields unless all are full."""
    if b"\0" in piece:  # pandas would end the field there
        return None
    try:
        separator = r"\s+" if plan.separator == " " else plan.separator
        frame = _read_csv(piece, plan, sep=separator, **_column_options(plan))
        if frame.shape[1] != plan.width:
            return None
        for column in plan.iso_columns:
            if (stamps := _iso_stamps(frame[column].to_numpy())) is None:
                return _parse(piece, plan._replace(iso_columns=[]))
            frame[column] = stamps
        lengths = _lengths(piece, frame, plan)
    except (ValueError, IndexError, OverflowError, csv.Error):
        return None
    return (frame, lengths) if lengths is None or len(lengths) == len(frame) else None


def _column_options(plan: Plan) -> dict[str, Any]:
    """Options that keep labels as they are, though one may look like a missing value: NA is Namibia."""
    if plan.wide:
        converters = {j: str if j in plan.iso_columns else " ".__add__ for j in plan.text_columns}
        return {"converters": converters, "na_values": plan.missing}
    return {
        "dtype": {j: "S20" if j in plan.iso_columns else object for j in plan.text_columns},
        "na_values": {j: plan.missing for j in range(plan.width) if j not in plan.text_columns},
    }


def _lengths(piece: bytes, frame: pd.DataFrame, plan: Plan) -> np.ndarray | None:
    """pandas pads a short line without a word, so where a line ends in a gap the fields are counted."""
    last = frame[plan.width - 1]
    if not (last.isna().any() or (last.dtype.kind == "O" and last.isin(["", " "]).any())):
        return None
    if plan.separator == " ":
        return np.array([len(line.split()) for line in piece.splitlines()])
    if occurrences(piece, plan.separator) == len(frame) * (plan.width - 1):
        return None
    lines = io.StringIO(piece.decode(), newline=None)
    return np.fromiter(map(len, csv.reader(lines, delimiter=plan.separator, skipinitialspace=True)), int)


def _iso_stamps(texts: np.ndarray) -> np.ndarray | None:
    """The dates, if all are valid and written as the first is. NumPy alone would also take 2001-01."""
    try:
        written = np.ascontiguousarray(texts.astype("S", copy=False))
        characters = written.view(np.uint8).reshape(len(written), -1)
        shapes = np.where(characters - np.uint8(ord("0")) < 10, np.uint8(ord("0")), characters)
        if _ISO.fullmatch(written[0].decode()) and (shapes[1:] == shapes[:-1]).all():
            return written.astype("M8[s]")
    except ValueError:
        pass
    return None
