"""Dynamic components and their number, with frequencies and subsamples spread over cores or devices."""

import numpy as np
from jaxtyping import Array, Float

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import Progress, chunk_size, map_batch
from jaxdfm.core.pca._dynamic import (
    DynamicComponents,
    DynamicNumber,
    decompose,
    frequencies,
    reduced_lags,
    stable_count,
    subsample_eigenvalues,
)

SUBSAMPLES = 10
_SMALLEST_SHARE = 0.75


def dynamic_components(
    x: Float[Array, "T N"],
    factors: int,
    bandwidth: int,
    *,
    progress: Progress | None = None,
    periods: int | None = None,
) -> DynamicComponents:
    """The principal components of the spectrum, at the frequencies θ = 2πl / (2M + 1), l = 0 … M.

    They are the leading eigenpairs of S(θ) = (2π)⁻¹ Σ_{|u| ≤ M} (1 − |u| / (M + 1)) Γ_u exp(−iuθ), with Γ_u =
    Σ_t x_t x_{t−u}ᵀ / T. With N > T the panel is first rotated into T dimensions, so no N × N matrix is
    formed. Each eigenvector's largest entry is real and positive.

    Parameters
    ----------
    x
        A centred panel, (T, N).
    factors
        The number of factors k; static.
    bandwidth
        The lags M in the Bartlett window; static.
    progress
        Is called with the number of items in each chunk that is done.
    periods
        If given, only so many rows of x are periods, and the rest are zeros that pad it.

    Returns
    -------
    DynamicComponents
        The ``eigenvalues`` and ``vectors`` at each frequency.

    References
    ----------
    Brillinger (1981).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import pca
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 1)) + random.normal(size=(200, 20))  # one factor
    >>> x -= x.mean(axis=0)
    >>> found = pca.dynamic_components(x, 1, 2)
    >>> print((np.asarray(found.eigenvalues)[:, 0] / np.asarray(found.power)).round(1))
    [0.5 0.5 0.5]
    """
    require_matrix("x", x)
    lags, rotation = reduced_lags(x, periods or len(x), bandwidth)
    chunk = chunk_size(96 * lags.shape[1] ** 2, cpu_limit=1, accelerator_limit=bandwidth + 1)
    grid = frequencies(bandwidth).astype(lags.dtype)
    return map_batch(decompose, grid, lags, rotation, chunk=chunk, progress=progress, factors=factors)


def dynamic_factor_number(
    x: Float[Array, "T N"],
    max_factors: int,
    bandwidth: int,
    *,
    progress: Progress | None = None,
    periods: int | None = None,
) -> DynamicNumber:
    """The number of dynamic factors in a centred panel whose columns are in random order.

    On ten nested subsamples of n series, from three quarters of them to all, it minimises log(Σ_{j > k} mean
    eigenvalue j) + k c (M⁻² + √(M / T) + 1 / n) log min(n, M², √(T / M)). The count is that of the first
    interval of c, below ``max_factors``, on which all subsamples agree. Subsamples keep every period:
    shortening them too shifts their penalties apart, and the count falls short more often.

    Parameters
    ----------
    x
        A centred panel, (T, N).
    max_factors
        A number above the true one; static.
    bandwidth
        The lags M in the Bartlett window; static.
    progress
        Is called with the number of items in each chunk that is done.
    periods
        If given, only so many rows of x are periods, and the rest are zeros that pad it.

    Returns
    -------
    DynamicNumber
        The number of ``factors``, and whether it is ``stable``.

    References
    ----------
    Hallin and Liška (2007).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import pca
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 1)) + random.normal(size=(200, 20))  # one factor
    >>> x -= x.mean(axis=0)
    >>> int(pca.dynamic_factor_number(x, 4, 10).factors)
    1
    """
    require_matrix("x", x)
    periods = periods or len(x)
    series = np.rint(np.linspace(_SMALLEST_SHARE, 1, SUBSAMPLES) * x.shape[1]).astype(np.int32)
    spectra = map_batch(
        subsample_eigenvalues, series, x, periods, chunk=1, progress=progress, bandwidth=bandwidth
    )
    rate = np.minimum(np.minimum(series, bandwidth**2), np.sqrt(periods / bandwidth))
    penalties = (bandwidth**-2 + np.sqrt(bandwidth / periods) + 1 / series) * np.log(rate)
    return stable_count(spectra, penalties.astype(spectra.dtype), max_factors)
