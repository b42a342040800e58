"""Adjusted p-values: for each hypothesis, the smallest level at which a multiple test rejects it.

Below, p_(1) ≤ … ≤ p_(m) are the p-values of a family that are not NaN, and α is the level.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxdfm._arguments import choice
from jaxdfm._runtime import kernel
from jaxdfm.core.multitest._family import Family, count_tests, sort_family
from jaxdfm.core.multitest._hommel import hommel, least_level


class _Options(NamedTuple):
    k: Array
    proportion: Array
    threshold: Array
    order: Array


def _step_down(levels: Array) -> Array:
    return jax.lax.cummax(levels)


def _step_up(family: Family, levels: Array) -> Array:
    return jax.lax.cummin(jnp.where(family.ranks <= family.tests, levels, jnp.inf), reverse=True)


def _step_up_down(family: Family, levels: Array, order: Array) -> Array:
    start = jnp.clip(order, 1, family.tests)
    upward = _step_up(family._replace(tests=start), levels)
    downward = _step_down(jnp.where(family.ranks >= start, levels, -jnp.inf))
    return jnp.where(family.ranks < start, upward, downward)


def _sidak(p: Array, tests: Array) -> Array:
    return -jnp.expm1(tests * jnp.log1p(-p))


def _remaining(family: Family) -> Array:
    return family.tests - family.ranks + 1


def _simes_levels(family: Family) -> Array:
    return family.ordered * (family.tests / family.ranks)


def _harmonic(family: Family, terms: Array) -> Array:
    return jnp.where(family.ranks <= terms, 1 / family.ranks, 0).sum()


def _holm(family: Family, options: _Options) -> Array:
    """Step down with the cut-offs kα / min(m − i + k, m)."""
    factors = jnp.minimum(family.tests - family.ranks + options.k, family.tests) / options.k
    return _step_down(family.ordered * factors)


def _bh(family: Family) -> Array:
    """Step up with the cut-offs iα / m."""
    return _step_up(family, _simes_levels(family))


def _storey(family: Family, options: _Options) -> Array:
    """BH at the level αm / m̂₀, with m̂₀ = (1 + #{p > λ}) / (1 − λ)."""
    large = family.tests - (family.ordered <= options.threshold).sum().astype(family.tests.dtype)
    return _bh(family) * (1 + large) / ((1 - options.threshold) * family.tests)


def _two_stage(family: Family, _: _Options) -> Array:
    """BH at α′ = α / (1 + α) rejects r hypotheses; then BH at α′m / (m − r) decides."""
    first = _bh(family)
    reduced = least_level(first / family.tests, first, family.tests)
    return reduced / (1 - jnp.minimum(reduced, 0.5))


def _tolerated(count: Array, proportion: Array) -> Array:
    # The margin keeps 0.29 × 100, which rounds to just below 29, from losing a whole step.
    return jnp.floor(count * proportion * (1 + 4 * jnp.finfo(count.dtype).eps)) + 1


def _lehmann_romano(family: Family, options: _Options) -> Array:
    """Generalised Holm whose k at step i is ⌊γi⌋ + 1."""
    return _holm(family, options._replace(k=_tolerated(family.ranks, options.proportion)))


def _lehmann_romano_general(family: Family, options: _Options) -> Array:
    """The same at the level α / (1 + 1/2 + … + 1/(⌊γm⌋ + 1)), which holds under any dependence."""
    return _lehmann_romano(family, options) * _harmonic(family, _tolerated(family.tests, options.proportion))


_SINGLE_STEP: dict[str, Callable[[Array, _Options], Array]] = {
    "bonferroni": lambda p, options: p * (count_tests(p) / options.k),
    "sidak": lambda p, _: _sidak(p, count_tests(p)),
}
_STEPWISE: dict[str, Callable[[Family, _Options], Array]] = {
    "holm": _holm,
    "holm-sidak": lambda family, _: _step_down(_sidak(jnp.minimum(family.ordered, 1), _remaining(family))),
    "hochberg": lambda family, _: _step_up(family, family.ordered * _remaining(family)),
    "hommel": lambda family, _: hommel(family),
    "bh": lambda family, _: _bh(family),
    "by": lambda family, _: _bh(family) * _harmonic(family, family.tests),
    "storey": _storey,
    "two-stage": _two_stage,
    "lehmann-romano": _lehmann_romano,
    "lehmann-romano-general": _lehmann_romano_general,
    "step-up-down": lambda family, options: _step_up_down(family, _simes_levels(family), options.order),
}
METHODS = (*_SINGLE_STEP, *_STEPWISE)


def _floating(p: ArrayLike) -> Array:
    return jnp.asarray(p, jnp.result_type(p, float))


@kernel("method")
def adjust_pvalues(
    p: Float[ArrayLike, "*batch m"],
    method: str,
    *,
    k: ArrayLike = 1,
    proportion: ArrayLike = 0.1,
    threshold: ArrayLike = 0.5,
    order: ArrayLike = 1,
) -> Float[Array, "*batch m"]:
    """Adjust each family along the last axis. `jaxdfm.adjust_pvalues` describes the methods and options.

    A NaN stays NaN and does not count as a test. A value outside [0, 1] makes its whole family NaN.

    Parameters
    ----------
    p
        P-values, (…, m), with a family along the last axis.
    method
        One of `METHODS`; static.
    k
        Bonferroni and Holm bound the chance of ``k`` or more false rejections.
    proportion
        Lehmann–Romano bounds the chance of a larger share of false rejections.
    threshold
        Storey estimates the number of true nulls from the p-values above it.
    order
        The rank at which the step-up-down test starts.

    Returns
    -------
    Array
        The adjusted p-values, (…, m). Reject at level α where they are at most α.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*, and Lee (2020),
    *Introduction to Econometrics II: Recitation 8*, which review the main methods.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import multitest
    >>> print(np.asarray(multitest.adjust_pvalues(np.array([0.01, 0.02, 0.3]), "holm")).round(2))
    [0.03 0.04 0.3 ]
    """
    choice("method", method, METHODS)
    p = _floating(p)
    if p.size == 0:
        return p
    options = _Options(*(jnp.asarray(value, p.dtype) for value in (k, proportion, threshold, order)))

    def adjust(values: Array) -> Array:
        if method in _SINGLE_STEP:
            adjusted = _SINGLE_STEP[method](values, options)
        else:
            family = sort_family(values)
            adjusted = _STEPWISE[method](family, options)[family.place]
        return jnp.where(jnp.isnan(values) | _out_of_range(values), jnp.nan, jnp.minimum(adjusted, 1))

    return jnp.vectorize(adjust, signature="(m)->(m)")(jnp.atleast_1d(p)).reshape(p.shape)


@kernel()
def simes_pvalue(p: Float[ArrayLike, "*batch m"]) -> Float[Array, "*batch"]:
    """One p-value for the hypothesis that all nulls hold: min_i m p_(i) / i.

    Parameters
    ----------
    p
        P-values, (…, m), with a family along the last axis.

    Returns
    -------
    Array
        A p-value for each family, (…). NaN for a family without tests.

    References
    ----------
    Simes (1986).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import multitest
    >>> print(f"{multitest.simes_pvalue(np.array([0.01, 0.02, 0.3])):.2f}")
    0.03
    """
    adjusted = adjust_pvalues(p, "bh")
    least = jnp.where(jnp.isnan(adjusted), jnp.inf, adjusted).min(axis=-1, initial=jnp.inf)
    return jnp.where(jnp.isinf(least), jnp.nan, least)


@kernel()
def step_up_down(
    p: Float[ArrayLike, "*batch m"], critical: Float[ArrayLike, "m"], order: ArrayLike
) -> Bool[Array, "*batch m"]:
    """The rejections of the step-up-down test of order λ.

    If p_(λ) ≤ critical[λ], reject until the first later p-value above its critical value. Otherwise reject up
    to the last earlier p-value at or below its own.

    Parameters
    ----------
    p
        P-values, (…, m), with a family along the last axis.
    critical
        Ascending critical values, (m,). A family with NaNs uses the leading ones, one for each test.
    order
        The rank λ at which to start. 1 gives the step-down test, and m the step-up test.

    Returns
    -------
    Array
        Whether each hypothesis is rejected, (…, m).

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*, Definition 1.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import multitest
    >>> multitest.step_up_down(np.array([0.02, 0.025, 0.3]), np.array([0.01, 0.03, 0.05]), 2).tolist()
    [True, True, False]
    """
    p = _floating(p)
    if p.size == 0:
        return jnp.zeros(p.shape, bool)

    def reject(values: Array) -> Array:
        family = sort_family(values)
        above = (family.ordered > jnp.asarray(critical, p.dtype)).astype(p.dtype)
        kept = _step_up_down(family, above, jnp.asarray(order, p.dtype))
        return (kept[family.place] == 0) & ~_out_of_range(values)

    return jnp.vectorize(reject, signature="(m)->(m)")(p)


def _out_of_range(p: Array) -> Array:
    return ((p < 0) | (p > 1)).any()
