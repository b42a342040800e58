"""The stored form of a fit: a NumPy ``.npz`` archive of plain arrays and one JSON document."""

import io
import json
import os
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError, listed, warn
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core.dfm import Fit, Parameters, Status, checked
from jaxdfm.data import write_atomically

FORMAT, VERSION = "jaxdfm.dfm", 2
_OPTIONS = ("order", "noise", "noise_order", "dynamics", "loading_lags", "likelihood", "demeaned")
_SINCE_VERSION_2 = ("intercepts", "noise_floor", "aggregation", "factor_blocks", "factor_orders")
_LABELS = ("periods", "series", "factor_names")
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    IndexError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


def write(
    path: str | os.PathLike[str], problem: Problem, fit: Fit, starts: int, applied: Problem | None
) -> None:
    """Write the file in one step, or not at all. ``applied`` holds any data that the fit was applied to."""
    if problem.prior is not None:
        raise InputError(
            "A saved fit holds no code, so it cannot keep a penalty. Keep fit.params, for example with "
            "numpy.savez, and give them to fit_dfm as start= together with the penalty."
        )
    labels = {name: getattr(problem, name) for name in _LABELS}
    arrays: dict[str, Any] = fit.params._asdict() | {
        "data": problem.values,
        "mean": problem.mean,
        "scale": problem.scale,
        "excluded": problem.excluded,
        "at_bound": fit.at_bound,
        "pattern": problem.model.loadings,
    }
    if problem.blocks is not None:
        labels["blocks"], arrays["blocks"] = problem.blocks.columns, problem.blocks.to_numpy()
    if applied is not None:
        labels["applied_periods"], arrays["applied_data"] = applied.periods, applied.values
    header = {
        "format": FORMAT,
        "version": VERSION,
        "options": {name: getattr(problem, name) for name in _OPTIONS + _SINCE_VERSION_2},
        "labels": {name: _encoded(index) for name, index in labels.items()},
        "loglik": float(fit.loglik),
        "status": Status(int(fit.status)).name,
        "iterations": int(fit.iterations),
        "starts": starts,
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomically(path, buffer.getvalue())


def read(path: str | os.PathLike[str]) -> tuple[Problem, Fit, int, Problem | None]:
    """What `write` was given."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        raise InputError(f"There is no file {path!r}. Give the path that was passed to fit.save().")
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError("it holds another format")
            if header["version"] in (1, VERSION):
                if "options" not in header:
                    raise ValueError(f"it has no options, which version {header['version']} needs")
                return _restored(header, archive)
    except _DAMAGE as error:
        raise InputError(f"{path} is not a saved fit, or is damaged ({error}). Save the fit again.") from None
    raise InputError(
        f"{path} has format version {header['version']!r}, but only 1 and {VERSION} can be read. "
        "Upgrade jaxdfm."
    )


def _restored(header: dict[str, Any], archive: Any) -> tuple[Problem, Fit, int, Problem | None]:
    values, pattern, at_bound = archive["data"], archive["pattern"], archive["at_bound"].astype(bool)
    labels = {name: _decoded(stored) for name, stored in header["labels"].items()}
    names = _OPTIONS + _SINCE_VERSION_2 * (header["version"] > 1)
    options = {name: header["options"][name] for name in names}
    problem = Problem(
        values,
        mean=archive["mean"].astype(float),
        scale=archive["scale"].astype(float),
        excluded=archive["excluded"].astype(bool) if header["version"] > 1 else np.zeros(len(values), bool),
        pattern=None if pattern.all() and "blocks" not in labels else pattern,
        blocks=pd.DataFrame(archive["blocks"], labels["series"], labels["blocks"])
        if "blocks" in labels
        else None,
        **{name: labels[name] for name in _LABELS},
        **{name: tuple(value) if isinstance(value, list) else value for name, value in options.items()},  # type: ignore[arg-type]
    )
    applied = None
    if (periods := labels.get("applied_periods")) is not None:
        excluded = periods.isin(problem.periods[problem.excluded])
        applied = replace(
            problem, values=archive["applied_data"].astype(values.dtype), periods=periods, excluded=excluded
        )
    choice("likelihood", problem.likelihood, ("exact", "whittle"))
    choice("the precision", values.dtype.name, ("float64", "float32"))
    params = Parameters(*(archive[name].astype(values.dtype) for name in Parameters._fields))
    checked(params, values, problem.model)
    shapes = {problem.mean.shape, problem.scale.shape, at_bound.shape, params.noise_variance.shape}
    if (
        len(shapes) > 1
        or any(
            one.values.shape != (len(one.periods), len(one.series)) for one in (problem, applied or problem)
        )
        or problem.excluded.shape != problem.periods.shape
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
    return problem, Fit(params, *report, at_bound), int(header["starts"]), applied  # type: ignore[call-arg]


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
        return named | {
            "kind": "times",
            "values": index.asi8.tolist(),
            "unit": index.unit,
            "zone": zone,
            "step": _step(index.freq),
        }
    values = [label.item() if isinstance(label, np.generic) else label for label in index.tolist()]
    if other := [label for label in values if not isinstance(label, str | int | float | None)]:
        warn(f"These labels are saved as text: {listed(other, 3)}.")
        values = [str(label) for label in values]
    return named | {"kind": "plain", "values": values}


def _step(offset: Any) -> dict[str, Any] | None:
    """The calendar that dates follow, if it has a name. Holidays cannot be read off the dates."""
    if offset is None or type(offset) is pd.DateOffset:
        return None
    if not type(offset).__name__.startswith("Custom"):
        return {"name": offset.freqstr}
    days = "".join(str(int(day)) for day in offset.calendar.weekmask)
    return {
        "name": offset.freqstr,
        "weekmask": days,
        "holidays": [str(day) for day in offset.calendar.holidays],
    }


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
        times = times if stored["zone"] is None else times.tz_localize("UTC").tz_convert(stored["zone"])
        if step := stored.get("step"):
            offset = to_offset(step["name"])
            if "weekmask" in step:
                offset = type(offset)(offset.n, weekmask=step["weekmask"], holidays=step["holidays"])
            # Options that are not stored, such as business hours, can keep the dates from following it.
            with suppress(ValueError):
                times = pd.DatetimeIndex(times, freq=offset)
        return times
    return pd.Index(stored["values"], name=stored["name"])
