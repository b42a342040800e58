"""Self-normalised asymmetries, and the distribution of their maximum under random signs on blocks."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    standardize,
    studentize,
)

_WRITTEN_OUT = 128  # terms of the block sums, beyond which writing them out compiles too slowly


class SignFlips(NamedTuple):
    """Scores and their draws under random signs, from `sign_flips`.

    Attributes
    ----------
    scores
        As in `Scores`, (lags, pairs).
    unresolved
        How many scores were set to zero because their standard error was lost in rounding.
    maxima
        For each draw, the largest absolute score at each lag, (lags, draws).
    """

    scores: Float[Array, "lags pairs"]
    unresolved: Int[Array, ""]
    maxima: Float[Array, "lags draws"]


@kernel("lags", "block_length", brief=True)
def blocked(x: Float[Array, "T N"], lags: int, block_length: int) -> Float[Array, "N length+lags blocks"]:
    """Row r of a series holds period r − lags of every block, so that a lag is a shift of the rows."""
    y = standardize(x)
    y = jnp.pad(y, ((0, 0), (lags, -len(x) % block_length)))
    starts = np.arange(0, len(x), block_length)
    return y[:, np.arange(block_length + lags)[:, None] + starts[None, :]]


@kernel("blocks", brief=True)
def random_signs(key: PRNGKeyArray, numbers: Any, blocks: int) -> Int[Array, "blocks draws"]:
    """±1 for each block, in the draws with the given numbers."""
    bits = jax.vmap(lambda own: jax.random.bits(own, (-(-blocks // 32), 1), jnp.uint32))
    bit = (bits(draw_keys(key, numbers)) >> np.arange(32, dtype=np.uint32)[None, None, :]) & 1
    return 2 * bit.reshape(len(numbers), -1)[:, :blocks].T.astype(jnp.int8) - 1


def flipped_scores(
    first: Float[Array, "pairs rows blocks"],
    second: Float[Array, "pairs rows blocks"],
    flips: Float[Array, "blocks draws"],
    lags: int,
) -> tuple[Float[Array, "lags pairs"], Float[Array, "lags draws"]]:
    """The scores of pairs of `blocked` series, and the largest absolute one under each pattern of signs."""
    _, rows, blocks = first.shape

    def block_sums(lag: int) -> Array:
        def terms(now: Any, then: Any) -> Array:
            return first[:, now] * second[:, then] - second[:, now] * first[:, then]

        if lags * (rows - lags) > _WRITTEN_OUT:
            return terms(slice(lags, None), slice(lags - lag, rows - lag)).sum(axis=1)
        # XLA adds arrays five times as fast as it reduces over a middle axis.
        return reduce(jnp.add, (terms(row, row - lag) for row in range(lags, rows)))

    sums = jax.lax.optimization_barrier(jnp.stack([block_sums(lag) for lag in range(1, lags + 1)]))
    floor = (ROUNDING * float(jnp.finfo(sums.dtype).eps)) ** 2 * rows * blocks
    squares = jnp.square(sums).sum(axis=-1)
    unit = sums * jnp.where(squares <= floor, 0, jax.lax.rsqrt(squares))[..., None]
    largest = jnp.stack([abs(one_lag @ flips).max(axis=0) for one_lag in unit])
    return studentize(sums.sum(axis=-1), squares, floor), largest
