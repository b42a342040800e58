"""A large approximate factor model, for criteria that count factors."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm._runtime import kernel

__all__ = ["factor_panel"]


@kernel("periods", "series", "lags", "most")
def factor_panel(
    key: PRNGKeyArray,
    periods: int,
    series: int,
    *,
    factors: ArrayLike = 1,
    lags: int = 0,
    spillover: ArrayLike = 0.0,
    most: int = 8,
) -> Float[Array, "periods series"]:
    """x_it = Σ_{l ≤ lags} λ_ilᵀ u_{t−l} + e_it, with normal u and λ, and half of the variance common.

    Parameters
    ----------
    key
        A JAX key.
    periods
        T; static.
    series
        N; static.
    factors
        The number of shocks u, which may be traced. There are (lags + 1) times as many static factors.
    lags
        The longest lag of the loadings; static.
    spillover
        The noise is e_it ∝ v_it + spillover · (v_{i,t−1} + v_{i−1,t}), of unit variance.
    most
        The most factors; static. A larger count gives a panel of NaN.

    Returns
    -------
    Array
        The panel, (T, N).

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import pca
    >>> pca.factor_panel(jax.random.key(0), 200, 60, factors=3).shape
    (200, 60)
    """
    shock_key, loading_key, noise_key = jax.random.split(key, 3)
    count, weight = jnp.asarray(factors), jnp.asarray(spillover)
    shocks = jnp.where(
        jnp.arange(most)[None, :] < count, jax.random.normal(shock_key, (periods + lags, most)), 0
    )
    loadings = jax.random.normal(loading_key, (lags + 1, most, series))
    common = sum(shocks[lags - lag : lags - lag + periods] @ loadings[lag] for lag in range(lags + 1))
    own = jax.random.normal(noise_key, (periods + 1, series + 1))
    noise = (own[1:, 1:] + weight * (own[:-1, 1:] + own[1:, :-1])) / jnp.sqrt(1 + 2 * weight**2)
    return jnp.where(count <= most, common / jnp.sqrt(jnp.maximum(count, 1) * (lags + 1)) + noise, jnp.nan)
