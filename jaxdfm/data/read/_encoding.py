"""From the bytes of a text file, in whatever encoding, to UTF-8."""

import codecs
import mmap
import re

import numpy as np

from jaxdfm._errors import InputError
from jaxdfm.data import Record, counted, option, quoted

Bytes = bytes | mmap.mmap

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5", "koi8_r"]


def as_utf8(data: Bytes, encoding: str | None, record: Record) -> tuple[Bytes, str]:
    """The text in UTF-8 without a byte-order mark, and the encoding that it had."""
    declared = encoding or _marked(data[:4096])
    if declared is None and b"\0" in data[:4096]:
        raise InputError(
            "The file is not text, nor a workbook, Parquet, Stata, MATLAB, R or npy. Export the data as CSV."
        )
    used = declared or "utf-8"
    if used == "utf-8" and np.frombuffer(data, np.uint8).max() < 128:
        return data, used
    data = data[:]
    try:
        text = data.decode(used)
        if used != "utf-8":
            data = text.encode()
    except UnicodeError as error:
        if declared:
            raise InputError(
                f"The file is not valid {used} text at byte {getattr(error, 'start', 0):,}. Give its "
                f"encoding, as in {option('encoding', 'cp1252')}."
            ) from None
        data, used = _from_code_page(data, record)
    return data.removeprefix(codecs.BOM_UTF8), used


def _marked(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0::2], data[1::2]
    for name, zeros, others in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) < 0.05 * len(others):
            return name
    return None


def _from_code_page(data: bytes, record: Record) -> tuple[bytes, str]:
    """No byte says which code page a file is in, so the guess is shown to the user."""
    escaped = data.decode(errors="surrogateescape")
    strays = re.findall("[\udc80-\udcff]", escaped)
    if len(re.findall("[\x80-\ud7ff]", escaped)) > 2 * len(strays):
        text = f"The file is UTF-8 but for {counted(len(strays), 'byte')}, which were read as cp1252."
        record.add("encoding", text, warning=True)
        letters = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return escaped.translate(letters).encode(), "utf-8"
    start = next(re.finditer(rb"[\x80-\xff]", data)).start()
    fields = re.split(rb"[\r\n,;\t]", data[max(0, start - 100) : start + 1_000_000])[:-1] or [data]
    sample = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))[:20_000]
    candidates = ["cp1252", "latin-1"]
    # Accented Latin letters stand among plain ones; other scripts come in runs.
    runs = [*map(len, re.findall(rb"[\x80-\xff]+", sample))]
    if sum(length for length in runs if length >= 3) > 0.4 * sum(runs):
        from charset_normalizer import from_bytes

        candidates[:0] = [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)]
    for name in candidates:
        try:
            data = data.decode(name).encode()
        except UnicodeDecodeError:
            continue
        break
    record.add(
        "encoding",
        f"The file is not UTF-8. It was read as {name}, which gives "
        f"{quoted(sample.decode(name, 'replace'), 40)}. "
        f"If that looks wrong, give {option('encoding')}.",
        warning=True,
    )
    return data, name
