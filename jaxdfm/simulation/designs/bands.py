"""A factor model with planted departures from white noise and instantaneous loadings."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._runtime import kernel


@kernel("periods", "series", "factors")
def simulate(
    key: Array, periods: int, series: int, factors: int, *, noise_ar: ArrayLike = 0.0, late: ArrayLike = False
) -> tuple[Float[Array, "T N"], Float[Array, "N k"]]:
    """x_t = Λ f_t + ε_t and its loadings, ±U(0.5, 1) on AR(0.5) factors. Innovations are N(0, 1).

    Args:
        noise_ar: The autoregressive coefficient of the noise: one for all series, or one for each.
        late: Whether a series loads on the factors one period late: one for all, or one for each.
    """
    loading_key, shock_key = jax.random.split(key)
    uniform = jax.random.uniform(loading_key, (series, factors), minval=-0.5, maxval=0.5)
    loadings = uniform + jnp.where(uniform < 0, -0.5, 0.5)
    persistence = jnp.concatenate([jnp.full(factors, 0.5), jnp.broadcast_to(noise_ar, series)]).astype(
        loadings.dtype
    )
    shocks = jax.random.normal(shock_key, (periods + 2, factors + series))
    stationary = shocks[0] * lax.rsqrt(1 - persistence**2)
    _, paths = lax.scan(lambda last, shock: (persistence * last + shock,) * 2, stationary, shocks[1:])
    common = paths[:, :factors] @ loadings.T
    return jnp.where(jnp.broadcast_to(late, (1, series)), common[:-1], common[1:]) + paths[
        1:, factors:
    ], loadings
