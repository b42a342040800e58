"""Drawing panels from the model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm._runtime import kernel
from jaxdfm.core.dfm._parameters import (
    Parameters,
    aggregated,
    checked,
    memory,
    noise_filters,
    side_by_side,
    stationary_covariance,
)


class Simulated(NamedTuple):
    """A panel and the factors behind it.

    Attributes
    ----------
    x
        (T, N).
    factors
        (T, r).
    """

    x: Float[Array, "T N"]
    factors: Float[Array, "T r"]


@kernel("periods", quick_compile=True)
def simulate(key: PRNGKeyArray, params: Parameters, periods: int, weights: Array | None = None) -> Simulated:
    """Draw a Gaussian panel from the model.

    Parameters
    ----------
    key
        A JAX key.
    params
        The model. See `parameters`.
    periods
        T, which is static under ``jit``.
    weights
        (Q, 5), from `aggregation_weights`. The last Q series then have each month's latest aggregate.

    Returns
    -------
    Simulated
        The panel ``x`` (T, N) and its ``factors`` (T, r).

    Notes
    -----
    The first state is drawn from the stationary distribution, so there is no burn-in.

    Examples
    --------
    The first series has the variance 1 / (1 − 0.6²) + 1 = 2.56.

    >>> import jax
    >>> from jaxdfm.core import dfm
    >>> truth = dfm.parameters([1.0, 0.5, 0.8], 0.6, 1.0)
    >>> x = dfm.simulate(jax.random.key(0), truth, 2000).x
    >>> print(x.shape, f"{jax.device_get(x)[:, 0].var():.1f}")
    (2000, 3) 2.7
    """
    (lags, series, factors), blocks = checked(params, weights=weights).loadings.shape, memory(params)
    lead = 0 if weights is None else 4
    # One call to the generator compiles in a third of the time of three.
    draws = jax.random.normal(key, (blocks + lead + periods, factors + series), params.loadings.dtype)
    root = jnp.linalg.cholesky(stationary_covariance(params.dynamics, blocks))
    slopes = side_by_side(params.dynamics, blocks)

    def next_factors(past: Array, shock: Array) -> tuple[Array, Array]:
        window = jnp.concatenate([slopes @ past + shock, past])
        return window[:-factors], window[: lags * factors]

    windows = jax.lax.scan(next_factors, root @ draws[:blocks, :factors].ravel(), draws[blocks:, :factors])[1]
    common = windows @ side_by_side(params.loadings, lags).T
    x = aggregated(common + noise_from_shocks(params, draws[blocks:, factors:]), weights)
    return Simulated(x[lead:], windows[lead:, :factors])


def noise_from_shocks(params: Parameters, shocks: Float[Array, "T N"]) -> Float[Array, "T N"]:
    """The stationary noise that independent shocks of unit variance produce."""
    order = params.noise_dynamics.shape[1]
    if order == 0:
        return shocks * jnp.sqrt(params.noise_variance)[None]
    filters, variances = noise_filters(params)

    def next_noise(past: Array, current: tuple[Array, Array]) -> tuple[Array, Array]:
        age, shock = current
        noise = jnp.sqrt(variances[age]) * shock - (filters[age, :, 1:] * past).sum(axis=1)
        return jnp.concatenate([noise[:, None], past[:, :-1]], axis=1), noise

    ages = jnp.minimum(jnp.arange(len(shocks)), order)
    return jax.lax.scan(next_noise, jnp.zeros_like(params.noise_dynamics), (ages, shocks))[1]
