"""The derivative of a maximiser, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_COLUMNS = 16  # of the Hessian at a time, which bounds the memory


def hessian(
    gradient: Callable[[Array], Array],
    point: Float[Array, " P"],
    project: Callable[[Array], Array] = lambda v: v,
) -> Float[Array, "P P"]:
    """The Jacobian of ``gradient`` within the range of the projection, and minus the identity outside it."""
    product = jax.linearize(gradient, point)[1]

    def column(unit: Array) -> Array:
        inside = project(unit)
        return project(product(inside)) + inside - unit

    # Whole batches only: a remainder would be compiled a second time.
    size = len(point)
    batch = min(size, _COLUMNS)
    units = jnp.eye(-(-size // batch) * batch, size, dtype=point.dtype)
    return jax.lax.map(column, units, batch_size=batch)[:size]


def maximiser_tangent(
    objective: Callable[[Array, Any], Array],
    point: Float[Array, " P"],
    inputs: Any,
    tangents: Any,
    project: Callable[[Array], Array] = lambda v: v,
) -> Float[Array, " P"]:
    """How the maximiser of ``objective(point, inputs)`` moves when the inputs move by ``tangents``.

    The gradient stays zero, so dθ = −H⁻¹ (∂²objective / ∂θ ∂inputs) d inputs. ``project`` is the orthogonal
    projection on the directions in which the point may move.
    """
    gradient = jax.grad(objective)
    curvature = hessian(lambda moved: gradient(moved, inputs), point, project)
    push = jax.jvp(lambda moved: gradient(point, moved), (inputs,), (tangents,))[1]
    return -jnp.linalg.solve(curvature, project(push))
