"""The result of a stored sweep, without its trial."""

import os
from typing import Any

import numpy as np

from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm.simulation.sweep._folder import Folder, Record, as_path, identity_of
from jaxdfm.simulation.sweep._grid import Cell
from jaxdfm.simulation.sweep._result import SweepResult
from jaxdfm.simulation.sweep._tally import Tally, common_outputs
from jaxdfm.simulation.sweep._trace import Output


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Open what `sweep` has stored in a folder, without its trial.

    Nothing is computed, and the folder is not changed.

    Parameters
    ----------
    folder
        What was passed to `sweep` as ``out``.

    Returns
    -------
    SweepResult
        Every cell in the folder, in the order in which they were first run. Grid values other than numbers
        and text appear by their names. ``static`` is empty.

    Notes
    -----
    The sweep may be unfinished, or still running. Then there is a `DataWarning`, ``completed`` counts each
    cell's repetitions, the summaries are of those, and the draws that are missing are NaN.

    Examples
    --------
    >>> import tempfile
    >>> import jax
    >>> import jaxdfm
    >>> def trial(key, shift):
    ...     sample = shift + jax.random.normal(key, (25,))
    ...     return {"rejected": abs(5 * sample.mean()) > 1.96}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = jaxdfm.sweep(trial, {"shift": [0.0, 0.5]}, repetitions=10_000, out=folder)
    ...     stored = jaxdfm.load_sweep(folder)
    >>> stored.completed.tolist(), stored.mean["rejected"].round(2).tolist()
    ([10000, 10000], [0.05, 0.71])
    """
    path = as_path("folder", folder)
    inner = listed(
        sorted(found.parent for depth in ("*", "*/*") for found in path.glob(f"{depth}/sweep.json")), 4
    )
    files = Folder(path, f"Sweeps are in {inner}." if inner else "Give the folder that sweep had as out=.")
    found = {place: files.record(place) for place in files.places()}
    files.damaged |= {place / "cell.json": None for place, record in found.items() if record is None}
    records = sorted(filter(None, found.values()), key=_order)
    cells = [Cell(_values(record), identity_of(record)) for record in records]
    # A running sweep adds files meanwhile. Chunks are read twice, to hold no more than one beside the result.
    stored, outputs, repetitions = set(), {}, 0
    for cell, record in enumerate(records):
        for span, chunk in files.chunks(cell, record):
            stored.add(span)
            repetitions = max(repetitions, span.stop)
            outputs[cell] = {
                n: Output(chunk[n].shape[1:], chunk[n].dtype) for n in record["outputs"] if n in chunk
            }
    if not stored:
        raise InputError(f"{path} holds no finished chunk yet. Run the sweep first.")
    common = common_outputs([cells[cell] for cell in outputs], list(outputs.values()))
    if sum(span.size for span in stored) < len(cells) * repetitions:
        common = {
            name: Output(shape, np.result_type(kind, np.float32)) for name, (shape, kind) in common.items()
        }
    tally = Tally(common, len(cells), repetitions, files.run["keep"] == "draws")
    for draws in (tally.draws or {}).values():
        draws[...] = np.nan if draws.dtype.kind == "f" else 0
    for cell, record in enumerate(records):
        for span, chunk in files.chunks(cell, record, repetitions):
            tally.add(span, chunk)

    result = SweepResult(repetitions, int(tally.done.sum()), (), cells, common, tally, files.run["seed"])
    if files.damaged:
        warn(f"Damaged files were left out: {listed(files.damaged, 3)}. Running the sweep again mends them.")
    asked = np.array([record.get("repetitions", 0) for record in records])
    if (short := tally.done < np.maximum(asked, repetitions)).any():
        most = max(asked.max(), repetitions)
        counts = listed((f"{cells[i].label} ({tally.done[i]:,})" for i in np.flatnonzero(short)), 3)
        warn(f"The sweep is unfinished. Of {most:,} repetitions, fewer are stored for {counts}.")
    if result.failures.any():
        warn(result._failure_note(), ConvergenceWarning)
    return result


def _values(record: Record) -> dict[str, Any]:
    return record.get("shown") or record["plain"] or record["values"]


def _order(record: Record) -> Any:
    """Cells that the first release stored have no number, and go by their values."""
    values = [(0, v) if isinstance(v, int | float) else (1, str(v)) for v in _values(record).values()]
    return record.get("number", -1), values
