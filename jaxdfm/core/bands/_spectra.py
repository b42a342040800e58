"""Spectral matrices averaged over bands of Fourier frequencies, from data or drawn from a model."""

import math
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import kernel
from jaxdfm.core._lanes import stored

Edges = tuple[tuple[int, int], ...]


def equal_bands(periods: int, bands: int) -> Edges:
    """Split the Fourier frequencies 2πj / T, j = 1 … ⌊(T−1)/2⌋, into bands of nearly equal size.

    Parameters
    ----------
    periods
        The number of periods T.
    bands
        The number of bands B.

    Returns
    -------
    Edges
        For each band ``(first, stop)``, which stands for first ≤ j < stop. Sizes differ by at most 1.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*.

    Examples
    --------
    >>> from jaxdfm.core import bands
    >>> bands.equal_bands(100, 2)
    ((1, 26), (26, 50))
    """
    size, larger = divmod((periods - 1) // 2, bands)
    cuts = [1 + band * size + min(band, larger) for band in range(bands + 1)]
    return tuple(pairwise(cuts))


def band_sizes(edges: Edges) -> Int[np.ndarray, " B"]:
    """The number n_b of frequencies in each band."""
    return np.array([stop - first for first, stop in edges], dtype=np.int32)


@kernel("edges", "compact")
def band_spectra(x: Float[Array, "T N"], edges: Edges, *, compact: bool = False) -> Complex[Array, "B n N"]:
    """The panel's spectrum in each band: the mean of the periodogram over its frequencies.

    Ŝ_b is the mean of z zᴴ, with z(ω_j) = (2πT)^(-1/2) Σ_t x_t exp(−iω_j t).

    Parameters
    ----------
    x
        The panel, (T, N).
    edges
        The B bands, as from `equal_bands`; static.
    compact
        If there are more series than any band has frequencies, give roots Z with Ŝ_b = ZᴴZ in place of the N
        × N matrices; static. `fit` takes either.

    Returns
    -------
    Array
        Complex, (B, N, N). Roots are (B, n, N), with n the size of the largest band.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> x = np.cos(2 * np.pi * np.arange(100) / 10)[:, None]  # a cycle of ten periods
    >>> print(abs(np.asarray(bands.band_spectra(x, bands.equal_bands(100, 2)))).ravel().round(2))
    [0.16 0.  ]
    """
    require_matrix("x", x)
    sizes = band_sizes(edges)
    offsets = np.arange(sizes.max())[None]
    inside = offsets < sizes[:, None]
    rows = np.where(inside, np.array(edges)[:, :1] + offsets, 0)
    weights = (inside / np.sqrt(2 * np.pi * len(x) * sizes[:, None])).astype(x.dtype)
    roots = jnp.fft.rfft(x - x.mean(0, keepdims=True), axis=0)[rows].conj() * weights[:, :, None]
    return smaller_form(roots) if compact else roots.conj().mT @ roots


def smaller_form(roots: Complex[Array, "*batch n N"]) -> Complex[Array, "*batch m N"]:
    """Roots as they are if they have fewer rows than columns, and otherwise the matrices ZᴴZ."""
    return roots if roots.shape[-2] < roots.shape[-1] else roots.conj().mT @ roots


def complex_normal(white: Float[Array, "2 *shape"]) -> Complex[Array, " *shape"]:
    """Circular normals of variance 1 from twice as many real ones."""
    return jax.lax.complex(white[0], white[1]) * 0.5**0.5


def _normals(key: Array, shape: tuple[int, ...], real: np.dtype) -> Array:
    """Drawn flat, which gives the same numbers and compiles in a fraction of the time."""
    return stored(jax.random.normal(key, (math.prod(shape),), real)).reshape(shape)


def draw_spectra(
    key: Array, loadings: Complex[Array, "B N k"], noise: Float[Array, "B N"], sizes: tuple[int, ...]
) -> Complex[Array, "B n N"]:
    """Complex Wishart band spectra with mean LLᴴ + diag(noise), in the compact form of `band_spectra`."""
    bands, series, factors = loadings.shape
    counts, width, real = np.array(sizes), series + factors, noise.dtype
    normal_key, gamma_key = jax.random.split(key)
    if counts.min() >= width:
        # Bartlett's triangular factor stands in for n_b rows of normals.
        white = _normals(normal_key, (bands, width, width), real)
        shapes = (counts[:, None] - np.arange(width)[None]).astype(real)
        diagonal = jnp.sqrt(jax.random.gamma(gamma_key, shapes, dtype=real))
        rows = complex_normal(jnp.stack([jnp.triu(white, 1), jnp.triu(white.mT, 1)]))
        rows += diagonal[:, :, None] * jnp.eye(width, dtype=real)[None]
    else:
        rows = complex_normal(_normals(normal_key, (2, bands, counts.max(), width), real))
        rows *= (np.arange(counts.max())[None] < counts[:, None])[:, :, None]
    roots = rows[:, :, :factors] @ loadings.conj().mT + rows[:, :, factors:] * jnp.sqrt(noise)[:, None]
    return smaller_form(roots / np.sqrt(counts).astype(real)[:, None, None])
