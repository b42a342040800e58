"""Names for the parameters and for future periods."""

import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core.dfm import Parameters


def flattened(params: Parameters) -> np.ndarray:
    """The parameters in the order of ``ravel_pytree``, along the last axis. Leading batch axes stay."""
    batch = params.noise_variance.shape[:-1]
    sizes = [int(np.prod(leaf.shape[len(batch) :])) for leaf in params]
    return np.concatenate(
        [np.reshape(leaf, (*batch, size)) for leaf, size in zip(params, sizes, strict=True)], axis=-1
    )


def unflattened(vector: np.ndarray, like: Any) -> Any:
    """The entries of the vector in the structure and shapes of a pytree."""
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(vector, np.cumsum([leaf.size for leaf in leaves])[:-1])
    return jax.tree.unflatten(
        structure, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)]
    )


def free_parameters(problem: Problem) -> pd.Series:
    """Each free parameter's place in `flattened`, indexed by its kind, its equation and its term."""
    model, series, factors = problem.model, list(problem.series), list(problem.factor_names)
    first_dynamic = model.loadings.size
    first_variance = first_dynamic + model.dynamics.size
    first_noise = first_variance + len(series)
    rows: list[tuple[Any, ...]] = []
    for kind, equations, mask, offset, first_lag in (
        ("dynamics", factors, model.dynamics, first_dynamic, 1),
        ("loading", series, model.loadings, 0, 0),
    ):
        for equation, lag, factor in np.argwhere(mask.swapaxes(0, 1)):
            place = offset + np.ravel_multi_index((lag, equation, factor), mask.shape)
            rows.append((kind, equations[equation], lagged(factors[factor], lag + first_lag), place))
    for place, name in enumerate(["all"] if model.scalar_noise else series):
        rows.append(("noise variance", name, "", first_variance + place))
    for place, (equation, lag) in enumerate(np.argwhere(model.noise_dynamics)):
        rows.append(("noise dynamics", series[equation], lagged("noise", lag + 1), first_noise + place))
    index = pd.MultiIndex.from_tuples([row[:3] for row in rows], names=["parameter", "equation", "term"])
    return pd.Series([row[3] for row in rows], index)


def lagged(name: Any, lag: int) -> str:
    """``f1`` at lag 0, ``f1(-2)`` at lag 2."""
    return f"{name}(-{lag})" if lag else str(name)


def future_periods(periods: pd.Index, horizon: int) -> pd.Index:
    """The periods after the sample, or the horizons 1 … h if the sample's labels have no regular step."""
    if isinstance(periods, pd.PeriodIndex):
        return pd.period_range(periods[-1] + 1, periods=horizon, name=periods.name)
    if isinstance(periods, pd.DatetimeIndex) and (step := periods.freq or _inferred_step(periods)):
        return pd.date_range(periods[-1], periods=horizon + 1, freq=step, name=periods.name)[1:]
    if periods.dtype.kind in "iu" and len(steps := np.unique(np.diff(periods))) == 1 and steps[0] > 0:
        return pd.Index(periods[-1] + steps[0] * np.arange(1, horizon + 1), name=periods.name)
    return pd.RangeIndex(1, horizon + 1, name="horizon")


def _inferred_step(periods: pd.DatetimeIndex) -> Any:
    # pandas warns that this will become an offset instead of a string. Either will do.
    with warnings.catch_warnings(action="ignore"):
        return periods.inferred_freq
