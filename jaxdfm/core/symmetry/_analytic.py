"""Standard errors of the asymmetries from a Bartlett long-run variance, with no draws."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core.symmetry._pairs import (
    ROUNDING,
    Scores,
    cross,
    delay,
    odd_differences,
    over_tiles,
    studentize,
)


def analytic_scores(
    x: Float[Array, "T N"], lags: int, window: int, *, progress: Callable[[float], None] | None = None
) -> Scores:
    """Σ_t d_t over the root of Σ_{s,t} max(0, 1 − |s − t| / window) (d_s − d̄)(d_t − d̄).

    Here d_t = y_it y_j,t−ℓ − y_jt y_i,t−ℓ on the standardised series, for t > ℓ. This is the Newey–West
    t statistic of the mean of d with ``window − 1`` lags. ``lags`` and ``window`` are static, and
    ``progress`` receives shares of the work.
    """
    working = 8 * len(x) * (2 * window + 6 * lags)
    return over_tiles(_tile, x, series_bytes=working, progress=progress, lags=lags, window=window)


@kernel("lags", "window")
def _tile(
    numbers: Int[Array, "1 2"], y: Float[Array, "tiles n T"], lags: int, window: int
) -> Float[Array, "1 lags n n"]:
    rows, columns = y[numbers[0, 0]], y[numbers[0, 1]]
    periods = y.shape[-1]
    total = cross(rows, odd_differences(columns, lags))

    # Centring takes Σ_t c_t d_t, where c_t sums the window's weights over the periods in the sample.
    reach = _window_sums(periods, lags, window).astype(y.dtype)
    weighted = [
        c[None] * delay(columns, lag) - delay(c[None] * columns, -lag) for lag, c in enumerate(reach, 1)
    ]
    mean = total / np.arange(periods - 1, periods - lags - 1, -1).astype(y.dtype)[:, None, None]
    centring = mean * (mean * reach.sum(axis=1)[:, None, None] - 2 * cross(rows, jnp.stack(weighted)))

    variance = _long_run_squares(rows, columns, lags, window) + centring
    return studentize(total, variance, ROUNDING * float(jnp.finfo(y.dtype).eps) * periods)[None]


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
