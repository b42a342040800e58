"""The block length of Politis and White (2004), as corrected by Patton, Politis and White (2009)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxdfm._runtime import kernel


class BlockLength(NamedTuple):
    """Unrounded block lengths for each series, from `optimal_block_length`.

    Attributes
    ----------
    stationary
        The mean length for the stationary bootstrap, (…).
    circular
        The length for circular and for moving blocks, (…).
    """

    stationary: Float[Array, "*batch"]
    circular: Float[Array, "*batch"]

    def for_scheme(self, scheme: str) -> Float[Array, ""]:
        """One length for all series: the longest, since blocks that are too short understate the variance."""
        if scheme == "stationary":
            return self.stationary.max(initial=1)
        return -(-self.circular.max(initial=1) // 1)


@kernel()
def optimal_block_length(series: Float[ArrayLike, "*batch T"]) -> BlockLength:
    """For each series, the length that minimises the mean squared error of the variance of its mean.

    That is (c T G² / g²)^(1/3), with c = 1 for the stationary and 3/2 for the circular bootstrap, at most
    ⌈min(3√T, T/3)⌉. Here g = Σ w(k/M) γ_k and G = Σ w(k/M) |k| γ_k over autocovariances γ, with a flat-top
    window w. M is twice the lag that starts the first run of five insignificant autocorrelations. The tuning
    constants are those of the arch package. A NaN counts as the series' mean; a constant series gives 0.

    Parameters
    ----------
    series
        (…, T), with time along the last axis.

    Returns
    -------
    BlockLength
        The ``stationary`` and the ``circular`` length of each series.

    References
    ----------
    Politis and White (2004), as corrected by Patton, Politis and White (2009).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> series = np.convolve(np.random.default_rng(0).normal(size=200), np.ones(5))
    >>> print(f"{resample.optimal_block_length(series).circular:.0f}")
    30
    """
    series = jnp.asarray(series)
    periods = series.shape[-1]
    cubed = periods * jnp.vectorize(_mean_lag, signature="(t)->()")(series) ** 2
    longest = math.ceil(min(3 * math.sqrt(periods), periods / 3))
    return BlockLength(*(jnp.minimum(jnp.cbrt(factor * cubed), longest) for factor in (1.0, 1.5)))


def _mean_lag(series: Float[Array, "T"]) -> Float[Array, ""]:
    """G / g."""
    periods = len(series)
    run = max(5, int(math.log10(periods)))
    widest = math.ceil(math.sqrt(periods)) + run
    lags = jnp.arange(widest + 1)

    centred = jnp.nan_to_num(series - jnp.nanmean(series))
    centred = centred / abs(centred).max()
    padded = 2 ** (periods + widest).bit_length()
    products = jnp.fft.irfft(abs(jnp.fft.rfft(centred, padded)) ** 2, padded)[: widest + 1]

    squares = jnp.pad(centred**2, widest + 1)
    first, last = (jnp.cumsum(ends[widest + 1 : 2 * widest + 2]) for ends in (squares, squares[::-1]))
    correlations = products / jnp.sqrt((products[0] - first) * (products[0] - last))
    small = abs(correlations) < 2 * math.sqrt(math.log10(periods) / periods)
    quiet = jnp.stack([small[shift : widest + 1 - run + shift] for shift in range(run)]).all(axis=0)
    width = jnp.where(quiet.any(), jnp.clip(2 * quiet.argmax(), 2, widest), widest).astype(series.dtype)

    weighted = jnp.clip(2 * (1 - lags.astype(series.dtype) / width), 0, 1) * products
    ratio = 2 * (lags * weighted).sum() / (2 * weighted.sum() - products[0])
    return jnp.where(jnp.nanmax(series) > jnp.nanmin(series), ratio, 0)
