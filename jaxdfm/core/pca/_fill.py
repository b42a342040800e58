"""Filling gaps with the common component, after Stock and Watson (2002)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core.pca._components import components


class Fill(NamedTuple):
    """The completed panel, and the largest move of a filled value in the last step."""

    values: Float[Array, "T N"]
    change: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


class _State(NamedTuple):
    values: Array
    previous: Array
    scores: Array
    streak: Array
    change: Array
    iterations: Array


@kernel("factors")
def em_fill(
    x: Float[Array, "T N"], factors: int, *, tolerance: float | None = None, max_iterations: int = 2000
) -> Fill:
    """Replace each NaN by μ_i + λ_iᵀf_t, where μ, λ and f minimise the squared error on the observed values.

    Gaps start at their series' mean. A step refits the means, takes one step of subspace iteration in place
    of a decomposition, and fills again, at a cost of O(TNk). Momentum, dropped whenever it points uphill,
    shortens the slow tail of EM. It stops when no filled value, and no factor, moves by more than
    ``tolerance`` times the panel's root mean variance.
    """
    gaps = jnp.isnan(x)
    mean = jnp.nanmean(x, axis=0, keepdims=True)
    start = jnp.where(gaps, mean, x)
    spread = jnp.sqrt(((start - mean) ** 2).sum() / (~gaps).sum())
    limit = (1e-8 if x.dtype == jnp.float64 else 1e-4) if tolerance is None else tolerance

    def step(state: _State) -> _State:
        guess = state.values + state.streak / (state.streak + 3) * (state.values - state.previous)
        level = guess.mean(axis=0, keepdims=True)
        centred = guess - level
        scores = jnp.linalg.qr(centred @ (state.scores.T @ centred).T)[0]
        values = jnp.where(gaps, level + scores @ (scores.T @ centred), x)
        uphill = ((values - guess) * (values - state.values)).sum() < 0
        turn = abs(scores - state.scores @ (state.scores.T @ scores)).max()
        change = jnp.maximum(abs(values - guess).max() / spread, turn)
        streak = jnp.where(uphill, 0, state.streak + 1)
        return _State(values, state.values, scores, streak, change, state.iterations + 1)

    scores = components(start - mean, factors).factors / (len(x) - 1) ** 0.5
    first = _State(start, start, scores, jnp.zeros((), x.dtype), jnp.array(jnp.inf, x.dtype), jnp.int32(0))
    last = lax.while_loop(lambda s: (s.change > limit) & (s.iterations < max_iterations), step, first)
    return Fill(last.values, last.change, last.change <= limit, last.iterations)
