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
    """(1 + counts) / (1 + draws), raised so that no p-value is below that of a larger statistic."""
    statistics = jnp.asarray(statistics, jnp.result_type(statistics, float))
    order = jnp.argsort(-statistics)
    running = jax.lax.cummax(jnp.asarray(counts, statistics.dtype)[order])
    raised = jnp.zeros_like(running).at[order].set(running, unique_indices=True)
    # A scalar divisor would become a product with its reciprocal, and 50 / 1000 could land above 0.05.
    total = jnp.where(jnp.isnan(statistics), jnp.nan, 1 + jnp.asarray(draws, statistics.dtype))
    return (1 + raised) / total


@kernel()
def romano_wolf(statistics: Float[ArrayLike, "m"], null_draws: Float[ArrayLike, "d m"]) -> Float[Array, "m"]:
    """Step-down adjusted p-values from a whole matrix of null draws."""
    exceeded = stepdown_exceedances(statistics, null_draws)
    return stepdown_pvalues(statistics, exceeded.sum(axis=0), len(exceeded))
