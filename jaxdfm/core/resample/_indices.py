"""Row numbers of one resample of ``periods`` rows. Map over keys for many resamples.

``size`` is the number of rows drawn, by default ``periods``. A block length may be traced, so that another
length compiles nothing; it must lie in 1 … periods.
"""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdfm._runtime import kernel
from jaxdfm.core.resample._random import random_below, random_events


def _positions(periods: int, size: int | None) -> Int[Array, "size"]:
    return jnp.arange(periods if size is None else size, dtype=jnp.int32)


def _fixed_blocks(key: PRNGKeyArray, positions: Array, block_length: ArrayLike, starts: ArrayLike) -> Array:
    length = jnp.asarray(block_length).astype(jnp.int32)
    return random_below(key, jax.lax.div(positions, length), starts) + jax.lax.rem(positions, length)


def _running_maximum(values: Int[Array, "size"]) -> Int[Array, "size"]:
    """``cummax`` as a loop. Mapped over draws, a CPU runs it several times faster than the parallel form."""
    return jax.lax.scan(lambda most, value: (jnp.maximum(most, value),) * 2, values[0], values)[1]


@kernel("periods", "size")
def iid_indices(key: PRNGKeyArray, periods: int, *, size: int | None = None) -> Int[Array, "size"]:
    """Rows drawn independently with replacement (Efron, 1979)."""
    return random_below(key, _positions(periods, size), periods)


@kernel("periods", "size")
def moving_block_indices(
    key: PRNGKeyArray, periods: int, block_length: ArrayLike, *, size: int | None = None
) -> Int[Array, "size"]:
    """Runs of ``block_length`` rows that lie within the sample; the last run is cut short (Künsch, 1989)."""
    return _fixed_blocks(key, _positions(periods, size), block_length, periods + 1 - block_length)


@kernel("periods", "size")
def circular_block_indices(
    key: PRNGKeyArray, periods: int, block_length: ArrayLike, *, size: int | None = None
) -> Int[Array, "size"]:
    """Runs of ``block_length`` rows that may wrap from the end to the start (Politis and Romano, 1992)."""
    return _fixed_blocks(key, _positions(periods, size), block_length, periods) % periods


@kernel("periods", "size")
def stationary_indices(
    key: PRNGKeyArray, periods: int, block_length: ArrayLike, *, size: int | None = None
) -> Int[Array, "size"]:
    """Wrapping runs of geometric length, with mean ``block_length`` (Politis and Romano, 1994)."""
    positions = _positions(periods, size)
    breaks = jnp.where(random_events(key, positions, 1 / block_length), positions, 0)
    begun = jax.lax.platform_dependent(breaks, cpu=_running_maximum, default=jax.lax.cummax)
    return (random_below(key, begun, periods) + positions - begun) % periods


@kernel("periods", "size")
def subsample_indices(key: PRNGKeyArray, periods: int, size: int) -> Int[Array, "size"]:
    """``size`` distinct rows in random order: the first steps of a Fisher–Yates shuffle."""
    steps = _positions(size, None)
    picks = steps + random_below(key, steps, periods - steps)

    def swap(step: Array, rows: Array) -> Array:
        pair = jnp.stack([steps[step], picks[step]])
        return rows.at[pair].set(rows[pair[::-1]])

    return jax.lax.fori_loop(0, size, swap, _positions(periods, None))[:size]
