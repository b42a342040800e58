"""Minimising any smooth function by optax's L-BFGS, and solving with its Hessian by conjugate gradients.

optax is slow to import, so it is imported by the functions that need it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

Loss = Callable[[Array], Array]
_PATIENCE = 10
_CONJUGATE_STEPS = 5000


class Descent(NamedTuple):
    """A point, the step proposed from it, and what optax remembers."""

    point: Float[Array, " P"]
    value: Float[Array, ""]
    gradient: Float[Array, " P"]
    direction: Float[Array, " P"]
    memory: list[Array]
    iterations: Int[Array, ""]
    idle: Int[Array, ""]  # the latest steps in a row that lowered neither the value nor the slope
    flattest: Float[Array, ""]

    def slope(self) -> Float[Array, ""]:
        """The gradient's largest entry."""
        return abs(self.gradient).max()

    def promised(self) -> Float[Array, ""]:
        """The fall of the loss that the next step expects."""
        return abs(self.gradient @ self.direction) / 2

    def finite(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.value + self.gradient.sum())

    def stalled(self) -> Bool[Array, ""]:
        return self.idle >= _PATIENCE


def _curvature() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=30)


def begin(loss: Loss, point: Float[Array, " P"]) -> Descent:
    """The state from which `descend` starts."""
    value, gradient = jax.value_and_grad(loss)(point)
    direction, memory = _curvature().update(gradient, _curvature().init(point), point)
    zero = jnp.int32(0)
    return Descent(
        point, value, gradient, -direction, jax.tree.leaves(memory), zero, zero, abs(gradient).max()
    )


def descend(
    loss: Loss, state: Descent, done: Callable[[Descent], Array], steps: Any
) -> tuple[Descent, Array]:
    """Take up to ``steps`` steps, and say whether it has ended: ``done(state)`` holds, or no step helps.

    A step to a NaN is shortened. The path does not depend on how it is cut into calls.
    """
    import optax

    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=30, initial_guess_strategy="one")
    structure = jax.tree.structure(jax.eval_shape(_curvature().init, state.point))

    def finite_loss(point: Array) -> Array:
        value = loss(point)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def advance(now: Descent) -> Descent:
        step, found = search.update(
            now.direction,
            search.init(now.point),
            now.point,
            value=now.value,
            grad=now.gradient,
            value_fn=finite_loss,
        )
        point, slope = now.point + step, abs(found.grad).max()
        direction, memory = _curvature().update(found.grad, jax.tree.unflatten(structure, now.memory), point)
        idle = jnp.where((found.value < now.value) | (slope < now.flattest), 0, now.idle + 1)
        new = Descent(
            point, found.value, found.grad, -direction, jax.tree.leaves(memory), now.iterations + 1, idle,
            jnp.minimum(slope, now.flattest),
        )  # fmt: skip
        moved = new.finite() & (point != now.point).any()
        return jax.tree.map(lambda a, b: jnp.where(moved, a, b), new, now._replace(idle=now.idle + _PATIENCE))

    def ended(now: Descent) -> Array:
        return ~now.finite() | now.stalled() | done(now)

    last = lax.while_loop(
        lambda now: ~ended(now) & (now.iterations - state.iterations < steps), advance, state
    )
    return last, ended(last)


def conjugate_gradients(product: Callable[[Array], Array], right: Array) -> Array:
    """H⁻¹ right, for the positive definite H that ``product`` applies. NaN if that is not found."""
    eps = float(jnp.finfo(right.dtype).eps)

    def solve(product: Callable[[Array], Array], right: Array) -> Array:
        size = jnp.maximum(abs(right).max(), jnp.finfo(right.dtype).tiny)
        right = right / size
        norm = (right**2).sum()

        def improve(carry: Any) -> Any:
            solution, residual, search, old, steps = carry
            image = product(search)
            length = old / (search * image).sum()
            residual -= length * image
            new = (residual**2).sum()
            return solution + length * search, residual, residual + new / old * search, new, steps + 1

        def running(carry: tuple[Array, ...]) -> Array:
            return (carry[3] > eps**1.4 * norm) & (carry[4] < _CONJUGATE_STEPS)

        solution, _, _, left, _ = lax.while_loop(
            running, improve, (0 * right, right, right, norm, jnp.int32(0))
        )
        return jnp.where(left <= eps**0.7 * norm, solution * size, jnp.nan)

    return lax.custom_linear_solve(product, right, solve, symmetric=True)
