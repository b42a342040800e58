"""Opening a folder for a sweep: making sure that what it holds comes from this trial."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from jaxdfm import __version__
from jaxdfm._errors import InputError
from jaxdfm._runtime import devices, hashed
from jaxdfm.data import write_atomically
from jaxdfm.simulation.sweep._folder import FORMAT, VERSION, Folder, Record, create, identity_of, read_json
from jaxdfm.simulation.sweep._grid import is_plain, make_cell, shown
from jaxdfm.simulation.sweep._job import Job
from jaxdfm.simulation.sweep._proof import digest, disagreement, marks, sample_size, verdict
from jaxdfm.simulation.sweep._runner import Arrays, Span

Compute = Callable[[list[Span]], Iterator[tuple[Span, Arrays]]]
_ELSEWHERE = "Nothing was changed. Give another folder."
_KINDS = {int: "int", float: "float"}


class Store:
    """A folder that has been checked to belong to a job's trial, seed, precision and ``keep``.

    Attributes:
        records: For each of the job's cells, the record that its chunks are stored under.
    """

    def __init__(self, path: Path, job: Job, repetitions: int, compute: Compute) -> None:
        self.job, self.repetitions, self.compute = job, repetitions, compute
        ours = list(map(self._record, range(len(job.cells))))
        self.folder = self._open(path, ours[0])
        stored = [self.folder.record(self.folder.place(record)) for record in ours]
        proved = self._prove({cell: record for cell, record in enumerate(stored) if record})
        if not proved:
            self._prove_elsewhere({identity_of(record) for record in ours})
        known = len(self.folder.places())
        self.records = [
            self._settle(cell, record | {"number": known + cell}, stored[cell], cell in proved)
            for cell, record in enumerate(ours)
        ]

    def _open(self, path: Path, first: Record) -> Folder:
        settings = self.job.run | {"names": sorted(first["values"])}
        if not any(not item.name.startswith(".") for item in path.glob("*")):
            about = {"trial": self._name(), "written_by": _environment(), "first_cell": first}
            create(path / "sweep.json", {"format": FORMAT, "version": VERSION} | settings | about)
        folder = Folder(path, _ELSEWHERE)
        for field, value in settings.items():
            if folder.manifest[field] != value:
                raise InputError(
                    f"{path} holds a sweep with {_setting(field, folder.manifest[field])}, and this one has "
                    f"{_setting(field, value)}. {_ELSEWHERE}"
                )
        return folder

    def _prove(self, records: dict[int, Record]) -> set[int]:
        """The cells whose records are shown to be of this trial. Of the others, no repetition is stored."""
        proved, doubtful = set(), {}
        for cell, record in records.items():
            later = map(read_json, self.folder.place(record).glob("marks-*.json"))
            same = verdict(self.job.design(cell), [record.get("marks", {}), *later])
            if same is False or sorted(record["outputs"]) != sorted(self.job.design(cell).program.outputs):
                raise self._other_trial(cell, "computed something else than this one does")
            if same:
                proved.add(cell)
            else:
                doubtful[cell] = record
        samples = dict(pair for cell, record in doubtful.items() for pair in self._sample(cell, record))
        for span, chunk in self.compute(list(samples)):
            if name := disagreement(self.job.design(span.cell), samples[span], chunk, self.job.run["dtype"]):
                raise self._other_trial(span.cell, f"gave other values of {name!r} than this one does")
            proved.add(span.cell)
        return proved

    def _sample(self, cell: int, record: Record) -> Iterator[tuple[Span, Arrays]]:
        """The stored repetitions that are to be computed again."""
        count = max((span.stop for span in self.folder.spans(cell, record)), default=0)
        left = sample_size(self.job.runner(cell), count)
        for span, chunk in self.folder.chunks(cell, record):
            if span.size > left and self.job.run["keep"] == "draws":
                span, chunk = span._replace(stop=span.start + left), {n: v[:left] for n, v in chunk.items()}
            yield span, chunk
            if (left := left - span.size) <= 0:
                return

    def _prove_elsewhere(self, asked: set[str]) -> None:
        """Tell trials apart even when the folder has nothing of the cells that are asked for."""
        first = self.folder.manifest["first_cell"]
        records = (self.folder.record(place) for place in [self.folder.place(first), *self.folder.places()])
        others = [r for r in records if r and identity_of(r) not in asked and self.folder.spans(0, r)]
        if witness := next((record for record in others if record["plain"]), None):
            cell = self.job.add(make_cell(witness["plain"]))
            try:
                self.job.design(cell)
            except Exception as error:
                raise self._other_trial(cell, "ran, and this one fails") from error
            self._prove({cell: witness})
        elif others and (self._name(), list(self.job.design(0).program.outputs)) != (
            self.folder.manifest["trial"],
            first["outputs"],
        ):
            raise self._other_trial(0, "had another name or other outputs")

    def _settle(self, cell: int, ours: Record, stored: Record | None, proved: bool) -> Record:
        """The record to go by, now that the folder is accepted."""
        place = self.folder.place(ours)
        if stored is None:
            create(place / "cell.json", ours)
            # Another run may have been first.
            if (stored := self.folder.record(place)) and stored["digest"] != ours["digest"]:
                proved = bool(self._prove({cell: stored}))
        if stored is None or not (proved or stored["digest"] == ours["digest"]):
            # Each chunk names the record that it was stored under, so none can be mistaken for this one's.
            write_atomically(place / "cell.json", json.dumps(ours, indent=1))
            return ours
        later = place / f"marks-{hashed(ours['marks'])[:16]}.json"
        if stored.get("marks") != ours["marks"] and not later.exists():
            with suppress(OSError):  # a finished folder may be read-only
                create(later, ours["marks"])
        return stored

    def _record(self, cell: int) -> Record:
        design = self.job.design(cell)
        values = design.cell.values
        return {
            "values": json.loads(design.cell.identity),
            "plain": values if all(map(is_plain, values.values())) else None,
            "shown": {name: text if is_plain(text := shown(v)) else str(text) for name, v in values.items()},
            "traced": {name: _KINDS.get(type(values[name]), "array") for name in design.arguments},
            "outputs": list(design.program.outputs),
            "repetitions": self.repetitions,
            "digest": digest(design),
            "marks": marks(design),
        }

    def _name(self) -> str:
        return getattr(self.job.trial, "__name__", type(self.job.trial).__name__)

    def _other_trial(self, cell: int, difference: str) -> InputError:
        name, writer = (self.folder.manifest[field] for field in ("trial", "written_by"))
        moved = f"It ran with {writer}, and this is {_environment()}. " * (writer != _environment())
        return InputError(
            f"{self.folder.path} holds a sweep of another trial: for {self.job.cells[cell].label}, its "
            f"{name!r} {difference}. {moved}{_ELSEWHERE}"
        )


def _environment() -> str:
    return f"jaxdfm {__version__} and JAX {jax.__version__} on {devices()[0].platform}"


def _setting(field: str, value: Any) -> str:
    if field == "seed" and len(value) == 2 and all(isinstance(word, int) for word in value):
        value = value[0] * 2**32 + value[1]
    return f"the grid names {value}" if field == "names" else f"{field}={value!r}"
