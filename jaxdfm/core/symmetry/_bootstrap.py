"""Standard errors of the asymmetries by the moving-block bootstrap (Hsu, Sim and Tsay 2023, Algorithm 1)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._runtime import draw_keys, kernel, on_cpu
from jaxdfm.core.resample import moving_block_indices
from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    Scores,
    cross,
    odd_differences,
    over_tiles,
    studentize,
)


def bootstrap_scores(
    key: PRNGKeyArray,
    x: Float[Array, "T N"],
    lags: int,
    block_length: int,
    draws: int,
    *,
    progress: Callable[[float], None] | None = None,
) -> Scores:
    """δ̂_ij(ℓ) = ρ̂_ij(ℓ) − ρ̂_ji(ℓ) over its standard deviation across ``draws`` ≥ 2 resampled panels.

    Every tile of pairs sees the same resamples and keeps only running sums. ``lags`` is static, and
    ``progress`` receives shares of the work.
    """
    together = 1 if on_cpu() else 8
    return over_tiles(
        _tile,
        x,
        key,
        block_length,
        draws,
        series_bytes=8 * together * (len(x) * (lags + 6) + 1024 * lags),
        progress=progress,
        lags=lags,
        together=together,
    )


def resample_rows(key: PRNGKeyArray, numbers: Array, periods: int, block_length: Array) -> Int[Array, "n T"]:
    """The periods that make up the resampled panels with the given numbers."""
    return jax.vmap(lambda own: moving_block_indices(own, periods, block_length))(draw_keys(key, numbers))


def resampled(y: Float[Array, "n T"], order: Int[Array, " T"]) -> Float[Array, "T n"]:
    """The given periods, standardised anew. A series that is constant in them becomes zero.

    Time comes first in the result, so that drawing a period copies neighbouring values.
    """
    shares = jnp.zeros(len(order), y.dtype).at[order].add(1 / len(order))
    mean, square = y @ shares, jnp.square(y) @ shares
    variance = square - jnp.square(mean)
    scale = jnp.where(variance <= ROUNDING * jnp.finfo(y.dtype).eps * square, 0, jax.lax.rsqrt(variance))
    return (y.T[order] - mean[None, :]) * scale[None, :]


def resampled_differences(sample: Float[Array, "T n"], lags: int) -> list[Float[Array, "T n"]]:
    """`odd_differences` with time first."""
    padded, periods = jnp.pad(sample, ((lags, lags), (0, 0))), len(sample)
    return [padded[lags - lag :][:periods] - padded[lags + lag :][:periods] for lag in range(1, lags + 1)]


@kernel("lags", "together")
def _tile(
    numbers: Int[Array, "1 2"],
    y: Float[Array, "tiles n T"],
    key: PRNGKeyArray,
    block_length: Int[Array, ""],
    draws: Int[Array, ""],
    lags: int,
    together: int,
) -> Float[Array, "1 lags n n"]:
    rows = y[numbers[0, 0]]
    columns = rows if len(y) == 1 else y[numbers[0, 1]]
    periods = y.shape[-1]

    def asymmetry(order: Array) -> Array:
        left = resampled(rows, order)
        right = left if len(y) == 1 else resampled(columns, order)
        differences = jnp.concatenate(resampled_differences(right, lags), axis=1)
        # Folded into the product, the transposition would select a routine of half the speed.
        return jax.lax.optimization_barrier(left.T) @ differences

    def add(step: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn = (step * together + np.arange(together)).astype(jnp.uint32)
        orders = resample_rows(key, drawn, periods, block_length)
        if together == 1:
            value = asymmetry(orders[0])
            return sums[0] + value, sums[1] + jnp.square(value)
        values = jnp.where((drawn < draws)[:, None, None], jax.vmap(asymmetry)(orders), 0)
        return sums[0] + values.sum(axis=0), sums[1] + jnp.square(values).sum(axis=0)

    zeros = jnp.zeros((len(rows), lags * len(rows)), y.dtype)
    sums = jax.lax.fori_loop(0, -(-draws // together), add, (zeros, zeros))
    total, squares = (part.T.reshape(lags, len(rows), len(rows)) for part in sums)
    estimate = cross(rows, odd_differences(columns, lags))
    count = jnp.asarray(draws, y.dtype)
    variance = (squares - jnp.square(total) / count) / (count - 1)
    return studentize(estimate, variance, (ROUNDING * float(jnp.finfo(y.dtype).eps)) ** 2 * periods)[None]
