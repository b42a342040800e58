"""Data with a known parameter, for measuring the coverage of bootstrap intervals."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm._runtime import kernel

__all__ = ["autoregression", "heteroskedastic_regression", "skewed_sample"]


@kernel("size")
def skewed_sample(key: PRNGKeyArray, size: int) -> Float[Array, "size"]:
    """Independent exponential draws, shifted to a mean of 0."""
    return jax.random.exponential(key, (size,)) - 1


@kernel("size")
def heteroskedastic_regression(
    key: PRNGKeyArray, size: int
) -> tuple[Float[Array, "size"], Float[Array, "size"]]:
    """(y, x) with y = |x| e, for independent standard normal x and e. The true slope is 0."""
    regressor, shock = jax.random.normal(key, (2, size))
    return abs(regressor) * shock, regressor


@kernel("size")
def autoregression(key: PRNGKeyArray, size: int, coefficient: ArrayLike = 0.5) -> Float[Array, "size"]:
    """A stationary Gaussian AR(1) with mean 0 and unit innovations."""
    shocks = jax.random.normal(key, (size + 1,))

    def step(previous: Array, shock: Array) -> tuple[Array, Array]:
        return (coefficient * previous + shock,) * 2

    return jax.lax.scan(step, shocks[0] / jnp.sqrt(1 - coefficient**2), shocks[1:])[1]
