"""Starting values from principal components and regressions on them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxdfm.core._small import restricted, solve_positive
from jaxdfm.core.dfm._coordinates import whitened
from jaxdfm.core.dfm._parameters import (
    AnyParameters,
    Parameters,
    aggregated,
    delays,
    rescaled,
    side_by_side,
    with_intercepts,
)
from jaxdfm.core.dfm._restrictions import Restrictions

SWEEPS = 50  # the most steps of subspace iteration; the likelihood does the rest
_SETTLED = 1e-3  # a turn of the subspace in one step, in radians, that ends the iteration


def default_probes(periods: int, factors: int) -> np.ndarray:
    """Fixed series to begin the subspace iteration with. They do not depend on the order of the columns."""
    return np.random.default_rng(0).standard_normal((factors, periods)).T


def unit_scales(x: Float[Array, "T N"], model: Restrictions) -> Float[Array, " N"]:
    """Each series' root mean square, or the panel's if the model ties the series' noise variances.

    For a quarterly series it is that of uncorrelated monthly values with the same aggregate.
    """
    seen = ~jnp.isnan(x)
    squares = jnp.where(seen, x**2, 0).sum(axis=0) / jnp.maximum(seen.sum(axis=0), 1) / _gains(x, model) ** 2
    present = seen.any(axis=0)
    return jnp.sqrt(
        jnp.where(model.scalar_noise, squares.mean(where=present), jnp.where(present, squares, 1))
    )


def centre(x: Float[Array, "T N"], model: Restrictions) -> Float[Array, " N"]:
    """The sample mean of each series whose mean the model estimates, and otherwise zero."""
    if model.intercepts is None:
        return jnp.zeros(x.shape[1], x.dtype)
    return jnp.where(model.intercepts, jnp.nan_to_num(jnp.nanmean(x, axis=0)), 0)


def starting_values(
    x: Float[Array, "T N"], model: Restrictions, probes: Float[Array, "T r"], sweeps: Int[Array, ""]
) -> tuple[AnyParameters, Int[Array, ""]]:
    """Stationary parameters from least squares on proxies of the factors.

    The proxies are ``probes`` after at most ``sweeps`` steps of subspace iteration, in which each factor sees
    only the series that may load on it. Without a pattern they tend to the principal components. The steps
    taken are returned too: many mean that no clear gap follows the r-th eigenvalue.
    """
    mean = centre(x, model)
    scales, gains, seen = unit_scales(x - mean[None], model), _gains(x, model), ~jnp.isnan(x)
    x, seen = jnp.where(seen, (x - mean[None]) / (scales * gains)[None], 0), seen.astype(x.dtype)
    (lags, series, factors), order = model.loadings.shape, len(model.dynamics)
    counts, periods = jnp.maximum(seen.sum(axis=0), 1), seen.max(axis=1).sum()
    proxies, taken = _proxies(x, model.loadings[0], probes * seen.max(axis=1, keepdims=True), sweeps)
    proxies *= periods**0.5

    design, free = jnp.concatenate(list(delays(proxies, lags)), axis=1), side_by_side(model.loadings, lags)
    normal = jnp.einsum("tn,tjk->njk", seen, design[:, :, None] * design[:, None, :])
    cross = x.T @ design
    if model.weights is not None:
        first = series - len(model.weights)
        summed = jnp.einsum(
            "ql,ltk->qtk", model.weights.astype(x.dtype) / gains[first:, None], delays(design, 5)
        )
        summed *= seen.T[first:, :, None]
        normal = normal.at[first:].set(summed.mT @ summed)
        cross = cross.at[first:].set(jnp.einsum("tq,qtk->qk", x[:, first:], summed))
    loadings = _least_squares(normal, cross, free)
    fitted = aggregated(design @ loadings.T, model.weights) / gains[None]

    covariances = _autocovariances((x - seen * fitted)[..., None], model.noise_dynamics.shape[1])
    noise_dynamics, variance = _yule_walker(covariances, model.noise_dynamics[:, None])
    if model.weights is not None and noise_dynamics.size:
        # Quarters say nothing about the month before, and for end-of-period values zero is a saddle point.
        noise_dynamics = noise_dynamics.at[first:, 0, 0].set(jnp.where(model.weights[:, 1] == 0, 0.3, 0))
    present = seen.max(axis=0)
    variance = variance[:, 0, 0] / counts
    # Components fit their own series too closely, and perfectly when there are as many as series.
    least = 1e-3 + 0.5 * (model.loadings.any(axis=(0, 1)).sum(dtype=x.dtype) / present.sum()) ** 2
    variance = jnp.maximum(jnp.where(model.scalar_noise, variance.sum() / present.sum(), variance), least)

    free = model.dynamics.swapaxes(0, 1).reshape(1, factors, order * factors)
    dynamics, shocks = _yule_walker(_autocovariances(proxies[:, None], order), free)
    spread = jnp.where(model.rotations, shocks[0] / periods, 0) + 1e-4 * jnp.eye(factors, dtype=x.dtype)
    params = Parameters(
        loadings.reshape(series, lags, factors).swapaxes(0, 1),
        dynamics.reshape(factors, order, factors).swapaxes(0, 1),
        variance,
        noise_dynamics[:, 0],
    )
    params = rescaled(whitened(params, spread)[0], scales)
    return with_intercepts(params, None if model.intercepts is None else mean), taken


def _gains(x: Array, model: Restrictions) -> Float[Array, " N"]:
    """The norm of each series' aggregation weights."""
    norms = jnp.zeros(0) if model.weights is None else jnp.linalg.norm(model.weights, axis=1)
    return jnp.pad(norms.astype(x.dtype), (x.shape[1] - len(norms), 0), constant_values=1)


def _proxies(x: Array, support: Array, probes: Array, sweeps: Array) -> tuple[Array, Array]:
    # Broad factors go first, so that a factor of a few series takes only what the broad ones leave.
    sizes = support.sum(axis=0) * support.shape[1] - jnp.arange(support.shape[1])
    place = (sizes[None, :] > sizes[:, None]).sum(axis=1)
    sorting = (place[:, None] == jnp.arange(len(place))[None]).astype(x.dtype)
    support = support.astype(x.dtype) @ sorting
    ridge = 100 * jnp.finfo(x.dtype).eps * jnp.eye(len(place), dtype=x.dtype)

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        old, taken, _ = state
        # The first pass only makes the probes orthonormal.
        new = jnp.where(taken < 0, old * support.max(axis=0)[None], x @ (support * (old.T @ x).T))
        new = new / (jnp.linalg.norm(new, axis=0, keepdims=True) + jnp.finfo(x.dtype).tiny)
        new = solve_triangular(jnp.linalg.cholesky(new.T @ new + ridge), new.T, lower=True).T
        return new, taken + 1, (taken >= 0) & (jnp.linalg.norm(new - old @ (old.T @ new)) < _SETTLED)

    start = (probes @ sorting, jnp.int32(-1), jnp.array(False))
    proxies, taken, _ = jax.lax.while_loop(lambda state: (state[1] < sweeps) & ~state[2], sweep, start)
    return proxies @ sorting.T, taken


def _autocovariances(values: Float[Array, "T B r"], order: int) -> Float[Array, "B n n"]:
    """Sums of products of (v_t, …, v_{t−order}). Zeros at both ends make the fitted VAR stationary."""
    lagged = jnp.concatenate(list(delays(jnp.pad(values, ((0, order), (0, 0), (0, 0))), order + 1)), axis=2)
    return (lagged[..., :, None] * lagged[..., None, :]).sum(axis=0)


def _yule_walker(products: Float[Array, "B n n"], free: Array) -> tuple[Array, Array]:
    """The coefficients (B, r, n − r), equation by equation, and the residuals' sums of products."""
    size = free.shape[1]
    if free.shape[2] == 0:
        return jnp.zeros(free.shape, products.dtype), products
    slopes = _least_squares(products[:, None, size:, size:], products[:, :size, size:], free)
    return slopes, products[:, :size, :size] - slopes @ products[:, size:, :size]


def _least_squares(normal: Array, cross: Array, free: Array) -> Array:
    ridge = jnp.broadcast_to(1e-3 * jnp.eye(normal.shape[-1], dtype=normal.dtype), normal.shape)
    return solve_positive(restricted(normal + ridge, free), jnp.where(free, cross, 0)[..., None])[1][..., 0]
