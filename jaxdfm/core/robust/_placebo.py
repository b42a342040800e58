"""Panels that keep the tails, volatility and correlations of a real one, and in which the hypotheses hold."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._runtime import kernel


@kernel(brief=True)
def placebo_panel(
    key: Array, common: Float[Array, "T N"], residual: Float[Array, "T N"], shifted: ArrayLike = False
) -> Float[Array, "T N"]:
    """The common part plus a rearranged residual. No series leads or lags the factors in the result.

    Parameters
    ----------
    key
        A JAX key.
    common
        What the factors explain of the panel, (T, N).
    residual
        The rest, (T, N).
    shifted
        By default each period's residuals get one random sign, which also makes the noise white. If true, the
        residual keeps its serial correlation: it is rotated in time by at least T / 8, with one random sign
        in all.

    Returns
    -------
    Array
        The placebo, (T, N).

    Notes
    -----
    The placebos are jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import robust
    >>> placebo = robust.placebo_panel(jax.random.key(0), np.full((8, 2), 10.0), np.ones((8, 2)))
    >>> np.unique(np.asarray(placebo)).tolist()
    [9.0, 11.0]
    """
    periods = len(common)
    sign_key, shift_key = jax.random.split(key)
    signs = jax.random.rademacher(sign_key, (periods, 1), jnp.int32)
    least = -(-periods // 8)
    shift = jax.random.randint(shift_key, (), least, periods - least + 1, jnp.int32)
    return common + jnp.where(shifted, signs[0, 0] * jnp.roll(residual, shift, 0), signs * residual)
