"""From the scores of all pairs to tests of each lag alone (row 0) and of lags 1 to ℓ jointly (row 1)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, Float

from jaxdfm.core.multitest import simes_pvalue
from jaxdfm.core.symmetry._extremes import gumbel_pvalues
from jaxdfm.core.symmetry._pairs import ROUNDING, namespace
from jaxdfm.core.symmetry._sign_flip import SignFlips

_LARGE_FAMILY = 1000


class MaximumTest(NamedTuple):
    """Tests of symmetry. Row 0 is for each lag alone, and row 1 for lags 1 to ℓ jointly.

    Attributes
    ----------
    statistic
        The largest absolute score M, (2, lags).
    pvalue
        Its p-value, (2, lags).
    """

    statistic: Float[Array, "2 lags"]
    pvalue: Float[Array, "2 lags"]


def gumbel_test(
    scores: Float[Array, "lags pairs"], dependence: Float[Array, "2 lags"] | None = None
) -> MaximumTest:
    """Test symmetry by the largest absolute score, against the Gumbel law.

    Parameters
    ----------
    scores
        From `analytic_scores` or `bootstrap_scores`, (lags, pairs).
    dependence
        A field of `Dependence`, (2, lags), to adjust the law for correlated scores.

    Returns
    -------
    MaximumTest
        The ``statistic`` and ``pvalue`` of each lag, and of lags 1 to ℓ.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> symmetry.gumbel_test(np.array([[3.0, -1.0, 0.5]])).pvalue.round(3).tolist()
    [[0.056], [0.056]]
    """
    xp = namespace(scores, dependence)
    lags, pairs = scores.shape
    statistic = _families(abs(xp.asarray(scores)).max(axis=1))
    taus = [None] * (2 * lags) if dependence is None else xp.asarray(dependence).ravel()
    sizes = [pairs] * lags + [pairs * lag for lag in range(1, lags + 1)]
    pvalues = [maximum_pvalues(*family) for family in zip(statistic.ravel(), sizes, taus, strict=True)]
    return MaximumTest(statistic, xp.stack(pvalues).astype(scores.dtype).reshape(2, lags))


def maximum_pvalues(statistic: Any, count: int, dependence: Any = None) -> Any:
    """The chance that the largest of ``count`` absolute scores reaches ``statistic``; exact for one score."""
    return pair_pvalues(statistic) if count == 1 else gumbel_pvalues(statistic, count, dependence)


def flip_test(flips: SignFlips) -> MaximumTest:
    """Test symmetry by the largest absolute score, against its draws under random signs.

    Parameters
    ----------
    flips
        What `sign_flips` returned.

    Returns
    -------
    MaximumTest
        The ``statistic`` and ``pvalue`` of each lag, and of lags 1 to ℓ.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, for the hypothesis. The sign flips are jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[1:, 0] += x[:-1, 1]  # series 1 leads series 0
    >>> symmetry.flip_test(symmetry.sign_flips(jax.random.key(0), x, 1, 6, 99)).pvalue.tolist()
    [[0.01], [0.01]]
    """
    xp = namespace(flips)
    statistic = _families(abs(xp.asarray(flips.scores)).max(axis=1))
    draws = _families(xp.asarray(flips.maxima))
    reached = (draws >= _less_rounding(statistic)[..., None]).sum(axis=-1)
    pvalue = (1 + reached) / (1 + draws.shape[-1])
    # NumPy keeps doubles, since 50 / 1000 in single precision lies above 0.05.
    return MaximumTest(statistic, pvalue if xp is np else pvalue.astype(statistic.dtype))


def flip_pvalues(scores: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """The p-value that `flip_test` would give lags 1 to ℓ if each of the scores were the largest."""
    draws = np.sort(maxima.max(axis=0))
    return (1 + len(draws) - np.searchsorted(draws, _less_rounding(abs(scores)))) / (1 + len(draws))


def pair_pvalues(scores: Float[Array, "*shape"], blocks: int | None = None) -> Float[Array, "*shape"]:
    """Two-sided p-values of single scores.

    Parameters
    ----------
    scores
        Scores, of any shape.
    blocks
        By default the law is normal. For the scores of `sign_flips`, give the number of blocks. Those are
        bounded by √``blocks``, and are a monotone function of the t statistic of the block sums, which is
        referred to Student's law with ``blocks`` − 1 degrees of freedom.

    Returns
    -------
    Array
        P-values in the shape of ``scores``.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, equation (15).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> symmetry.pair_pvalues(np.array([1.96, -1.0])).round(2).tolist()
    [0.05, 0.32]
    """
    xp = namespace(scores)
    special: Any = scipy.special if xp is np else jax.scipy.special
    scores = xp.asarray(scores)
    if blocks is None:
        return special.erfc(abs(scores) * 0.5**0.5)
    return special.betainc((blocks - 1) / 2, 0.5, xp.maximum(1 - scores**2 / blocks, 0))


def bh_test(pvalues: Float[Array, "lags pairs"]) -> Float[Array, "2 lags"]:
    """The least false discovery rate at which Benjamini and Hochberg's procedure finds an asymmetric pair.

    Parameters
    ----------
    pvalues
        From `pair_pvalues`, (lags, pairs).

    Returns
    -------
    Array
        (2, lags). Row 0 is for each lag alone, and row 1 for lags 1 to ℓ jointly.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> symmetry.bh_test(np.array([[0.01, 0.5], [0.2, 0.9]])).round(2).tolist()
    [[0.02, 0.4], [0.02, 0.04]]
    """
    xp = namespace(pvalues)
    least = _simes if xp is np else _traced_simes
    single = [least(one_lag) for one_lag in pvalues]
    joint = single[:1] + [least(pvalues[:lag].ravel()) for lag in range(2, len(pvalues) + 1)]
    return xp.stack([xp.stack(single), xp.stack(joint)])


def _simes(pvalues: Any) -> Any:
    # There can be millions of p-values, which NumPy sorts some forty times faster than XLA on a CPU.
    levels = np.sort(pvalues)
    levels /= np.arange(1, len(levels) + 1, dtype=levels.dtype)
    return levels.min() * len(levels)


def _traced_simes(pvalues: Array) -> Array:
    """`simes_pvalue`, sooner for a large family: it needs no ranks, and XLA sorts integers much faster."""
    if len(pvalues) < _LARGE_FAMILY:
        return simes_pvalue(pvalues)
    # Numbers that are not negative are in the order of their bits, and NaN comes last.
    bits = abs(pvalues).view(f"int{8 * pvalues.dtype.itemsize}")
    ordered = jax.lax.sort(bits, is_stable=False)
    rank = jnp.nanargmin(ordered.view(pvalues.dtype) / jnp.arange(1, len(bits) + 1, dtype=pvalues.dtype))
    # Bits have no gradient, so the value is read from the p-values themselves.
    least = pvalues[(bits == ordered[rank]).argmax()] * (~jnp.isnan(pvalues)).sum() / (rank + 1)
    return jnp.where(((pvalues < 0) | (pvalues > 1)).any(), jnp.nan, least).astype(pvalues.dtype)


def _families(per_lag: Any) -> Any:
    xp = namespace(per_lag)
    return xp.stack([per_lag, np.maximum.accumulate(per_lag) if xp is np else jax.lax.cummax(per_lag)])


def _less_rounding(statistic: Any) -> Any:
    # Equal signs reproduce the statistic, but sum it in another order.
    return statistic * (1 - ROUNDING * np.finfo(statistic.dtype).eps)
