"""Hommel's closed Simes test in O(m log m) time and O(m) memory.

With s_j the Simes p-value of the j largest p-values, the adjusted value of p is
min over t = 0 … m of max(t p, s_{t+1}, …, s_m). This restates Hommel's (1988) rule: reject if h p ≤ α, with h
the size of the largest set that Simes' test does not reject.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdfm.core.multitest._family import PAIRWISE_LIMIT, Family


def hommel(family: Family) -> Float[Array, "m"]:
    """Adjusted p-values, in the family's order."""
    sizes = family.tests - family.ranks + 1
    simes = jnp.where(sizes > 0, sizes * _least_slopes(family.ordered), 0)
    return least_level(family.ordered, jax.lax.cummax(simes), family.tests)


def least_level(values: Float[Array, "m"], steps: Float[Array, "m"], tests: Float[Array, ""]) -> Array:
    """For each value v, the minimum over r = 0 … tests of max((tests − r) v, steps[r − 1]); steps[−1] is 0.

    ``steps`` ascends, so the minimum is where the two terms cross, which bisection finds.
    """
    steps = jnp.concatenate([jnp.zeros(1, steps.dtype), steps])
    last = tests.astype(jnp.int32)
    rounds = len(values).bit_length()

    def level(r: Array) -> Array:
        return jnp.maximum((tests - r.astype(values.dtype)) * values, steps[r])

    def bisect(number: Array, r: Array) -> Array:
        trial = jnp.minimum(r + (1 << (rounds - 1 - number)).astype(jnp.int32), last)
        return jnp.where(steps[trial] <= (tests - trial.astype(values.dtype)) * values, trial, r)

    before = jax.lax.fori_loop(0, rounds, bisect, jnp.zeros(len(values), jnp.int32))
    return jnp.minimum(level(before), level(jnp.minimum(before + 1, last)))


def _slope(height: Array, point: Array, origin: Array) -> Array:
    return jnp.where(point >= origin, height / (point - origin + 1).astype(height.dtype), jnp.inf)


def _least_slopes(ordered: Float[Array, "m"]) -> Float[Array, "m"]:
    """For each origin c, the minimum over points i ≥ c of ordered[i] / (i − c + 1).

    The best point moves right with the origin. So the middle origin's best point splits the points between
    the origins on its two sides, and each halving of the origins costs one pass over the points.
    """
    size = len(ordered)
    index = jnp.arange(size, dtype=jnp.int32)
    if size <= PAIRWISE_LIMIT:
        return _slope(ordered[:, None], index[:, None], index[None, :]).min(axis=0)
    rounds = size.bit_length()

    def halve(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        origin, best = state  # the origin that each point competes for; each settled origin's best point
        stride = (1 << (rounds - 1 - number)).astype(jnp.int32)
        slopes = _slope(ordered, index, origin)
        least = jnp.full(size, jnp.inf, ordered.dtype).at[origin].min(slopes, mode="drop")
        winners = jnp.where(slopes == least[jnp.minimum(origin, size - 1)], index, 0)
        found = index.at[origin].max(winners, mode="drop")
        # A point that split a range went to its left side, but may be the best on its right side too.
        inherited = jnp.maximum(best[jnp.maximum(index - stride, 0)], index)
        better = _slope(ordered[inherited], inherited, index) < _slope(ordered[found], found, index)
        best = jnp.where((index + 1) % (2 * stride) == stride, jnp.where(better, inherited, found), best)
        right = (origin < size) & (index > best[jnp.minimum(origin, size - 1)])
        return origin + jnp.where(right, 1, -1).astype(jnp.int32) * (stride // 2), best

    _, best = jax.lax.fori_loop(0, rounds, halve, (jnp.full_like(index, 2 ** (rounds - 1) - 1), index))
    return _slope(ordered[best], best, index)
