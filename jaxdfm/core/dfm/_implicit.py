"""The derivative of a maximiser, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxdfm.core.dfm._fit import Controls, Fit, Task, log_likelihood
from jaxdfm.core.dfm._restrictions import movable, rotation_residuals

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


@jax.custom_jvp
def with_derivative(found: Fit, task: Task, settings: Controls) -> Fit:
    """The task's maximum ``found``, as a differentiable function of its panel."""
    return found


@with_derivative.defjvp
def _with_derivative_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Fit, Fit]:
    found, (x, plan, model, _), x_tangent = with_derivative(*primals), primals[1], tangents[1].x
    point, unravel = ravel_pytree(found.params)
    size = jax.lax.stop_gradient((found.params.loadings**2).sum())

    def loglik(point: Array, x: Array) -> Array:
        return log_likelihood(x, plan, found.params)(unravel(point))

    def penalised(point: Array, x: Array) -> Array:
        # The likelihood is flat along rotations. The penalty is zero under the rule, and picks it out.
        return loglik(point, x) - len(x) * ((rotation_residuals(unravel(point), model) / size) ** 2).sum()

    def project(vector: Array) -> Array:
        return ravel_pytree(movable(unravel(vector), model, found.at_bound))[0]

    moved = unravel(maximiser_tangent(penalised, point, x, x_tangent, project))
    gain = jax.jvp(lambda x: loglik(point, x), (x,), (x_tangent,))[1]
    constant: list[Any] = [np.zeros(jnp.shape(leaf), jax.dtypes.float0) for leaf in found[2:]]
    return found, Fit(moved, gain, *constant)
