"""Limited-memory BFGS around a preconditioner that changes from point to point.

optax's L-BFGS takes no preconditioner. This loop also calls the objective in one place only, line search
included, which halves what has to be compiled.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

_MEMORY = 24
_SUFFICIENT = 1e-4
_SHORTEST = 1e-10
_TRUST = 4  # a step may promise this many times what the last one did
_ROUNDING_ALLOWANCE = 1000  # a search that fails this near the tolerance has met rounding error
RUNNING = -1


class Status(IntEnum):
    """How a fit ended.

    Attributes
    ----------
    CONVERGED
        A further step promises less than the tolerance.
    ITERATION_LIMIT
        It took ``max_iterations`` steps.
    STALLED
        No step along an uphill direction improves the likelihood.
    NOT_FINITE
        The likelihood cannot be evaluated at the start.
    """

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    NOT_FINITE = 3


class History(NamedTuple):
    """The latest steps and the falls in the gradient along them, oldest first. Unused rows are zero."""

    steps: Float[Array, "m P"]
    falls: Float[Array, "m P"]


class Ascent(NamedTuple):
    """The optimiser's state. It tries ``length`` times ``direction`` next."""

    point: Float[Array, " P"]
    value: Float[Array, ""]
    gradient: Float[Array, " P"]
    history: History
    direction: Float[Array, " P"]
    length: Float[Array, ""]
    trusted: Float[Array, ""]  # the largest slope that the next step may have
    iterations: Int[Array, ""]
    evaluations: Int[Array, ""]


def first_reached(
    *, not_finite: Array, converged: Array, out_of_steps: Array, stalled: Array
) -> Int[Array, ""]:
    """The `Status` for the first of these that holds, or RUNNING."""
    status = jnp.where(stalled, int(Status.STALLED), jnp.int32(RUNNING))
    status = jnp.where(out_of_steps, int(Status.ITERATION_LIMIT), status)
    return jnp.where(not_finite, int(Status.NOT_FINITE), jnp.where(converged, int(Status.CONVERGED), status))


def unstarted(size: int, dtype: Any) -> Ascent:
    """The first state, less its point: a step of length zero from the value −inf evaluates the start."""
    zero, empty = np.zeros(size, dtype), np.zeros((_MEMORY, size), dtype)
    value, length, trusted = np.array([-np.inf, 1, np.inf], dtype)
    history: Any = History(empty, empty)  # type: ignore[arg-type]
    fields: tuple[Any, ...] = (zero, value, zero, history, zero, length, trusted, np.int32(-1), np.int32(0))
    return Ascent(*fields)


def status_of(state: Ascent, limit: Int[Array, ""], tolerance: Float[Array, ""]) -> Int[Array, ""]:
    """A `Status`, or RUNNING. It has converged once a quasi-Newton step promises less than ``tolerance``."""
    promised, stalled = abs(state.gradient @ state.direction) / 2, ~(state.length > _SHORTEST)
    status = first_reached(
        not_finite=state.iterations < 0,
        converged=promised < tolerance * jnp.where(stalled, _ROUNDING_ALLOWANCE, 1),
        out_of_steps=state.iterations >= limit,
        stalled=stalled,
    )
    return jnp.where(state.evaluations == 0, RUNNING, status)


def ascend(
    objective: Callable[[Array], tuple[tuple[Array, Array], Array]],
    precondition: Callable[[Array, Array, Array], Array],
    state: Ascent,
    limit: Int[Array, ""],
    tolerance: Float[Array, ""],
    evaluations: Int[Array, ""],
) -> Ascent:
    """Maximise until `status_of` says otherwise. Where the loop is cut and resumed changes nothing.

    Args:
        objective: Gives ((value, its rounding error), gradient). A step to a NaN is shortened.
        precondition: (point, gradient, vector) → about minus the inverse Hessian times the vector.
        state: Where to go on from.
        limit: The largest number of steps in all.
        tolerance: In the units of the objective.
        evaluations: The most to make in this call.
    """

    def advance(state: Ascent) -> Ascent:
        step = state.length * state.direction
        (value, rounding), gradient = objective(state.point + step)
        slope, new_slope, gain = state.gradient @ step, gradient @ step, value - state.value
        # Where rounding hides the gain, the slopes at both ends still measure it.
        hidden = (gain > -rounding) & (new_slope > -0.9 * slope)
        accepted = jnp.isfinite(value + gradient.sum()) & ((gain >= _SUFFICIENT * slope) | hidden)
        curved = accepted & (slope - new_slope > 1e-6 * slope)
        shorter = state.length * jnp.clip(jnp.nan_to_num(slope / (2 * (slope - gain)), nan=0.3), 0.1, 0.5)
        # Far from a maximum old curvature misleads, and a search along its direction wastes evaluations.
        misled = ~(gain > -slope - rounding) | (shorter < 1e-4)
        forget = ~accepted & misled & state.history.steps[-1].any()
        history = History(
            *(
                jnp.where(forget, 0, jnp.where(curved, jnp.concatenate([old[1:], new[None]]), old))
                for old, new in zip(state.history, (step, state.gradient - gradient), strict=True)
            )
        )
        point, value, gradient = _choose(accepted, (state.point + step, value, gradient), state[:3])
        direction = _direction(lambda vector: precondition(point, gradient, vector), gradient, history)
        growth = jnp.where(new_slope > 0.9 * slope, 3, 1)
        trusted = jnp.where(accepted, _TRUST * growth * slope, jnp.minimum(state.trusted, slope / 2))
        trusted = jnp.where(trusted > 0, trusted, jnp.inf)
        longer = jnp.where(accepted & (growth > 1), jnp.maximum(1, growth * state.length), 1)
        length = jnp.where(
            accepted | forget, jnp.minimum(longer, trusted / abs(gradient @ direction)), shorter
        )
        counts = (state.iterations + accepted, state.evaluations + 1)
        return Ascent(point, value, gradient, history, direction, length, trusted, *counts)

    def running(now: Ascent) -> Array:
        return (status_of(now, limit, tolerance) == RUNNING) & (
            now.evaluations - state.evaluations < evaluations
        )

    return jax.lax.while_loop(running, advance, state)


def _direction(precondition: Callable[[Array], Array], gradient: Array, history: History) -> Array:
    """The two-loop recursion, with each loop as a triangular solve (Byrd, Nocedal and Schnabel)."""
    steps, falls = history
    products = steps @ falls.T
    curvatures = jnp.diagonal(products)
    products = products + jnp.diag((curvatures == 0).astype(products.dtype))
    first = solve_triangular(products, steps @ gradient)
    inner = precondition(gradient - first @ falls)
    return inner + solve_triangular(products, curvatures * first - falls @ inner, trans="T") @ steps


def _choose(condition: Bool[Array, ""], new: tuple[Array, ...], old: tuple[Array, ...]) -> list[Array]:
    return [jnp.where(condition, one, other) for one, other in zip(new, old, strict=True)]
