"""Self-normalised asymmetries, and the distribution of their maximum under random signs on blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._runtime import draw_keys, is_traced, kernel, map_batch, on_cpu
from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    namespace,
    pair_members,
    resolve,
    standardize,
    studentize,
)

_ROUND = 1024  # draws that share one computation of the block sums
_STEPS = 32  # batches of pairs in one call of the kernel


class SignFlips(NamedTuple):
    """Scores as in `Scores`, and for each draw the largest absolute score at each lag."""

    scores: Float[Array, "lags pairs"]
    unresolved: Int[Array, ""]
    maxima: Float[Array, "lags draws"]


def sign_flips(
    key: PRNGKeyArray,
    x: Float[Array, "T N"],
    lags: int,
    block_length: int,
    draws: int,
    *,
    progress: Callable[[float], None] | None = None,
) -> SignFlips:
    """Scores Σ_b S_b / √(Σ_b S_b²), and their maxima when block b gets a random sign shared by all pairs.

    S_b sums d_t = y_it y_j,t−ℓ − y_jt y_i,t−ℓ, on the standardised series, over the b-th run of
    ``block_length`` periods; the last run may be shorter. The integer arguments are static, and
    ``progress`` receives shares of the work.
    """
    periods, count = x.shape
    pairs = count * (count - 1) // 2
    batches = -(-pairs // (128 if on_cpu() else 8192))
    batch = -(-pairs // batches)
    groups = -(-batches // _STEPS)
    shape = (groups, -(-batches // groups), batch)
    # Filling up with the last pair changes no maximum.
    positions = np.minimum(np.arange(np.prod(shape)), pairs - 1).reshape(shape)
    members = tuple(side.astype(np.int32) for side in pair_members(positions, count))

    y = _blocked(x, lags=lags, block_length=block_length)
    xp = namespace(key, y)
    size = draws if is_traced(key, y) else _ROUND
    starts = range(0, draws, size)
    advance = None if progress is None else lambda done: progress(done / (groups * len(starts)))
    maxima = []
    for start in starts:
        signs = _signs(key, np.arange(start, start + size, dtype=np.uint32), -(-periods // block_length))
        scores, largest = map_batch(_group, members, y, signs, chunk=1, progress=advance, lags=lags)
        maxima.append(largest.max(axis=0))
    scores = xp.moveaxis(scores, 1, 0).reshape(lags, -1)[:, :pairs]
    return SignFlips(*resolve(scores), xp.concatenate(maxima, axis=1)[:, :draws])


@kernel("lags", "block_length")
def _blocked(x: Float[Array, "T N"], lags: int, block_length: int) -> Float[Array, "N length+lags blocks"]:
    """Row r of a series holds period r − lags of every block, so that a lag is a shift of the rows."""
    y = standardize(x)
    y = jnp.pad(y, ((0, 0), (lags, -len(x) % block_length)))
    starts = np.arange(0, len(x), block_length)
    return y[:, np.arange(block_length + lags)[:, None] + starts[None, :]]


@kernel("blocks")
def _signs(key: PRNGKeyArray, numbers: Any, blocks: int) -> Int[Array, "blocks draws"]:
    bits = jax.vmap(lambda own: jax.random.bits(own, (-(-blocks // 32), 1), jnp.uint32))
    bit = (bits(draw_keys(key, numbers)) >> np.arange(32, dtype=np.uint32)[None, None, :]) & 1
    return 2 * bit.reshape(len(numbers), -1)[:, :blocks].T.astype(jnp.int8) - 1


@kernel("lags")
def _group(
    members: tuple[Int[Array, "1 steps batch"], Int[Array, "1 steps batch"]],
    y: Float[Array, "N rows blocks"],
    signs: Int[Array, "blocks draws"],
    lags: int,
) -> tuple[Float[Array, "1 lags steps batch"], Float[Array, "1 lags draws"]]:
    flips, rows = signs.astype(y.dtype), y.shape[1]
    floor = (ROUNDING * float(jnp.finfo(y.dtype).eps)) ** 2 * rows * y.shape[2]

    def step(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        first, second = y[pair[0]], y[pair[1]]
        lagged = [slice(lags - lag, rows - lag) for lag in range(1, lags + 1)]
        sums = jnp.stack(
            [(first[:, lags:] * second[:, at] - second[:, lags:] * first[:, at]).sum(axis=1) for at in lagged]
        )
        squares = jnp.square(sums).sum(axis=-1)
        unit = sums * jnp.where(squares <= floor, 0, jax.lax.rsqrt(squares))[..., None]
        largest = jnp.stack([abs(one_lag @ flips).max(axis=0) for one_lag in unit])
        return studentize(sums.sum(axis=-1), squares, floor), largest

    scores, largest = jax.lax.map(step, (members[0][0], members[1][0]))
    return jnp.moveaxis(scores, 1, 0)[None], largest.max(axis=0)[None]
