"""From the scores of all pairs to tests of each lag alone (row 0) and of lags 1 to ℓ jointly (row 1)."""

from typing import Any, NamedTuple

import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, Float

from jaxdfm.core.multitest import simes_pvalue
from jaxdfm.core.symmetry._extremes import gumbel_pvalues
from jaxdfm.core.symmetry._pairs import ROUNDING, namespace
from jaxdfm.core.symmetry._sign_flip import SignFlips


class MaximumTest(NamedTuple):
    """M_ℓ in row 0 and M_{1:ℓ} in row 1, with their p-values."""

    statistic: Float[Array, "2 lags"]
    pvalue: Float[Array, "2 lags"]


def gumbel_test(
    scores: Float[Array, "lags pairs"], dependence: Float[Array, "2 lags"] | None = None
) -> MaximumTest:
    """The largest absolute score against the Gumbel law, adjusted if a field of `Dependence` is given."""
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
    """The largest absolute score against its draws under random signs."""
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
    """Two-sided p-values of single scores: normal, as in (15), or for the scores of `sign_flips`.

    Those are bounded by √``blocks``, and are a monotone function of the t statistic of the block sums,
    which is referred to Student's law with ``blocks`` − 1 degrees of freedom.
    """
    xp = namespace(scores)
    special: Any = scipy.special if xp is np else jax.scipy.special
    scores = xp.asarray(scores)
    if blocks is None:
        return special.erfc(abs(scores) * 0.5**0.5)
    return special.betainc((blocks - 1) / 2, 0.5, xp.maximum(1 - scores**2 / blocks, 0))


def bh_test(pvalues: Float[Array, "lags pairs"]) -> Float[Array, "2 lags"]:
    """The least false discovery rate at which Benjamini and Hochberg's procedure finds an asymmetric pair."""
    xp = namespace(pvalues)
    least = _simes if xp is np else simes_pvalue
    single = [least(one_lag) for one_lag in pvalues]
    joint = single[:1] + [least(pvalues[:lag].ravel()) for lag in range(2, len(pvalues) + 1)]
    return xp.stack([xp.stack(single), xp.stack(joint)])


def _simes(pvalues: Any) -> Any:
    # There can be millions of p-values, which NumPy sorts some forty times faster than XLA on a CPU.
    levels = np.sort(pvalues)
    levels /= np.arange(1, len(levels) + 1, dtype=levels.dtype)
    return levels.min() * len(levels)


def _families(per_lag: Any) -> Any:
    xp = namespace(per_lag)
    return xp.stack([per_lag, np.maximum.accumulate(per_lag) if xp is np else jax.lax.cummax(per_lag)])


def _less_rounding(statistic: Any) -> Any:
    # Equal signs reproduce the statistic, but sum it in another order.
    return statistic * (1 - ROUNDING * np.finfo(statistic.dtype).eps)
