"""How to parse the body of a large text file, judging by its first rows."""

import os
import re
from typing import NamedTuple

import numpy as np

from jaxdfm.data.read._options import Options
from jaxdfm.data.read._words import DATE, MISSING, MISSING_MARKS, TEXT, Words

PIECE_BYTES = 12_000_000
WIDE = 150  # columns; beyond this, pandas' cost for each column shows
THREADS = min(4, os.cpu_count() or 1)
ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?"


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
    iso_columns = [
        j for j in text_columns if not options.date_pattern and re.fullmatch(ISO_DATE, rows[-1][j])
    ]
    seen = {rows[i][j] for i, j in np.argwhere(kinds == MISSING)}
    missing = sorted({"", "NA", "NaN", "N/A", "#N/A", "NULL", *MISSING_MARKS, *seen})
    line_bytes = sum(map(len, rows[-1])) + width
    return Plan(separator, padded, decimal, width, line_bytes, text_columns, iso_columns, missing)


def _decimal_mark(codes: np.ndarray, words: Words, separator: str) -> str | None:
    point, comma = np.array(words.point)[codes], np.array(words.comma)[codes]
    if (point == point)[comma != comma].any():
        return "."
    if (comma == comma)[point != point].any():
        return ","
    return None if separator == ";" and (point != comma)[point == point].any() else "."
