"""Standard errors and simultaneous confidence intervals of a band fit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError
from jaxdfm._runtime import Seed, as_key, chunk_size, kernel, map_draws, precision, progress_bar, to_numpy
from jaxdfm.analysis.bands._state import State
from jaxdfm.core.bands import (
    AnchoredCovariance,
    Covariance,
    allow_for_weak_factors,
    flatten,
    largest_error_draws,
    noise_law,
    variances,
)

_GROUPS = {"noise": "noise", "loadings": "loading", "factor_spectrum": "factor", "all": ""}


@kernel(brief=True)
def _moments(covariance: Covariance) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(flatten)(covariance.model), jax.vmap(variances)(covariance) ** 0.5


@kernel(brief=True)
def _laws(covariance: Covariance) -> tuple[Any, Any]:
    """The law of the noise, and with anchors the variances of Re Λ̂ and Im Λ̂ as quadratics in the error."""
    if not isinstance(covariance, AnchoredCovariance):
        return noise_law(covariance), None

    def one_band(band: AnchoredCovariance) -> jax.Array:
        band = allow_for_weak_factors(band)
        along = jax.vmap(band.loading_polynomial, (None, 0))(band.model.loadings, jnp.array([1, 1j]))
        return jnp.stack([along[0, ..., 0, 0], along[1, ..., 1, 1]], axis=1).reshape(3, -1)

    return noise_law(covariance), jax.vmap(one_band, out_axes=1)(covariance)


def estimates(state: State) -> pd.DataFrame:
    """Every free parameter with its standard error."""
    with precision(state.dtype):
        values, errors = to_numpy(_moments(state.covariance))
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
    state.caveats(np.arange(len(state.sizes)))
    with precision(state.dtype):
        moments = to_numpy((_moments(state.covariance), _laws(state.covariance)))
        if adjust == "max":
            miss = 2 * special.ndtr(-_largest_error(state, chosen, level, draws, key))
        else:
            count = 1 if adjust == "none" else chosen.sum()
            miss = -np.expm1(np.log(level) / count) if adjust == "sidak" else (1 - level) / count

    (values, errors), (law, polynomial) = jax.tree.map(lambda array: array.astype(float), moments)
    with np.errstate(all="ignore"):
        ends = _ends(state, values, errors, law, polynomial, miss)
        low, high = np.sort([state.outward(end) for end in ends], axis=0)
    flagged = np.take(at_bound.any(axis=1), np.asarray(labels.codes[0]))
    flagged[kinds == "noise"] = at_bound.ravel()
    return pd.DataFrame(
        {"estimate": state.outward(values), "low": low, "high": high, "at_bound": flagged}, labels
    )[chosen]


def _ends(
    state: State, values: np.ndarray, errors: np.ndarray, law: Any, polynomial: Any, miss: float
) -> np.ndarray:
    """The internal ends of intervals that each miss with probability ``miss``."""
    factors, series, sizes = len(state.factors), len(state.series), np.array(state.sizes)[:, None]
    residual = sizes - factors
    critical = -special.stdtrit(2 * residual, miss / 2) * np.sqrt(sizes / residual)
    signs = np.array([-1, 1])[:, None, None]
    ends = values + signs * critical * errors

    def gamma(estimate: np.ndarray, shape: np.ndarray) -> np.ndarray:
        quantiles = special.gammainccinv(shape, miss / 2), special.gammaincinv(shape, miss / 2)
        return estimate * shape / np.array(quantiles)

    loadings = 2 * series * factors
    if polynomial is not None:
        # Fieller's interval: the errors δ with δ² ≤ critical² · variance(δ). Weak anchors leave it unbounded.
        constant, linear, square = critical**2 * polynomial
        reach = (linear + signs * np.sqrt(linear**2 + 4 * (1 - square) * constant)) / (2 * (1 - square))
        ends[..., :loadings] = values[:, :loadings] + np.where(square < 1, reach, signs * np.inf)
    diagonal = loadings + np.arange(factors) * (factors + 1)
    ends[..., diagonal] = gamma(values[:, diagonal], np.maximum((values / errors)[:, diagonal] ** 2, 0.1))
    # The noise is a residual variance less the error in the factors. That error does not shrink with the
    # noise, so the lower end is the residual variance's, shifted.
    noise, freedom = law
    whole = noise * np.sqrt(np.maximum(residual / freedom, 1))
    ends[0, :, -series:] = np.maximum(gamma(whole, residual)[0] - (whole - noise), 0)
    ends[1, :, -series:] = gamma(noise, freedom)[1]
    return ends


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
