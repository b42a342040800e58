"""Filters that take the colour out of series. They have zero phase, so they create no lead and no lag."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxdfm.core.bands import Edges

Fourier = Complex[Array, "n N"]  # the coefficients of `rfft`


def transform(x: Float[Array, "T ..."]) -> Complex[Array, "n ..."]:
    return jnp.fft.rfft(x, axis=0)


def restore(coefficients: Complex[Array, "n ..."], periods: int) -> Float[Array, "T ..."]:
    return jnp.fft.irfft(coefficients, periods, axis=0)


def power(coefficients: Complex[Array, " *shape"]) -> Float[Array, " *shape"]:
    return coefficients.real**2 + coefficients.imag**2


def ratio(numerator: Array, denominator: Array) -> Array:
    """A quotient that is zero where there is nothing to divide by."""
    return jnp.where(denominator > 0, numerator / jnp.where(denominator > 0, denominator, 1), 0)


def membership(edges: Edges, periods: int, dtype: np.dtype) -> Float[np.ndarray, "B n"]:
    """1 where a Fourier frequency belongs to a band."""
    frequencies = np.arange(periods // 2 + 1)
    return np.array([(first <= frequencies) & (frequencies < stop) for first, stop in edges], dtype)


def block_sums(terms: Float[Array, "T ..."], blocks: int) -> Float[Array, "G ..."]:
    return in_blocks(terms, blocks).sum(1)


def in_blocks(x: Float[Array, "T ..."], most: int) -> Float[Array, "G l ..."]:
    """At most that many runs of equal length, the last filled up with zeros."""
    length = -(-len(x) // most)
    filled = jnp.pad(x, [(0, -len(x) % length)] + [(0, 0)] * (x.ndim - 1))
    return filled.reshape(-1, length, *x.shape[1:])


def whitening(series: Fourier, periods: int, factors: Fourier | None = None) -> tuple[Fourier, Array]:
    """The series, and the real gain by frequency that flattens the spectrum of each.

    The gain is the inverse root of Bartlett's estimate with T^(1/3) lags. A steep spectrum leaks through that
    window, so it is applied twice. With ``factors``, each pass also takes them out of the series by weighted
    least squares: ordinary least squares on persistent noise leaves them in at the other frequencies.
    """
    real = series.real.dtype
    lags = np.minimum(np.arange(periods), periods - np.arange(periods))
    window = np.maximum(1 - lags / (round(periods ** (1 / 3)) + 1), 0).astype(real)[:, None]

    def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        series, gain = state
        spectrum = transform(restore(power(series) * gain**2, periods) * window).real
        floor = jnp.finfo(real).eps * spectrum.max(0, keepdims=True)
        gain *= jnp.sqrt(ratio(jnp.ones_like(gain), jnp.maximum(spectrum, floor)))
        if factors is not None:
            moments = (series * gain**2).T @ factors.conj()
            slopes = jnp.linalg.solve(weighted_gram(factors, gain**2), moments.real[..., None])[..., 0]
            series -= factors @ jnp.nan_to_num(slopes).T
        return series, gain

    return lax.fori_loop(0, 2, refine, (series, jnp.ones(series.shape, real)))


def weighted_gram(factors: Complex[Array, "n k"], weights: Float[Array, "n N"]) -> Float[Array, "N k k"]:
    return jnp.einsum("wi,wjl->ijl", weights, (factors[:, :, None] * factors[:, None].conj()).real)


def flattened(
    series: Fourier, periods: int, most: float, factors: Fourier | None = None
) -> tuple[Array, Array]:
    """Whitened series over time, and their gain. No frequency keeps over ``most`` times the mean power.

    The cap removes the narrow peaks, such as seasonal ones, that a smooth gain cannot see. A peak that noise
    and factors share would make the terms of a test correlated over any length of time.
    """
    series, gain = whitening(series, periods, factors)
    strength = power(series) * gain**2
    cap = lax.rsqrt(jnp.maximum(1, ratio(strength, most * strength.mean(0, keepdims=True))))
    return restore(series * gain * cap, periods), gain


def instruments(factors: Float[Array, "T k"]) -> Float[Array, "T k"]:
    """The factors, flattened and clipped at two standard deviations, so that no few terms make up a sum."""
    flat, _ = flattened(transform(factors), len(factors), 1)
    return jnp.clip(flat / flat.std(0, keepdims=True), -2, 2)
