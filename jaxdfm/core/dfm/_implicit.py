"""The derivative of a maximiser, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxdfm.core.dfm._fit import Fit, Task, log_likelihood
from jaxdfm.core.dfm._parameters import changed
from jaxdfm.core.dfm._prior import Prior, log_prior
from jaxdfm.core.dfm._restrictions import movable, rotation_residuals
from jaxdfm.core.dfm._start import centre, unit_scales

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
) -> tuple[Float[Array, " P"], Float[Array, ""]]:
    """How the maximiser and the maximum of ``objective(point, inputs)`` move with the inputs' ``tangents``.

    The gradient stays zero, so dθ = −H⁻¹ (∂²objective / ∂θ ∂inputs) d inputs. ``project`` is the orthogonal
    projection on the directions in which the point may move.
    """
    both = jax.value_and_grad(objective)
    product = jax.linearize(lambda moved: both(moved, inputs)[1], point)[1]
    # Minus the identity outside the range of the projection makes the Hessian invertible.
    curvature = matrix_of(lambda unit: project(product(project(unit))) + project(unit) - unit, point)
    gain, push = jax.jvp(lambda moved: both(point, moved), (inputs,), (tangents,))[1]
    return -jnp.linalg.solve(curvature, project(push)), gain


@jax.custom_jvp
def with_derivative(found: Fit, task: Task, prior: Prior | None) -> Fit:
    """The task's maximum ``found``, as a differentiable function of its panel and the prior's arguments."""
    return found


@with_derivative.defjvp
def _with_derivative_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Fit, Fit]:
    found, (x, plan, model, _) = with_derivative(*primals), primals[1]
    inputs, changes = (x, primals[2]), (tangents[1].x, tangents[2])
    point, unravel = ravel_pytree(found.params)
    size = jax.lax.stop_gradient((found.params.loadings**2).sum())

    def scales(x: Array) -> Array:
        return unit_scales(x - centre(x, model)[None], model)

    def parameters(point: Array, given: Any) -> Any:
        # A floor is a share of the series' variance, and moves with it.
        params, growth = unravel(point), jnp.where(found.at_bound, scales(given[0]) / scales(x), 1)
        return changed(params, noise_variance=params.noise_variance * growth**2)

    def objective(point: Array, given: Any) -> Array:
        params = parameters(point, given)
        value = log_likelihood(given[0], plan, params)(params) + log_prior(given[1], params, model)
        # That is flat along rotations. The further term is zero under the rule, and picks it out.
        return value - len(x) * ((rotation_residuals(params, model) / size) ** 2).sum()

    def project(vector: Array) -> Array:
        return ravel_pytree(movable(unravel(vector), model, found.at_bound))[0]

    step, gain = maximiser_tangent(objective, point, inputs, changes, project)
    moved = jax.jvp(parameters, (point, inputs), (step, changes))[1]
    constant: list[Any] = [np.zeros(jnp.shape(leaf), jax.dtypes.float0) for leaf in found[2:]]
    return found, Fit(moved, gain, *constant)
