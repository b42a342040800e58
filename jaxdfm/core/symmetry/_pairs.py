"""What the symmetry kernels share: standardised series, the order of pairs, and tiles of pairs.

Series lie along the first axis here and time along the last, which XLA multiplies twice as fast on a CPU.
Pairs (i, j) with i < j are in the order of ``numpy.triu_indices(N, 1)``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdfm._runtime import is_traced, kernel, map_batch, memory_budget, on_cpu, stream, workers

ROUNDING = 64  # multiples of the machine epsilon below which a spread is taken to be rounding error


class Scores(NamedTuple):
    """Asymmetries over their standard errors: positive where corr(x_it, x_j,t−ℓ) is the larger one.

    ``unresolved`` counts the scores set to zero because their standard error was lost in rounding.
    """

    scores: Float[Array, "lags pairs"]
    unresolved: Int[Array, ""]


def default_block_length(periods: int) -> int:
    """The cube root of ``periods``, rounded up."""
    return int(np.ceil(periods ** (1 / 3) - 1e-9))


def namespace(*arrays: Any) -> Any:
    """``jax.numpy`` under a transformation, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(arrays) else np


def resolve(scores: Any) -> Scores:
    """Count the scores that a kernel marked with an infinity, and set them to zero."""
    xp = namespace(scores)
    lost = xp.isinf(scores)
    return Scores(xp.where(lost, 0, scores), lost.sum())


def studentize(estimate: Array, variance: Array, floor: float) -> Array:
    """``estimate / √variance``, or infinity where the variance is at most ``floor``."""
    return jnp.where(variance <= floor, jnp.inf, estimate * jax.lax.rsqrt(jnp.maximum(variance, floor)))


@kernel()
def standardize(x: Float[Array, "T N"]) -> Float[Array, "N T"]:
    """The series with mean 0 and mean square 1, one to a row. A constant series becomes zero."""
    mean = x.T.mean(axis=1, keepdims=True)
    spread = jnp.sqrt(jnp.square(x.T - mean).mean(axis=1, keepdims=True))
    return (x.T - mean) * jnp.where(spread <= 4 * jnp.finfo(x.dtype).eps * abs(mean), 0, 1 / spread)


def delay(y: Float[Array, "... T"], lag: int) -> Float[Array, "... T"]:
    """``y[t − lag]`` at position t, with zeros outside the sample. A negative lag looks ahead."""
    return jax.lax.pad(y, jnp.zeros((), y.dtype), [(0, 0, 0)] * (y.ndim - 1) + [(lag, -lag, 0)])


def odd_differences(y: Float[Array, "n T"], lags: int) -> Float[Array, "lags n T"]:
    """w_t = y_{t−ℓ} − y_{t+ℓ}. As T δ_ij(ℓ) = Σ_t y_it w_jt, one product gives both correlations."""
    return jnp.stack([delay(y, lag) - delay(y, -lag) for lag in range(1, lags + 1)])


def cross(rows: Float[Array, "n K"], columns: Float[Array, "lags m K"]) -> Float[Array, "lags m n"]:
    """Inner products of every row with every column, as a single matrix product."""
    lags, width, depth = columns.shape
    return (columns.reshape(lags * width, depth) @ rows.T).reshape(lags, width, len(rows))


def over_tiles(
    tile_kernel: Callable[..., Array],
    x: Float[Array, "T N"],
    *shared: Any,
    series_bytes: float,
    progress: Callable[[float], None] | None,
    **static: Any,
) -> Scores:
    """Scores of all pairs from a chunk kernel that takes tile numbers (I, J) and gives (lags, j, i) blocks.

    Only tiles with I ≤ J run. ``series_bytes`` is the working memory for each series of a tile, and
    ``progress`` receives the share of the work that each tile makes up.
    """
    count = x.shape[1]
    widest = int(np.clip(memory_budget() / (workers() * series_bytes), 16, 200 if on_cpu() else 2048))
    tiles = -(-count // widest)
    width = -(-count // tiles)
    y = _tiled(x, tiles=tiles, width=width)
    numbers = np.stack(np.triu_indices(tiles), axis=1).astype(np.int32)
    if is_traced(y, shared):
        blocks = map_batch(tile_kernel, numbers, y, *shared, chunk=1, **static)
        first, second = jnp.triu_indices(count, 1)
        place = _position(first // width, second // width + 1, tiles + 1)
        return resolve(blocks[place, :, second % width, first % width].T)

    scores = np.empty((static["lags"], count * (count - 1) // 2), y.dtype)
    blocks = stream(tile_kernel, numbers[:, None], y, *shared, chunk=1, **static)
    for (top, left), (block,) in zip(numbers.astype(int) * width, blocks, strict=True):
        stop = min(left + width, count)
        for i in range(top, min(top + width, stop - 1)):
            start = max(left, i + 1)
            at = _position(i, start, count)
            scores[:, at : at + stop - start] = block[:, start - left : stop - left, i - top]
        if progress is not None:
            progress(1 / len(numbers))
    return resolve(scores)


def pair_members(positions: Any, count: int) -> tuple[Any, Any]:
    """The series (i, j) of the pairs at ``positions``, among ``count`` series."""
    series = np.arange(count - 1)
    starts = _position(series, series + 1, count)
    first = np.searchsorted(starts, positions, side="right") - 1
    return first, positions - starts[first] + first + 1


def _position(first: Any, second: Any, count: int) -> Any:
    return first * (2 * count - first - 1) // 2 + second - first - 1


@kernel("tiles", "width")
def _tiled(x: Float[Array, "T N"], tiles: int, width: int) -> Float[Array, "tiles width T"]:
    y = standardize(x)
    return jnp.pad(y, ((0, tiles * width - len(y)), (0, 0))).reshape(tiles, width, -1)
