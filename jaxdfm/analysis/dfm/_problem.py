"""A checked panel together with the model to fit to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import precision
from jaxdfm.analysis._panel import as_panel, warn_unsuitable
from jaxdfm.core.dfm import Restrictions, restrictions, slot_count


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a fit. ``values`` is (x − mean) / scale, in the precision of the fit."""

    values: np.ndarray
    periods: pd.Index
    series: pd.Index
    mean: np.ndarray
    scale: np.ndarray
    factor_names: pd.Index
    order: int
    noise: str
    noise_order: int
    dynamics: str
    loading_lags: int
    pattern: np.ndarray | None
    likelihood: str
    demeaned: bool

    @cached_property
    def model(self) -> Restrictions:
        return restrictions(
            len(self.series),
            len(self.factor_names),
            self.order,
            noise=self.noise,
            noise_order=self.noise_order,
            dynamics=self.dynamics,
            loading_lags=self.loading_lags,
            pattern=self.pattern,
        )

    @cached_property
    def slots(self) -> int:
        return slot_count(self.values, self.noise_order) or 0

    def with_size(self, factors: int, order: int) -> "Problem":
        """The same panel and options, with another number of factors and another order."""
        return replace(self, factor_names=_numbered(factors), order=order)

    def describe(self) -> str:
        """The model in a few words."""
        count = len(self.factor_names)
        law = (
            f"{'diagonal ' if self.dynamics == 'diagonal' else ''}VAR({self.order})"
            if self.order
            else "static"
        )
        noise = f"{self.noise}{f' AR({self.noise_order})' if self.noise_order else ''} noise"
        lags = f", loadings up to lag {self.loading_lags}" if self.loading_lags else ""
        return f"{count} {law} factor{'s' if count > 1 else ''}, {noise}{lags}"


def pose(
    x: Any,
    factors: int,
    *,
    likelihood: str,
    standardize: bool,
    demean: bool,
    dtype: Any,
    pattern: Any = None,
    **options: Any,
) -> Problem:
    """Check the arguments of `fit_dfm`, and centre and scale the panel. ``options`` go to `restrictions`."""
    panel = as_panel(x, allow_missing=True)
    values, periods, series = panel
    missing = np.isnan(values)
    if choice("likelihood", likelihood, ("exact", "whittle")) == "whittle" and missing.any():
        raise InputError(
            f"The Whittle likelihood needs a complete panel, and there are gaps in "
            f"{listed(series[missing.any(axis=0)])}. Use likelihood='exact', which takes any gaps."
        )
    names = None
    if isinstance(pattern, pd.DataFrame):
        names, pattern = pattern.columns, _in_order(pattern, series)
    model = restrictions(len(series), factors, pattern=pattern, **options)
    counts = len(periods) - missing.sum(axis=0)
    _require_observations(counts, len(periods), series, model)
    warn_unsuitable(panel)

    # Dividing by the peak first keeps the squares of very large or very small units finite.
    peak = np.fmax.reduce(abs(values))
    unit = np.where(missing, 0, values / peak)
    average = unit.sum(axis=0) / counts
    spread = np.sqrt((np.where(missing, 0, unit - average) ** 2).sum(axis=0) / (counts - 1))
    mean = average * peak if demean else np.zeros(len(series))
    scale = spread * peak if standardize else np.ones(len(series))
    with precision(dtype) as resolved:
        _require_range(peak / scale, series, resolved)
        fitted = np.ascontiguousarray((values - mean) / scale, dtype=resolved)
    return Problem(
        fitted,
        periods,
        series,
        mean,
        scale,
        _numbered(factors) if names is None else names,
        order=len(model.dynamics),
        noise=options["noise"],
        noise_order=model.noise_dynamics.shape[1],
        dynamics=options["dynamics"],
        loading_lags=len(model.loadings) - 1,
        pattern=None if pattern is None else np.asarray(model.loadings),
        likelihood=likelihood,
        demeaned=bool(demean),
    )


def _numbered(factors: int) -> pd.Index:
    return pd.Index([f"f{number + 1}" for number in range(factors)])


def _in_order(pattern: pd.DataFrame, series: pd.Index) -> np.ndarray:
    if pattern.index.has_duplicates or pattern.columns.has_duplicates:
        raise InputError(
            "The labels of pattern repeat. Give one row for each series, one column for each factor."
        )
    if len(absent := series.difference(pattern.index, sort=False)):
        raise InputError(f"pattern has no row for {listed(absent)}. Index it by the names of the series.")
    return pattern.loc[series].to_numpy()


def _require_observations(counts: np.ndarray, periods: int, series: pd.Index, model: Restrictions) -> None:
    order, factors, _ = model.dynamics.shape
    if periods <= order * factors + 1:
        raise InputError(
            f"x has {periods} periods, too few for a VAR({order}) of {factors} factors. Lower either."
        )
    needed = np.sum(model.loadings, axis=(0, 2)) + model.noise_dynamics.shape[1] + 2
    if (short := counts < needed).any():
        raise InputError(
            f"Too few observations for their own parameters in {listed(series[short])}: they need at least "
            f"{needed[short].max()}. Leave them out, or fit a smaller model."
        )


def _require_range(sizes: np.ndarray, series: pd.Index, dtype: np.dtype) -> None:
    limit = float(np.finfo(dtype).max) ** 0.4
    if (extreme := (sizes > limit) | (sizes < 1 / limit)).any():
        raise InputError(
            f"The units of {listed(series[extreme])} are too large or too small for their variances to be "
            f"held in {dtype.name}. Rescale them, or use standardize=True."
        )
