"""Starting values from principal components and regressions on them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxdfm.core._small import restricted, solve_positive
from jaxdfm.core.dfm._coordinates import whitened
from jaxdfm.core.dfm._parameters import Parameters, delays
from jaxdfm.core.dfm._restrictions import Restrictions

SWEEPS = 50  # the most steps of subspace iteration; the likelihood does the rest
_SETTLED = 1e-3  # a turn of the subspace in one step, in radians, that ends the iteration


def default_probes(periods: int, factors: int) -> np.ndarray:
    """Fixed series to begin the subspace iteration with. They do not depend on the order of the columns."""
    return np.random.default_rng(0).standard_normal((factors, periods)).T


def unit_scales(x: Float[Array, "T N"], model: Restrictions) -> Float[Array, " N"]:
    """Each series' root mean square, or the panel's if the model ties the series' noise variances."""
    squares = jnp.nanmean(x**2, axis=0)
    return jnp.sqrt(jnp.where(model.scalar_noise, squares.mean(), squares))


def rescaled(params: Parameters, scales: Float[Array, " N"]) -> Parameters:
    """The parameters of the panel whose series are multiplied by ``scales``."""
    return params._replace(
        loadings=params.loadings * scales[None, :, None], noise_variance=params.noise_variance * scales**2
    )


def starting_values(
    x: Float[Array, "T N"], model: Restrictions, probes: Float[Array, "T r"], sweeps: Int[Array, ""]
) -> tuple[Parameters, Int[Array, ""]]:
    """Stationary parameters from least squares on proxies of the factors.

    The proxies are ``probes`` after at most ``sweeps`` steps of subspace iteration, in which each factor sees
    only the series that may load on it. Without a pattern they tend to the principal components. The steps
    taken are returned too: many mean that no clear gap follows the r-th eigenvalue.
    """
    scales = unit_scales(x, model)
    seen = ~jnp.isnan(x)
    x, seen = jnp.where(seen, x / scales[None], 0), seen.astype(x.dtype)
    (lags, series, factors), order = model.loadings.shape, len(model.dynamics)
    proxies, taken = _proxies(x, model.loadings[0], probes, sweeps)
    counts = seen.sum(axis=0)

    design = jnp.concatenate(list(delays(proxies, lags)), axis=1)
    normal = jnp.einsum("tn,tjk->njk", seen, design[:, :, None] * design[:, None, :])
    loadings = _least_squares(normal, x.T @ design, jnp.concatenate(list(model.loadings), axis=1))
    residuals = x - seen * (design @ loadings.T)

    covariances = _autocovariances(residuals[..., None], model.noise_dynamics.shape[1])
    noise_dynamics, variance = _yule_walker(covariances, model.noise_dynamics[:, None])
    variance = variance[:, 0, 0] / counts
    # Components fit their own series too closely, and perfectly when there are as many as series.
    least = 1e-3 + 0.5 * (model.loadings.any(axis=(0, 1)).sum(dtype=x.dtype) / series) ** 2
    variance = jnp.maximum(jnp.where(model.scalar_noise, variance.mean(), variance), least)

    free = model.dynamics.swapaxes(0, 1).reshape(1, factors, order * factors)
    dynamics, shocks = _yule_walker(_autocovariances(proxies[:, None], order), free)
    spread = jnp.where(model.rotations, shocks[0] / len(x), 0) + 1e-4 * jnp.eye(factors, dtype=x.dtype)
    params = Parameters(
        loadings.reshape(series, lags, factors).swapaxes(0, 1),
        dynamics.reshape(factors, order, factors).swapaxes(0, 1),
        variance,
        noise_dynamics[:, 0],
    )
    params = whitened(params, spread)[0]
    return rescaled(params, scales), taken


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
    return proxies @ sorting.T * len(x) ** 0.5, taken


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
