"""The exact likelihood, the smoother and the filter, with any gaps and with quarterly series."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core._small import solve_positive
from jaxdfm.core.dfm import _chain
from jaxdfm.core.dfm._parameters import (
    AnyParameters,
    aggregated,
    as_array,
    checked,
    filtered_loadings,
    promoted,
    side_by_side,
)
from jaxdfm.core.dfm._potentials import Density, Observations, density, observations
from jaxdfm.core.dfm._schedule import Layout, Schedule, bounded_layout, inner_gaps, layout_for, schedule


class Smoothed(NamedTuple):
    """What the whole panel says about the factors.

    Attributes
    ----------
    factors
        (T, r): their means.
    covariance
        (T, r, r): their covariance in each period.
    common
        (T, N): the mean of the common component, Σ_l Λ_l f_{t−l}.
    """

    factors: Float[Array, "T r"]
    covariance: Float[Array, "T r r"]
    common: Float[Array, "T N"]


class Filtered(NamedTuple):
    """E[f_t | x_1 … x_t], and x_t − E[x_t | x_1 … x_{t−1}], which is NaN where x_t is."""

    factors: Float[Array, "T r"]
    residuals: Float[Array, "T N"]


def kalman_loglik(
    params: AnyParameters,
    x: Float[ArrayLike, "T N"],
    *,
    max_gaps: int | None = None,
    weights: Float[ArrayLike, "Q 5"] | None = None,
    layout: Layout | None = None,
) -> Float[Array, ""]:
    """The exact Gaussian log-likelihood of a panel, from the stationary initial state.

    Parameters
    ----------
    params
        The model. See `parameters`.
    x
        (T, N), with mean zero and NaN for missing values.
    max_gaps
        Matters only with AR noise and a traced ``x``: the largest number of series that have a gap in one
        period, not counting periods before a series starts or after it ends. Without it, code for 0 and for N
        gaps is compiled, and under ``vmap`` both run. Too small a bound gives NaN.
    weights
        (Q, 5), from `aggregation_weights`. The last Q series are then quarterly, with each value in its
        quarter's last month.
    layout
        From `layout_for`, in place of ``max_gaps``: as fast as a concrete ``x``.

    Returns
    -------
    Array
        A scalar. It is −inf if the parameters are not stationary or a variance is negative.

    Notes
    -----
    It equals the Kalman filter's likelihood, in time that is linear in N, and can be differentiated in the
    parameters and the data.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> x = np.array([[1.0, 0.5], [2.0, np.nan], [np.nan, -1.0]])
    >>> print(f"{dfm.kalman_loglik(params, x):.2f}")
    -6.27
    """
    x = as_array(x)
    order = checked(params, x, weights=weights).noise_dynamics.shape[1]
    if order and is_traced(x) and max_gaps is None and layout is None:
        return _loglik_of_any_gaps(params, x, weights)
    return _loglik(params, x, scheduled(params, x, weights, layout, max_gaps))


def smooth(
    params: AnyParameters,
    x: Float[ArrayLike, "T N"],
    *,
    max_gaps: int | None = None,
    weights: Float[ArrayLike, "Q 5"] | None = None,
    layout: Layout | None = None,
) -> Smoothed:
    """The factors and the common component, given the whole panel.

    Parameters
    ----------
    params
        The model. See `parameters`.
    x
        (T, N), with mean zero and NaN for missing values.
    max_gaps
        As in `kalman_loglik`.
    weights
        (Q, 5), from `aggregation_weights`. The last Q series are then quarterly, with each value in its
        quarter's last month.
    layout
        As in `kalman_loglik`.

    Returns
    -------
    Smoothed
        ``factors`` (T, r), their ``covariance`` (T, r, r), and ``common`` (T, N).

    Notes
    -----
    These are the moments that the Kalman smoother gives.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> x = np.array([[1.0, 0.5], [2.0, np.nan], [np.nan, -1.0]])
    >>> [round(value, 2) for value in dfm.smooth(params, x).factors[:, 0].tolist()]
    [0.85, 1.09, 0.13]
    """
    x = as_array(x)
    return _smooth(checked(params, x, weights=weights), x, scheduled(params, x, weights, layout, max_gaps))


def chosen_layout(params: Any, x: Any, weights: Any, layout: Layout | None, max_gaps: int | None) -> Layout:
    """The layout that is given, or that ``max_gaps`` or the panels imply, or else one for any gaps."""
    if layout is not None:
        return layout
    if max_gaps is None and not is_traced(x):
        return layout_for(np.isnan(np.asarray(x)), params, weights)
    bound = x.shape[-1] if max_gaps is None else max_gaps
    return bounded_layout(x.shape, params.noise_dynamics.shape[-1], bound, weights)


def scheduled(
    params: Any, x: Any, weights: Any = None, layout: Layout | None = None, max_gaps: int | None = None
) -> Schedule:
    """The schedule of one panel, in its `chosen_layout`."""
    layout = chosen_layout(params, x, weights, layout, max_gaps)
    return schedule(x, params.noise_dynamics.shape[1], weights, layout)


def prepared(params: AnyParameters, x: Any, plan: Schedule) -> tuple[AnyParameters, Observations]:
    """The parameters and the panel in their common type, ready for `density`."""
    params, x = promoted(params, x)
    cast = jax.tree.map(lambda leaf: leaf.astype(x.dtype) if leaf.dtype.kind == "f" else leaf, plan)
    return params, observations(x, cast, params)


def exact_loglik(params: AnyParameters, data: Observations) -> Float[Array, ""]:
    """`kalman_loglik` of a prepared panel, but NaN for parameters that are not stationary."""
    joint = density(params, data)
    integral = _chain.log_integral(_chain.closed(joint.potentials, joint.block), joint.block)
    return integral + outside_chain(params, data, joint)


def outside_chain(params: AnyParameters, data: Observations, joint: Density) -> Float[Array, ""]:
    """The terms of the log density that hold no latent variable."""
    squares = (joint.filters[:, None] * joint.filters[None] * data.products).sum(axis=(0, 1))
    return joint.constants.sum() - 0.5 * (squares / params.noise_variance).sum()


def loglik_terms(params: AnyParameters, data: Observations) -> Float[Array, " S"]:
    """log p(x_t | x_1, …, x_{t−1}) for each step."""
    joint = density(params, data)
    squares = (data.inputs * joint.filters[None]).sum(axis=1) ** 2 @ (1 / params.noise_variance)
    return _chain.running_log_integrals(joint.potentials, joint.block) + joint.constants - 0.5 * squares


@kernel(quick_compile=True)
def window_posterior(params: AnyParameters, x: Array, plan: Schedule) -> tuple[Array, _chain.Posterior]:
    """The log-likelihood, and by step the posterior of the windows (1, z_t, …, z_{t−L})."""
    params, data = prepared(params, x, plan)
    joint = density(params, data)
    integral, found = _chain.posterior(_chain.closed(joint.potentials, joint.block), joint.block)
    loglik = integral + outside_chain(params, data, joint)
    return loglik, jax.tree.map(lambda array: array[: len(plan.regular)], found)


def summarise_windows(loadings: Any, posterior: _chain.Posterior, weights: Any, periods: int) -> Smoothed:
    """Pick the factors and the common component of the last steps out of the windows, in NumPy or in JAX."""
    (lags, _, factors), moments = loadings.shape, posterior.moments
    means = moments[:, 0, 1:].reshape(len(moments), -1, posterior.regression.shape[1])[:, :lags, :factors]
    current = means[:, 0]
    covariance = moments[:, 1 : 1 + factors, 1 : 1 + factors] - current[:, :, None] * current[:, None, :]
    common = means.reshape(len(means), -1) @ loadings.swapaxes(1, 2).reshape(lags * factors, -1)
    return Smoothed(current[-periods:], covariance[-periods:], aggregated(common, weights)[-periods:])


@kernel(quick_compile=True)
def filtered(params: AnyParameters, x: Array, plan: Schedule) -> Filtered:
    """The filtered factors and the one-step prediction errors."""
    params, data = prepared(params, x, plan)
    joint, factors = density(params, data), params.loadings.shape[2]
    steps, size, _ = joint.potentials.shape
    windows = _chain.filter_rows(joint.potentials, joint.block, size)
    means = -solve_positive(windows[:, 1:, 1:], windows[:, 1:, :1])[1].reshape(steps, -1, joint.block)
    earlier = jnp.pad(means[:-1, :-1], ((1, 0), (0, 0), (0, 0)))
    ahead = earlier[..., :factors].reshape(steps, -1) @ side_by_side(params.dynamics, earlier.shape[1]).T
    predicted = jnp.concatenate([jnp.pad(ahead, ((0, 0), (0, joint.block - factors)))[:, None], earlier], 1)

    order = params.noise_dynamics.shape[1]
    loadings = filtered_loadings(params.loadings, joint.filters[: order + 1].T[None])[0]
    common = predicted[..., :factors].reshape(steps, -1)[:, : loadings.shape[1]] @ loadings.T
    errors = (data.inputs * joint.filters[None]).sum(axis=1) - data.regular * common
    if (rows := plan.rows) is not None and joint.rows is not None:
        window = jnp.pad(predicted.reshape(steps, -1), ((0, 0), (1, 0)), constant_values=1)
        shocks = (joint.rows * window[rows.step, None]).sum(axis=2)
        if plan.weights is not None:
            shocks *= (_surprise_weights(params, data.schedule.weights)[rows.series] * rows.own[..., :3]).sum(
                2
            )
        errors = errors.at[rows.step[:, None], rows.series].add(shocks)
    return Filtered(means[-len(x) :, 0, :factors], jnp.where(jnp.isnan(x), jnp.nan, errors[-len(x) :]))


def _surprise_weights(params: AnyParameters, weights: Any) -> Float[Array, "N 3"]:
    """How much of the monthly surprises at lags 0, 1 and 2 reaches each series' observed value."""
    count = len(params.noise_variance) - len(weights)
    first, second = jnp.pad(params.noise_dynamics[count:], ((0, 0), (0, 2)))[:, :2].T
    middle = weights[:, 1] + first * weights[:, 0]
    quarterly = jnp.stack([weights[:, 0], middle, weights[:, 2] + first * middle + second * weights[:, 0]], 1)
    return jnp.pad(quarterly, ((count, 0), (0, 0)), constant_values=1)


@kernel(quick_compile=True)
def _smooth(params: AnyParameters, x: Array, plan: Schedule) -> Smoothed:
    return summarise_windows(params.loadings, window_posterior(params, x, plan)[1], plan.weights, len(x))


@kernel(quick_compile=True)
def _loglik(params: AnyParameters, x: Array, plan: Schedule) -> Array:
    params, data = prepared(params, x, plan)
    value = exact_loglik(params, data)
    unusable = jnp.isnan(plan.constants[0] + sum(leaf.sum() for leaf in params))
    return jnp.where(jnp.isnan(value) & ~unusable, -jnp.inf, value)


@kernel(quick_compile=True)
def _loglik_of_any_gaps(params: AnyParameters, x: Array, weights: Any) -> Array:
    def with_slots(count: int, params: AnyParameters, x: Array) -> Array:
        return _loglik(params, x, scheduled(params, x, weights, max_gaps=count))

    monthly = x.shape[1] - (0 if weights is None else len(weights))
    # Without the checkpoint, a gradient would fill the large branch's residuals even when it is not taken.
    general = jax.checkpoint(partial(with_slots, monthly))
    return jax.lax.cond(
        inner_gaps(jnp.isnan(x[:, :monthly])).any(), general, partial(with_slots, 0), params, x
    )
