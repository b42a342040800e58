"""Standard errors and simultaneous confidence intervals of a band fit."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError
from jaxdfm.analysis._runtime import Seed, as_key, precision, progress_bar, to_numpy
from jaxdfm.analysis.bands._state import State
from jaxdfm.core._batching import chunk_size, map_draws
from jaxdfm.core._jit import kernel
from jaxdfm.core.bands._calibration import largest_error_draws
from jaxdfm.core.bands._covariance import AnchoredCovariance, allow_for_weak_factors, variances
from jaxdfm.core.bands._families import noise_law
from jaxdfm.core.bands._model import flatten

_GROUPS = {"noise": "noise", "loadings": "loading", "factor_spectrum": "factor", "all": ""}


@kernel(quick_compile=True)
def _moments(covariance: Any) -> tuple[Any, ...]:
    """Estimates, their standard errors, those widened for weak factors, and the law of the noise."""
    anchored = isinstance(covariance, AnchoredCovariance)
    widened = jax.vmap(allow_for_weak_factors)(covariance) if anchored else covariance
    both = jax.tree.map(lambda *pair: jax.numpy.stack(pair), covariance, widened)
    plain, wide = jax.vmap(jax.vmap(variances))(both) ** 0.5
    return jax.vmap(flatten)(covariance.model), plain, wide, noise_law(covariance)


def estimates(state: State) -> pd.DataFrame:
    """Every free parameter with its standard error."""
    with precision(state.dtype):
        values, errors, _, _ = to_numpy(_moments(state.covariance))
    return pd.DataFrame(
        {"estimate": state.outward(values), "standard_error": abs(state.outward(errors))}, state.labels()
    )


def intervals(
    state: State, at_bound: np.ndarray, parameters: str, level: float, adjust: str, draws: int, seed: Seed
) -> pd.DataFrame:
    """The work behind `BandFit.confidence_intervals`."""
    group = _GROUPS[choice("parameters", parameters, _GROUPS)]
    level, draws, key = fraction("level", level), integer("draws", draws), as_key(seed)
    adjust = choice("adjust", adjust, ("sidak", "bonferroni", "max", "none"))
    labels = state.labels()
    kinds = labels.get_level_values("parameter")
    chosen = np.asarray(kinds.str.startswith(group))
    if not chosen.any():
        raise InputError("The pattern fixes every loading, so there is no interval to give.")
    with precision(state.dtype):
        values, _, errors, (noise, freedom) = to_numpy(_moments(state.covariance))
        if adjust == "max":
            miss = 2 * special.ndtr(-_largest_error(state, chosen, level, draws, key))
        else:
            count = 1 if adjust == "none" else chosen.sum()
            miss = -np.expm1(np.log(level) / count) if adjust == "sidak" else (1 - level) / count

    values, noise, freedom = (array.astype(float) for array in (values, noise, freedom))
    residual = 2 * (np.array(state.sizes)[:, None] - len(state.factors))
    reach = -special.stdtrit(residual, miss / 2) * errors
    low, high = values - reach, values + reach
    # Spectra are positive and their estimates skewed, so they get the intervals of a gamma law.
    factors, series = len(state.factors), len(state.series)
    diagonal = 2 * series * factors + np.arange(factors) * (factors + 1)
    with np.errstate(divide="ignore", over="ignore"):
        for place, centre, shape in (
            (diagonal, values[:, diagonal], (values[:, diagonal] / errors[:, diagonal]) ** 2),
            (slice(-series, None), noise, freedom),
        ):
            # With a shape near zero the estimate says nothing, and the formula's lower end is too high.
            low[:, place] = np.minimum(
                centre * shape / special.gammainccinv(shape, miss / 2), values[:, place]
            )
            high[:, place] = centre * shape / special.gammaincinv(shape, miss / 2)
        low, high = np.sort([state.outward(low), state.outward(high)], axis=0)
    flagged = np.take(at_bound.any(axis=1), np.asarray(labels.codes[0]))
    flagged[kinds == "noise"] = at_bound.ravel()
    return pd.DataFrame(
        {"estimate": state.outward(values), "low": low, "high": high, "at_bound": flagged}, labels
    )[chosen]


def _largest_error(state: State, chosen: np.ndarray, level: float, draws: int, key: jax.Array) -> float:
    rank = int(np.ceil(level * (draws + 1) - 1e-9))
    if rank > draws:
        raise InputError(f"{draws} draws are too few for level={level}. Use more draws, or adjust='sidak'.")
    internal = np.zeros((len(state.sizes), len(state.free)), bool)
    internal[:, state.coordinates.layout()[0][state.free]] = chosen.reshape(len(internal), -1)
    with progress_bar("Simultaneous intervals", draws) as advance:
        chunk = chunk_size(64 * internal.size)
        largest = map_draws(
            largest_error_draws, draws, key, state.covariance, internal, chunk=chunk, progress=advance
        )
    return float(np.sort(largest)[rank - 1])
