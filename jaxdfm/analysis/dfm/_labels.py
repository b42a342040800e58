"""Names for the parameters."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core.dfm import AnyParameters


def flattened(params: AnyParameters) -> np.ndarray:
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


class FreeParameters:
    """The rows of a table of estimates. Intercepts are shown in the original units, as the series' means."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def places(self) -> pd.Series:
        """Each one's place in `flattened`."""
        return free_parameters(self._problem)

    @property
    def labels(self) -> pd.Index:
        return self.places.index

    @property
    def units(self) -> np.ndarray:
        """What each one is multiplied by."""
        return self._with_intercepts(1, self._problem.scale)

    def values(self, params: AnyParameters) -> np.ndarray:
        """The table's values, along the last axis."""
        return flattened(params)[..., self.places] * self.units + self._with_intercepts(0, self._problem.mean)

    def _with_intercepts(self, others: float, own: np.ndarray) -> np.ndarray:
        values = np.full(len(self.places), others, self._problem.values.dtype)
        return np.r_[values[: -len(own)], own] if self._problem.intercepts else values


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
    for place, name in enumerate(series if problem.intercepts else ()):
        rows.append(("intercept", name, "", first_noise + model.noise_dynamics.size + place))
    index = pd.MultiIndex.from_tuples([row[:3] for row in rows], names=["parameter", "equation", "term"])
    return pd.Series([row[3] for row in rows], index)


def lagged(name: Any, lag: int) -> str:
    """``f1`` at lag 0, ``f1(-2)`` at lag 2."""
    return f"{name}(-{lag})" if lag else str(name)
