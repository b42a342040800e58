"""The joint density of a panel, its factors and its slots, as a chain of Gaussian potentials (`_chain`).

Each series passes through its own noise filter, which leaves independent errors. The regular cells of a
period then collapse, by matrix products, to one potential on a few lags of the factors. Each other cell adds
the square of its row (`_schedule`). A step's block holds the factors and then the slots.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdfm.core._small import SMALL, restricted, solve_and_invert, solve_positive
from jaxdfm.core.dfm._parameters import (
    AnyParameters,
    delays,
    filtered_loadings,
    intercepts_of,
    memory,
    noise_autocovariances,
    noise_filters,
    shock_rows,
    side_by_side,
    stationary_covariance,
)
from jaxdfm.core.dfm._schedule import (
    Cells,
    Schedule,
    at_pivots,
    cells,
    lagged_entries,
    window_cells,
    with_lead,
)


class Observations(NamedTuple):
    """A panel in the form that the filter takes. Nothing in it depends on the parameters' values.

    Attributes:
        inputs: What the noise filter of each regular cell acts on: the value, its q predecessors and, with
            intercepts, a one. Zero for the other cells.
        products: Each series' sums of products of ``inputs``.
        regular: 1 for the regular cells.
        values: The stored numbers of each row's cells.
    """

    schedule: Schedule
    inputs: Float[Array, "S taps N"]
    products: Float[Array, "taps taps N"]
    regular: Float[Array, "S N"]
    values: Float[Array, "G B M"] | None


class Density(NamedTuple):
    """The log density is Σ_t [constants_t − ½ w_tᵀ potentials_t w_t] − ½ Σ (regular errors)² / σ².

    Attributes:
        filters: The weights that turn `Observations.inputs` into those errors, before the factors' part.
        rows: Each row's prediction error, as a function of its step's window.
    """

    potentials: Float[Array, "S n n"]
    constants: Float[Array, " S"]
    block: int
    filters: Float[Array, "taps N"]
    rows: Float[Array, "G B n"] | None


def observations(x: Float[Array, "T N"], schedule: Schedule, params: AnyParameters) -> Observations:
    """Prepare a panel for parameters of this kind."""
    rows, regular = schedule.rows, schedule.regular.astype(x.dtype)
    x = with_lead(jnp, jnp.where(jnp.isnan(x), 0, x), schedule.weights, len(regular) - len(x))
    inputs = list(delays(x, params.noise_dynamics.shape[1] + 1) * regular[None])
    stacked = jnp.stack(inputs + [regular] * (intercepts_of(params) is not None), axis=1)
    products = (stacked[:, :, None] * stacked[:, None]).sum(axis=0)
    values = None
    if rows is not None:
        stored = at_pivots(jnp, x, schedule.weights)
        values = lagged_entries(jnp, stored, rows.step[:, None], rows.series, rows.own.shape[2] - 1, 0)
    return Observations(schedule, stacked, products, regular, values)


def density(params: AnyParameters, data: Observations) -> Density:
    """The potentials on the windows (1, z_t, …, z_{t−L}), and what goes with them."""
    schedule, factors = data.schedule, params.loadings.shape[2]
    steps, _, slots = schedule.filler.shape
    reach = 0 if schedule.rows is None else schedule.rows.own.shape[2] - 1
    blocks, block = max(memory(params), len(params.loadings) - 1 + reach) + 1, factors + slots

    def spread(array: Array, axes: int, first: int = 0) -> Array:
        """The last axes, which run over the factors from lag ``first`` on, as axes over the blocks."""
        batch, count = array.shape[:-axes], array.shape[-1] // factors
        padding = [(0, 0)] * len(batch) + [(first, blocks - first - count), (0, slots)] * axes
        padded = jnp.pad(array.reshape(*batch, *(count, factors) * axes), padding)
        return padded.reshape(*batch, *[blocks * block] * axes)

    filters, cross, precision, logdets = regular_terms(params, data)
    shocks = shock_rows(params.dynamics, len(params.dynamics) + 1)
    covariance = stationary_covariance(params.dynamics, max(len(params.dynamics), 1))
    logdet, initial = _presample(covariance, shocks, blocks - 1)
    # The slots of the periods before the first step are unused.
    early = np.diag(np.r_[np.zeros(block), np.tile(np.arange(block) >= factors, blocks - 1)])
    first = (jnp.arange(steps) == 0).astype(cross.dtype)
    inner = (
        spread(precision, 2)
        + spread(shocks.T @ shocks, 2)[None]
        + first[:, None, None] * (spread(initial, 2, 1) + early.astype(first.dtype))[None]
    )
    if slots:
        filler = jnp.pad(schedule.filler, ((0, 0), (0, blocks - schedule.filler.shape[1]), (factors, 0)))
        inner += filler.reshape(steps, -1, 1) * jnp.eye(blocks * block, dtype=inner.dtype)[None]
    cross = spread(cross, 1)[:, None]
    potentials = jnp.block([[jnp.zeros_like(cross[..., :1]), cross], [cross.mT, inner]])
    logdets, rows = logdets + first * logdet, None
    if schedule.rows is not None:
        rows, variances = row_errors(params, data, slots, blocks)
        potentials = potentials.at[schedule.rows.step].add(
            _squares(rows, variances), mode="promise_in_bounds", indices_are_sorted=True
        )
        logdets = logdets.at[schedule.rows.step].add(jnp.log(variances).sum(axis=1), mode="promise_in_bounds")
    return Density(potentials, schedule.constants - 0.5 * logdets, block, filters, rows)


@jax.custom_jvp
def _squares(rows: Array, variances: Array) -> Array:
    """Σ row rowᵀ / variance in each group. A few are quicker as one fused loop than as matrix products."""
    weighted = rows / variances[..., None]
    if rows.shape[1] > SMALL:
        return weighted.mT @ rows
    return reduce(jnp.add, (weighted[:, row, :, None] * rows[:, row, None] for row in range(rows.shape[1])))


@_squares.defjvp
def _squares_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (rows, variances), (moved, change) = primals, tangents
    half = (rows / variances[..., None]).mT @ (moved - rows * (change / variances / 2)[..., None])
    return _squares(rows, variances), half + half.mT


def regular_terms(params: AnyParameters, data: Observations) -> tuple[Array, Array, Array, Array]:
    """The filters, and by step the linear and quadratic terms in the factors and Σ log σ²."""
    filters = noise_filters(params)[0][-1]
    rows = filtered_loadings(params.loadings, filters[None])[0]
    weighted, filters = rows / params.noise_variance[:, None], filters.T
    if (intercepts := intercepts_of(params)) is not None:
        filters = jnp.concatenate([filters, -(intercepts * filters.sum(axis=0))[None]])
    (steps, series), width = data.regular.shape, rows.shape[1]
    cross = -data.inputs.reshape(steps, -1) @ (filters[..., None] * weighted[None]).reshape(-1, width)
    outer = (weighted[:, :, None] * rows[:, None, :]).reshape(series, -1)
    precision = (data.regular @ outer).reshape(steps, width, width)
    return filters, cross, precision, data.regular @ jnp.log(params.noise_variance)


def _presample(covariance: Array, shocks: Array, count: int) -> tuple[Array, Array]:
    """The log determinant and the inverse of Var(f_t, …, f_{t−count+1}), from that of the p oldest."""
    factors = len(shocks)
    logdet, _, oldest = solve_and_invert(covariance, covariance[:, :0])
    extra = count - len(covariance) // factors
    precision = jnp.pad(oldest, (extra * factors, 0))
    if extra:
        spare = count * factors - shocks.shape[1]
        rows = [jnp.pad(shocks, ((0, 0), (lag * factors, spare - lag * factors))) for lag in range(extra)]
        precision += jnp.concatenate(rows).T @ jnp.concatenate(rows)
    return logdet, precision


def row_errors(params: AnyParameters, data: Observations, slots: int, blocks: int) -> tuple[Array, Array]:
    """The rows' prediction errors as functions of the window, and their variances."""
    rows, values, intercepts = data.schedule.rows, data.values, intercepts_of(params)
    assert rows is not None and values is not None
    size, (lags, _, factors) = rows.own.shape[2], params.loadings.shape
    # One gather is one scatter in the gradient.
    columns = [noise_autocovariances(params, size), side_by_side(params.loadings, lags)]
    table = jnp.concatenate(columns + ([] if intercepts is None else [intercepts[:, None]]), axis=1)
    picked = table.at[rows.series].get(mode="promise_in_bounds", wrap_negative_indices=False)
    autocovariances, loadings = picked[..., :size], picked[..., size : size + lags * factors]
    if intercepts is not None:
        values = values - picked[..., -1:] * rows.cells.stored

    own, lag = rows.own.astype(values.dtype), np.arange(size)
    if params.noise_dynamics.shape[1] > 1:
        bands = (abs(lag[:, None] - lag[None]) == lag[:, None, None]).astype(own.dtype)
        matrix = jnp.einsum("gbk,klm->gblm", autocovariances, bands)
        shared = jnp.where(rows.past, (own[..., None] * matrix).sum(axis=2), 0)
        slopes = solve_positive(restricted(matrix, rows.past), shared[..., None])[1][..., 0]
    else:
        distance = ((rows.past.astype(np.int32) - rows.own) * lag[None, None]).sum(axis=2, keepdims=True)
        shared = jnp.where(distance == lag[None, None], autocovariances, 0).sum(axis=2, keepdims=True)
        slopes = jnp.where(rows.past, shared / autocovariances[..., :1], 0)
    variances = jnp.where(rows.own.any(axis=2), autocovariances[..., 0] - (slopes * shared).sum(axis=2), 1)
    loadings = loadings.reshape(*rows.series.shape, lags, factors)
    return _on_window(jnp, own - slopes, loadings, values, rows.cells, rows.basis, slots, blocks), variances


def last_noise(params: Any, x: np.ndarray, plan: Schedule, count: int, blocks: int) -> tuple[Any, Any, Any]:
    """Each series' noise at the last step that represents it, and at the ``count`` − 1 steps before.

    Returns that step (N,), which of the values are represented (N, count), and those as functions of the
    step's window of ``blocks`` blocks (N, count, n). It works in NumPy.
    """
    assert plan.rows is not None
    reach, weights, series = plan.rows.own.shape[2] - 1, plan.weights, np.arange(x.shape[1])[:, None]
    seen, x = (with_lead(np, array, weights, reach) for array in (~np.isnan(x), np.nan_to_num(x)))
    found = cells(np, seen, params.noise_dynamics.shape[1], weights, reach)
    step = len(x) - 1 - (found.stored | (found.slot >= 0))[::-1].argmax(axis=0)[:, None]
    local, basis = window_cells(np, found, step, series, weights, reach)
    values = lagged_entries(np, at_pivots(np, x, weights), step, series, reach, 0)
    known = (local.stored | (local.slot >= 0))[:, 0, :count]
    lags = known[..., None] * np.eye(count, reach + 1)
    loadings = params.loadings.swapaxes(0, 1)[:, None]
    return (
        step[:, 0],
        known,
        _on_window(np, lags, loadings, values, local, basis, plan.filler.shape[2], blocks),
    )


def _on_window(
    xp: Any, weights: Any, loadings: Any, values: Any, cells: Cells, basis: Any, slots: int, blocks: int
) -> Any:
    """Σ_l weights_l e_{t−l} for one series' noise e, as a function of the window, in NumPy or in JAX.

    All arrays have two leading axes. ``loadings`` are that series' (s + 1, r), and the rest is as in `Rows`.
    """

    def delayed(array: Any, lag: int) -> Any:
        return xp.pad(array, ((0, 0), (0, 0), (lag, blocks - lag - array.shape[2]), (0, 0)))

    parts: Any = -sum(
        delayed(weights[..., None] * loadings[:, :, None, lag], lag) for lag in range(loadings.shape[2])
    )
    if basis is not None:
        weights = (weights[..., None] * basis).sum(axis=2)
    if slots:
        chosen = cells.slot[..., None] == np.arange(slots)[None, None, None]
        parts = xp.concatenate([parts, delayed(xp.where(chosen, weights[..., None], 0), 0)], axis=3)
    constant = (weights * values).sum(axis=2, keepdims=True)
    return xp.concatenate([constant, parts.reshape(*parts.shape[:2], -1)], axis=2)
