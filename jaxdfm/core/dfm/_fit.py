"""Maximum likelihood: from principal components through the Whittle likelihood to the exact one."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm._runtime import Progress, chunk_size, is_traced, kernel, map_batch, on_cpu
from jaxdfm.core.dfm._ascent import Status, ascend, no_history
from jaxdfm.core.dfm._coordinates import to_coordinates, to_parameters, variance_floor
from jaxdfm.core.dfm._implicit import maximiser_tangent
from jaxdfm.core.dfm._kalman import exact_loglik, observations, slot_count
from jaxdfm.core.dfm._parameters import Parameters, as_array, checked, noise_filters, stationary_covariance
from jaxdfm.core.dfm._restrictions import Restrictions, identified, movable, projected, rotation_residuals
from jaxdfm.core.dfm._scoring import scoring_step
from jaxdfm.core.dfm._start import SWEEPS, default_probes, rescaled, starting_values, unit_scales
from jaxdfm.core.dfm._whittle import circular_loglik, refuse_gaps, without_real_frequencies

MAX_ITERATIONS = 2000
TOLERANCE = {64: 1e-8, 32: 1e-4}  # by the number of bits
# The two likelihoods differ by more than this anyway, so the Whittle stage need not go further.
_WARM_UP_TOLERANCE = 0.1
_WARM_UP_ITERATIONS = 20


class Fit(NamedTuple):
    """A fitted model. With a batch of panels, every field has the batch's leading axes.

    Attributes:
        params: The estimate, under the identification rule.
        loglik: The likelihood that was asked for, at the estimate.
        converged: Whether the status is ``Status.CONVERGED``.
        status: A `Status`.
        iterations: The steps taken, over both likelihoods.
        at_bound: The series whose noise variance ended on its floor.
    """

    params: Parameters
    loglik: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    at_bound: Bool[Array, " N"]


class Controls(NamedTuple):
    """The settings of a fit, as arrays, so that changing them compiles nothing."""

    exact: Any
    warm_up: Any  # on the Whittle likelihood, before the exact one
    max_iterations: Any
    tolerance: Any


def fit(
    x: Float[ArrayLike, "*batch T N"],
    model: Restrictions,
    *,
    likelihood: str = "exact",
    start: Parameters | None = None,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float | None = None,
    max_gaps: int | None = None,
) -> Fit:
    """Fit the model to a panel with mean zero, or to each panel of a batch, from one starting point.

    The estimate and the likelihood can be differentiated with respect to ``x``, by the implicit function
    theorem. A concrete batch runs on all cores.

    Args:
        x: The panels, with NaN for missing values.
        model: See `restrictions`.
        likelihood: ``"exact"`` or ``"whittle"``.
        start: Stationary parameters to start every panel from, in place of its principal components and
            the warm-up on the Whittle likelihood.
        max_iterations: The most steps to take on the chosen likelihood.
        tolerance: Stop when a step promises less log-likelihood than this: 1e-8, or 1e-4 in float32.
        max_gaps: As in `kalman_loglik`, except that for a traced ``x`` the default is 0.
    """
    x = as_array(x)
    shape, series = jnp.shape(x), model.loadings.shape[1]
    if len(shape) < 2 or shape[-1] != series or 0 in shape:
        raise InputError(f"x must be (…, periods, {series} series) for this model, but its shape is {shape}.")
    if choice("likelihood", likelihood, ("exact", "whittle")) == "whittle":
        refuse_gaps(x)
    xp = jnp if is_traced(x, model, start) else np
    dtype = jnp.result_type(x, float)
    panels = xp.asarray(x, dtype).reshape(-1, *shape[-2:])
    slots = slot_count(x, model.noise_dynamics.shape[1], max_gaps) or 0

    def repeated(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: xp.broadcast_to(leaf, (len(panels), *jnp.shape(leaf))), tree)

    if start is None:
        probes = default_probes(shape[-2], len(model.nested)).astype(dtype)
        frozen = jax.lax.stop_gradient(panels) if xp is jnp else panels
        starts = start_each(frozen, *repeated((model, probes, np.int32(SWEEPS))))[0]
    else:
        starts = repeated(Parameters(*(xp.asarray(leaf, dtype) for leaf in checked(start, model=model))))
    settings = controls(likelihood, max_iterations, tolerance, dtype, warm_up=start is None)
    found = fit_each(panels, repeated(model), starts, settings, slots)
    return jax.tree.map(lambda leaf: leaf.reshape(shape[:-2] + leaf.shape[1:]), found)


def controls(
    likelihood: str, max_iterations: int, tolerance: float | None, dtype: Any, *, warm_up: bool
) -> Controls:
    """The settings, in the types that the kernel is compiled for."""
    xp = jnp if is_traced(max_iterations, tolerance) else np
    tolerance = TOLERANCE[jnp.finfo(dtype).bits] if tolerance is None else tolerance
    return Controls(
        np.array(likelihood == "exact"),
        np.array(warm_up),
        xp.asarray(max_iterations, np.int32),
        xp.asarray(tolerance, dtype),
    )


def working_bytes(periods: int, model: Restrictions, slots: int) -> float:
    """About how much memory one fit takes. Leading batch axes of the model are ignored."""
    (lags, series, factors), order = model.loadings.shape[-3:], model.dynamics.shape[-3]
    noise_order = model.noise_dynamics.shape[-1]
    window = 1 + (max(order, lags - 1 + noise_order, 1) + 1) * (factors + slots)
    per_value = 8 + 6 * noise_order + (4 * window if slots else 0)
    regressions = 4 * (noise_order + 1) * series * ((lags + noise_order) * factors) ** 2
    return 8.0 * (
        periods * (series * per_value + 6 * window**2) + regressions + 6 * ((order + 1) * factors**2) ** 2
    )


def fit_chunk_size(periods: int, model: Restrictions, slots: int) -> int:
    """On a CPU each fit runs alone: none waits for a slower one, and any number shares one compilation."""
    return chunk_size(working_bytes(periods, model, slots), cpu_limit=1, accelerator_limit=128)


def start_each(panels: Any, models: Restrictions, probes: Any, sweeps: Any) -> tuple[Parameters, Any]:
    """`starting_values` along the leading axis of all arguments."""
    chunk = fit_chunk_size(panels.shape[1], models, 0) if len(panels) > 1 else 1
    return map_batch(_start_chunk, (panels, models, probes, sweeps), chunk=chunk)


def fit_each(
    panels: Any,
    models: Restrictions,
    starts: Parameters,
    settings: Controls,
    slots: int,
    progress: Progress | None = None,
) -> Fit:
    """One fit for each panel, model and start along their leading axis."""
    chunk = fit_chunk_size(panels.shape[1], models, slots) if len(panels) > 1 else 1
    return map_batch(
        fit_chunk, (panels, models, starts), settings, chunk=chunk, progress=progress, slots=slots
    )


@kernel(quick_compile=True)
def _start_chunk(items: tuple[Array, Restrictions, Array, Array]) -> tuple[Parameters, Array]:
    return _each(lambda item: starting_values(*item), items)


@kernel("slots", quick_compile=True)
def fit_chunk(items: tuple[Array, Restrictions, Parameters], settings: Controls, *, slots: int) -> Fit:
    """The chunk kernel of `fit_each`."""
    return _each(lambda item: _maximise(slots, *item, settings), items)


def _each(function: Callable[[Any], Any], items: Any) -> Any:
    """Map over a chunk: in turn on a CPU, where no loop should wait for a slower one, else all at once."""
    if len(items[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], items)))
    return jax.lax.map(function, items) if on_cpu() else jax.vmap(function)(items)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _maximise(slots: int, x: Array, model: Restrictions, start: Parameters, settings: Controls) -> Fit:
    scales = unit_scales(x, model)
    data = observations(x / scales[None], model.noise_dynamics.shape[1], slots)
    counts, squares = data.seen.sum(axis=0), (data.values**2).sum(axis=0)
    complete = (counts == len(x)).all()
    circular = without_real_frequencies(data.values)

    point, unravel = ravel_pytree(to_coordinates(projected(rescaled(start, 1 / scales), model), model))

    def natural(point: Array) -> Parameters:
        return to_parameters(unravel(point), model)

    def whittle(params: Parameters) -> Array:
        # Unlike the exact likelihood, this one is finite beyond the stationary region.
        frozen = jax.lax.stop_gradient(params)
        inside = jnp.isfinite(stationary_covariance(frozen.dynamics, max(len(frozen.dynamics), 1))[0, 0])
        return circular_loglik(params, circular) + jnp.where(
            inside & (noise_filters(frozen)[1] > 0).all(), 0, jnp.nan
        )

    def precondition(point: Array, gradient: Array, vector: Array) -> Array:
        return ravel_pytree(scoring_step(unravel(point), unravel(gradient), unravel(vector), model, counts))[
            0
        ]

    def stage(number: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        def objective(point: Array) -> tuple[tuple[Array, Array], Array]:
            params, pull_back = jax.vjp(natural, point)
            exact = jax.value_and_grad(partial(exact_loglik, data=data))
            value, score = jax.lax.cond(number == 0, jax.value_and_grad(whittle), exact, params)
            # The likelihood is a difference of sums of about this size.
            size = (squares / params.noise_variance).sum() + len(x) * (params.dynamics**2).sum()
            return (value, 8 * jnp.finfo(x.dtype).eps * size), pull_back(score)[0]

        point, history, iterations = state[:3]
        warming_up = settings.exact & (number == 0)
        limit = jnp.where(
            complete & settings.warm_up, jnp.minimum(_WARM_UP_ITERATIONS, settings.max_iterations), 0
        )
        limit = jnp.where(warming_up, limit, settings.max_iterations)
        tolerance = jnp.where(warming_up, _WARM_UP_TOLERANCE, settings.tolerance)
        end = ascend(objective, precondition, point, history, limit, tolerance)
        return end.point, end.history, iterations + jnp.maximum(end.iterations, 0), end.value, end.status

    state = (point, no_history(point), jnp.int32(0), jnp.zeros((), x.dtype), jnp.int32(0))
    point, _, iterations, value, status = jax.lax.fori_loop(
        0, 1 + settings.exact.astype(jnp.int32), stage, state
    )

    status = jnp.where(settings.exact | complete, status, int(Status.NOT_FINITE))
    terms = jnp.where(settings.exact, counts, (len(x) - 1) // 2 * 2)
    loglik = jnp.where(status == Status.NOT_FINITE, jnp.nan, value - terms @ jnp.log(scales))
    params = natural(point)
    at_bound = params.noise_variance < 2 * variance_floor(x.dtype)
    return Fit(
        identified(rescaled(params, scales), model),
        loglik,
        status == Status.CONVERGED,
        status,
        iterations,
        at_bound,
    )


@_maximise.defjvp
def _maximise_jvp(slots: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Fit, Fit]:
    x, model, _, settings = primals
    found = _maximise(slots, *primals)
    point, unravel = ravel_pytree(found.params)
    size = jax.lax.stop_gradient((found.params.loadings**2).sum())

    def loglik(point: Array, x: Array) -> Array:
        data = observations(x, model.noise_dynamics.shape[1], slots)
        return jax.lax.cond(
            settings.exact,
            lambda params: exact_loglik(params, data),
            lambda params: circular_loglik(params, without_real_frequencies(data.values)),
            unravel(point),
        )

    def penalised(point: Array, x: Array) -> Array:
        # The likelihood is flat along rotations. The penalty is zero under the rule, and picks it out.
        return loglik(point, x) - len(x) * ((rotation_residuals(unravel(point), model) / size) ** 2).sum()

    def project(vector: Array) -> Array:
        return ravel_pytree(movable(unravel(vector), model, found.at_bound))[0]

    moved = unravel(maximiser_tangent(penalised, point, x, tangents[0], project))
    gain = jax.jvp(partial(loglik, point), (x,), (tangents[0],))[1]
    constant: list[Any] = [np.zeros(jnp.shape(leaf), jax.dtypes.float0) for leaf in found[2:]]
    return found, Fit(moved, gain, *constant)
