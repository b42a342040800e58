"""Dynamic principal components (Brillinger 1981) and their number (Hallin and Liška 2007)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxdfm._runtime import kernel, map_items
from jaxdfm.core._linalg import gram, rounding_level

_CONSTANTS = np.arange(1, 1001) / 200


class DynamicComponents(NamedTuple):
    """Dynamic principal components at the M + 1 frequencies 2πl / (2M + 1), l = 0 … M.

    Attributes
    ----------
    eigenvalues
        The leading eigenvalues of the spectrum, (M + 1, k).
    vectors
        Their eigenvectors, complex and of unit length, (M + 1, N, k).
    power
        The trace of the spectrum, which is the sum of all its eigenvalues, (M + 1,).
    """

    eigenvalues: Float[Array, "F k"]
    vectors: Complex[Array, "F N k"]
    power: Float[Array, " F"]


class DynamicNumber(NamedTuple):
    """The number of dynamic factors, from `dynamic_factor_number`.

    Attributes
    ----------
    factors
        The number.
    chosen
        The row of ``counts`` at which it was read.
    stable
        Whether the subsamples agree there. If they never do, the row is the last.
    constants
        The C penalty constants, (C,).
    counts
        The count for each constant and each subsample, the whole panel last, (C, 10).
    rank
        The rank of the spectrum, to rounding error.
    """

    factors: Int[Array, ""]
    chosen: Int[Array, ""]
    stable: Bool[Array, ""]
    constants: Float[Array, " C"]
    counts: Int[Array, "C J"]
    rank: Int[Array, ""]


def default_bandwidth(periods: int) -> int:
    """⌊0.75 √T⌋ lags."""
    return int(0.75 * periods**0.5)


def frequencies(bandwidth: int) -> np.ndarray:
    """2πl / (2M + 1) for l = 0 … M. The negative frequencies have the same eigenvalues."""
    return 2 * np.pi * np.arange(bandwidth + 1) / (2 * bandwidth + 1)


def frequency_weights(bandwidth: int) -> np.ndarray:
    """Weights that integrate a spectrum on `frequencies` over (−π, π], exactly."""
    return np.where(np.arange(bandwidth + 1) == 0, 1, 2) * 2 * np.pi / (2 * bandwidth + 1)


def _lags(x: Float[Array, "T n"], periods: Array | int, bandwidth: int) -> Float[Array, "M+1 n n"]:
    """Weighted autocovariances, with half of Γ₀: the spectrum is their sum plus its conjugate transpose."""
    padded = jnp.pad(x, ((bandwidth, 0), (0, 0)))
    products = lax.map(
        lambda lag: x.T @ lax.dynamic_slice_in_dim(padded, bandwidth - lag, len(x)), jnp.arange(bandwidth + 1)
    )
    weights = 1 - np.arange(bandwidth + 1) / (bandwidth + 1)
    weights[0] = 0.5
    return (
        products * ((weights / (2 * math.pi)).astype(x.dtype) / jnp.asarray(periods, x.dtype))[:, None, None]
    )


def _spectrum(lags: Float[Array, "M+1 n n"], frequency: Array) -> Complex[Array, "n n"]:
    angles = frequency * jnp.arange(len(lags), dtype=lags.dtype)
    even, odd = jnp.tensordot(jnp.stack([jnp.cos(angles), -jnp.sin(angles)]), lags, 1)
    return lax.complex(even + even.T, odd - odd.T)


@kernel("bandwidth")
def reduced_lags(x: Float[Array, "T N"], periods: Array | int, bandwidth: int) -> tuple[Array, Array | None]:
    """The weighted autocovariances and, if N > T, the rotation into T dimensions that they follow."""
    if x.shape[1] <= len(x):
        return _lags(x, periods, bandwidth), None
    rotation, triangle = jnp.linalg.qr(x.T)
    return _lags(triangle.T, periods, bandwidth), rotation


@kernel("factors")
def decompose(
    grid: Float[Array, " F"], lags: Array, rotation: Array | None, factors: int
) -> DynamicComponents:
    """The leading eigenpairs of the spectrum at each frequency."""

    def one(frequency: Array) -> DynamicComponents:
        values, vectors = jnp.linalg.eigh(_spectrum(lags, frequency), symmetrize_input=False)
        vectors = vectors[:, ::-1][:, :factors]
        if rotation is not None:
            vectors = lax.complex(rotation @ vectors.real, rotation @ vectors.imag)
        largest = jnp.take_along_axis(vectors, abs(vectors).argmax(axis=0, keepdims=True), axis=0)
        return DynamicComponents(values[::-1][:factors], vectors * (abs(largest) / largest), values.sum())

    return jax.vmap(one)(grid)


@kernel("bandwidth")
def subsample_eigenvalues(
    sizes: Int[Array, " J"], x: Float[Array, "T N"], periods: Array | int, bandwidth: int
) -> Array:
    """For the first n series, with each n of ``sizes``, the spectrum's eigenvalues over all frequencies."""
    series = x.shape[1]
    weights = frequency_weights(bandwidth).astype(x.dtype)

    def one(size: Array) -> Array:
        part = jnp.where((jnp.arange(series) < size)[None, :], x, 0)
        if series > len(x):
            values, vectors = jnp.linalg.eigh(gram(part))
            part = vectors * jnp.sqrt(jnp.maximum(values, 0))[None, :]
        lags = _lags(part, periods, bandwidth)
        eigenvalues = map_items(
            lambda frequency: jnp.linalg.eigvalsh(_spectrum(lags, frequency), symmetrize_input=False),
            frequencies(bandwidth).astype(x.dtype),
        )
        return (weights @ eigenvalues)[::-1]

    return jax.vmap(one)(sizes)


@kernel("max_factors")
def stable_count(
    spectra: Float[Array, "J n"], penalties: Float[Array, " J"], max_factors: int
) -> DynamicNumber:
    """The count at the first penalty constant for which all subsamples agree."""
    floor = rounding_level(spectra[:, :1], spectra.shape[1])
    tails = jnp.cumsum(jnp.maximum(spectra, floor)[:, ::-1], axis=1)[:, ::-1][:, : max_factors + 1]
    constants = jnp.asarray(_CONSTANTS, spectra.dtype)
    costs = jnp.outer(penalties, jnp.arange(max_factors + 1, dtype=spectra.dtype))
    counts = (jnp.log(tails)[None] + constants[:, None, None] * costs[None]).argmin(axis=2)
    whole = counts[:, -1]
    agreed = (counts == whole[:, None]).all(axis=1) & (whole < max_factors)
    chosen = jnp.where(agreed.any(), agreed.argmax(), len(whole) - 1)
    return DynamicNumber(whole[chosen], chosen, agreed.any(), constants, counts, (spectra > floor)[-1].sum())
