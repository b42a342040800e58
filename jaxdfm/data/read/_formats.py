"""Telling a file's format by its content, and opening archives and the formats that have typed columns."""

import bz2
import gzip
import io
import lzma
import mmap
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError
from jaxdfm.data.read._encoding import Bytes
from jaxdfm.data.read._grid import Grid, GridBuilder
from jaxdfm.data.read._limits import check_bytes, check_cells, check_unpacked
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._text import read_text
from jaxdfm.data.read._words import Words
from jaxdfm.data.read._workbook import is_workbook, sheets

Loader = Callable[[], Grid]

NPY = b"\x93NUMPY"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_OLE = b"\xd0\xcf\x11\xe0"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_BINARY = re.compile(b"|".join([*map(re.escape, [NPY, _OLE, b"PK", b"PAR1", *_COMPRESSED]), _STATA.pattern]))
_BLOCK = 1 << 24


def contents(path: Path) -> Bytes:
    """The bytes of a file, unpacked if it is compressed with gzip, bzip2 or xz."""
    try:
        check_bytes(size := path.stat().st_size)
        with path.open("rb") as file:
            if size > _BLOCK and not _BINARY.match(file.peek(16)):
                with suppress(
                    OSError
                ):  # large text is mapped, since copying it would take a tenth of the time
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
    """A loader for each sheet of a workbook or file of an archive. Any other file has one, named ""."""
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
    if data.startswith(b"PAR1"):
        return {"": _damage("Parquet file")(partial(_parquet, data, options))}
    if _STATA.match(data):
        return {"": _damage("Stata file")(partial(_stata, data, options))}
    return {"": partial(read_text, data, options)}


def array(data: bytes) -> np.ndarray:
    """The matrix in an npy file. Pickled objects are never loaded."""
    with _damage("npy file"):
        stream = io.BytesIO(data)
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(stream)
        if dtype.kind not in "fiub" or len(shape) not in (1, 2) or 0 in shape:
            raise InputError(
                f"The array has type {dtype} and shape {shape}. Save real numbers, as periods × series."
            )
        check_cells(shape[0], shape[1] if len(shape) == 2 else 1)
        return np.load(io.BytesIO(data), allow_pickle=False).astype(float, copy=False).reshape(shape[0], -1)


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
    members = [
        member
        for member in archive.infolist()
        if member.file_size
        and not any(part.startswith(("__MACOSX", ".")) for part in member.filename.split("/"))
    ]
    check_unpacked(sum(member.file_size for member in members), packed)

    def unpacked(member: zipfile.ZipInfo) -> dict[str, Loader]:
        with _damage("archive"), archive.open(member) as stream:
            data = _drain(stream, partial(check_unpacked, packed=packed))
        return parts(data, options, nested=True)

    def load(member: zipfile.ZipInfo) -> Grid:
        return next(iter(unpacked(member).values()))()

    found: dict[str, Loader] = {}
    for member in members:
        with archive.open(member) as stream:
            holds_sheets = stream.read(4) in (b"PK\x03\x04", _OLE)
        if holds_sheets:
            found |= {f"{member.filename}/{name}": loader for name, loader in unpacked(member).items()}
        else:
            found[member.filename] = partial(load, member)
    return found


def _parquet(data: bytes, options: Options) -> Grid:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow. Install jaxdfm's 'parquet' extra.") from None
    about = parquet.ParquetFile(BufferReader(data)).metadata
    groups = [about.row_group(group) for group in range(about.num_row_groups)]
    check_unpacked(sum(group.total_byte_size for group in groups), len(data))
    # A column of lists holds any number of values in a row.
    values = sum(group.column(j).num_values for group in groups for j in range(group.num_columns))
    check_cells(max(about.num_rows, values // max(about.num_columns, 1)), about.num_columns)
    return _from_frame(pd.read_parquet(io.BytesIO(data), engine="pyarrow"), "parquet", options)


def _stata(data: bytes, options: Options) -> Grid:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about value labels and fallback encodings, which change no number
        frame = pd.read_stata(io.BytesIO(data))
    return _from_frame(frame, "stata", options)


def _from_frame(frame: pd.DataFrame, kind: str, options: Options) -> Grid:
    levels = [
        ["" if name is None else str(name) for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    # An index of small numbers without a name only counts the rows.
    if any(frame.index.names) or frame.index.dtype.kind not in "iu" or frame.index.min() >= 1000:
        names = [str(name or "") for name in frame.index.names]
        levels = [[""] * len(names) + level for level in levels[:-1]] + [names + levels[-1]]
        frame = pd.concat(
            [frame.index.to_frame(index=False), frame.reset_index(drop=True)], axis=1, ignore_index=True
        )
    rows = range(len(levels) + len(frame))
    builder = GridBuilder(len(rows), frame.shape[1], Words(options))
    builder.put_texts(rows[: len(levels)], levels)
    builder.put_frame(rows[len(levels) :], frame.set_axis(range(frame.shape[1]), axis=1))
    grid = builder.build(format=kind)
    grid.header = len(levels) - 1
    return grid
