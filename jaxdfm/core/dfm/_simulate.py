"""Drawing panels from the model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.dfm._parameters import (
    Parameters,
    checked,
    memory,
    noise_filters,
    side_by_side,
    stationary_covariance,
)


class Simulated(NamedTuple):
    """A panel and the factors behind it."""

    x: Float[Array, "T N"]
    factors: Float[Array, "T r"]


@kernel("periods", quick_compile=True)
def simulate(key: PRNGKeyArray, params: Parameters, periods: int) -> Simulated:
    """Draw a Gaussian panel from the stationary distribution, exactly and so with no burn-in."""
    (lags, series, factors), blocks = checked(params).loadings.shape, memory(params)
    # One call to the generator compiles in a third of the time of three.
    draws = jax.random.normal(key, (blocks + periods, factors + series), params.loadings.dtype)
    root = jnp.linalg.cholesky(stationary_covariance(params.dynamics, blocks))
    slopes = side_by_side(params.dynamics, blocks)

    def next_factors(past: Array, shock: Array) -> tuple[Array, Array]:
        window = jnp.concatenate([slopes @ past + shock, past])
        return window[:-factors], window[: lags * factors]

    windows = jax.lax.scan(next_factors, root @ draws[:blocks, :factors].ravel(), draws[blocks:, :factors])[1]
    common = windows @ side_by_side(params.loadings, lags).T
    return Simulated(common + _noise(params, draws[blocks:, factors:]), windows[:, :factors])


@kernel(quick_compile=True)
def replicate_chunk(
    numbers: Array, key: PRNGKeyArray, params: Parameters, gaps: Array, demean: Array
) -> Array:
    """The bootstrap panels with these draw numbers: simulated, given the ``gaps``, and perhaps demeaned."""
    panels = jax.vmap(lambda key: simulate(key, params, len(gaps)).x)(draw_keys(key, numbers))
    panels = jnp.where(gaps[None], jnp.nan, panels)
    return panels - jnp.where(demean, jnp.nanmean(panels, axis=1, keepdims=True), 0)


def _noise(params: Parameters, shocks: Array) -> Array:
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
