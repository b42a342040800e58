"""The folder of a sweep: JSON that says what was run, and one ``.npz`` file for each finished chunk.

There are no locks. A chunk's content follows from its name, so two runs may both write it, and a file
appears whole or not at all. The JSON files are created once and never replaced.
"""

import hashlib
import io
import json
import os
import re
import secrets
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdfm import __version__
from jaxdfm._errors import InputError
from jaxdfm._runtime import devices
from jaxdfm.data import write_atomically
from jaxdfm.simulation.sweep._grid import Cell, is_plain, make_cell
from jaxdfm.simulation.sweep._runner import FAILED, Arrays, Span
from jaxdfm.simulation.sweep._tally import COUNT
from jaxdfm.simulation.sweep._trace import FLAG, Program, trace

FORMAT, VERSION = "jaxdfm-sweep", 1
_CHUNK_NAME = re.compile(r"(\d{10})-(\d{10})\.npz")
_ORIGIN, _REPETITION = "_origin", "_repetition"
_ELSEWHERE = "Nothing was changed. Give another folder."


class Store:
    """A folder that has been checked to belong to this trial, seed, precision and ``keep``."""

    def __init__(self, folder: Path, cells: list[Cell], programs: list[Program], run: dict[str, Any]) -> None:
        self.folder, self.cells, self.programs, self.run = folder, cells, programs, run
        self.damaged: list[Path] = []
        manifest = self._open()
        stored = [self._stored_record(cell) for cell in range(len(cells))]
        for cell, record in enumerate(stored):
            if record is not None:
                self._check_trial(cells[cell], programs[cell], record, manifest)
        self._check_first_cell(manifest, shared=any(stored))
        records = [record or self._add_cell(cell, manifest) for cell, record in enumerate(stored)]
        self._digests = [record["digest"] for record in records]

    def restore(self, cell: int, repetitions: int, add: Callable[[Span, Arrays], None]) -> Iterator[Span]:
        """Pass the cell's sound chunks to ``add``, each repetition once, and yield the missing spans."""
        names = (_CHUNK_NAME.fullmatch(path.name) for path in self._cell_folder(cell).iterdir())
        spans = [Span(cell, int(name[1]), int(name[2])) for name in names if name]
        done = 0
        for span in sorted(spans, key=lambda span: (span.start, -span.stop)):
            wanted = Span(cell, max(span.start, done), min(span.stop, repetitions))
            # Draws can be cut to fit. A summary is of use only whole.
            if wanted.start >= wanted.stop or (wanted != span and self.run["keep"] != "draws"):
                continue
            if (chunk := self.read(span)) is not None:
                if wanted != span:
                    rows = slice(wanted.start - span.start, wanted.stop - span.start)
                    chunk = {name: values[rows] for name, values in chunk.items()}
                if done < wanted.start:
                    yield Span(cell, done, wanted.start)
                add(wanted, chunk)
                done = wanted.stop
        if done < repetitions:
            yield Span(cell, done, repetitions)

    def read(self, span: Span) -> Arrays | None:
        """The chunk, or None if it is absent or damaged. A damaged file is deleted and put on record."""
        path = self._chunk_path(span)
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
            origin = arrays.pop(_ORIGIN).item()
            arrays.pop(_REPETITION, None)
            if origin == self._origin(span) and arrays.keys() == self._names(span.cell):
                return arrays
        except Exception:  # damaged bytes raise almost anything, depending on where they are
            pass
        self.damaged.append(path)
        path.unlink(missing_ok=True)
        return None

    def write(self, span: Span, chunk: Arrays) -> None:
        """Store a chunk, whole or not at all."""
        arrays = chunk | {_ORIGIN: np.array(self._origin(span))}
        if self.run["keep"] == "draws":
            arrays[_REPETITION] = np.arange(span.start, span.stop, dtype=np.uint32)
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
        try:
            write_atomically(self._chunk_path(span), content.getvalue())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder}: {error.strerror or error}. The chunks finished so far are "
                "safe, and running the sweep again resumes from them.",
            ) from error

    def _open(self) -> dict[str, Any]:
        path, trial = self.folder / "sweep.json", self.programs[0].trial
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"out must be a folder, and {self.folder} is a file.")
        self.folder.mkdir(parents=True, exist_ok=True)
        present = [item.name for item in self.folder.iterdir() if not item.name.startswith(".")]
        ours = {
            "format": FORMAT,
            "version": VERSION,
            **self.run,
            "names": sorted(self.cells[0].values),
            "trial": getattr(trial, "__name__", type(trial).__name__),
            "written_by": _environment(),
            "first_cell": self._record(0),
        }
        if not present:
            _create(path, ours)
        elif not path.exists():
            raise InputError(f"{self.folder} is not empty, and has no sweep.json. {_ELSEWHERE}")
        theirs = _read_json(path)
        if theirs is not None and (theirs.get("format"), theirs.get("version")) != (FORMAT, VERSION):
            raise InputError(
                f"{path} has format {theirs.get('format')!r}, version {theirs.get('version')!r}; this jaxdfm "
                f"reads {FORMAT!r}, version {VERSION}. {_ELSEWHERE}"
            )
        if theirs is None or not ours.keys() <= theirs.keys() or not _is_record(theirs["first_cell"]):
            raise InputError(f"{path} is damaged, so it is unknown what the folder holds. {_ELSEWHERE}")
        for field in [*self.run, "names"]:
            if theirs[field] != ours[field]:
                raise InputError(
                    f"{self.folder} holds a sweep with {_setting(field, theirs[field])}, and this one has "
                    f"{_setting(field, ours[field])}. {_ELSEWHERE}"
                )
        return theirs

    def _check_first_cell(self, manifest: dict[str, Any], shared: bool) -> None:
        """Tell trials apart even when the folder has none of the cells that are asked for."""
        record = manifest["first_cell"]
        cell, program = make_cell(record["values"]), self.programs[0]
        for ours, its_program in zip(self.cells, self.programs, strict=True):
            if json.loads(ours.identity) == record["values"]:
                return self._check_trial(ours, its_program, record, manifest)
        if shared:
            return None
        if record["plain"]:
            return self._check_trial(make_cell(record["plain"]), None, record, manifest)
        name = getattr(program.trial, "__name__", type(program.trial).__name__)
        if (name, list(program.outputs)) != (manifest["trial"], record["outputs"]):
            raise self._other_trial(cell, manifest)
        return None

    def _check_trial(
        self, cell: Cell, program: Program | None, record: dict[str, Any], manifest: dict[str, Any]
    ) -> None:
        if program is None or program.kinds != record["traced"]:
            try:
                program = trace(self.programs[0].trial, cell, record["traced"])
            except Exception as error:
                raise self._other_trial(cell, manifest) from error
        if program.digest.portable != record["digest"]:
            raise self._other_trial(cell, manifest)

    def _other_trial(self, cell: Cell, manifest: dict[str, Any]) -> InputError:
        moved = manifest["written_by"] != _environment()
        return InputError(
            f"{self.folder} holds a sweep of another trial: for {cell.label}, its {manifest['trial']!r} "
            "computed something else than this one does. "
            + (f"It ran with {manifest['written_by']}, and this is {_environment()}. " if moved else "")
            + _ELSEWHERE
        )

    def _stored_record(self, cell: int) -> dict[str, Any] | None:
        record = _read_json(self._cell_folder(cell) / "cell.json")
        return record if _is_record(record) else None

    def _add_cell(self, cell: int, manifest: dict[str, Any]) -> dict[str, Any]:
        path = self._cell_folder(cell) / "cell.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        _create(path, self._record(cell))
        if (record := self._stored_record(cell)) is None:
            # The record was damaged. Each chunk names the trial that made it, so none can be mistaken.
            record = self._record(cell)
            write_atomically(path, json.dumps(record, indent=1))
        # Another run may have been first.
        self._check_trial(self.cells[cell], self.programs[cell], record, manifest)
        return record

    def _record(self, cell: int) -> dict[str, Any]:
        values, program = self.cells[cell].values, self.programs[cell]
        return {
            "values": json.loads(self.cells[cell].identity),
            "plain": values if all(map(is_plain, values.values())) else None,
            "traced": program.kinds,
            "outputs": list(program.outputs),
            "digest": program.digest.portable,
        }

    def _cell_folder(self, cell: int) -> Path:
        return self.folder / "cells" / hashlib.sha256(self.cells[cell].identity.encode()).hexdigest()[:16]

    def _chunk_path(self, span: Span) -> Path:
        return self._cell_folder(span.cell) / f"{span.start:010}-{span.stop:010}.npz"

    def _names(self, cell: int) -> set[str]:
        outputs = set(self.programs[cell].outputs)
        return outputs | {FAILED} if self.run["keep"] == "draws" else outputs - {FLAG} | {COUNT}

    def _origin(self, span: Span) -> str:
        """What a chunk is a chunk of, so that a file copied from elsewhere or renamed is not taken for it."""
        parts = [self.run, self.cells[span.cell].identity, self._digests[span.cell], span.start, span.stop]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _environment() -> str:
    return f"jaxdfm {__version__} and JAX {jax.__version__} on {devices()[0].platform}"


def _setting(field: str, value: Any) -> str:
    if field == "seed" and isinstance(value, list) and len(value) == 2:
        value = value[0] * 2**32 + value[1]
    return f"the grid names {value}" if field == "names" else f"{field}={value!r}"


def _is_record(record: Any) -> bool:
    return isinstance(record, dict) and {"values", "plain", "traced", "outputs", "digest"} <= record.keys()


def _read_json(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _create(path: Path, content: dict[str, Any]) -> None:
    """Write the file whole, unless it exists. Of two runs that try at once, one wins."""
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
