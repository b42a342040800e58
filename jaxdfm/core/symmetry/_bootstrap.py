"""Standard errors of the asymmetries by the moving-block bootstrap (Hsu, Sim and Tsay 2023, Algorithm 1)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm.core._batching import draw_keys
from jaxdfm.core._devices import on_cpu
from jaxdfm.core._jit import kernel
from jaxdfm.core.resample import moving_block_indices
from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    Scores,
    cross,
    odd_differences,
    over_tiles,
    studentize,
    unit_variance,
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
        left = unit_variance(rows.at[:, order].get(mode="promise_in_bounds"))
        right = left if len(y) == 1 else unit_variance(columns.at[:, order].get(mode="promise_in_bounds"))
        return cross(left, odd_differences(right, lags))

    def add(step: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn = (step * together + np.arange(together)).astype(jnp.uint32)
        orders = resample_rows(key, drawn, periods, block_length)
        if together == 1:
            value = asymmetry(orders[0])
            return sums[0] + value, sums[1] + jnp.square(value)
        values = jnp.where((drawn < draws)[:, None, None, None], jax.vmap(asymmetry)(orders), 0)
        return sums[0] + values.sum(axis=0), sums[1] + jnp.square(values).sum(axis=0)

    estimate = cross(rows, odd_differences(columns, lags))
    total, squares = jax.lax.fori_loop(0, -(-draws // together), add, (jnp.zeros_like(estimate),) * 2)
    count = jnp.asarray(draws, y.dtype)
    variance = (squares - jnp.square(total) / count) / (count - 1)
    return studentize(estimate, variance, (ROUNDING * float(jnp.finfo(y.dtype).eps)) ** 2 * periods)[None]
