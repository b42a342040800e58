"""Filling gaps with the common component, after Stock and Watson (2002)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import in_slices, kernel
from jaxdfm.core.pca._components import chosen_solver, padded_components


class Fill(NamedTuple):
    """A panel with its gaps filled, from `em_fill`.

    Attributes
    ----------
    values
        The completed panel, (T, N).
    change
        The largest move of a filled value or a factor in the last step, in the units of the tolerance.
    converged
        Whether that is within the tolerance.
    iterations
        The number of steps.
    """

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
    converged: Array
    finished: Array


def em_fill(
    x: Float[Array, "T N"], factors: int, *, tolerance: float | None = None, max_iterations: int = 2000
) -> Fill:
    """Fill the gaps of a panel with its common component.

    Each NaN becomes μ_i + λ_iᵀf_t, where μ, λ and f minimise the squared error on the observed values. Gaps
    start at their series' mean. A step refits the means, takes one step of subspace iteration in place of a
    decomposition, and fills again, at a cost of O(TNk). Momentum, dropped whenever it points uphill, shortens
    the slow tail of EM.

    Parameters
    ----------
    x
        A panel with NaN in its gaps, (T, N). It need not be centred.
    factors
        The number of factors k; static.
    tolerance
        Stop when no filled value, and no factor, moves by more than this times the panel's root mean
        variance. By default 1e-8, or 1e-4 in float32.
    max_iterations
        The most steps.

    Returns
    -------
    Fill
        The completed ``values``, and whether they ``converged``.

    References
    ----------
    Stock and Watson (2002).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import pca
    >>> x = np.outer(np.arange(6.0), [1, 2, 3])
    >>> x[2, 1] = np.nan
    >>> print(np.asarray(pca.em_fill(x, 1).values)[2].round(1))
    [2. 4. 6.]
    """
    require_matrix("x", x)
    return padded_fill(x, x.shape, factors, tolerance, max_iterations)


def padded_fill(
    x: Array, shape: tuple[int, ...], factors: int, tolerance: float | None = None, max_iterations: int = 2000
) -> Fill:
    """`em_fill` of a panel of this ``shape``, followed by any periods and series of zeros."""
    first = _start(x, shape[0], factors, chosen_solver(shape, factors))
    last = in_slices(
        lambda state, steps: _advance(state, steps, x, shape, tolerance, max_iterations),
        first,
        lambda state: state.finished,
    )
    return Fill(last.values, last.change, last.converged, last.iterations)


def _mean(values: Array, counts: Array | int) -> Array:
    return values.sum(axis=0, keepdims=True) / jnp.asarray(counts, values.dtype)


@kernel("factors", "solver", quick_compile=True)
def _start(x: Array, periods: Array | int, factors: int, solver: str) -> _State:
    gaps, real = jnp.isnan(x), (jnp.arange(len(x)) < periods)[:, None]
    mean = _mean(jnp.where(gaps, 0, x), periods - gaps.sum(axis=0, keepdims=True))
    start = jnp.where(gaps, mean, x)
    scores = padded_components(jnp.where(real, start - mean, 0), periods, factors, solver, False).factors
    scores /= jnp.sqrt(jnp.asarray(periods - 1, x.dtype))
    zero, no = jnp.zeros((), x.dtype), jnp.bool(False)
    return _State(start, start, scores, zero, zero + jnp.inf, jnp.int32(0), no, no)


@kernel()
def _advance(
    first: _State,
    steps: Array,
    x: Array,
    shape: tuple[Array | int, ...],
    tolerance: float | None,
    most: Array | int,
) -> _State:
    (periods, series), gaps = shape, jnp.isnan(x)
    real, seen = (jnp.arange(len(x)) < periods)[:, None], periods - gaps.sum(axis=0, keepdims=True)
    deviations = jnp.where(real & ~gaps, x - _mean(jnp.where(gaps, 0, x), seen), 0)
    spread = jnp.sqrt(
        (deviations**2).sum() / (jnp.asarray(periods, x.dtype) * series - gaps.sum(dtype=x.dtype))
    )
    limit = (1e-8 if x.dtype == jnp.float64 else 1e-4) if tolerance is None else tolerance

    def step(state: _State) -> _State:
        guess = state.values + state.streak / (state.streak + 3) * (state.values - state.previous)
        level = _mean(guess, periods)
        centred = jnp.where(real, guess - level, 0)
        scores = jnp.linalg.qr(centred @ (state.scores.T @ centred).T)[0]
        values = jnp.where(gaps, level + scores @ (scores.T @ centred), x)
        uphill = ((values - guess) * (values - state.values)).sum() < 0
        turn = abs(scores - state.scores @ (state.scores.T @ scores)).max()
        change = jnp.maximum(abs(values - guess).max() / spread, turn)
        streak, done = jnp.where(uphill, 0, state.streak + 1), state.iterations + 1
        finished = ~(change > limit) | (done >= most)
        return _State(values, state.values, scores, streak, change, done, change <= limit, finished)

    first = first._replace(finished=first.finished | (most <= 0))
    return lax.while_loop(lambda s: ~s.finished & (s.iterations - first.iterations < steps), step, first)
