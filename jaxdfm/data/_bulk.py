"""The body of a large text file, parsed in pieces by pandas' C parser on several threads."""

import csv
import io
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm.data._options import Options
from jaxdfm.data._words import DATE, MISSING, MISSING_MARKS, TEXT, Words

PIECE_BYTES = 8_000_000
_THREADS = min(4, os.cpu_count() or 1)
_WIDE = 200  # columns; beyond this, pandas' cost for each column with options of its own shows
_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?"

Parsed = tuple[pd.DataFrame, np.ndarray | None]


class Plan(NamedTuple):
    """How to parse the body, judging by the first rows."""

    separator: str
    decimal: str | None  # None: undecided, so that every column stays text
    width: int
    line_bytes: int
    text_columns: list[int]
    iso_columns: list[int]
    missing: list[str]

    def piece_bytes(self, total: int) -> int:
        """Pieces of enough rows to repay pandas' cost for each column."""
        return max(PIECE_BYTES, min(4000 * self.line_bytes, total // 2 + 1, 16 * PIECE_BYTES))


def plan_for(head: list[list[str]], words: Words, separator: str, options: Options) -> Plan:
    """The plan for a file whose first rows are ``head``."""
    rows = head[max(len(head) // 2, len(head) - 200) :]
    width = int(np.median([len(row) for row in rows]))
    rows = [row for row in rows if len(row) == width] or [[""] * width]
    codes = np.array([words.codes(row) for row in rows]).reshape(len(rows), width)
    kinds = np.array(words.kinds)[codes]
    textual = ((kinds == TEXT) | (kinds == DATE)).mean(axis=0) > 0.5
    # Digits that are labels must keep their text: the date 2001.10, or the code 007.
    textual[:1] |= any("." in cell and cell.index(".") == 4 for row in rows for cell in row[:1])
    textual |= np.array([cell[:1] == "0" and cell[1:].isdigit() for cell in rows[-1]], bool)
    point, comma = np.array(words.point)[codes[:, ~textual]], np.array(words.comma)[codes[:, ~textual]]
    if options.decimal or (point == point)[comma != comma].any():
        decimal: str | None = options.decimal or "."
    elif (comma == comma)[point != point].any():
        decimal = ","
    else:
        decimal = None if (point != comma)[point == point].any() and separator == ";" else "."
    iso = [int(j) for j in np.flatnonzero(textual) if pd.Series([rows[-1][j]]).str.fullmatch(_ISO).all()]
    seen = {
        row[j].lstrip()
        for row, flags in zip(rows, kinds == MISSING, strict=True)
        for j in np.flatnonzero(flags)
    }
    missing = {"", "NA", "NaN", "N/A", "#N/A", "NULL", *MISSING_MARKS, *seen}
    return Plan(
        separator,
        decimal,
        width,
        sum(map(len, rows[-1])) + width,
        list(range(width)) if decimal is None else np.flatnonzero(textual).tolist(),
        [] if options.date_pattern else iso,
        sorted(missing),
    )


def parse_in_bulk(data: bytes, cuts: list[int], plan: Plan) -> Iterator[tuple[slice, Parsed | None]]:
    """Each piece between two cuts, in order, with None where its lines do not fit the plan."""
    with ThreadPoolExecutor(_THREADS) as pool:
        running: deque[Any] = deque()
        for part in (slice(*ends) for ends in pairwise(cuts)):
            running.append((part, pool.submit(lambda part: _parse(data[part], plan), part)))
            if len(running) > _THREADS:
                part, future = running.popleft()
                yield part, future.result()
        for part, future in running:
            yield part, future.result()


def _parse(piece: bytes, plan: Plan) -> Parsed | None:
    # A label may be spelled like a missing value: NA is Namibia. In a wide table, a leading space hides it.
    if plan.width > _WIDE:
        converters = {j: str if j in plan.iso_columns else " ".__add__ for j in plan.text_columns}
        columns: dict[str, Any] = {"converters": converters, "na_values": plan.missing}
    else:
        columns = {
            "dtype": dict.fromkeys(plan.text_columns, object),
            "na_values": {j: plan.missing for j in range(plan.width) if j not in plan.text_columns},
        }
    if b"\0" in piece:  # pandas would end the field there
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if plan.separator == " " else plan.separator,
            decimal=plan.decimal or ".",
            header=None,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            low_memory=False,
            **columns,
        )
        if frame.shape[1] != plan.width:
            return None
        lengths = _lengths(piece, frame, plan)
    except (ValueError, IndexError, OverflowError, csv.Error):
        return None
    for column in plan.iso_columns:
        if (stamps := _iso_stamps(frame[column].to_numpy(object))) is not None:
            frame[column] = stamps
    return (frame, lengths) if lengths is None or len(lengths) == len(frame) else None


def _lengths(piece: bytes, frame: pd.DataFrame, plan: Plan) -> np.ndarray | None:
    """How many fields each line has, or None if all are full. pandas pads a short line without a word."""
    last = frame.iloc[:, -1]
    if not (last.isna().any() or (last.dtype.kind not in "fiu" and last.isin(["", " "]).any())):
        return None
    if plan.separator == " ":
        return np.array([len(line.split()) for line in piece.splitlines()])
    if piece.count(plan.separator.encode()) == len(frame) * (plan.width - 1):
        return None
    lines = io.StringIO(piece.decode(), newline=None)
    return np.fromiter(map(len, csv.reader(lines, delimiter=plan.separator, skipinitialspace=True)), int)


def _iso_stamps(texts: np.ndarray) -> np.ndarray | None:
    """The dates, if all are written alike and in full; NumPy would also take 2001 and 2001-01."""
    try:
        written = texts.astype("S")
        if written.itemsize not in (10, 16, 19):
            return None
        characters = written.view(np.uint8).reshape(len(texts), -1)
        digits = (characters >= ord("0")) & (characters <= ord("9"))
        if not (
            (digits == digits[0]).all()
            and (characters[:, 13::3] == ord(":")).all()
            and (characters[:, 4] == ord("-")).all()
        ):
            return None
        return written.astype("M8[s]")
    except ValueError:
        return None
