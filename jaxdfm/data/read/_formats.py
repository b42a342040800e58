"""Telling a file's format by its content, and opening archives."""

import bz2
import gzip
import io
import lzma
import mmap
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from jaxdfm._errors import InputError
from jaxdfm.data.read._encoding import Bytes
from jaxdfm.data.read._frames import from_frame, matlab_tables, npy, parquet, r_tables, stata
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._limits import check_bytes, check_unpacked
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._text import read_text
from jaxdfm.data.read._workbook import is_workbook, sheets

Loader = Callable[[], Grid]

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
NPY = b"\x93NUMPY"
_OLE = b"\xd0\xcf\x11\xe0"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_MATLAB = re.compile(rb"MATLAB \d\.\d MAT-file")
_R = re.compile(rb"RD[XBA][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_MAGIC = [NPY, _OLE, b"PK", b"PAR1", *_COMPRESSED]
_BINARY = re.compile(b"|".join([*map(re.escape, _MAGIC), _STATA.pattern, _MATLAB.pattern, _R.pattern]))
_BLOCK = 1 << 24


def contents(path: Path) -> Bytes:
    """The bytes of a file, unpacked if it is compressed with gzip, bzip2 or xz."""
    try:
        check_bytes(size := path.stat().st_size)
        with path.open("rb") as file:
            if size > _BLOCK and not _BINARY.match(file.peek(32)):
                with suppress(OSError):  # copying a large text would take a tenth of the time
                    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            data = file.read() if path.is_file() else _drain(file, check_bytes)
    except OSError as error:
        remedy = "Download it first." if re.match(r"(https?|ftp|s3):", str(path)) else "Check the path."
        raise InputError(f"The file cannot be opened: {error.strerror}. {remedy}") from None
    for magic, unpacker in _COMPRESSED.items():
        if data.startswith(magic):
            with _damage("compressed file"), unpacker(io.BytesIO(data)) as stream:
                return _drain(stream, partial(check_unpacked, packed=len(data)))
    return data


def parts(data: Bytes, options: Options, *, nested: bool = False) -> dict[str, Loader]:
    """A loader for each sheet, variable or file of an archive. Any other file has one, named ""."""
    if not isinstance(data, bytes):
        return {"": partial(read_text, data, options)}
    if not data or data.isspace():
        raise InputError("The file is empty. Export or download it again.")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06", _OLE)):
        with _damage("workbook or archive"):
            archive = None if data.startswith(_OLE) else zipfile.ZipFile(io.BytesIO(data))
            if archive is None or is_workbook(archive):
                return {name: _damage("workbook")(load) for name, load in sheets(data, options).items()}
            if nested:
                raise InputError("The archive holds another archive. Unpack it first.")
            return _members(archive, len(data), options)
    if data.startswith(NPY):
        return {"": _damage("npy file")(partial(npy, data, options))}
    if data.startswith(b"PAR1"):
        return {"": _damage("Parquet file")(partial(parquet, data, options))}
    if _STATA.match(data):
        return {"": _damage("Stata file")(partial(stata, data, options))}
    if _MATLAB.match(data) or _R.match(data):
        kind, read = ("R", r_tables) if _R.match(data) else ("MATLAB", matlab_tables)
        if not (tables := _damage(f"{kind} file")(read)(data)):
            raise InputError(f"The {kind} file holds no matrix or data frame. Export the data as CSV.")
        return {name: partial(from_frame, each, kind.lower(), options) for name, each in tables.items()}
    return {"": partial(read_text, data, options)}


@contextmanager
def _damage(what: str) -> Iterator[None]:
    """Parsers raise errors of every type on broken input, and Rust's panics are not even Exceptions."""
    try:
        yield
    except BaseException as error:
        ordinary = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not ordinary or isinstance(error, InputError | MemoryError):
            raise
        raise InputError(
            f"The {what} is damaged, incomplete or protected by a password ({error}). Export or download it "
            "again."
        ) from error


def _drain(stream: IO[bytes], check: Callable[[int], None]) -> bytes:
    held = io.BytesIO()
    while block := stream.read(_BLOCK):
        check(held.tell() + len(block))
        held.write(block)
    return held.getvalue()


def _members(archive: zipfile.ZipFile, packed: int, options: Options) -> dict[str, Loader]:
    members = [each for each in archive.infolist() if not re.search(r"(^|/)(__MACOSX|\.)", each.filename)]
    check_unpacked(sum(member.file_size for member in members), packed)
    found: dict[str, Loader] = {}
    for member in members:
        with archive.open(member) as stream:
            data = _drain(stream, partial(check_unpacked, packed=packed))
        inner = parts(data, options, nested=True) if data and not data.isspace() else {}
        found |= {f"{member.filename}/{name}".removesuffix("/"): load for name, load in inner.items()}
    return found
