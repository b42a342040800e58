"""The Wald test of symmetry (Hsu, Sim and Tsay 2023, Theorem 1 and Corollary 1)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaincc
from jaxtyping import Array, Bool, Float

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import kernel
from jaxdfm.core.symmetry._pairs import ROUNDING, delay, standardize


class Wald(NamedTuple):
    """The Wald test of symmetry. Row 0 is for each lag alone, and row 1 for lags 1 to ℓ jointly.

    Attributes
    ----------
    statistic
        Q, (2, lags).
    pvalue
        Its p-value, (2, lags).
    scores
        Each asymmetry over its standard error, (lags, pairs).
    singular
        Whether the covariance matrix is singular, in which case the rest means nothing.
    """

    statistic: Float[Array, "2 lags"]
    pvalue: Float[Array, "2 lags"]
    scores: Float[Array, "lags pairs"]
    singular: Bool[Array, ""]


@kernel("lags", "window")
def wald(x: Float[Array, "T N"], lags: int, window: int) -> Wald:
    """Test symmetry by Q = T δ̂ᵀ V̂⁻¹ δ̂, against χ² with one degree of freedom for each pair and lag.

    V̂ is Bartlett's formula (Roy 1989) under the null, from sample correlations that are damped by 1 − |h| /
    ``window``, which keeps it positive semi-definite (Mélard, Paesmans and Roy 1991). It has (lags · pairs)²
    entries.

    Parameters
    ----------
    x
        The panel, (T, N).
    lags
        The longest lag; static.
    window
        The lag at which the damping reaches zero; static.

    Returns
    -------
    Wald
        The ``statistic`` and ``pvalue`` of each lag, and of lags 1 to ℓ.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, Theorem 1 and Corollary 1.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[1:, 0] += x[:-1, 1]  # series 1 leads series 0
    >>> print(np.asarray(symmetry.wald(x, 1, 6).statistic)[0].round())
    [37.]
    """
    require_matrix("x", x)
    y = standardize(x)
    periods, count = x.shape
    correlations = jnp.stack([delay(y, -lag) for lag in range(max(window, lags + 1))]) @ y.T[None] / periods
    first, second = np.triu_indices(count, 1)
    pairs, own = len(first), np.arange(lags)
    asymmetry = periods**0.5 * (correlations - correlations.mT)[1 : lags + 1, first, second]

    blocks = _covariance(correlations[:window], lags)
    joint = blocks.transpose(0, 2, 1, 3).reshape(lags * pairs, lags * pairs)
    # The leading rows of a Cholesky factor are the factor of the leading lags.
    nested, pivot = _whiten(joint, asymmetry.ravel())
    alone, _ = jax.vmap(_whiten)(blocks[own, own], asymmetry)
    nested = nested.reshape(lags, pairs)
    statistic = jnp.stack([jnp.square(alone).sum(axis=1), jnp.square(nested).sum(axis=1).cumsum()])
    freedom = pairs * np.stack([np.ones(lags), own + 1]).astype(y.dtype)
    return Wald(
        statistic,
        gammaincc(freedom / 2, statistic / 2),
        asymmetry / jnp.sqrt(jnp.diagonal(joint)).reshape(lags, pairs),
        ~(pivot**2 > ROUNDING * jnp.finfo(y.dtype).eps),
    )


# Batched LAPACK calls that run side by side can deadlock, and `kernel` cannot guard a caller's own jit.
@sequential_vmap
def _whiten(covariance: Float[Array, "n n"], values: Float[Array, " n"]) -> tuple[Array, Array]:
    """L⁻¹ values for the Cholesky factor L, and the smallest entry on L's diagonal."""
    factor = jnp.linalg.cholesky(covariance, symmetrize_input=False)
    return solve_triangular(factor, values, lower=True), jnp.diagonal(factor).min()


def _covariance(correlations: Float[Array, "window N N"], lags: int) -> Float[Array, "lags lags pairs pairs"]:
    """T cov(δ_ij(ℓ), δ_ab(k)) = 4 · mean over ω of sin ℓω sin kω Re(f_ia f̄_jb − f_ib f̄_ja).

    f is the lag-window spectrum. The integrand is a trigonometric polynomial, so the midpoint rule is exact.
    """
    (window, count, _), dtype = correlations.shape, correlations.dtype
    points = window + lags
    frequencies = np.pi * (np.arange(points) + 0.5) / points
    offsets = np.arange(window)
    damping = np.where(offsets == 0, 0.5, 1 - offsets / window)  # lag 0 enters both sums below
    angles = np.outer(frequencies, offsets)
    real = jnp.tensordot((damping * np.cos(angles)).astype(dtype), correlations + correlations.mT, 1)
    imaginary = jnp.tensordot((damping * np.sin(angles)).astype(dtype), correlations - correlations.mT, 1)
    spectrum = jnp.concatenate([real, imaginary]).reshape(2 * points, count**2)
    sines = np.tile(np.sin(np.outer(np.arange(1, lags + 1), frequencies)), 2)
    weights = (4 / points * sines[:, None] * sines[None, :]).astype(dtype)
    first, second = np.triu_indices(count, 1)

    def block(weight: Array) -> Array:
        products = ((spectrum.T * weight[None, :]) @ spectrum).reshape((count,) * 4)[first, :, second]
        return (products - products.mT)[:, first, second]

    return jax.lax.map(block, weights.reshape(lags**2, -1)).reshape(lags, lags, len(first), len(first))
