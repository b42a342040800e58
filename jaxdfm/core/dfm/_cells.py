"""The distribution of any cell of a panel given the observed ones, the series' own noise included.

Both kernels rest on the derivative of the log-likelihood in the data, which is minus their precision matrix
times the data.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core.dfm import _chain
from jaxdfm.core.dfm._kalman import exact_loglik, outside_chain, prepared, scheduled, summarise_windows
from jaxdfm.core.dfm._parameters import Parameters, aggregated, as_array, checked, promoted
from jaxdfm.core.dfm._potentials import density
from jaxdfm.core.dfm._schedule import Layout, Schedule, with_lead
from jaxdfm.core.dfm._simulate import noise_from_shocks


class Cell(NamedTuple):
    """The distribution of one value of a panel, given the observed ones.

    Attributes
    ----------
    mean
        Its conditional mean.
    variance
        Its conditional variance, the series' own noise included.
    weights
        (T, N). The mean is the sum of these times the observations.
    """

    mean: Float[Array, ""]
    variance: Float[Array, ""]
    weights: Float[Array, "T N"]


def cell(
    params: Parameters,
    x: Float[ArrayLike, "T N"],
    period: Int[ArrayLike, ""],
    series: Int[ArrayLike, ""],
    weights: Float[ArrayLike, "Q 5"] | None = None,
    *,
    layout: Layout | None = None,
) -> Cell:
    """The distribution of ``x[period, series]`` given the observed values: a nowcast, and its weights.

    Parameters
    ----------
    params
        The model. See `parameters`.
    x
        (T, N), with mean zero and NaN for missing values. Append rows of NaN to reach the future.
    period
        The row, from 0. For a quarterly series, that of its quarter's last month.
    series
        The column, from 0.
    weights
        (Q, 5), from `aggregation_weights`. The last Q series are then quarterly, with each value in its
        quarter's last month.
    layout
        As in `kalman_loglik`. It must treat the cell as observed.

    Returns
    -------
    Cell
        ``mean``, ``variance`` and ``weights`` (T, N). An observed value is itself, with no variance.

    References
    ----------
    Bańbura and Modugno (2014) use such weights to split a nowcast's change into news.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> x = np.array([[1.0, 0.5], [2.0, np.nan], [np.nan, -1.0]])
    >>> found = dfm.cell(params, x, 2, 0)
    >>> print(f"{found.mean:.2f}, with variance {found.variance:.2f}")
    0.13, with variance 1.92
    """
    x = as_array(x)
    checked(params, x, weights=weights)
    xp = jnp if is_traced(x, period, series) else np
    x = xp.asarray(x)
    chosen = (xp.arange(len(x)) == period)[:, None] & (xp.arange(x.shape[1]) == series)[None]
    return _cell(params, x, chosen, scheduled(params, xp.where(chosen, 0, x), weights, layout))


def cell_means(
    params: Parameters,
    x: Float[ArrayLike, "T N"],
    weights: Float[ArrayLike, "Q 5"] | None = None,
    *,
    layout: Layout | None = None,
) -> Float[Array, "T N"]:
    """Fill a panel's gaps with their means given the observed values.

    Parameters
    ----------
    params
        The model. See `parameters`.
    x
        (T, N), with mean zero and NaN for missing values.
    weights
        (Q, 5), from `aggregation_weights`. The last Q series are then quarterly, with each value in its
        quarter's last month.
    layout
        As in `kalman_loglik`.

    Returns
    -------
    Array
        (T, N). A quarterly series gets, in every month, the aggregate that ends there.

    Notes
    -----
    Unlike the common component of `smooth`, a mean includes what is known of the series' own noise.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> x = np.array([[1.0, 0.5], [2.0, np.nan], [np.nan, -1.0]])
    >>> np.asarray(dfm.cell_means(params, x), float).round(2).tolist()
    [[1.0, 0.5], [2.0, 0.55], [0.13, -1.0]]
    """
    x = as_array(x)
    return _cell_means(checked(params, x, weights=weights), x, scheduled(params, x, weights, layout))


@kernel(quick_compile=True)
def _cell(params: Parameters, x: Array, chosen: Array, plan: Schedule) -> Cell:
    params, x = promoted(params, x)
    seen, unit = ~jnp.isnan(x), chosen.astype(x.dtype)
    column = -jax.grad(lambda values: exact_loglik(*prepared(params, values, plan)))(unit)
    precision, observed = (column * unit).sum() + 0 * plan.constants[0], (seen & chosen).any()
    weights = jnp.where(observed, unit, jnp.where(seen, -column / precision, 0))
    return Cell((weights * jnp.where(seen, x, 0)).sum(), jnp.where(observed, 0, 1 / precision), weights)


@kernel(quick_compile=True)
def _cell_means(params: Parameters, x: Array, plan: Schedule) -> Array:
    params, x = promoted(params, x)
    lead, block = len(plan.regular) - len(x), params.loadings.shape[2] + plan.filler.shape[2]

    def joint(values: Array) -> tuple[Array, Array]:
        data = prepared(params, values, plan)[1]
        found = density(params, data)
        return _chain.closed(found.potentials, block), outside_chain(params, data, found)

    (potentials, rest), pull_back = jax.vjp(joint, x)
    posterior = _chain.posterior(potentials, block)[1]
    (weighted,) = pull_back((0.5 * posterior.moments, -jnp.ones_like(rest)))
    posterior = jax.tree.map(lambda array: array[: len(plan.regular)], posterior)
    common = summarise_windows(params.loadings, posterior, plan.weights, len(x)).common

    # E[noise | data] = Var(noise) × precision × data, and Var(noise) is this map times its transpose.
    def noise(shocks: Any) -> Array:
        return aggregated(noise_from_shocks(params, shocks), plan.weights)

    weighted = with_lead(jnp, weighted, plan.weights, lead)
    own = noise(*jax.vjp(noise, jnp.zeros_like(weighted))[1](weighted))[lead:]
    return jnp.where(jnp.isnan(x), common + own + 0 * rest, x)
