"""Running fits, starts and derivatives in batches: their memory, their chunks and their kernels."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm._runtime import (
    Progress,
    chunk_size,
    draw_keys,
    in_slices,
    is_traced,
    kernel,
    map_batch,
    on_cpu,
    stream,
    to_numpy,
)
from jaxdfm.core.dfm._ascent import RUNNING, Ascent, unstarted
from jaxdfm.core.dfm._covariance import KINDS, assemble, information_rows, score_rows
from jaxdfm.core.dfm._fit import MAX_ITERATIONS, Controls, Fit, Run, Task, climb, controls
from jaxdfm.core.dfm._implicit import with_derivative
from jaxdfm.core.dfm._kalman import chosen_layout, scheduled
from jaxdfm.core.dfm._parameters import (
    AnyParameters,
    Parameters,
    as_array,
    checked,
    intercepts_of,
    with_intercepts,
)
from jaxdfm.core.dfm._prior import Prior, as_prior, log_priors
from jaxdfm.core.dfm._restrictions import Restrictions
from jaxdfm.core.dfm._schedule import Layout, Schedule, schedule
from jaxdfm.core.dfm._simulate import simulate
from jaxdfm.core.dfm._start import SWEEPS, default_probes, starting_values
from jaxdfm.core.dfm._whittle import refuse_gaps

# Evaluations that touch this much memory in all are over too soon to be worth interrupting.
_BRIEF_BYTES = 5e8


def fit(
    x: Float[ArrayLike, "*batch T N"],
    model: Restrictions,
    *,
    likelihood: str = "exact",
    start: AnyParameters | None = None,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float | None = None,
    max_gaps: int | None = None,
    layout: Layout | None = None,
    penalty: Callable[..., Any] | None = None,
    args: tuple[Any, ...] = (),
) -> Fit:
    """Fit the model by maximum likelihood to a panel, or to each of a batch, from one starting point.

    The estimate and the likelihood can be differentiated with respect to ``x`` and ``args``, by the implicit
    function theorem. A concrete batch runs on all cores.

    Parameters
    ----------
    x
        (…, T, N), with NaN for missing values, and with mean zero unless the model has intercepts.
    model
        See `restrictions`.
    likelihood
        ``"exact"`` or ``"whittle"``.
    start
        Stationary parameters to start every panel from, in place of its principal components.
    max_iterations
        The most steps to take.
    tolerance
        Stop when a step promises less log-likelihood than this: 1e-8, or 1e-4 in float32.
    max_gaps
        As in `kalman_loglik`, except that for a traced ``x`` the default is no gaps.
    layout
        As in `kalman_loglik`.
    penalty
        ``penalty(params, *args)``, such as minus a log prior, is subtracted from what is maximised, but not
        from the ``loglik`` returned. It sees the parameters under the identification rule.
    args
        Its hyperparameters: any pytrees of arrays.

    Returns
    -------
    Fit
        ``params``, ``loglik``, ``converged``, ``status``, ``iterations`` and ``at_bound``. A failure shows in
        ``status``, and raises nothing.

    Notes
    -----
    Each step is a linearised EM step that L-BFGS accelerates. `jaxdfm.fit_dfm` adds scaling, further starts
    and warnings.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import dfm
    >>> truth = dfm.parameters([1.0, 0.5, 0.8], 0.6, 1.0)
    >>> x = dfm.simulate(jax.random.key(0), truth, 2000).x
    >>> found = dfm.fit(x, dfm.restrictions(3, 1))
    >>> bool(found.converged), round(found.params.dynamics.item(), 1)
    (True, 0.6)
    """
    x = as_array(x)
    shape, series = jnp.shape(x), model.loadings.shape[1]
    if len(shape) < 2 or shape[-1] != series or 0 in shape:
        raise InputError(f"x must be (…, periods, {series} series) for this model, but its shape is {shape}.")
    dtype = jnp.result_type(x, float)
    prior = as_prior(penalty, args, None if penalty is None else _blank(model, dtype))
    xp = jnp if is_traced(x, model, start, prior) else np
    layout = _layout(x, model, likelihood, layout, max_gaps)
    panels = xp.asarray(x, dtype).reshape(-1, *shape[-2:])
    frozen = jax.lax.stop_gradient(panels) if xp is jnp else panels
    models, plans = repeated(model, len(panels), xp), None
    if layout is not None:
        one = partial(schedule, order=model.noise_dynamics.shape[1], weights=model.weights, layout=layout)
        plans = jax.vmap(one)(frozen) if xp is jnp else stacked([one(panel) for panel in panels])
    if start is None:
        probes = default_probes(shape[-2], len(model.nested)).astype(dtype)
        starts = _start_each(frozen, models, *repeated((probes, np.int32(SWEEPS)), len(panels), xp))[0]
    else:
        starts = repeated(conformed(checked(start, model=model), model, dtype, xp), len(panels), xp)
    settings = controls(
        max_iterations, tolerance, dtype, jax.lax.stop_gradient(prior) if xp is jnp else prior
    )
    tasks = Task(panels, plans, models, starts)
    found = climb_each(jax.lax.stop_gradient(tasks) if xp is jnp else tasks, None, settings).fit
    if xp is jnp:
        found = _differentiable(found, tasks, prior)
    if prior is not None:
        found = found._replace(loglik=found.loglik - xp.asarray(log_priors(prior, found.params, model)))
    return jax.tree.map(lambda leaf: leaf.reshape(shape[:-2] + leaf.shape[1:]), found)


def covariance(
    params: AnyParameters,
    x: Float[ArrayLike, "T N"],
    model: Restrictions,
    *,
    kind: str = "information",
    likelihood: str = "exact",
    at_bound: Bool[ArrayLike, " N"] | None = None,
    max_gaps: int | None = None,
    layout: Layout | None = None,
    progress: Progress | None = None,
    penalty: Callable[..., Any] | None = None,
    args: tuple[Any, ...] = (),
) -> Float[Array, "P P"]:
    """The asymptotic covariance matrix of a `fit`'s estimates.

    Parameters
    ----------
    params
        The estimate.
    x
        (T, N), the panel that it was fitted to.
    model
        Its `restrictions`.
    kind
        ``"information"`` is the inverse V of minus the Hessian, under the identification rule. ``"sandwich"``
        is V (Σ_t s_t s_tᵀ) V, with s_t the gradient of log p(x_t | the past), and allows shocks that are not
        Gaussian or not of constant variance.
    likelihood
        ``"exact"`` or ``"whittle"``, as in the fit.
    at_bound
        (N,), from the fit: the series whose noise is held fixed.
    max_gaps
        As in `fit`.
    layout
        As in `fit`.
    progress
        A function that receives counts of finished rows: P for the information, and P more for the sandwich.
    penalty
        As in `fit`. The Hessian includes it, so that under a prior V is Laplace's approximation to the
        posterior's.
    args
        Its further arguments.

    Returns
    -------
    Array
        (P, P), in the order of ``jax.flatten_util.ravel_pytree(params)``. Parameters that are fixed, or
        belong to the noise of a series ``at_bound``, get zeros. All entries are NaN if the information is not
        positive definite.

    Notes
    -----
    The sandwich takes scores by period for a Whittle fit too, because scores by frequency miss the fourth
    cumulants.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import dfm
    >>> truth = dfm.parameters([1.0, 0.5, 0.8], 0.6, 1.0)
    >>> x = dfm.simulate(jax.random.key(0), truth, 2000).x
    >>> model = dfm.restrictions(3, 1)
    >>> matrix = dfm.covariance(dfm.fit(x, model).params, x, model)
    >>> print(f"{matrix[3, 3] ** 0.5:.2f}")  # of the factor's coefficient, after three loadings
    0.02
    """
    x = as_array(x)
    size = sum(jnp.size(leaf) for leaf in checked(params, x, model))
    layout = _layout(x, model, likelihood, layout, max_gaps)
    plan = scheduled(params, x, model.weights, layout, 0)
    held: Any = np.zeros(x.shape[1], bool) if at_bound is None else as_array(at_bound)
    chunk = chunk_size(working_bytes(len(x), model, plan), cpu_limit=8, accelerator_limit=256)

    def rows(function: Any, plan: Schedule | None, *more: Any) -> Any:
        numbers = np.arange(size, dtype=np.int32)
        return map_batch(
            function, numbers, Task(x, plan, model, params), held, *more, chunk=chunk, progress=progress
        )

    scores = rows(score_rows, plan) if choice("kind", kind, KINDS) == "sandwich" else None
    information = rows(information_rows, None if layout is None else plan, as_prior(penalty, args))
    return assemble(information, scores, params, model, held)


def _layout(x: Any, model: Restrictions, likelihood: str, layout: Layout | None, gaps: int | None) -> Any:
    """The layout for the exact likelihood, and None for Whittle's."""
    if choice("likelihood", likelihood, ("exact", "whittle")) == "exact":
        return chosen_layout(model, x, model.weights, layout, 0 if gaps is None and is_traced(x) else gaps)
    if model.weights is not None or model.intercepts is not None:
        raise InputError("Quarterly series and intercepts need likelihood='exact'.")
    refuse_gaps(x)
    return None


def _blank(model: Restrictions, dtype: Any) -> AnyParameters:
    """Zeros in the shapes of the model's parameters."""
    fields = (model.loadings, model.dynamics, model.noise_dynamics.sum(1), model.noise_dynamics)
    return conformed(Parameters(*(np.zeros(field.shape) for field in fields)), model, dtype)  # type: ignore[arg-type]


def conformed(start: AnyParameters, model: Restrictions, dtype: Any, xp: Any = np) -> AnyParameters:
    """A start with the model's fields, in this precision. Intercepts that it lacks begin at zero."""
    given = intercepts_of(start)
    means = np.zeros(len(start.noise_variance)) if given is None else given
    start = with_intercepts(start, None if model.intercepts is None else means)
    return jax.tree.map(lambda leaf: xp.asarray(leaf, dtype), start)


def repeated(tree: Any, count: int, xp: Any = np) -> Any:
    """The arrays with a leading axis of ``count`` copies."""
    return jax.tree.map(lambda leaf: xp.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


def stacked(trees: list[Any]) -> Any:
    """Pytrees of one structure as one, along a new leading axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def working_bytes(periods: int, model: Restrictions, plan: Schedule | None) -> float:
    """About how much memory one fit takes. Leading batch axes are ignored."""
    (lags, series, factors), order = model.loadings.shape[-3:], model.dynamics.shape[-3]
    noise_order = model.noise_dynamics.shape[-1]
    groups, size, reach, slots = 0, 0, noise_order + 1, 0
    if plan is not None and plan.rows is not None:
        (groups, size, reach), slots = plan.rows.own.shape[-3:], plan.filler.shape[-1]
    window = 1 + (max(order, lags + reach - 2, 1) + 1) * (factors + slots)
    chain = 6 * periods * window**2 + 2 * groups * window * (window + 2 * size)
    regressions = 4 * (noise_order + 1) * series * ((lags + noise_order) * factors) ** 2
    values = periods * series * (8 + 6 * noise_order)
    return 8.0 * (values + chain + regressions + 6 * ((order + 1) * factors**2) ** 2)


def fit_chunk_size(periods: int, model: Restrictions, plan: Schedule | None) -> int:
    """On a CPU each fit runs alone: none waits for a slower one, and any number shares one compilation."""
    return chunk_size(working_bytes(periods, model, plan), cpu_limit=1, accelerator_limit=128)


def _start_each(panels: Any, models: Restrictions, probes: Any, sweeps: Any) -> tuple[AnyParameters, Any]:
    """`starting_values` along the leading axis of all arguments."""
    items = (panels, models, probes, sweeps)
    return _mapped(_start_chunk, items, chunk=fit_chunk_size(panels.shape[1], models, None))


def climb_each(
    tasks: Task, states: Sequence[Ascent | None] | None, settings: Controls, progress: Progress | None = None
) -> Run:
    """Run each task along the leading axis, from its state if given, until the settings stop it."""
    chunk = fit_chunk_size(tasks.x.shape[1], tasks.model, tasks.plan)
    fresh = _unstarted(tasks)
    begun = repeated(fresh, len(tasks.x)) if states is None else stacked([state or fresh for state in states])
    return _mapped(climb_chunk, (tasks, begun), settings, chunk=chunk, progress=progress)


def climb_chunk(items: tuple[Task, Ascent], settings: Controls) -> Run:
    """The chunk kernel of `climb_each`. It returns to Python now and then, so that it can be interrupted."""
    tasks, states = items
    brief = int(_BRIEF_BYTES / working_bytes(tasks.x.shape[1], tasks.model, tasks.plan))

    def advance(run: tuple[Any, Ascent], evaluations: Any) -> Any:
        return _climb_chunk(tasks, run[1], settings, np.int32(max(evaluations, brief)))

    first: Any = (None, states)
    return in_slices(advance, first, lambda run: np.asarray(run.fit.status) != RUNNING)


def refit_each(batches: Iterable[Any], task: Task, settings: Controls, chunk: int) -> Iterator[Fit]:
    """The fits of each batch of at most ``chunk`` panels, which take the place of the task's own."""
    tasks = repeated(task, chunk)
    shared = (tasks._replace(x=None), repeated(_unstarted(tasks), chunk))
    return stream(_refit_chunk, batches, *shared, settings, chunk=chunk)


def _refit_chunk(panels: Array, tasks: Task, states: Ascent, settings: Controls) -> Fit:
    return climb_chunk((tasks._replace(x=panels), states), settings).fit


def _mapped(function: Any, items: Any, *shared: Any, chunk: int, progress: Progress | None = None) -> Any:
    """`map_batch`, but a single item needs no threads and no padding."""
    single = len(jax.tree.leaves(items)[0]) == 1
    if single and progress is None and not is_traced(items, shared):
        found = function(items, *shared)
        if not is_traced(found):  # as it is inside a caller's jit, which the threads are outside of
            return to_numpy(found)
    return map_batch(function, items, *shared, chunk=1 if single else chunk, progress=progress)


@kernel(quick_compile=True)
def replicate_chunk(
    numbers: Array, key: PRNGKeyArray, params: Parameters, weights: Array | None, gaps: Array, demean: Array
) -> Array:
    """The bootstrap panels with these draw numbers: simulated, given the ``gaps``, and perhaps demeaned."""
    panels = jax.vmap(lambda key: simulate(key, params, len(gaps), weights).x)(draw_keys(key, numbers))
    panels = jnp.where(gaps[None], jnp.nan, panels)
    return panels - jnp.where(demean, jnp.nanmean(panels, axis=1, keepdims=True), 0)


def _unstarted(tasks: Task) -> Ascent:
    size = sum(math.prod(leaf.shape[1:]) for leaf in tasks.start) + tasks.model.nested.shape[1] ** 2
    return unstarted(size, tasks.x.dtype)


@kernel(quick_compile=True)
def _start_chunk(items: tuple[Array, Restrictions, Array, Array]) -> tuple[AnyParameters, Array]:
    return _each(starting_values, *items)


@kernel(quick_compile=True)
def _climb_chunk(tasks: Task, states: Ascent, settings: Controls, evaluations: Any) -> Run:
    return _each(lambda task, state: climb(task, state, settings, evaluations), tasks, states)


@kernel(quick_compile=True)
def _differentiable(found: Fit, tasks: Task, prior: Prior | None) -> Fit:
    return _each(lambda one, task: with_derivative(one, task, prior), found, tasks)


def _each(function: Callable[..., Any], *items: Any) -> Any:
    """Map over a chunk: in turn on a CPU, where no loop should wait for a slower one, else all at once."""
    if len(jax.tree.leaves(items)[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], items)))
    return jax.lax.map(lambda item: function(*item), items) if on_cpu() else jax.vmap(function)(*items)
