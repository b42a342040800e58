"""The exact likelihood and the smoother, with any pattern of missing values.

Each series passes through its own noise filter, which leaves independent errors. The N observations of a
period then collapse, by matrix products, to one potential on a few lags of the factors (`_chain`).

With white noise a missing value just drops out. With AR noise so do the values before a series starts and
after it ends, because its first q values take shorter filters. A gap *inside* a series is needed by the
filter of the values after it, so it joins the factors as a latent variable, in one of a period's *slots*.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core._small import solve_and_invert
from jaxdfm.core.dfm import _chain
from jaxdfm.core.dfm._parameters import (
    Parameters,
    as_array,
    checked,
    delays,
    filtered_loadings,
    memory,
    noise_filters,
    promoted,
    shock_rows,
    stationary_covariance,
)

_SLOT_STEP = 4  # slots come in multiples of this, so that similar panels share a compilation


class Observations(NamedTuple):
    """A panel in the form that the filter takes. Nothing in it depends on the parameters.

    Attributes:
        values: The panel, with zeros in its gaps.
        ages: 1 where the value has that many predecessors in its series (q: at least q), otherwise 0.
        slots: 1 where the value is missing and that slot stands for it.
        seen: 1 where the value was observed.
    """

    values: Float[Array, "T N"]
    ages: Float[Array, "q+1 T N"]
    slots: Float[Array, "T N K"]
    seen: Float[Array, "T N"]


class Smoothed(NamedTuple):
    """The means and covariances of the factors given the whole panel, and the mean of Σ_l Λ_l f_{t−l}."""

    factors: Float[Array, "T r"]
    covariance: Float[Array, "T r r"]
    common: Float[Array, "T N"]


def kalman_loglik(
    params: Parameters, x: Float[ArrayLike, "T N"], *, max_gaps: int | None = None
) -> Float[Array, ""]:
    """The exact Gaussian log-likelihood of a panel with mean zero, from the stationary initial state.

    It is −inf if the parameters are not stationary or a variance is negative.

    Args:
        params: See `parameters`.
        x: The panel, with NaN for missing values.
        max_gaps: Matters only with AR noise and a traced ``x``: the largest number of series that have a gap
            in one period, not counting periods before a series starts or after it ends. Without it, code
            for 0 and for N gaps is compiled, and under ``vmap`` both run. Too small a bound gives NaN.
    """
    x = as_array(x)
    return _loglik(checked(params, x), x, slots=slot_count(x, params.noise_dynamics.shape[1], max_gaps))


def smooth(params: Parameters, x: Float[ArrayLike, "T N"], *, max_gaps: int | None = None) -> Smoothed:
    """The factors and the common component given the whole panel. Arguments as in `kalman_loglik`."""
    x = as_array(x)
    slots = slot_count(x, checked(params, x).noise_dynamics.shape[1], max_gaps)
    return _smooth(params, x, slots=jnp.shape(x)[1] if slots is None else slots)


def inner_gaps(missing: Any) -> Any:
    """Where values are missing between the first and the last observation of their series."""
    xp = jnp if is_traced(missing) else np
    count = xp.cumsum(~missing, axis=-2)
    return missing & (count > 0) & (count < count[..., -1:, :])


def slot_count(x: Any, noise_order: int, max_gaps: int | None = None) -> int | None:
    """How many slots the panels in ``x`` need, or None if that is not known while tracing."""
    if noise_order == 0:
        return 0
    if max_gaps is not None or is_traced(x):
        return max_gaps
    needed = int(inner_gaps(np.isnan(np.asarray(x))).sum(axis=-1).max())
    return min(-(-needed // _SLOT_STEP) * _SLOT_STEP, np.shape(x)[-1])


def observations(x: Float[Array, "T N"], noise_order: int, slots: int) -> Observations:
    """Prepare a panel. If it needs more slots than there are, its values become NaN."""
    seen = ~jnp.isnan(x)
    values, ages, places = jnp.where(seen, x, 0), seen[None], jnp.zeros((*x.shape, slots), bool)
    if noise_order:
        period = jnp.arange(len(x))[:, None]
        first = jnp.where(seen, period, len(x)).min(axis=0, keepdims=True)
        inside = (period >= first) & (period <= jnp.where(seen, period, -1).max(axis=0, keepdims=True))
        ages = inside[None] & (
            jnp.minimum(period - first, noise_order)[None] == jnp.arange(noise_order + 1)[:, None, None]
        )
        gaps = inside & ~seen
        if slots:
            places = gaps[..., None] & (
                jnp.cumsum(gaps, axis=1)[..., None] == jnp.arange(1, slots + 1)[None, None]
            )
        values = values + jnp.where(gaps.sum(axis=1).max() > slots, jnp.nan, 0)
    return Observations(*(array.astype(x.dtype) for array in (values, ages, places, seen)))


def exact_loglik(params: Parameters, data: Observations) -> Float[Array, ""]:
    """`kalman_loglik` of a prepared panel, but NaN for parameters that are not stationary."""
    potentials, constants, block = _potentials(params, data)
    return _chain.log_integral(_chain.closed(potentials, block), block) + constants.sum()


def loglik_terms(params: Parameters, data: Observations) -> Float[Array, " T"]:
    """log p(x_t | x_1, …, x_{t−1}) for each period."""
    potentials, constants, block = _potentials(params, data)
    return _chain.running_log_integrals(potentials, block) + constants


@kernel("slots", quick_compile=True)
def window_posterior(params: Parameters, x: Float[ArrayLike, "T N"], slots: int) -> _chain.Posterior:
    """The posterior of the windows (1, z_t, …, z_{t−L}), where z_t holds f_t and then the period's slots."""
    params, x = promoted(params, x)
    potentials, _, block = _potentials(params, observations(x, params.noise_dynamics.shape[1], slots))
    found = _chain.posterior(_chain.closed(potentials, block), block)[1]
    return jax.tree.map(lambda array: array[: len(x)], found)


def summarise_windows(loadings: Any, moments: Any, slots: int) -> Smoothed:
    """Pick the factors and the common component out of window moments, in NumPy or in JAX."""
    lags, _, factors = loadings.shape
    means = moments[:, 0, 1:].reshape(len(moments), -1, factors + slots)[:, :lags, :factors]
    current = means[:, 0]
    covariance = moments[:, 1 : 1 + factors, 1 : 1 + factors] - current[:, :, None] * current[:, None, :]
    common = means.reshape(len(means), -1) @ loadings.swapaxes(1, 2).reshape(lags * factors, -1)
    return Smoothed(current, covariance, common)


@kernel("slots", quick_compile=True)
def _smooth(params: Parameters, x: Array, *, slots: int) -> Smoothed:
    return summarise_windows(params.loadings, window_posterior(params, x, slots).moments, slots)


@kernel("slots", quick_compile=True)
def _loglik(params: Parameters, x: Array, *, slots: int | None) -> Array:
    params, x = promoted(params, x)

    def with_slots(count: int, params: Parameters, x: Array) -> Array:
        data = observations(x, params.noise_dynamics.shape[1], count)
        value = exact_loglik(params, data)
        unusable = jnp.isnan(data.values.sum() + sum(leaf.sum() for leaf in params))
        return jnp.where(jnp.isnan(value) & ~unusable, -jnp.inf, value)

    if slots is not None:
        return with_slots(slots, params, x)
    # Without the checkpoint, a gradient would fill the large branch's residuals even when it is not taken.
    general = jax.checkpoint(partial(with_slots, x.shape[1]))
    return jax.lax.cond(inner_gaps(jnp.isnan(x)).any(), general, partial(with_slots, 0), params, x)


def _potentials(params: Parameters, data: Observations) -> tuple[Array, Array, int]:
    """The chain's potentials, each period's log normalising constant, and the length of a block."""
    factors, slots, lags = params.loadings.shape[2], data.slots.shape[2], memory(params)
    block = factors + slots
    size = 1 + (lags + 1) * block
    filters, variances = noise_filters(params)
    rows = filtered_loadings(params.loadings, filters)
    filtered = data.values
    if len(filters) > 1:
        taps = (data.ages[:, None] * filters.transpose(0, 2, 1)[:, :, None]).sum(axis=0)
        filtered = (taps * delays(data.values, len(filters))).sum(axis=0)
    if slots:
        observed = _with_slots(data, filtered, taps, rows.reshape(*rows.shape[:2], -1, factors), variances)
    else:
        observed = _collapsed(data.ages, filtered, rows, variances)

    def on_factors(matrix: Array, first: int) -> Array:
        """A matrix on the factors at lags first … L, as a potential."""
        count = lags + 1 - first
        spread = jnp.pad(matrix.reshape(count, factors, count, factors), [(first, 0), (0, slots)] * 2)
        return jnp.pad(spread.reshape(size - 1, size - 1), (1, 0))

    shocks = shock_rows(params.dynamics, lags + 1)
    covariance = stationary_covariance(params.dynamics, lags)
    logdet, _, initial = solve_and_invert(covariance, covariance[:, :0])
    # The slots of the periods before the sample are unused, and get a standard normal density.
    early_slots = np.diag(np.r_[np.zeros(1 + block), np.tile(np.arange(block) >= factors, lags)])
    first = (jnp.arange(len(filtered)) == 0).astype(filtered.dtype)
    missing = size - observed.shape[1]
    potentials = (
        jnp.pad(observed, ((0, 0), (0, missing), (0, missing)))
        + on_factors(shocks.T @ shocks, 0)[None]
        + first[:, None, None] * (on_factors(initial, 1) + early_slots.astype(first.dtype))[None]
    )
    scales = jnp.einsum("atn,an->t", data.ages, jnp.log(variances))
    return potentials, -0.5 * (scales + data.seen.sum(axis=1) * jnp.log(2 * jnp.pi) + first * logdet), block


def _collapsed(ages: Array, filtered: Array, rows: Array, variances: Array) -> Array:
    """Σ_i g g' / variance over the observed series, with g = (filtered value, −filtered loadings)."""
    weighted = rows / variances[..., None]
    values = ages * filtered[None] if len(ages) > 1 else filtered[None]
    square = jnp.einsum("atn,an->t", values**2, 1 / variances)[:, None, None]
    cross = -jnp.einsum("atn,ank->tk", values, weighted)[:, None]
    precision = jnp.einsum("atn,anjk->tjk", ages, weighted[..., :, None] * rows[..., None, :])
    return jnp.block([[square, cross], [cross.mT, precision]])


def _with_slots(data: Observations, filtered: Array, taps: Array, rows: Array, variances: Array) -> Array:
    """As `_collapsed`, where g also has the filter's weight on each missing value in its slot."""
    periods, series, slots = data.slots.shape
    on_factors = -jnp.einsum("atn,anlr->tnlr", data.ages, rows)
    on_slots = jnp.moveaxis(taps[..., None] * delays(data.slots, len(taps)), 0, 2)
    on_slots = jnp.pad(on_slots, ((0, 0), (0, 0), (0, rows.shape[2] - len(taps)), (0, 0)))
    latent = jnp.concatenate([on_factors, on_slots], axis=-1).reshape(periods, series, -1)
    weights = (data.ages * jax.lax.rsqrt(variances)[:, None]).sum(axis=0)
    design = weights[..., None] * jnp.concatenate([filtered[..., None], latent], axis=-1)
    size, before = design.shape[2], 1 + rows.shape[3]
    # A standard normal density on each unused slot integrates to one.
    unused = jnp.pad(1 - data.slots.sum(axis=1), ((0, 0), (before, size - before - slots)))
    return design.mT @ design + unused[..., None] * jnp.eye(size, dtype=design.dtype)[None]
