"""The stored form of a fit: a NumPy ``.npz`` archive of plain arrays and one JSON document."""

import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError, listed, warn
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core.dfm import Fit, Parameters, Status, checked
from jaxdfm.data import write_atomically

FORMAT, VERSION = "jaxdfm.dfm", 1
_OPTIONS = ("order", "noise", "noise_order", "dynamics", "loading_lags", "likelihood", "demeaned")
_LABELS = ("periods", "series", "factor_names")


def write(path: str | os.PathLike[str], problem: Problem, fit: Fit, starts: int) -> None:
    """Write the file in one step, or not at all."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "options": {name: getattr(problem, name) for name in _OPTIONS},
        "labels": {name: _encoded(getattr(problem, name)) for name in _LABELS},
        "loglik": float(fit.loglik),
        "status": Status(int(fit.status)).name,
        "iterations": int(fit.iterations),
        "starts": starts,
    }
    arrays: dict[str, Any] = fit.params._asdict() | {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "data": problem.values,
        "mean": problem.mean,
        "scale": problem.scale,
        "at_bound": fit.at_bound,
        "pattern": problem.model.loadings,
    }
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomically(path, buffer.getvalue())


def read(path: str | os.PathLike[str]) -> tuple[Problem, Fit, int]:
    """What `write` was given."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        raise InputError(f"There is no file {path!r}. Give the path that was passed to fit.save().")
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError("it holds another format")
            if header["version"] == VERSION:
                return _restored(header, archive)
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is not a saved fit, or is damaged ({error}). Save the fit again.") from None
    raise InputError(
        f"{path} has format version {header['version']!r}, but only {VERSION} can be read. Upgrade jaxdfm."
    )


def _restored(header: dict[str, Any], archive: Any) -> tuple[Problem, Fit, int]:
    values, pattern, at_bound = archive["data"], archive["pattern"], archive["at_bound"].astype(bool)
    problem = Problem(
        values,
        mean=archive["mean"].astype(float),
        scale=archive["scale"].astype(float),
        pattern=None if pattern.all() else pattern,
        **{name: _decoded(header["labels"][name]) for name in _LABELS},
        **{name: header["options"][name] for name in _OPTIONS},
    )
    choice("likelihood", problem.likelihood, ("exact", "whittle"))
    choice("the precision", values.dtype.name, ("float64", "float32"))
    params = Parameters(*(archive[name].astype(values.dtype) for name in Parameters._fields))
    checked(params, values, problem.model)
    shapes = {problem.mean.shape, problem.scale.shape, at_bound.shape, params.noise_variance.shape}
    if (
        len(shapes) > 1
        or len(problem.periods) != len(values)
        or not all(np.isfinite(a).all() for a in params)
    ):
        raise ValueError("its arrays do not fit together")
    status = Status[header["status"]]
    report: tuple[Any, ...] = (
        float(header["loglik"]),
        status == Status.CONVERGED,
        status,
        int(header["iterations"]),
    )
    return problem, Fit(params, *report, at_bound), int(header["starts"])  # type: ignore[call-arg]


def _encoded(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        return {
            "kind": "levels",
            "levels": [_encoded(index.get_level_values(i)) for i in range(index.nlevels)],
        }
    named: dict[str, Any] = {
        "name": index.name if isinstance(index.name, str | int | None) else str(index.name)
    }
    if isinstance(index, pd.PeriodIndex):
        return named | {"kind": "periods", "values": index.asi8.tolist(), "step": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        return named | {"kind": "times", "values": index.asi8.tolist(), "unit": index.unit, "zone": zone}
    values = [label.item() if isinstance(label, np.generic) else label for label in index.tolist()]
    if other := [label for label in values if not isinstance(label, str | int | float | None)]:
        warn(f"These labels are saved as text: {listed(other, 3)}.")
        values = [str(label) for label in values]
    return named | {"kind": "plain", "values": values}


def _decoded(stored: dict[str, Any]) -> Any:
    kind = choice("the kind of labels", stored["kind"], ("levels", "periods", "times", "plain"))
    if kind == "levels":
        return pd.MultiIndex.from_arrays([_decoded(level) for level in stored["levels"]])
    if kind == "periods":
        return pd.PeriodIndex.from_ordinals(stored["values"], freq=stored["step"], name=stored["name"])
    if kind == "times":
        times = pd.DatetimeIndex(
            np.array(stored["values"], f"datetime64[{stored['unit']}]"), name=stored["name"]
        )
        return times if stored["zone"] is None else times.tz_localize("UTC").tz_convert(stored["zone"])
    return pd.Index(stored["values"], name=stored["name"])
