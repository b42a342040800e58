"""The step-down max-statistic test of Romano and Wolf (2005), in a form that accumulates over draws.

Large statistics are significant. Sum `stepdown_exceedances` over chunks of null draws, then pass the counts
to `stepdown_pvalues`. The adjusted p-values settle every round of the step-down at once, at every level.
"""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Real

from jaxdfm._runtime import kernel


@kernel()
def stepdown_exceedances(
    statistics: Float[ArrayLike, "m"], null_draws: Float[ArrayLike, "d m"]
) -> Bool[Array, "d m"]:
    """Whether, in each draw, max{null_draws[i] : statistics[i] ≤ statistics[j]} ≥ statistics[j].

    A NaN statistic is not a test: its draws are ignored and its column is False. A NaN draw of a test counts
    as an exceedance, which errs on the safe side; to leave a failed draw out, drop its row.

    Parameters
    ----------
    statistics
        The m test statistics, (m,). Large ones are significant.
    null_draws
        d draws of them under the null hypotheses, (d, m).

    Returns
    -------
    Array
        Booleans, (d, m). Sum them over the draws of all chunks for `stepdown_pvalues`.

    References
    ----------
    Romano and Wolf (2005).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import multitest
    >>> statistics, null_draws = np.array([3.0, 1.0]), np.array([[0.5, 2.0], [1.5, 0.5], [2.0, 0.0]])
    >>> multitest.stepdown_exceedances(statistics, null_draws).tolist()
    [[False, True], [False, False], [False, False]]
    """
    statistics, null_draws = jnp.asarray(statistics), jnp.asarray(null_draws)
    if null_draws.size == 0:
        return jnp.zeros(null_draws.shape, bool)
    order = jnp.argsort(statistics)  # NaNs come last, so they enter no test's maximum
    last_tied = jnp.searchsorted(statistics[order], statistics, side="right") - 1
    ordered = jnp.where(jnp.isnan(null_draws), jnp.inf, null_draws)[:, order]
    return jax.lax.cummax(ordered, axis=1)[:, last_tied] >= statistics[None, :]


@kernel()
def stepdown_pvalues(
    statistics: Float[ArrayLike, "m"], counts: Real[ArrayLike, "m"], draws: ArrayLike
) -> Float[Array, "m"]:
    """Step-down adjusted p-values, from counts of exceedances.

    They are (1 + counts) / (1 + draws), raised so that no p-value is below that of a larger statistic.

    Parameters
    ----------
    statistics
        The m test statistics, (m,). Large ones are significant.
    counts
        The sums of `stepdown_exceedances` over all draws, (m,).
    draws
        The number of draws.

    Returns
    -------
    Array
        The adjusted p-values, (m,). NaN for a NaN statistic.

    References
    ----------
    Romano and Wolf (2005).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import multitest
    >>> multitest.stepdown_pvalues(np.array([3.0, 1.0]), np.array([0, 1]), 3).tolist()
    [0.25, 0.5]
    """
    statistics = jnp.asarray(statistics, jnp.result_type(statistics, float))
    order = jnp.argsort(-statistics)
    running = jax.lax.cummax(jnp.asarray(counts, statistics.dtype)[order])
    raised = jnp.zeros_like(running).at[order].set(running, unique_indices=True)
    # A scalar divisor would become a product with its reciprocal, and 50 / 1000 could land above 0.05.
    total = jnp.where(jnp.isnan(statistics), jnp.nan, 1 + jnp.asarray(draws, statistics.dtype))
    return (1 + raised) / total


@kernel()
def romano_wolf(statistics: Float[ArrayLike, "m"], null_draws: Float[ArrayLike, "d m"]) -> Float[Array, "m"]:
    """Step-down adjusted p-values from a whole matrix of null draws.

    Parameters
    ----------
    statistics
        The m test statistics, (m,). Large ones are significant.
    null_draws
        d draws of them under the null hypotheses, (d, m).

    Returns
    -------
    Array
        P-values that control the family-wise error rate, (m,). NaN for a NaN statistic.

    References
    ----------
    Romano and Wolf (2005).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import multitest
    >>> statistics, null_draws = np.array([3.0, 1.0]), np.array([[0.5, 2.0], [1.5, 0.5], [2.0, 0.0]])
    >>> multitest.romano_wolf(statistics, null_draws).tolist()
    [0.25, 0.5]
    """
    exceeded = stepdown_exceedances(statistics, null_draws)
    return stepdown_pvalues(statistics, exceeded.sum(axis=0), len(exceeded))
