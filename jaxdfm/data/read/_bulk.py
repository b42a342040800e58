"""The body of a large text file, parsed in pieces by pandas' C parser on several threads."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm.data.read._encoding import Bytes
from jaxdfm.data.read._grid import GridBuilder
from jaxdfm.data.read._plan import ISO_DATE, THREADS, Plan

_BATCH_BYTES = 1_500_000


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


def put_in_bulk(data: Bytes, pieces: list[Piece], plan: Plan, builder: GridBuilder) -> list[Piece]:
    """Put the pieces in the grid, and return those whose lines do not fit the plan."""

    def put(piece: Piece) -> bool:
        if plan.flat and _put_flat(data, piece, plan, builder):
            return True
        parsed = _parse(data[piece.text], plan)
        if parsed is not None:
            builder.put_frame(piece.lines, *parsed)
        return parsed is not None

    with ThreadPoolExecutor(THREADS) as pool:
        return [piece for piece, done in zip(pieces, pool.map(put, pieces), strict=True) if not done]


def _put_flat(data: Bytes, piece: Piece, plan: Plan, builder: GridBuilder) -> bool:
    """Parse a piece as one long column, in batches that stay in the cache, and say if that worked.

    This avoids pandas' cost for each column. Infinity takes the place of each end of a line, to show after
    reshaping that every line had all its fields.
    """
    end_of_line = f"{plan.separator}inf{plan.separator}".encode()
    left, labels = len(plan.text_columns), []
    start, row = piece.text.start, piece.lines.start
    while start < piece.text.stop:
        stop = data.find(b"\n", min(start + _BATCH_BYTES, piece.text.stop - 1)) + 1
        if stop == 0:
            return False
        text = bytearray(memoryview(data)[start:stop])
        characters = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(characters == ord("\n"))
        if left:
            if (taken := _take_labels(characters, ends, plan)) is None:
                return False
            labels.append(taken)
        values = _one_column(text.replace(b"\r\n" if text.endswith(b"\r\n") else b"\n", end_of_line), plan)
        if values is None or len(values) != len(ends) * (plan.width + 1):
            return False
        values = values.reshape(len(ends), -1)
        if not np.isinf(values[:, -1]).all() or np.count_nonzero(np.isinf(values)) > len(ends):
            return False
        builder.put_numbers(slice(row, row + len(ends)), left, values[:, left:-1])
        start, row = stop, row + len(ends)
    if left:
        if (cells := _label_column(np.concatenate(labels), plan)) is None:
            return False
        builder.put_column(slice(piece.lines.start, row), 0, cells)
    builder.close(piece.lines, row - piece.lines.start, plan.width)
    return True


def _take_labels(characters: np.ndarray, ends: np.ndarray, plan: Plan) -> np.ndarray | None:
    """The first field of each line, which is overwritten with zeros. None if one is long or has no end."""
    starts, steps = np.append(0, ends[:-1] + 1), np.arange(32 if plan.iso_columns else 128)
    places = np.minimum(starts[:, None] + steps[None, :], ends[:, None])
    window = characters[places]
    found = window == ord(plan.separator)
    if not found.any(axis=1).all():
        return None
    inside = steps[None, :] < found.argmax(axis=1)[:, None]
    characters[places[inside]] = ord("0")
    return (window * inside).view(f"S{len(steps)}")[:, 0]


def _label_column(labels: np.ndarray, plan: Plan) -> pd.Series | None:
    """The labels as dates or text, or None where quotation marks need the full parser."""
    if plan.iso_columns and (stamps := _iso_stamps(labels)) is not None:
        return pd.Series(stamps)
    texts = [label.decode() for label in labels.tolist()]
    texts = [text[1:-1] if text[:1] == text[-1:] == '"' != text else text for text in texts]
    return None if any('"' in text for text in texts) else pd.Series(texts, dtype=object)


def _one_column(text: bytearray, plan: Plan) -> np.ndarray | None:
    if b"\0" in text or b"\x01" in text:
        return None
    try:
        column = _read_csv(text, plan, sep="\x01", lineterminator=plan.separator, na_values=plan.missing)[0]
    except ValueError:
        return None
    return column.to_numpy() if column.dtype.kind == "f" else None


def _read_csv(text: bytes | bytearray, plan: Plan, **options: Any) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(text),
        decimal=plan.decimal or ".",
        header=None,
        skipinitialspace=plan.padded,
        skip_blank_lines=False,
        keep_default_na=False,
        low_memory=False,
        **options,
    )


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
        if re.fullmatch(ISO_DATE, written[0].decode()) and (shapes[1:] == shapes[:-1]).all():
            return written.astype("M8[s]")
    except ValueError:
        pass
    return None
