"""Tests of equal forecast accuracy: Diebold–Mariano, and the model confidence set."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.resample import stationary_indices

STATISTICS = ("range", "max")


class DieboldMariano(NamedTuple):
    """A test of equal forecast accuracy.

    Attributes
    ----------
    statistic
        The corrected t-ratio of the mean difference.
    pvalue
        Its two-sided p-value.
    tapered
        Whether the variance needed Bartlett's weights.
    """

    statistic: Float[Array, ""]
    pvalue: Float[Array, ""]
    tapered: Bool[Array, ""]


class ConfidenceSet(NamedTuple):
    """The model confidence set at every level.

    Attributes
    ----------
    pvalues
        (k,). The set at a level holds the forecasters whose p-value exceeds it.
    order
        (k,): the forecasters' positions, in the order of their elimination.
    """

    pvalues: Float[Array, " k"]
    order: Int[Array, " k"]


@kernel("horizon")
def diebold_mariano(difference: Float[Array, " T"], horizon: int = 1) -> DieboldMariano:
    """Test that two forecasts are equally accurate: that the difference of their losses has mean zero.

    The variance sums the autocovariances up to lag ``horizon`` − 1, with Bartlett's weights only if the plain
    sum is not positive. The statistic is referred to Student's t with T − 1 degrees of freedom.

    Parameters
    ----------
    difference
        (T,): one forecast's losses less the other's.
    horizon
        How many periods ahead the forecasts look. It is static under ``jit``.

    Returns
    -------
    DieboldMariano
        ``statistic``, which is negative if the first forecast is better, ``pvalue`` and ``tapered``.

    References
    ----------
    Diebold and Mariano (1995), with the small-sample factor of Harvey, Leybourne and Newbold (1997).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import forecasting
    >>> test = forecasting.diebold_mariano(np.array([0.5, 1.5, -0.5, 2.0, 1.0, 1.5]))
    >>> print(f"{test.statistic:.2f}, p = {test.pvalue:.2f}")
    2.74, p = 0.04
    """
    count = len(difference)
    centred = difference - difference.mean()
    padded = jnp.pad(centred, (0, horizon))
    lags = jnp.arange(horizon)
    sums = lax.map(lambda lag: centred @ lax.dynamic_slice(padded, (lag,), (count,)), lags)
    terms = jnp.where(lags > 0, 2 * sums, sums) / count**2
    tapered = (terms.sum() <= 0) & (terms[0] > 0)
    variance = jnp.where(tapered, terms @ (1 - lags.astype(terms.dtype) / horizon), terms.sum())
    factor = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = _ratio(difference.mean() * factor**0.5, jnp.sqrt(variance))
    freedom = count - 1
    pvalue = jax.scipy.special.betainc(freedom / 2, 0.5, freedom / (freedom + statistic**2))
    return DieboldMariano(statistic, pvalue, tapered)


@kernel()
def resampled_means(
    draws: Int[Array, " B"], key: PRNGKeyArray, losses: Float[Array, "T k"], block_length: ArrayLike
) -> Float[Array, "B k"]:
    """The mean losses in the numbered draws of the stationary bootstrap."""
    count = len(losses)

    def one(key: PRNGKeyArray) -> Array:
        return jnp.zeros(count, losses.dtype).at[stationary_indices(key, count, block_length)].add(1)

    return jax.vmap(one)(draw_keys(key, draws)) @ losses / count


@kernel("statistic")
def model_confidence_set(
    means: Float[Array, " k"], replicates: Float[Array, "B k"], statistic: str = "range"
) -> ConfidenceSet:
    """Find the forecasters that cannot be told from the best, from a bootstrap of their mean losses.

    Parameters
    ----------
    means
        (k,): each forecaster's mean loss.
    replicates
        (B, k): the same in each bootstrap draw. Memory is O(Bk + k²).
    statistic
        ``"range"`` studentises the difference of each pair, and ``"max"`` each loss less the average of those
        that remain.

    Returns
    -------
    ConfidenceSet
        ``pvalues`` and ``order``. The set at a level holds the forecasters whose p-value exceeds it.

    References
    ----------
    Hansen, Lunde and Nason (2011).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import forecasting
    >>> means = np.array([1.0, 1.1, 2.0])
    >>> replicates = np.random.default_rng(0).normal(means, 0.1, (999, 3))
    >>> [round(p, 2) for p in forecasting.model_confidence_set(means, replicates).pvalues.tolist()]
    [1.0, 0.49, 0.0]
    """
    deviations = replicates - means[None]
    order, exceeding = (_by_range if statistic == "range" else _by_max)(means, deviations)
    pvalues = lax.cummax((1 + exceeding.astype(means.dtype)) / (1 + len(replicates)))
    return ConfidenceSet(jnp.zeros_like(means).at[order].set(pvalues), order)


def _by_range(means: Array, deviations: Array) -> tuple[Array, Array]:
    def spread(column: Array) -> Array:
        return jnp.sqrt(((column[:, None] - deviations) ** 2).mean(axis=0))

    errors = lax.map(spread, deviations.T)
    ratios = _ratio(means[:, None] - means[None], errors)

    def eliminate(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        worst = jnp.where(left[:, None] & left[None], ratios, -jnp.inf).max(axis=1)
        return left.at[worst.argmax()].set(False), (worst.argmax(), worst.max())

    order, observed = lax.scan(eliminate, jnp.ones(len(means), bool), length=len(means))[1]

    # Taken from the last survivor backwards, each set's largest ratio needs only its new member's pairs.
    def admit(state: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (members, largest), (new, value) = state, step
        pairs = _ratio(abs(deviations[:, new, None] - deviations), errors[new][None])
        largest = jnp.maximum(largest, jnp.where(members[None], pairs, 0).max(axis=1))
        return (members.at[new].set(True), largest), (largest >= value).sum()

    start = (jnp.zeros(len(means), bool), jnp.zeros_like(deviations[:, 0]))
    return order, lax.scan(admit, start, (order, observed), reverse=True)[1]


def _by_max(means: Array, deviations: Array) -> tuple[Array, Array]:
    def eliminate(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        # Differences from one member come first, so that identical forecasters tie exactly.
        both = jnp.concatenate([means[None], deviations])
        both = both - both[:, left.argmax(), None]
        both = both - (both @ left.astype(both.dtype))[:, None] / left.sum().astype(both.dtype)
        errors = jnp.sqrt((both[1:] ** 2).mean(axis=0, keepdims=True))
        ratios = jnp.where(left[None], _ratio(both, errors), -jnp.inf)
        worst = ratios[0].argmax()
        return left.at[worst].set(False), (worst, (ratios[1:].max(axis=1) >= ratios[0, worst]).sum())

    return lax.scan(eliminate, jnp.ones(len(means), bool), length=len(means))[1]


def _ratio(difference: Array, error: Array) -> Array:
    """A t-ratio that is zero, and not undefined, for identical losses."""
    return jnp.where(difference == 0, 0, difference / jnp.where(difference == 0, 1, error))
