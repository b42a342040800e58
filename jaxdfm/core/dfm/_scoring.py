"""A cheap approximation to the inverse information, which turns a score into nearly a Newton step.

The step is that of parameter-expanded EM (Liu, Rubin and Wu), linearised: each series is a regression on the
factors, and the factors are a VAR whose shocks' covariance is free. EM treats the factors as observed, so it
crawls wherever a variance is small. Two corrections remove that: a series' information shrinks with its
leverage on the factors, and the VAR's errors include the uncertainty about the factors.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdfm.core._small import restricted, solve_positive
from jaxdfm.core.dfm._coordinates import Coordinates, expanded
from jaxdfm.core.dfm._parameters import (
    AnyParameters,
    changed,
    filtered_loadings,
    intercepts_of,
    memory,
    noise_autocovariances,
    noise_filters,
    side_by_side,
    stationary_covariance,
)
from jaxdfm.core.dfm._restrictions import Restrictions

_RIDGE = 1e-3  # information per period that is lent to mixing the factors, which may have none
_LEAST_NOISE_SHARE = 0.03
_LEAST_INFORMATION = 10.0  # about a quarterly series' monthly ρ, which may have none


def scoring_step(
    point: Coordinates,
    gradient: Coordinates,
    score: Coordinates,
    model: Restrictions,
    counts: Float[Array, " N"],
) -> Coordinates:
    """Multiply ``score`` by the approximate inverse information. The result respects the restrictions.

    Args:
        point: Where the information is taken.
        gradient: The log-likelihood's gradient there.
        score: Any vector in the space of gradients.
        model: The restrictions.
        counts: The number of observations of each series.
    """
    params, shocks = expanded(point, model)
    # A series without observations has no score either.
    counts, given = jnp.maximum(counts, 1e-6), score.free
    (lags, series, factors), periods = params.loadings.shape, counts.max()
    filters, variances = noise_filters(params)
    regression, residual = _regressions(params, model, filters[-1])
    width, taps = lags * factors, regression.shape[1]
    # Series with different filters see the same factor differently, which only neighbouring periods reveal.
    around = int(taps > 1)
    blocks = lags + taps - 1 + 2 * around
    covariance = stationary_covariance(params.dynamics, max(memory(params) + 1, blocks), shocks)
    rows = filtered_loadings(params.loadings, regression[None])[0]
    window = covariance[: blocks * factors, : blocks * factors]
    share, uncertainty = _leverages(rows * jnp.sqrt(counts / periods / residual)[:, None], window, around)
    precision = share / params.noise_variance

    shifted = [
        [window[j * factors :, k * factors :][:width, :width] for k in range(taps)] for j in range(taps)
    ]
    normal = jnp.einsum("nj,nk,jkab->nab", regression, regression, jnp.array(shifted))
    free = side_by_side(model.loadings, lags)
    right = jnp.where(free, side_by_side(given.loadings, lags), 0) / (counts * share / residual)[:, None]
    loadings = solve_positive(restricted(normal, free), right[..., None])[1]
    loadings = loadings.reshape(series, lags, factors).swapaxes(0, 1)

    errors = shocks + 0.5 * jnp.where(model.rotations, uncertainty[:factors, :factors], 0)
    step = _factor_step(point, score, model, covariance, errors, periods) / periods
    loadings = loadings + params.loadings @ jnp.where(model.rotations, 0, step[0])

    def pooled(values: Array) -> Array:
        return jnp.where(model.scalar_noise, values.mean(), values)

    curvature = _root_curvature(
        point.free.noise_variance, pooled(gradient.free.noise_variance), pooled(counts * precision**2 / 2)
    )
    noise_root, noise_dynamics = pooled(given.noise_variance) / curvature, given.noise_dynamics
    if noise_dynamics.size:
        weight = params.noise_variance / (counts * jnp.maximum(share, _LEAST_NOISE_SHARE))
        noise_dynamics = weight[:, None] * _inverse_autocovariance(filters, variances, noise_dynamics)
    if noise_dynamics.size and model.weights is not None:
        last = slice(-len(model.weights), None)
        # How the root moves with the log of the variance, unless it is tied to the others'.
        lever = jnp.where(model.scalar_noise, 0, point.free.noise_variance[last] / 2)
        level, information = _quarterly_information(
            filters[-1, last], model.weights, (counts * share**2)[last]
        )
        right = given.noise_dynamics[last] - level * (lever * given.noise_variance[last])[:, None]
        slopes = solve_positive(information, right[..., None])[1][..., 0]
        noise_dynamics = noise_dynamics.at[last].set(slopes)
        noise_root = noise_root.at[last].add(-lever * (level * slopes).sum(axis=1))
    moved = changed(
        given,
        loadings=loadings,
        dynamics=step[1:],
        noise_variance=noise_root,
        noise_dynamics=noise_dynamics,
        intercepts=_intercept_step(params, shocks, intercepts_of(given), model, counts),
    )
    return Coordinates(moved, jnp.where(model.rotations, step[0], 0))


def _regressions(params: AnyParameters, model: Restrictions, filters: Array) -> tuple[Array, Array]:
    """The filter through which each series sees the factors, and the variance of what is then left.

    It is a monthly series' own noise filter, and a quarterly series' aggregation.
    """
    if model.weights is None:
        return filters, params.noise_variance
    weights, last = model.weights.astype(filters.dtype), slice(-len(model.weights), None)
    bands = np.stack([np.eye(5, k=lag) + np.eye(5, k=-lag) * bool(lag) for lag in range(5)]).astype(
        filters.dtype
    )
    summed = jnp.einsum("qk,klm,ql,qm->q", noise_autocovariances(params, 5)[last], bands, weights, weights)
    filters = jnp.pad(filters, ((0, 0), (0, max(5 - filters.shape[1], 0))))
    return filters.at[last].set(0).at[last, :5].set(weights), params.noise_variance.at[last].set(summed)


def _quarterly_information(filters: Array, weights: Array, counts: Array) -> tuple[Array, Array]:
    """How ρ moves the log of the aggregated noise's innovation variance, and its information beyond that.

    Both are Whittle's, from the spectrum of the quarterly values, in which three monthly frequencies alias.
    """
    angles = (np.pi * (np.arange(12)[:, None] + 0.5) / 12 + 2 * np.pi * np.arange(3)) / 3

    def convolved(taps: Array) -> Array:
        lags = np.arange(taps.shape[1])
        return jnp.einsum(
            "fajk,qk->qfaj", np.cos(np.multiply.outer(angles, lags[:, None] - lags)).astype(taps.dtype), taps
        )

    weights, halves = weights.astype(filters.dtype), convolved(filters)
    gain = (halves * filters[:, None, None]).sum(axis=3)
    spectrum = (convolved(weights) * weights[:, None, None]).sum(axis=3) / gain
    scores = (2 * halves[..., 1:] * (spectrum / gain)[..., None]).sum(axis=2) / spectrum.sum(axis=2)[
        ..., None
    ]
    level = scores.mean(axis=1)
    spread = (scores - level[:, None]).mT @ (scores - level[:, None]) / len(angles)
    least = _LEAST_INFORMATION * jnp.eye(level.shape[1], dtype=level.dtype)[None]
    return level, counts[:, None, None] / 2 * spread + least


def _intercept_step(
    params: AnyParameters, shocks: Array, score: Array | None, model: Restrictions, counts: Array
) -> Array | None:
    """The covariance of the sample means times the score: the long-run covariance, over the periods."""
    if score is None or model.intercepts is None:
        return None
    gain = jnp.ones_like(score)
    if model.weights is not None:
        gain = gain.at[-len(model.weights) :].set(model.weights.sum(axis=1).astype(score.dtype))
    # Near a unit root, the start of the sample says more about a mean than the long-run variance suggests.
    least = 2 / counts.max()
    pull = jnp.eye(len(shocks), dtype=shocks.dtype) - params.dynamics.sum(axis=0)
    information = counts.max() * pull.T @ solve_positive(shocks, pull)[1] + jnp.eye(
        len(pull), dtype=pull.dtype
    )
    loadings, score = params.loadings.sum(axis=0) * gain[:, None], jnp.where(model.intercepts, score, 0)
    common = loadings @ solve_positive(information, (score @ loadings)[:, None])[1][:, 0]
    own = params.noise_variance / jnp.maximum(1 - params.noise_dynamics.sum(axis=1), least) ** 2
    return jnp.where(
        model.intercepts, common + own * gain**2 / jnp.where(gain == 1, counts, 3 * counts) * score, 0
    )


def _leverages(rows: Array, window: Array, around: int) -> tuple[Array, Array]:
    """One minus each series' leverage on the factors, and the factors' variance.

    Both are given the data of one period and of ``around`` on either side. ``rows`` have unit noise.
    """
    root, width = jnp.linalg.cholesky(window), rows.shape[1]
    block = (len(window) - width) // max(2 * around, 1)
    parts = jnp.stack([root[period * block :][:width] for period in range(2 * around + 1)])
    precision = jnp.einsum("pja,jk,pkb->ab", parts, rows.T @ rows, parts) + jnp.eye(
        len(root), dtype=root.dtype
    )
    half = solve_triangular(jnp.linalg.cholesky(precision), parts[around].T, lower=True)
    leverage = ((rows @ half.T) ** 2).sum(axis=1)
    return jnp.maximum(1 - leverage, 10 * jnp.finfo(rows.dtype).eps), half.T @ half


def _factor_step(
    point: Coordinates,
    score: Coordinates,
    model: Restrictions,
    covariance: Array,
    errors: Array,
    periods: Array,
) -> Float[Array, "p+1 r r"]:
    """The step, times the number of periods, in an r × r matrix and then in the dynamics.

    Where the model lets factors rotate, the matrix is the shocks' root M. Elsewhere it is K, which mixes the
    factors into (I + K) f through their loadings. To first order the mixed factors have the coefficients
    B = A + KA − AK and the shocks' root (I + K) M. With W the inverse of ``errors``, a period carries the
    information tr(W dB Γ dBᵀ) + ½ tr(W dQ W dQ), where Q is the shocks' covariance.
    """
    (order, factors, _), dynamics, root = point.free.dynamics.shape, point.free.dynamics, point.shock_root
    size = (order + 1) * factors**2
    basis = jnp.eye(size, dtype=root.dtype).reshape(size, order + 1, factors, factors)
    mixing = jnp.where(model.rotations[None], 0, basis[:, 0])
    slopes = (
        basis[:, 1:]
        + jnp.einsum("iab,pbc->ipac", mixing, dynamics)
        - jnp.einsum("pab,ibc->ipac", dynamics, mixing)
    )
    roots = basis[:, 0] - mixing + mixing @ root

    whitening = solve_triangular(jnp.linalg.cholesky(errors), jnp.eye(factors, dtype=root.dtype), lower=True)
    slopes = jnp.einsum("ab,ipbc->iapc", whitening, slopes).reshape(size, factors, order * factors)
    roots = jnp.einsum("ab,ibc->iac", whitening, roots)
    half = roots @ (whitening @ root).T
    # At a singular Q the curvature in M is twice the score for Q, which is of the order √T W.
    own = jnp.where(model.rotations[None], roots, 0) / periods**0.25
    rest = jnp.concatenate([(half + half.mT) / 2**0.5, own, _RIDGE**0.5 * mixing], axis=1).reshape(size, -1)
    past = covariance[: order * factors, : order * factors]
    information = (slopes @ past).reshape(size, -1) @ slopes.reshape(size, -1).T + rest @ rest.T

    free = jnp.concatenate([model.nested[None], model.dynamics]).ravel()
    first = jnp.where(
        model.rotations, score.shock_root, jnp.einsum("lnr,lns->rs", point.free.loadings, score.free.loadings)
    )
    right = jnp.where(free, jnp.concatenate([first[None], score.free.dynamics]).ravel(), 0)
    return solve_positive(restricted(information, free), right[:, None])[1].reshape(
        order + 1, factors, factors
    )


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
