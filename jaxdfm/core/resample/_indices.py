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
    """The rows of one resample, drawn independently with replacement.

    Parameters
    ----------
    key
        A JAX key.
    periods
        The number of rows T in the sample; static.
    size
        The number of rows to draw; static. By default ``periods``.

    Returns
    -------
    Array
        Row numbers, (size,).

    References
    ----------
    Efron (1979).

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import resample
    >>> resample.iid_indices(jax.random.key(0), 6).tolist()
    [1, 3, 1, 1, 0, 2]
    """
    return random_below(key, _positions(periods, size), periods)


@kernel("periods", "size")
def moving_block_indices(
    key: PRNGKeyArray, periods: int, block_length: ArrayLike, *, size: int | None = None
) -> Int[Array, "size"]:
    """The rows of one resample, in blocks that lie within the sample. The last block is cut short.

    Parameters
    ----------
    key
        A JAX key.
    periods
        The number of rows T in the sample; static.
    block_length
        From 1 to ``periods``. It may be traced.
    size
        The number of rows to draw; static. By default ``periods``.

    Returns
    -------
    Array
        Row numbers, (size,).

    References
    ----------
    Künsch (1989).

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import resample
    >>> resample.moving_block_indices(jax.random.key(0), 6, 3).tolist()
    [1, 2, 3, 2, 3, 4]
    """
    return _fixed_blocks(key, _positions(periods, size), block_length, periods + 1 - block_length)


@kernel("periods", "size")
def circular_block_indices(
    key: PRNGKeyArray, periods: int, block_length: ArrayLike, *, size: int | None = None
) -> Int[Array, "size"]:
    """The rows of one resample, in blocks that may wrap from the end of the sample to its start.

    Parameters
    ----------
    key
        A JAX key.
    periods
        The number of rows T in the sample; static.
    block_length
        From 1 to ``periods``. It may be traced.
    size
        The number of rows to draw; static. By default ``periods``.

    Returns
    -------
    Array
        Row numbers, (size,).

    References
    ----------
    Politis and Romano (1992).

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import resample
    >>> resample.circular_block_indices(jax.random.key(0), 6, 3).tolist()
    [1, 2, 3, 3, 4, 5]
    """
    return _fixed_blocks(key, _positions(periods, size), block_length, periods) % periods


@kernel("periods", "size")
def stationary_indices(
    key: PRNGKeyArray, periods: int, block_length: ArrayLike, *, size: int | None = None
) -> Int[Array, "size"]:
    """The rows of one resample, in wrapping blocks of random, geometric length.

    Parameters
    ----------
    key
        A JAX key.
    periods
        The number of rows T in the sample; static.
    block_length
        The mean length, from 1 to ``periods``. It may be traced.
    size
        The number of rows to draw; static. By default ``periods``.

    Returns
    -------
    Array
        Row numbers, (size,).

    References
    ----------
    Politis and Romano (1994).

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import resample
    >>> resample.stationary_indices(jax.random.key(0), 6, 3).tolist()
    [1, 2, 3, 4, 5, 0]
    """
    positions = _positions(periods, size)
    breaks = jnp.where(random_events(key, positions, 1 / block_length), positions, 0)
    begun = jax.lax.platform_dependent(breaks, cpu=_running_maximum, default=jax.lax.cummax)
    return (random_below(key, begun, periods) + positions - begun) % periods


@kernel("periods", "size")
def subsample_indices(key: PRNGKeyArray, periods: int, size: int) -> Int[Array, "size"]:
    """Distinct rows in random order: the first steps of a Fisher–Yates shuffle.

    Parameters
    ----------
    key
        A JAX key.
    periods
        The number of rows T in the sample; static.
    size
        The number of rows to draw; static.

    Returns
    -------
    Array
        Row numbers, (size,).

    References
    ----------
    Lee (2020), *Introduction to Econometrics II: Recitation 8*.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import resample
    >>> resample.subsample_indices(jax.random.key(0), 6, 4).tolist()
    [1, 3, 0, 2]
    """
    steps = _positions(size, None)
    picks = steps + random_below(key, steps, periods - steps)

    def swap(step: Array, rows: Array) -> Array:
        pair = jnp.stack([steps[step], picks[step]])
        return rows.at[pair].set(rows[pair[::-1]])

    return jax.lax.fori_loop(0, size, swap, _positions(periods, None))[:size]
