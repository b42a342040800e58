"""The folder of a sweep: JSON that says what was run, and one ``.npz`` file for each finished chunk.

There are no locks. A chunk's content follows from its name, so two runs may both write it, and a file
appears whole or not at all.
"""

import hashlib
import io
import json
import os
import re
import secrets
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxdfm._errors import InputError
from jaxdfm.data import write_atomically
from jaxdfm.simulation.sweep._runner import FAILED, Arrays, Span
from jaxdfm.simulation.sweep._tally import COUNT
from jaxdfm.simulation.sweep._trace import FLAG

FORMAT, VERSION = "jaxdfm-sweep", 1
RUN = ("seed", "dtype", "keep")
Record = dict[str, Any]  # the content of a cell.json
_CHUNK_NAME = re.compile(r"(\d{10})-(\d{10})\.npz")
_ORIGIN, _REPETITION = "_origin", "_repetition"


class Folder:
    """The files of a sweep. ``remedy`` ends the message if the folder is not one."""

    def __init__(self, path: Path, remedy: str) -> None:
        self.path, file = path, path / "sweep.json"
        self.damaged: dict[Path, None] = {}
        if not file.exists():
            raise InputError(f"{path} has no sweep.json, so it is not the folder of a sweep. {remedy}")
        found = read_json(file)
        if found and (found.get("format"), found.get("version")) != (FORMAT, VERSION):
            raise InputError(
                f"{file} has format {found.get('format')!r}, version {found.get('version')!r}; this jaxdfm "
                f"reads {FORMAT!r}, version {VERSION}. {remedy}"
            )
        if not _is_manifest(found):
            raise InputError(f"{file} is damaged, so it is unknown what the folder holds. {remedy}")
        self.manifest, self.run = found, {name: found[name] for name in RUN}

    def place(self, record: Record) -> Path:
        """The folder of a cell."""
        return self.path / "cells" / hashlib.sha256(identity_of(record).encode()).hexdigest()[:16]

    def record(self, place: Path) -> Record | None:
        """What a cell's folder says of itself, unless that is absent or damaged."""
        found = read_json(place / "cell.json")
        return found if _is_record(found) and self.place(found) == place else None

    def places(self) -> list[Path]:
        """The folders of all cells."""
        return sorted(self.path.glob("cells/[0-9a-f]*/"))

    def spans(self, cell: int, record: Record) -> list[Span]:
        """What the names of a cell's files promise, the earliest and longest first."""
        names = (_CHUNK_NAME.fullmatch(path.name) for path in self.place(record).glob("*.npz"))
        spans = [Span(cell, int(name[1]), int(name[2])) for name in names if name]
        return sorted(spans, key=lambda span: (span.start, -span.stop))

    def chunks(self, cell: int, record: Record, repetitions: int = 2**32) -> Iterator[tuple[Span, Arrays]]:
        """A cell's sound chunks in order, with each repetition below ``repetitions`` at most once."""
        done = 0
        for span in self.spans(cell, record):
            wanted = Span(cell, max(span.start, done), min(span.stop, repetitions))
            # Draws can be cut to fit. A summary is of use only whole.
            usable = wanted.size > 0 and (wanted == span or self.run["keep"] == "draws")
            if usable and (chunk := self.read(record, span)) is not None:
                rows = slice(wanted.start - span.start, wanted.stop - span.start)
                yield wanted, chunk if wanted == span else {name: part[rows] for name, part in chunk.items()}
                done = wanted.stop

    def read(self, record: Record, span: Span) -> Arrays | None:
        """The chunk, or None if it is absent or damaged. A damaged file is noted in ``damaged``."""
        path, outputs = self._path(record, span), set(record["outputs"])
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            return None
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:  # reading a member checks its CRC-32
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                    for name in archive.namelist()
                }
            arrays.pop(_REPETITION, None)
            names = outputs | {FAILED} if self.run["keep"] == "draws" else outputs - {FLAG} | {COUNT}
            if arrays.pop(_ORIGIN).item() == self._origin(record, span) and arrays.keys() == names:
                return arrays
        except Exception:  # damaged bytes raise almost anything, depending on where they are
            pass
        self.damaged[path] = None
        return None

    def write(self, record: Record, span: Span, chunk: Arrays) -> None:
        """Store a chunk, whole or not at all."""
        arrays = chunk | {_ORIGIN: np.array(self._origin(record, span))}
        if self.run["keep"] == "draws":
            arrays[_REPETITION] = np.arange(span.start, span.stop, dtype=np.uint32)
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        try:
            write_atomically(self._path(record, span), content.getvalue())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.path}: {error.strerror or error}. The chunks finished so far are "
                "safe, and running the sweep again resumes from them.",
            ) from error

    def _path(self, record: Record, span: Span) -> Path:
        return self.place(record) / f"{span.start:010}-{span.stop:010}.npz"

    def _origin(self, record: Record, span: Span) -> str:
        """What a chunk is a chunk of, so that a file copied from elsewhere or renamed is not taken for it."""
        parts = [self.run, identity_of(record), record["digest"], span.start, span.stop]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def as_path(name: str, given: Any) -> Path:
    """The argument as the path of a folder, which need not exist."""
    if not (isinstance(given, str | os.PathLike) and os.fspath(given)):
        raise InputError(f"{name} must be the path of a folder, not {given!r}.")
    if (path := Path(given).expanduser()).exists() and not path.is_dir():
        raise InputError(f"{name} must be a folder, and {path} is a file.")
    return path


def identity_of(record: Record) -> str:
    """The `Cell.identity` of a record's cell."""
    return json.dumps(record["values"], sort_keys=True)


def read_json(path: Path) -> dict[str, Any]:
    """The object in the file, which is empty if that is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def create(path: Path, content: dict[str, Any]) -> None:
    """Write the file whole, unless it exists. Of two runs that try at once, one wins."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(6)}")
    try:
        write_atomically(draft, json.dumps(content, indent=1))
        os.link(draft, path)
    except FileExistsError:
        pass
    except OSError:
        if not draft.exists():
            raise
        if not path.exists():  # a file system without hard links
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_manifest(found: dict[str, Any]) -> bool:
    kinds = {"seed": list, "dtype": str, "keep": str, "names": list, "trial": str, "written_by": str}
    return _has(found, kinds) and _is_record(found.get("first_cell"))


def _is_record(found: Any) -> bool:
    kinds = {"values": dict, "plain": dict | None, "outputs": list, "digest": str}
    return _has(found, kinds) and _has({"marks": {}} | found, {"marks": dict})


def _has(found: Any, kinds: dict[str, Any]) -> bool:
    return isinstance(found, dict) and all(isinstance(found.get(n, ...), kind) for n, kind in kinds.items())
