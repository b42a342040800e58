"""Data with a known parameter, for measuring the coverage of bootstrap intervals."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm._runtime import kernel

__all__ = ["autoregression", "heteroskedastic_regression", "skewed_sample"]


@kernel("size")
def skewed_sample(key: PRNGKeyArray, size: int) -> Float[Array, "size"]:
    """Independent exponential draws, shifted to a mean of 0.

    Parameters
    ----------
    key
        A JAX key.
    size
        The number of observations; static.

    Returns
    -------
    Array
        The sample, (size,).

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import bootstrap
    >>> bool(bootstrap.skewed_sample(jax.random.key(0), 100).min() > -1)
    True
    """
    return jax.random.exponential(key, (size,)) - 1


@kernel("size")
def heteroskedastic_regression(
    key: PRNGKeyArray, size: int
) -> tuple[Float[Array, "size"], Float[Array, "size"]]:
    """(y, x) with y = |x| e, for independent standard normal x and e. The true slope is 0.

    Parameters
    ----------
    key
        A JAX key.
    size
        The number of observations; static.

    Returns
    -------
    tuple
        The response y and the regressor x, each (size,).

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import bootstrap
    >>> y, x = bootstrap.heteroskedastic_regression(jax.random.key(0), 100)
    >>> y.shape, x.shape
    ((100,), (100,))
    """
    regressor, shock = jax.random.normal(key, (2, size))
    return abs(regressor) * shock, regressor


@kernel("size")
def autoregression(key: PRNGKeyArray, size: int, coefficient: ArrayLike = 0.5) -> Float[Array, "size"]:
    """A stationary Gaussian AR(1) with mean 0 and unit innovations.

    Parameters
    ----------
    key
        A JAX key.
    size
        The number of observations; static.
    coefficient
        The first autocorrelation, between −1 and 1.

    Returns
    -------
    Array
        The series, (size,).

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import bootstrap
    >>> x = bootstrap.autoregression(jax.random.key(0), 10_000, 0.8)
    >>> round(float(x[1:] @ x[:-1] / (x @ x)), 1)
    0.8
    """
    shocks = jax.random.normal(key, (size + 1,))

    def step(previous: Array, shock: Array) -> tuple[Array, Array]:
        return (coefficient * previous + shock,) * 2

    return jax.lax.scan(step, shocks[0] / jnp.sqrt(1 - coefficient**2), shocks[1:])[1]
