"""Starting values from principal components and regressions on them.

The code runs in the library of its panel: in JAX for batches and under transformations, and in NumPy, which
compiles nothing, for the starts of a single checked panel.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxdfm.core._small import solve_positive
from jaxdfm.core.dfm._parameters import (
    AnyParameters,
    Parameters,
    aggregated,
    delays,
    rescaled,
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
    xp = x.__array_namespace__()
    counts = (~xp.isnan(x)).sum(axis=0, dtype=x.dtype)
    squares = xp.nansum(x**2, axis=0) / xp.maximum(counts, 1) / _gains(x, model) ** 2
    pooled = squares.sum() / (counts > 0).sum(dtype=x.dtype)
    return xp.sqrt(xp.where(model.scalar_noise, pooled, xp.where(counts > 0, squares, 1)))


def centre(x: Float[Array, "T N"], model: Restrictions) -> Float[Array, " N"]:
    """The sample mean of each series whose mean the model estimates, and otherwise zero."""
    xp = x.__array_namespace__()
    if model.intercepts is None:
        return xp.zeros(x.shape[1], x.dtype)
    counts = xp.maximum((~xp.isnan(x)).sum(axis=0, dtype=x.dtype), 1)
    return xp.where(model.intercepts, xp.nansum(x, axis=0) / counts, 0)


def starting_values(x: Any, model: Restrictions, probes: Any, sweeps: Any) -> tuple[AnyParameters, Any]:
    """Stationary parameters from least squares on proxies of the factors.

    The proxies are ``probes`` (T, r) after at most ``sweeps`` steps of subspace iteration, in which each
    factor sees only the series that may load on it. Without a pattern they tend to the principal components.
    The steps taken are returned too: many mean that no clear gap follows the r-th eigenvalue.
    """
    xp, mean = x.__array_namespace__(), centre(x, model)
    scales, gains, seen = unit_scales(x - mean[None], model), _gains(x, model), ~xp.isnan(x)
    x, seen = xp.where(seen, (x - mean[None]) / (scales * gains)[None], 0), seen.astype(x.dtype)
    (lags, series, factors), order = model.loadings.shape, len(model.dynamics)
    counts, periods, present = xp.maximum(seen.sum(axis=0), 1), seen.max(axis=1).sum(), seen.max(axis=0).sum()
    proxies, taken = _proxies(x, model.loadings[0], probes * seen.max(axis=1, keepdims=True), sweeps)
    proxies = proxies * periods**0.5

    design = xp.concatenate(list(delays(proxies, lags)), axis=1)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(x), -1)
    normal, cross = (seen.T @ products).reshape(series, lags * factors, -1), x.T @ design
    if model.weights is not None:
        first = series - len(model.weights)
        summed = xp.einsum("ql,ltk->qtk", model.weights.astype(x.dtype), delays(design, 5))
        summed = summed * (seen / gains[None]).T[first:, :, None]
        normal = xp.concatenate([normal[:first], summed.swapaxes(1, 2) @ summed])
        cross = xp.concatenate([cross[:first], xp.einsum("tq,qtk->qk", x[:, first:], summed)])
    loadings = _least_squares(normal, cross, model.loadings.swapaxes(0, 1).reshape(series, -1))
    fitted = aggregated(design @ loadings.T, model.weights) / gains[None]

    covariances = _autocovariances((x - seen * fitted)[..., None], model.noise_dynamics.shape[1])
    noise_dynamics, variance = (
        part[:, 0] for part in _yule_walker(covariances, model.noise_dynamics[:, None])
    )
    if model.weights is not None and noise_dynamics.size:
        # Quarters say nothing about the month before, and for end-of-period values zero is a saddle point.
        guess = 0.3 * (model.weights[:, 1:2] == 0) * np.eye(1, noise_dynamics.shape[1])
        noise_dynamics = xp.concatenate([noise_dynamics[:first], guess.astype(x.dtype)])
    variance = variance[:, 0] / counts
    # Components fit their own series too closely, and perfectly when there are as many as series.
    least = 1e-3 + 0.5 * (model.loadings.any(axis=(0, 1)).sum(dtype=x.dtype) / present) ** 2
    variance = xp.maximum(xp.where(model.scalar_noise, variance.sum() / present, variance), least)

    free = model.dynamics.swapaxes(0, 1).reshape(1, factors, order * factors)
    dynamics, shocks = _yule_walker(_autocovariances(proxies[:, None], order), free)
    spread = xp.where(model.rotations, shocks[0] / periods, 0) + 1e-4 * xp.eye(factors, dtype=x.dtype)
    root = xp.linalg.cholesky(spread)
    params = Parameters(
        loadings.reshape(series, lags, factors).swapaxes(0, 1) @ root[None],
        xp.linalg.inv(root)[None] @ dynamics.reshape(factors, order, factors).swapaxes(0, 1) @ root[None],
        variance,
        noise_dynamics,
    )
    return with_intercepts(rescaled(params, scales), None if model.intercepts is None else mean), taken


def _gains(x: Any, model: Restrictions) -> Any:
    """The norm of each series' aggregation weights."""
    xp = x.__array_namespace__()
    norms = xp.zeros(0) if model.weights is None else xp.linalg.norm(model.weights, axis=1)
    return xp.concatenate([xp.ones(x.shape[1] - len(norms), x.dtype), norms.astype(x.dtype)])


def _proxies(x: Any, support: Any, probes: Any, sweeps: Any) -> tuple[Any, Any]:
    xp = x.__array_namespace__()
    # Broad factors go first, so that a factor of a few series takes only what the broad ones leave.
    sizes = support.sum(axis=0) * support.shape[1] - xp.arange(support.shape[1])
    place = (sizes[None, :] > sizes[:, None]).sum(axis=1)
    sorting = (place[:, None] == xp.arange(len(place))[None]).astype(x.dtype)
    support = support.astype(x.dtype) @ sorting
    ridge = 100 * xp.finfo(x.dtype).eps * xp.eye(len(place), dtype=x.dtype)

    def sweep(state: tuple[Any, ...]) -> tuple[Any, ...]:
        old, taken, _ = state
        # The first pass only makes the probes orthonormal.
        new = xp.where(taken < 0, old * support.max(axis=0)[None], x @ (support * (old.T @ x).T))
        new = new / (xp.linalg.norm(new, axis=0, keepdims=True) + xp.finfo(x.dtype).tiny)
        new = new @ xp.linalg.inv(xp.linalg.cholesky(new.T @ new + ridge)).T
        return new, taken + 1, (taken >= 0) & (xp.linalg.norm(new - old @ (old.T @ new)) < _SETTLED)

    def unsettled(state: tuple[Any, ...]) -> Any:
        return (state[1] < sweeps) & ~state[2]

    state = (probes @ sorting, np.int32(-1), np.False_)
    if xp is not np:
        state = jax.lax.while_loop(unsettled, sweep, state)
    while xp is np and unsettled(state):
        state = sweep(state)
    return state[0] @ sorting.T, state[1]


def _autocovariances(values: Any, order: int) -> Any:
    """Sums of products of (v_t, …, v_{t−order}) for each of B vectors: (T, B, r) → (B, n, n).

    Zeros at both ends make the fitted VAR stationary.
    """
    xp = values.__array_namespace__()
    lagged = xp.concatenate(list(delays(xp.pad(values, ((0, order), (0, 0), (0, 0))), order + 1)), axis=2)
    if xp is np:
        return lagged.transpose(1, 2, 0) @ lagged.transpose(1, 0, 2)
    return (lagged[..., :, None] * lagged[..., None, :]).sum(axis=0)


def _yule_walker(products: Any, free: Any) -> tuple[Any, Any]:
    """The coefficients (B, r, n − r), equation by equation, and the residuals' sums of products."""
    size = free.shape[1]
    if free.shape[2] == 0:
        return products[:, :, :0], products
    slopes = _least_squares(products[:, None, size:, size:], products[:, :size, size:], free)
    return slopes, products[:, :size, :size] - slopes @ products[:, size:, :size]


def _least_squares(normal: Any, cross: Any, free: Any) -> Any:
    xp = normal.__array_namespace__()
    identity = xp.broadcast_to(xp.eye(free.shape[-1], dtype=normal.dtype), (*free.shape, free.shape[-1]))
    matrix = xp.where(free[..., :, None] & free[..., None, :], normal, 0) + 1e-3 * identity
    right = xp.where(free, cross, 0)[..., None]
    return (np.linalg.solve(matrix, right) if xp is np else solve_positive(matrix, right)[1])[..., 0]
