"""A cheap approximation to the inverse information, which turns a score into nearly a Newton step.

The step is that of parameter-expanded EM (Liu, Rubin and Wu), linearised: each series is a regression on the
factors, and the factors are a VAR whose scale and mixing are free for the moment. Plain EM crawls in
exactly those r² directions when N is large, and in a series' own parameters when its noise is small, which
the series' leverage corrects for.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdfm.core.dfm._elimination import restricted, solve_positive
from jaxdfm.core.dfm._parameters import (
    Parameters,
    filtered_loadings,
    memory,
    noise_filters,
    side_by_side,
    stationary_covariance,
)
from jaxdfm.core.dfm._restrictions import Restrictions

_RIDGE = 1e-3  # information per period that is lent to rotations, which may have none
_LEAST_NOISE_SHARE = 0.03


def scoring_step(
    params: Parameters,
    root: Float[Array, " N"],
    score: Parameters,
    root_score: Float[Array, " N"],
    model: Restrictions,
    counts: Float[Array, " N"],
) -> Parameters:
    """Multiply ``score`` by the approximate inverse information. The result respects the restrictions.

    The noise variance is floor + root², and its entries in ``score`` and in the result refer to the root.
    A variance on its floor is then an ordinary maximum, at root = 0.

    Args:
        params: The current parameters.
        root: The current roots.
        score: Any vector in the space of gradients.
        root_score: The log-likelihood's derivative with respect to the roots.
        model: The restrictions.
        counts: The number of observations of each series.
    """
    (lags, series, factors), periods = params.loadings.shape, counts.max()
    covariance = stationary_covariance(params.dynamics, memory(params) + 1)
    filters, variances = noise_filters(params)
    rows = filtered_loadings(params.loadings, filters[-1:])[0]
    window = covariance[: rows.shape[1], : rows.shape[1]]
    share = _noise_share(rows, window, counts / periods / params.noise_variance)
    precision = share / params.noise_variance

    # The regressors of series i are the factors after the series' own noise filter.
    width, taps = lags * factors, filters.shape[2]
    shifted = [
        [window[j * factors :, k * factors :][:width, :width] for k in range(taps)] for j in range(taps)
    ]
    normal = jnp.einsum("nj,nk,jkab->nab", filters[-1], filters[-1], jnp.array(shifted))
    free = side_by_side(model.loadings, lags)
    right = jnp.where(free, side_by_side(score.loadings, lags), 0) / (counts * precision)[:, None]
    loadings = solve_positive(restricted(normal, free), right[..., None])[1]
    loadings = loadings.reshape(series, lags, factors).swapaxes(0, 1)

    mixing, dynamics = _factor_step(params, score, model, covariance)
    loadings = loadings + jnp.einsum("lnr,rs->lns", params.loadings, mixing / periods)

    def pooled(values: Array) -> Array:
        return jnp.where(model.scalar_noise, values.mean(), values)

    curvature = _root_curvature(root, pooled(root_score), pooled(counts * precision**2 / 2))
    noise_dynamics = score.noise_dynamics
    if taps > 1:
        weight = params.noise_variance / (counts * jnp.maximum(share, _LEAST_NOISE_SHARE))
        noise_dynamics = weight[:, None] * _inverse_autocovariance(filters, variances, noise_dynamics)
    return Parameters(loadings, dynamics / periods, pooled(score.noise_variance) / curvature, noise_dynamics)


def _noise_share(rows: Array, window: Array, weights: Array) -> Array:
    """One minus each series' leverage on the factors: σ²_i over its variance given the other series."""
    whitened = rows @ jnp.linalg.cholesky(window) * jnp.sqrt(weights)[:, None]
    precision = jnp.eye(len(window), dtype=rows.dtype) + whitened.T @ whitened
    leverage = (whitened.T * solve_positive(precision, whitened.T)[1]).sum(axis=0)
    return jnp.maximum(1 - leverage, 10 * jnp.finfo(rows.dtype).eps)


def _factor_step(
    params: Parameters, score: Parameters, model: Restrictions, covariance: Array
) -> tuple[Array, Array]:
    """The step in M and A, times the number of periods, where (I + M) f takes the place of the factors f.

    Those have the VAR coefficients B = A + MA − AM and the shock covariance Q = I + M + Mᵀ to first order,
    and a period carries the information tr(dB Γ dBᵀ) + ½ tr(dQ²).
    """
    order, factors, _ = params.dynamics.shape
    size = (order + 1) * factors**2
    basis = jnp.eye(size, dtype=covariance.dtype).reshape(size, order + 1, factors, factors)
    mixing = basis[:, 0]
    slopes = (
        basis[:, 1:]
        + jnp.einsum("iab,pbc->ipac", mixing, params.dynamics)
        - jnp.einsum("pab,ibc->ipac", params.dynamics, mixing)
    )
    past = covariance[: order * factors, : order * factors].reshape(order, factors, order, factors)
    shocks = (mixing + mixing.mT).reshape(size, -1)
    information = (
        jnp.einsum("ipac,pcqd->iqad", slopes, past).reshape(size, -1) @ slopes.reshape(size, -1).T
        + 0.5 * shocks @ shocks.T
        + _RIDGE * jnp.eye(size, dtype=covariance.dtype)
    )
    free = jnp.concatenate([model.nested[None], model.dynamics]).ravel()
    right = jnp.concatenate(
        [jnp.einsum("lnr,lns->rs", params.loadings, score.loadings)[None], score.dynamics]
    )
    step = solve_positive(restricted(information, free), jnp.where(free, right.ravel(), 0)[:, None])[1]
    step = step.reshape(order + 1, factors, factors)
    return step[0], step[1:]


def _root_curvature(root: Array, root_score: Array, information: Array) -> Array:
    """A curvature for the root whose step is the scoring step of the variance, or stops at its floor."""
    size = abs(root) + jnp.finfo(root.dtype).eps
    slope = root_score * jnp.sign(root) / (2 * size)
    target = jnp.sqrt(size**2 + jnp.maximum(slope, 0) / information)
    return 2 * size * information * (size + target) + 2 * jnp.maximum(-slope, 0)


def _inverse_autocovariance(filters: Array, variances: Array, vector: Array) -> Array:
    """Var(e_{t−1}, …, e_{t−q})⁻¹ times the vector, for each series, from the prediction-error filters."""
    order = vector.shape[1]
    rows = jnp.stack([jnp.roll(filters[age, :, :order], order - 1 - age, axis=1) for age in range(order)])
    return (rows * ((rows * vector[None]).sum(axis=2) / variances[:order])[..., None]).sum(axis=0)
