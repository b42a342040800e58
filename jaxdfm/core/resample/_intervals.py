"""Confidence intervals from replicates, whose first axis runs over the draws. NaN marks a failed draw.

Given JAX arrays, these work under ``jit`` and ``vmap``. Given NumPy arrays they compute with NumPy, so
that a new number of draws compiles nothing. Below, θ̂ is the estimate, θ* a replicate and α = 1 − level.
Quantiles interpolate linearly between order statistics.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Values = Array | np.ndarray
Estimate = Float[Values, "*shape"]
Draws = Float[Values, "d *shape"]
Interval = tuple[Estimate, Estimate]


def percentile_interval(draws: Draws, level: Any = 0.95) -> Interval:
    """The percentile interval: the α/2 and 1 − α/2 quantiles of the replicates.

    Parameters
    ----------
    draws
        The replicates θ*, with a first axis over the draws. NaN marks a failed draw.
    level
        The coverage 1 − α.

    Returns
    -------
    tuple[Array, Array]
        The low and the high end, each in the shape of the statistic.

    Notes
    -----
    This is ``method="percentile"`` of ``scipy.stats.bootstrap``.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> draws = np.arange(101.0)
    >>> np.round(resample.percentile_interval(draws, 0.9), 1).tolist()
    [5.0, 95.0]
    """
    low, high = quantiles(draws, (1 - level) / 2, (1 + level) / 2)
    return low, high


def basic_interval(estimate: Estimate, draws: Draws, level: Any = 0.95) -> Interval:
    """The basic interval: θ̂ minus the quantiles of θ* − θ̂.

    Parameters
    ----------
    estimate
        The statistic θ̂ of the sample, of any shape.
    draws
        Its replicates θ*, with a first axis over the draws. NaN marks a failed draw.
    level
        The coverage 1 − α.

    Returns
    -------
    tuple[Array, Array]
        The low and the high end, each in the shape of the statistic.

    Notes
    -----
    This is ``method="basic"`` of ``scipy.stats.bootstrap``.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> draws = np.arange(101.0)
    >>> np.round(resample.basic_interval(np.array(40.0), draws, 0.9), 1).tolist()
    [-15.0, 75.0]
    """
    low, high = percentile_interval(draws - estimate[None], level)
    return estimate - high, estimate - low


def normal_interval(estimate: Estimate, draws: Draws, level: Any = 0.95) -> Interval:
    """The normal interval: θ̂ ± z_{1−α/2} times the standard deviation of θ*.

    Parameters
    ----------
    estimate
        The statistic θ̂ of the sample, of any shape.
    draws
        Its replicates θ*, with a first axis over the draws. NaN marks a failed draw.
    level
        The coverage 1 − α.

    Returns
    -------
    tuple[Array, Array]
        The low and the high end, each in the shape of the statistic.

    Notes
    -----
    The estimate is not corrected for bias. The standard deviation has the divisor count − 1.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> np.round(resample.normal_interval(np.array(0.0), np.array([-1.0, 0.0, 1.0])), 2).tolist()
    [-1.96, 1.96]
    """
    margin = _special(draws).ndtri((1 + level) / 2) * moments(draws)[1]
    return estimate - margin.astype(draws.dtype), estimate + margin.astype(draws.dtype)


def studentized_interval(
    estimate: Estimate, error: Estimate, draws: Draws, errors: Draws, level: Any = 0.95
) -> Interval:
    """The bootstrap-t interval: θ̂ minus its standard error times the quantiles of t*.

    Here t* = (θ* − θ̂) / (the standard error of θ*).

    Parameters
    ----------
    estimate
        The statistic θ̂ of the sample, of any shape.
    error
        Its standard error.
    draws
        Its replicates θ*, with a first axis over the draws. NaN marks a failed draw.
    errors
        The standard error of each replicate, as from `nested_errors`.
    level
        The coverage 1 − α.

    Returns
    -------
    tuple[Array, Array]
        The low and the high end, each in the shape of the statistic.

    References
    ----------
    Lee (2020), *Introduction to Econometrics II: Recitation 8*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> draws, errors = np.arange(101.0), np.full(101, 30.0)
    >>> np.round(resample.studentized_interval(np.array(50.0), 15.0, draws, errors, 0.9), 1).tolist()
    [27.5, 72.5]
    """
    low, high = percentile_interval(pivots(draws - estimate[None], errors), level)
    return estimate - error * high, estimate - error * low


def bca_interval(estimate: Estimate, draws: Draws, left_out: Draws, level: Any = 0.95) -> Interval:
    """The bias-corrected and accelerated interval, for independent rows.

    Its ends are the quantiles of θ* at Φ(z₀ + (z₀ + z) / (1 − a(z₀ + z))). z is ±z_{1−α/2}, and Φ(z₀) the
    share of θ* below θ̂, ties counting half. a = Σu³ / (6 (Σu²)^(3/2)), with u the negative deviations of the
    jackknife values. They are NaN if all θ* lie on one side of θ̂.

    Parameters
    ----------
    estimate
        The statistic θ̂ of the sample, of any shape.
    draws
        Its replicates θ*, with a first axis over the draws. NaN marks a failed draw.
    left_out
        The statistic without each row in turn, as from `jackknife`.
    level
        The coverage 1 − α.

    Returns
    -------
    tuple[Array, Array]
        The low and the high end, each in the shape of the statistic.

    References
    ----------
    Efron (1987).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> draws, left_out = np.arange(101.0), np.array([39.0, 40.0, 41.0])
    >>> np.round(resample.bca_interval(np.array(40.0), draws, left_out, 0.9), 1).tolist()
    [1.6, 87.4]
    """
    xp, special = _namespace(draws), _special(draws)
    below = ((draws < estimate[None]).sum(axis=0) + (draws <= estimate[None]).sum(axis=0)) / 2
    median_bias = special.ndtri((below / _count(draws)).astype(draws.dtype))
    mean, spread = moments(left_out)
    influence = xp.nan_to_num((mean[None] - left_out) / xp.where(spread > 0, spread, 1)[None])
    acceleration = (influence**3).sum(axis=0) / (6 * xp.maximum((influence**2).sum(axis=0), 1) ** 1.5)

    def shifted(probability: Any) -> Values:
        z = median_bias + special.ndtri(probability)
        # Past the pole of the formula, the end of the interval is the most extreme replicate.
        return special.ndtr(median_bias + z / xp.maximum(1 - acceleration * z, 1e-6))

    low, high = quantiles(draws, shifted((1 - level) / 2), shifted((1 + level) / 2))
    return low, high


def simultaneous_interval(estimate: Estimate, draws: Draws, level: Any = 0.95) -> Interval:
    """A band for all components at once: θ̂ ± c·se, with c the 1 − α quantile of max |θ* − θ̂| / se.

    Parameters
    ----------
    estimate
        The statistic θ̂ of the sample, of any shape.
    draws
        Its replicates θ*, with a first axis over the draws. NaN marks a failed draw.
    level
        The probability 1 − α of covering all components.

    Returns
    -------
    tuple[Array, Array]
        The low and the high end, each in the shape of the statistic.

    Notes
    -----
    This is the single-step form of the max-statistic test of Romano and Wolf (2005), inverted.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> draws = np.random.default_rng(0).normal(size=(9999, 2))
    >>> resample.simultaneous_interval(np.zeros(2), draws)[1].round(1).tolist()  # 2.0 for one alone
    [2.2, 2.2]
    """
    xp, error = _namespace(draws), moments(draws)[1]
    ratios = xp.where(error[None] > 0, abs(pivots(draws - estimate[None], error[None])), 0)
    (critical,) = quantiles(ratios.reshape(len(draws), -1).max(axis=1), level)
    return estimate - critical * error, estimate + critical * error


def pivots(deviations: Draws, errors: Draws) -> Draws:
    """Deviations over their standard errors; NaN where an error is not a positive number."""
    xp = _namespace(deviations)
    return deviations / xp.where((errors > 0) & xp.isfinite(errors), errors, xp.nan)


def moments(draws: Draws) -> tuple[Estimate, Estimate]:
    """Mean and standard deviation, with divisor count − 1, of the draws that did not fail."""
    xp, count = _namespace(draws), _count(draws)
    mean = xp.nansum(draws, axis=0) / count
    deviations = xp.where(xp.isnan(draws), 0, draws - mean[None])
    # Scaling first keeps the squares of a statistic in very small or large units within range.
    unit = xp.maximum(abs(deviations).max(axis=0), xp.finfo(draws.dtype).tiny)
    variance = ((deviations / unit[None]) ** 2).sum(axis=0) / xp.where(count > 1, count - 1, xp.nan)
    return mean, unit * xp.sqrt(variance)


def quantiles(draws: Draws, *probabilities: Any) -> list[Estimate]:
    """Quantiles of the draws that did not fail. A probability may differ between components."""
    xp = _namespace(draws)
    ordered, last = xp.sort(draws, axis=0), xp.maximum(_count(draws) - 1, 0)

    def order_statistic(place: Values) -> Values:
        return xp.take_along_axis(ordered, xp.nan_to_num(place).astype("int32")[None], axis=0)[0]

    def quantile(probability: Any) -> Values:
        place = (last * probability).astype(draws.dtype)
        lower, upper = order_statistic(xp.floor(place)), order_statistic(xp.ceil(place))
        return lower + (place - xp.floor(place)) * (upper - lower)

    return [quantile(probability) for probability in probabilities]


def _count(draws: Draws) -> Estimate:
    return (~_namespace(draws).isnan(draws)).sum(axis=0).astype(draws.dtype)


def _namespace(array: Values) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def _special(array: Values) -> Any:
    import jax.scipy.special
    import scipy.special

    return jax.scipy.special if isinstance(array, jax.Array) else scipy.special
