"""Parker and Sul's test of whether a series can stand in for a factor."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel
from jaxdfm.core._linalg import dense_eigenpairs, gram, rounding_level
from jaxdfm.core.dominant._common import Status, centred_rows, length, one_at_a_time, unit_rows
from jaxdfm.core.pca import bai_ng_penalties

_BISECTIONS = 30


class ParkerSul(NamedTuple):
    """The result of `parker_sul`.

    Attributes
    ----------
    selected
        Whether each series is dominant, (N,).
    candidate
        Whether each series was tested, (N,).
    r_squared
        Each series' best fit to one factor, given the others, (N,).
    factors
        The number of factors, by IC_p2.
    status
        A `Status`.
    """

    selected: Bool[Array, " N"]
    candidate: Bool[Array, " N"]
    r_squared: Float[Array, " N"]
    factors: Int[Array, ""]
    status: Int[Array, ""]


@kernel("max_factors", "restandardize")
def parker_sul(
    x: Float[Array, "T N"],
    max_factors: int = 10,
    *,
    restandardize: bool = False,
    periods: Array | int | None = None,
) -> ParkerSul:
    """Select each candidate that, in place of one principal component, leaves residuals with no factor.

    The panel is standardised and factors are counted by IC_p2. The candidates are, for each factor, the tenth
    of the series that fit it best.

    Parameters
    ----------
    x
        The panel, (T, N).
    max_factors
        The most factors to count; static.
    restandardize
        Scale the residuals to unit variance before their factors are counted; static.
    periods
        If given, rows after the first ``periods`` are ignored. It may be traced.

    Returns
    -------
    ParkerSul
        The series ``selected``, and the number of ``factors``.

    References
    ----------
    Parker and Sul (2016), as described in section S2.2 of Kapetanios, Pesaran and Reese, *A Residual-based
    Threshold Method for Detection of Units that are Too Big to Fail in Large Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dominant
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> np.flatnonzero(dominant.parker_sul(x, 2).selected).tolist()
    [0]
    """
    periods = length(x, periods)
    if not 1 <= max_factors < min(x.shape[1], x.shape[0] - 1) - 1:
        raise InputError(f"max_factors={max_factors} must be at least 1 and below min(N, T − 1) − 1.")
    return one_at_a_time(lambda panel, count: _parker_sul(panel, count, max_factors, restandardize))(
        x, periods
    )


def _parker_sul(x: Array, periods: Array, most: int, restandardize: bool) -> ParkerSul:
    room, series = x.shape
    size, rows = min(series, room - 1), unit_rows(centred_rows(x, periods))
    values, vectors, *_ = dense_eigenpairs(gram(rows if series <= room else rows.T), size)
    values = jnp.maximum(values, 0)
    # Every regression below is a projection in the coordinates of the principal components.
    coordinates = vectors * jnp.sqrt(values)[None, :] if series <= room else rows @ vectors
    penalty = bai_ng_penalties(periods, series)[1]
    factors = _count(values[:most], values.sum(), penalty)
    regular = values[most + 1] > rounding_level(values[0], size)

    is_factor = jnp.arange(size) < factors
    squares = coordinates**2
    unexplained = jnp.where(is_factor[None, :], 0, squares).sum(axis=1, keepdims=True)
    fits = jnp.where(is_factor[None, :most], squares[:, :most] / (squares[:, :most] + unexplained), 0)
    best = lax.top_k(fits.T, max(1, (series + 5) // 10))[1]
    candidate = jnp.zeros(series, bool).at[best].max(is_factor[:most, None]) & regular

    def open_places(factor: Array) -> Array:
        return ~is_factor | (jnp.arange(size) == factor)

    pending = candidate[:, None] & is_factor[None, :most]
    if restandardize:
        spectrum = partial(_restandardized_spectrum, coordinates, most)
    else:
        spectrum = partial(_projected_spectrum, values, most)
        pending &= _first_eigenvalue_is_small(values, squares, is_factor, most, penalty)

    def examine(state: tuple[Array, Array]) -> tuple[Array, Array]:
        pending, selected = state
        unit, factor = jnp.divmod(pending.argmax(), most)
        places = open_places(factor)
        direction = jnp.where(places, coordinates[unit], 0)
        passed = _count(*spectrum(places, direction / jnp.linalg.norm(direction)), penalty) == 0
        left = pending[unit].at[factor].set(False) & ~passed
        return pending.at[unit].set(left), selected.at[unit].set(passed)

    selected = lax.while_loop(lambda state: state[0].any(), examine, (pending, jnp.zeros(series, bool)))[1]
    status = jnp.where(regular, Status.OK, Status.DEGENERATE).astype(jnp.int32)
    return ParkerSul(selected, candidate, fits.max(axis=1), factors, status)


def _count(leading: Float[Array, " K"], total: Array, penalty: Array) -> Array:
    """IC_p2's choice, from the leading eigenvalues and the sum of all."""
    left = total - jnp.concatenate([jnp.zeros(1, leading.dtype), jnp.cumsum(leading)])
    return (jnp.log(left) + penalty * jnp.arange(len(left), dtype=left.dtype)).argmin()


def _projected_spectrum(values: Array, most: int, places: Array, direction: Array) -> tuple[Array, Array]:
    """The leading eigenvalues, and the trace, of diag(values) on ``places`` with a direction g projected out.

    They are the roots of Σ g_t² / (λ_t − θ), one between each two neighbouring λ, so no matrix is needed.
    """
    poles = jnp.where(places, values, 0)
    edges, weights = lax.top_k(poles, most + 1)[0], direction**2

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        beyond = (weights[None, :] / (poles[None, :] - middle[:, None])).sum(axis=1) > 0
        return jnp.where(beyond, low, middle), jnp.where(beyond, middle, high)

    return lax.fori_loop(0, _BISECTIONS, halve, (edges[1:], edges[:-1]))[0], poles @ (1 - weights)


def _first_eigenvalue_is_small(
    values: Array, squares: Array, is_factor: Array, most: int, penalty: Array
) -> Array:
    """For each unit and factor, False if IC_p2 surely prefers one residual factor to none.

    The factor's own direction, with the unit projected out, has a Rayleigh quotient that bounds the largest
    residual eigenvalue from below.
    """
    noise, own = jnp.where(is_factor[None, :], 0, squares), squares[:, :most]
    length, energy = noise.sum(axis=1, keepdims=True), (noise @ values)[:, None]
    leading = values[None, :most]
    quotient = (leading * length + own * energy / length) / (own + length)
    trace = leading + jnp.where(is_factor, 0, values).sum() - (leading * own + energy) / (own + length)
    return ~(quotient > -jnp.expm1(-penalty) * trace)


def _restandardized_spectrum(
    coordinates: Array, most: int, places: Array, direction: Array
) -> tuple[Array, Array]:
    residuals = jnp.where(places[None, :], coordinates, 0) - jnp.outer(coordinates @ direction, direction)
    squares = (residuals**2).sum(axis=1, keepdims=True)
    # The candidate's own residual is rounding error, which must not be blown up into a series.
    real = squares > jnp.finfo(squares.dtype).eps
    residuals = jnp.where(real, residuals * lax.rsqrt(squares), 0)
    values = jnp.linalg.eigvalsh(gram(residuals.T))[::-1]
    return values[:most], values.sum()
