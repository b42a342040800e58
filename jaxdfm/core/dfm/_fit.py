"""Maximum likelihood for one panel from one start, in stretches that can be resumed."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import is_traced
from jaxdfm.core.dfm._ascent import Ascent, Status, ascend, status_of
from jaxdfm.core.dfm._coordinates import noise_floor, to_coordinates, to_parameters, variance_floor
from jaxdfm.core.dfm._kalman import exact_loglik, prepared
from jaxdfm.core.dfm._parameters import AnyParameters, noise_filters, rescaled, stationary_covariance
from jaxdfm.core.dfm._prior import log_prior
from jaxdfm.core.dfm._restrictions import Restrictions, identified, projected
from jaxdfm.core.dfm._schedule import Schedule
from jaxdfm.core.dfm._scoring import scoring_step
from jaxdfm.core.dfm._start import centre, unit_scales
from jaxdfm.core.dfm._whittle import circular_loglik, without_real_frequencies

MAX_ITERATIONS = 2000
TOLERANCE = {64: 1e-8, 32: 1e-4}  # by the number of bits


class Fit(NamedTuple):
    """A fitted model. With a batch of panels, every field has the batch's leading axes.

    Attributes
    ----------
    params
        The estimate, under the identification rule.
    loglik
        The likelihood that was asked for, at the estimate.
    converged
        Whether the status is ``Status.CONVERGED``.
    status
        A `Status`.
    iterations
        The steps taken.
    at_bound
        (N,): whether each series' noise variance ended on its floor.
    """

    params: AnyParameters
    loglik: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    at_bound: Bool[Array, " N"]


class Task(NamedTuple):
    """A panel, its schedule, the model and the start. The Whittle likelihood has no schedule."""

    x: Float[Array, "T N"]
    plan: Schedule | None
    model: Restrictions
    start: AnyParameters


class Run(NamedTuple):
    """A fit so far, and the optimiser's state from which it can go on."""

    fit: Fit
    ascent: Ascent


class Controls(NamedTuple):
    """The settings of a fit, as arrays, so that changing them compiles nothing.

    ``prior`` is None or a `Prior`. It is added to the log-likelihood, also in the ``loglik`` of a `Run`.
    """

    max_iterations: Any
    tolerance: Any
    prior: Any = None


def controls(max_iterations: int, tolerance: float | None, dtype: Any, prior: Any = None) -> Controls:
    """The settings, in the types that the kernel is compiled for."""
    xp = jnp if is_traced(max_iterations, tolerance) else np
    tolerance = TOLERANCE[jnp.finfo(dtype).bits] if tolerance is None else tolerance
    return Controls(xp.asarray(max_iterations, np.int32), xp.asarray(tolerance, dtype), prior)


def log_likelihood(x: Float[Array, "T N"], plan: Schedule | None, like: AnyParameters) -> Any:
    """The exact or the Whittle log-likelihood of the panel as a function, NaN unless stationary."""
    if plan is not None:
        data = prepared(like, x, plan)[1]
        return lambda params: exact_loglik(params, data)
    circular = without_real_frequencies(x)

    def whittle(params: Any) -> Array:
        # Unlike the exact likelihood, this one is finite beyond the stationary region.
        frozen = jax.lax.stop_gradient(params)
        inside = jnp.isfinite(stationary_covariance(frozen.dynamics, max(len(frozen.dynamics), 1))[0, 0])
        inside &= (noise_filters(frozen)[1] > 0).all()
        return circular_loglik(params, circular) + jnp.where(inside, 0, jnp.nan)

    return whittle


def climb(task: Task, state: Ascent, settings: Controls, evaluations: Int[Array, ""]) -> Run:
    """Go on from ``state``, or from the start if it is `unstarted`, for at most so many evaluations."""
    x, plan, model, start = task
    scales = unit_scales(x - centre(x, model)[None], model)
    x = x / scales[None]
    counts, squares = (~jnp.isnan(x)).sum(axis=0, dtype=x.dtype), jnp.nansum(x**2, axis=0)
    loglik = log_likelihood(x, plan, start)
    first, unravel = ravel_pytree(to_coordinates(projected(rescaled(start, 1 / scales), model), model))

    def objective(point: Array) -> tuple[Array, Array]:
        params = to_parameters(unravel(point), model)
        # The likelihood is a difference of sums of about this size.
        size = (squares / params.noise_variance).sum() + len(x) * (params.dynamics**2).sum()
        prior = log_prior(settings.prior, rescaled(params, scales), model)
        return loglik(params) + prior, 8 * jnp.finfo(x.dtype).eps * size

    def precondition(point: Array, gradient: Array, vector: Array) -> Array:
        step = scoring_step(unravel(point), unravel(gradient), unravel(vector), model, counts)
        return ravel_pytree(step)[0]

    limits = (settings.max_iterations, settings.tolerance)
    state = state._replace(point=jnp.where(state.evaluations == 0, first, state.point))
    state = ascend(jax.value_and_grad(objective, has_aux=True), precondition, state, *limits, evaluations)

    status, params = status_of(state, *limits), to_parameters(unravel(state.point), model)
    terms = counts if plan is not None else jnp.full_like(counts, (len(x) - 1) // 2 * 2)
    lowest = noise_floor(model, x.dtype) + variance_floor(x.dtype)
    found = Fit(
        identified(rescaled(params, scales), model),
        jnp.where(status == Status.NOT_FINITE, jnp.nan, state.value - terms @ jnp.log(scales)),
        status == Status.CONVERGED,
        status,
        jnp.maximum(state.iterations, 0),
        (params.noise_variance < lowest) & (counts > 0),
    )
    return Run(found, state)
