"""Standard errors of the asymmetries by the moving-block bootstrap (Hsu, Sim and Tsay 2023, Algorithm 1)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._runtime import draw_keys
from jaxdfm.core.resample import moving_block_indices
from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    cross,
    odd_differences,
    studentize,
)


def resample_rows(key: PRNGKeyArray, numbers: Array, periods: int, block_length: Array) -> Int[Array, "n T"]:
    """The periods that make up the resampled panels with the given numbers."""
    return jax.vmap(lambda own: moving_block_indices(own, periods, block_length))(draw_keys(key, numbers))


def resampled(y: Float[Array, "T n"], order: Int[Array, " T"]) -> Float[Array, "T n"]:
    """The given periods, standardised anew. A series that is constant in them becomes zero.

    Time comes first, so that drawing a period copies neighbouring values.
    """
    drawn = jax.lax.optimization_barrier(y[order])
    mean, square = drawn.mean(axis=0), jnp.square(drawn).mean(axis=0)
    variance = square - jnp.square(mean)
    scale = jnp.where(variance <= ROUNDING * jnp.finfo(y.dtype).eps * square, 0, jax.lax.rsqrt(variance))
    return (drawn - mean[None, :]) * jax.lax.optimization_barrier(scale)[None, :]


def resampled_differences(sample: Float[Array, "T n"], lags: int) -> list[Float[Array, "T n"]]:
    """`odd_differences` with time first."""
    # Without the barrier, every difference would draw and standardise its periods again.
    padded, periods = jax.lax.optimization_barrier(jnp.pad(sample, ((lags, lags), (0, 0)))), len(sample)
    return [padded[lags - lag :][:periods] - padded[lags + lag :][:periods] for lag in range(1, lags + 1)]


def resampled_scores(
    rows: Float[Array, "n T"],
    columns: Float[Array, "n T"],
    key: PRNGKeyArray,
    block_length: Int[Array, ""],
    draws: Int[Array, ""],
    lags: int,
    together: int,
) -> Float[Array, "lags n n"]:
    """The scores of `bootstrap_scores`, of every column with every row, from ``together`` draws at a time."""
    periods, barrier = rows.shape[-1], jax.lax.optimization_barrier
    by_time = barrier((rows.T, columns.T))

    def asymmetry(order: Array) -> list[Array]:
        left = resampled(by_time[0], order)
        right = left if columns is rows else resampled(by_time[1], order)
        # Folded into the product, the transposition would select a routine of half the speed.
        left = barrier(left.T)
        return [left @ one_lag for one_lag in resampled_differences(right, lags)]

    def add(step: Array, sums: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        drawn = (step * together + np.arange(together)).astype(jnp.uint32)
        orders = resample_rows(key, drawn, periods, block_length)
        if together == 1:
            added = [(value, jnp.square(value)) for value in asymmetry(orders[0])]
        else:
            wanted = [jnp.where((drawn < draws)[:, None, None], v, 0) for v in jax.vmap(asymmetry)(orders)]
            added = [(values.sum(axis=0), jnp.square(values).sum(axis=0)) for values in wanted]
        return jax.tree.map(jnp.add, sums, added)

    zeros = jnp.zeros((len(rows), len(columns)), rows.dtype)
    sums = jax.lax.fori_loop(0, -(-draws // together), add, [(zeros, zeros)] * lags)
    total, squares = (jnp.stack(part).mT for part in zip(*sums, strict=True))
    estimate = cross(rows, odd_differences(columns, lags))
    count = jnp.asarray(draws, rows.dtype)
    variance = (squares - jnp.square(total) / count) / (count - 1)
    return studentize(estimate, variance, (ROUNDING * float(jnp.finfo(rows.dtype).eps)) ** 2 * periods)
