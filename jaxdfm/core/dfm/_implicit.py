"""The derivative of a maximiser, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_COLUMNS = 16  # of the Hessian at a time, which bounds the memory


def matrix_of(linear: Callable[[Array], Array], like: Float[Array, " P"]) -> Float[Array, "P P"]:
    """The matrix of a symmetric linear map on vectors such as ``like``."""
    # Whole batches only: a remainder would be compiled a second time.
    size = len(like)
    batch = min(size, _COLUMNS)
    units = jnp.eye(-(-size // batch) * batch, size, dtype=like.dtype)
    return jax.lax.map(linear, units, batch_size=batch)[:size]


def maximiser_tangent(
    objective: Callable[[Array, Any], Array],
    point: Float[Array, " P"],
    inputs: Any,
    tangents: Any,
    project: Callable[[Array], Array],
) -> Float[Array, " P"]:
    """How the maximiser of ``objective(point, inputs)`` moves when the inputs move by ``tangents``.

    The gradient stays zero, so dθ = −H⁻¹ (∂²objective / ∂θ ∂inputs) d inputs. ``project`` is the orthogonal
    projection on the directions in which the point may move.
    """
    gradient = jax.grad(objective)
    product = jax.linearize(lambda moved: gradient(moved, inputs), point)[1]
    # Minus the identity outside the range of the projection makes the Hessian invertible.
    curvature = matrix_of(lambda unit: project(product(project(unit))) + project(unit) - unit, point)
    push = jax.jvp(lambda moved: gradient(point, moved), (inputs,), (tangents,))[1]
    return -jnp.linalg.solve(curvature, project(push))
