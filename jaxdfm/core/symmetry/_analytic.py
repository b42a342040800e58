"""Standard errors of the asymmetries from a Bartlett long-run variance, with no draws."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    cross,
    delay,
    odd_differences,
    studentize,
)


def newey_west_scores(
    rows: Float[Array, "n T"], columns: Float[Array, "n T"], lags: int, window: int
) -> Float[Array, "lags n n"]:
    """The scores of `analytic_scores`, of every column with every row."""
    periods, dtype = rows.shape[-1], rows.dtype
    total = cross(rows, odd_differences(columns, lags))

    # Centring takes Σ_t c_t d_t, where c_t sums the window's weights over the periods in the sample.
    reach = _window_sums(periods, lags, window).astype(dtype)
    weighted = [
        c[None] * delay(columns, lag) - delay(c[None] * columns, -lag) for lag, c in enumerate(reach, 1)
    ]
    mean = total / np.arange(periods - 1, periods - lags - 1, -1).astype(dtype)[:, None, None]
    centring = mean * (mean * reach.sum(axis=1)[:, None, None] - 2 * cross(rows, jnp.stack(weighted)))

    variance = _long_run_squares(rows, columns, lags, window) + centring
    return studentize(total, variance, ROUNDING * float(jnp.finfo(dtype).eps) * periods)


def _long_run_squares(
    rows: Float[Array, "n T"], columns: Float[Array, "n T"], lags: int, window: int
) -> Float[Array, "lags n n"]:
    """Σ_h w_h Σ_t d_t d_{t−h}, by one matrix product for each gap g.

    Every term of d_t d_{t−h} multiplies some y_it y_i,t−g by two values of series j. Collecting the terms
    with the same g and t leaves, as the partner of y_it y_i,t−g,

        w_g (y_{t−ℓ} y_{t−g−ℓ} + y_{t+ℓ} y_{t−g+ℓ}) − w_{g−ℓ} y_{t−ℓ} y_{t−g+ℓ} − w_{g+ℓ} y_{t+ℓ} y_{t−g−ℓ}

    of series j, counted twice for g > 0.
    """
    periods, margin = rows.shape[-1], window + 2 * lags
    padded_rows, padded = (jnp.pad(side, ((0, 0), (margin, lags))) for side in (rows, columns))

    def at(series: Array, back: Array | int) -> Array:
        return jax.lax.dynamic_slice_in_dim(series, margin - back, periods, axis=1)

    def weight(offset: Array) -> Array:
        return jnp.maximum(0, 1 - abs(offset).astype(rows.dtype) / window)

    def partner(gap: Array, lag: int) -> Array:
        earlier, later = at(padded, gap + lag), at(padded, gap - lag)
        return at(padded, lag) * (weight(gap) * earlier - weight(gap - lag) * later) + at(padded, -lag) * (
            weight(gap) * later - weight(gap + lag) * earlier
        )

    def add(gap: Array, total: Array) -> Array:
        products = jnp.where(gap > 0, 2, 1) * rows * at(padded_rows, gap)
        return total + cross(products, jnp.stack([partner(gap, lag) for lag in range(1, lags + 1)]))

    return jax.lax.fori_loop(0, window + lags, add, jnp.zeros((lags, len(columns), len(rows)), rows.dtype))


def _window_sums(periods: int, lags: int, window: int) -> np.ndarray:
    weights = 1 - abs(np.arange(1 - window, window)) / window
    sums = np.zeros((lags, periods))
    for lag in range(1, lags + 1):
        sums[lag - 1, lag:] = np.convolve(np.ones(periods - lag), weights)[window - 1 :][: periods - lag]
    return sums
