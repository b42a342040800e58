"""What the text of one cell is: a number, a mark for a missing value, a date, or other text."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count
from math import nan

import numpy as np

from jaxdfm.data.read._options import Options
from jaxdfm.data.read._spelling import spelled

# The kinds of cell. The first three are also the codes of cells that have no text.
EMPTY, NUMBER, DATE, MISSING, TEXT = range(5)

_SIGNS = ". .. ... .... : - -- --- – — / x (d) (s) (x) [x] [z] [c]"
_ABBREVIATIONS = "na n/a n.a. n.a (na) #n/a #na <na> nan -nan null none nil nd n.d. nc n.c. missing \\n"
MISSING_MARKS = frozenset([*_SIGNS.split(), *_ABBREVIATIONS.split(), "no data"])
SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]|#N/A .*|#NV|Err:\d+")

_NOT_LABELS = MISSING_MARKS | {"inf", "infinity"}
# Status letters as statistical offices use them. m, k, bn and mn are left out: they may be multipliers.
_STATUS = r"(?!bn|\w*(\w)\w*\1)[bcdefinprsuvz]{1,8}"
# Eurostat's colon with a flag, Stata's .a to .z, and errors.
_CODED_GAP = re.compile(
    rf": ?(?:[a-zA-Z]{{1,3}}|{_STATUS})?(?: ?[@|][A-Z]+)?|\.[a-z]|{SPREADSHEET_ERROR.pattern}"
)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}}|[1-9]\d{{0,2}}(?:[ '’]\d{{3}})+"
_POINT, _COMMA = (
    re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED.format(group)})(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in ((r"\.", ","), (",", r"\."))
)
_FLAG = rf" {_STATUS}(?:[@|][A-Z]+)?| [@|][A-Z]+| [EPRF]|(?<=\d)[pr]| ?[(\[][a-zA-Z]{{1,3}}[)\]]| ?[*†]+"
_UNIT = re.compile(r" ?[%$€£¥] ?")
_SUPERSCRIPT = re.compile(r"[⁰¹²³⁴-⁹⁾⁽]+")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


class Words:
    """The distinct texts of a grid. Each is examined once, however many cells hold it.

    Attributes:
        texts: The text of each code, trimmed.
        kinds: The kind of each code.
        point: Each code's number if the decimal mark is a point, or NaN.
        comma: The same if it is a comma.
        marks: The flags and signs that stood beside a number, by code.
    """

    def __init__(self, options: Options) -> None:
        self.texts = ["", "", ""]
        self.kinds = bytearray([EMPTY, NUMBER, DATE])
        self.point, self.comma = [nan] * 3, [nan] * 3
        self.marks: dict[int, str] = {}
        self._codes = {"": EMPTY}
        self._options = options
        own = "".join(f"| ?{re.escape(flag)}" for flag in options.flags)
        self._flag = re.compile(f"(?:{_FLAG}{own})$")
        for text in (*options.na_values, *options.zeros):  # before they can pass for plain numbers
            self.code(text)

    def code(self, raw: str) -> int:
        """The code of a text, which is new if the text is."""
        code = self._codes.get(raw)
        if code is None:
            text = (raw if raw.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", raw))).strip()
            code = self._codes.get(text)
            if code is None:
                code = self._codes[text] = len(self.texts)
                kind, point, comma = self._examine(text, code)
                self.texts.append(text)
                self.kinds.append(kind)
                self.point.append(point)
                self.comma.append(comma)
            self._codes[raw] = code
        return code

    def codes(self, texts: Iterable[str]) -> np.ndarray:
        """The codes of many texts. Most are plain numbers, which are several times faster all at once."""
        texts, known = list(texts), self._codes
        plain = [text for text in dict.fromkeys(texts) if text not in known and _PLAIN.fullmatch(text)]
        known.update(zip(plain, count(len(self.texts))))
        self.texts += plain
        self.kinds += bytes([NUMBER]) * len(plain)
        self.point += map(float, plain)
        self.comma += map(_with_decimal_comma, plain)
        return np.array([known.get(text) or self.code(text) for text in texts], np.int32)

    def meaning(self, codes: np.ndarray | range) -> tuple[np.ndarray, np.ndarray]:
        """The kind of each code, and its number under whichever decimal mark fits it."""
        point, comma = self.point, self.comma
        numbers = [point[code] if point[code] == point[code] else comma[code] for code in codes]
        return np.array([self.kinds[code] for code in codes], np.uint8), np.array(numbers)

    def _examine(self, text: str, code: int) -> tuple[int, float, float]:
        if not text or text in self._options.na_values:
            return MISSING, nan, nan
        if text in self._options.zeros:
            return NUMBER, 0.0, 0.0
        if _PLAIN.fullmatch(text):
            return NUMBER, float(text), _with_decimal_comma(text)
        if text.isascii() and text[0].isalpha() and text.casefold() not in _NOT_LABELS and ":" not in text:
            return DATE if spelled(text, self._options.date_pattern) else TEXT, nan, nan
        bare = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub("*", text)).replace("−", "-")
        if bare.casefold() in MISSING_MARKS or _CODED_GAP.fullmatch(bare):
            return MISSING, nan, nan
        bare = re.sub(r"^'|^=\"(.*)\"$", r"\1", bare)  # how spreadsheets keep digits as text
        marks = [*(flag[0] for flag in self._flag.finditer(bare)), *_UNIT.findall(bare)]
        digits = re.sub(r"^\((.*)\)$|^–(.*)|^(.*\d)-$", r"-\1\2\3", _UNIT.sub("", self._flag.sub("", bare)))
        point = float(re.sub("[, '’]", "", digits)) if _POINT.fullmatch(digits) else nan
        comma = float(re.sub("[. '’]", "", digits).replace(",", ".")) if _COMMA.fullmatch(digits) else nan
        if digits.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
            point = comma = np.inf
        if point == point or comma == comma:
            if marks:
                self.marks[code] = " ".join(mark.strip() for mark in marks)
            return NUMBER, point, comma
        return DATE if spelled(bare, self._options.date_pattern) else TEXT, nan, nan


def _with_decimal_comma(plain: str) -> float:
    """A plain number where the point separates thousands."""
    fits = "." not in plain or (plain[-4:-3] == "." and _COMMA.fullmatch(plain))
    return float(plain.replace(".", "")) if fits else nan
