"""σ² thresholding and its refinements (Kapetanios, Pesaran and Reese, algorithms 1 to 7)."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel
from jaxdfm.core._linalg import rounding_level
from jaxdfm.core.dominant._common import Status, centred_rows, length, one_at_a_time, unit_rows
from jaxdfm.core.dominant._covariance import Scalar, correlation_cutoff
from jaxdfm.core.dominant._remainder import Factors, Remainder

SEQUENTIAL = ("smt", "sequential")
ONE_STEP = ("threshold", "max-difference", "max-ratio")


class Steps(NamedTuple):
    """The evidence of each step, for the units with the smallest residual variance, smallest first.

    Step r compares p − r units. Other places hold −1 and NaN.

    Attributes
    ----------
    units
        Their positions, (steps, p).
    residual_variance
        Their residual variances, (steps, p).
    threshold
        Their thresholds, (steps, p).
    rejections
        For how many other series the step's first unit is significant, (steps,). −1 where that was not
        tested.
    """

    units: Int[Array, "steps p"]
    residual_variance: Float[Array, "steps p"]
    threshold: Float[Array, "steps p"]
    rejections: Int[Array, " steps"]


class Thresholding(NamedTuple):
    """The result of `thresholding`.

    Attributes
    ----------
    selected
        Whether each series is dominant, (N,).
    units
        The positions of those, in order of selection, and then −1, (p,).
    steps
        The evidence of each step.
    residual_variance
        That of every series in the first step, (N,).
    threshold
        That of every series in the first step, (N,).
    status
        A `Status`.
    """

    selected: Bool[Array, " N"]
    units: Int[Array, " p"]
    steps: Steps
    residual_variance: Float[Array, " N"]
    threshold: Float[Array, " N"]
    status: Int[Array, ""]


class _Tuning(NamedTuple):
    factors: Array
    level: Array
    covariance_level: Array
    covariance_exponent: Array
    periods: Array


class _Comparison(NamedTuple):
    variance: Array
    threshold: Array
    smallest: Array
    compared: Array
    below: Array
    status: Array


@kernel("max_factors", "method", "threshold", "standardize", quick_compile=True)
def thresholding(
    x: Float[Array, "T N"],
    max_factors: int,
    method: str = "smt",
    *,
    factors: Array | int | None = None,
    threshold: str = "standard",
    standardize: bool = False,
    level: Scalar = 0.01,
    covariance_level: Scalar = 0.01,
    covariance_exponent: Scalar = 1.5,
    periods: Array | int | None = None,
) -> Thresholding:
    """Find the units that p principal components explain almost exactly.

    With Q the leading eigenvectors of xᵀx and Σ̃ the thresholded covariance of the residuals, unit i passes
    if its residual variance is among the p smallest and at most 2 log T · q_iᵀ QᵀΣ̃Q q_i.

    - ``"threshold"`` selects as many units as pass, in order of their variance.
    - ``"max-difference"`` and ``"max-ratio"``: if any passes, select up to the largest step in the sorted
      variances.
    - ``"sequential"``: while any passes, select the unit with the smallest variance, project it out of the
      others and repeat with one factor fewer.
    - ``"smt"`` also requires that unit to be significant for more than √N of the others.

    Parameters
    ----------
    x
        The panel, (T, N).
    max_factors
        The number of components p; static.
    method
        One of those five; static.
    factors
        Lowers p below ``max_factors``. It may be traced, so one compiled kernel serves several values.
    threshold
        With ``"alternative"`` and N > T, steps after the first use 2 log T / T times the unit's variance net
        of the selected units; static.
    standardize
        Scale each series to unit variance; static.
    level
        That of SMT's tests, before Bonferroni's correction.
    covariance_level
        The ``level`` of `thresholded_covariance`.
    covariance_exponent
        Its ``exponent``.
    periods
        If given, rows after the first ``periods`` are ignored. It may be traced.

    Returns
    -------
    Thresholding
        The ``units`` selected, and the evidence of the ``steps``.

    References
    ----------
    Kapetanios, Pesaran and Reese, *A Residual-based Threshold Method for Detection of Units that are Too Big
    to Fail in Large Factor Models*, algorithms 1 to 7.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dominant
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> dominant.thresholding(x, 2).units.tolist()
    [0, -1]
    """
    if method not in SEQUENTIAL + ONE_STEP or threshold not in ("standard", "alternative"):
        raise InputError(f"Unknown method {method!r} or threshold {threshold!r}.")
    periods = length(x, periods)
    if not 1 <= max_factors < min(x.shape[1], x.shape[0] - 1):
        raise InputError(f"max_factors={max_factors} must be at least 1 and below min(N, T − 1).")
    if standardize:
        x = unit_rows(centred_rows(x, periods)).T * (periods - 1) ** 0.5
    tuning = _Tuning(
        jnp.minimum(jnp.asarray(max_factors if factors is None else factors, jnp.int32), max_factors),
        *(jnp.asarray(value, x.dtype) for value in (level, covariance_level, covariance_exponent, periods)),
    )
    if method in ONE_STEP:
        run = partial(_one_step, most=max_factors, method=method)
    else:
        alternative = threshold == "alternative" and x.shape[1] > x.shape[0]
        run = partial(_sequential, most=max_factors, hurdle=method == "smt", alternative=alternative)
    units, steps, variance, limits, status = one_at_a_time(lambda *given: run(*given))(x, tuning)
    units = jnp.where(status == Status.OK, units, -1)
    selected = (jnp.arange(x.shape[1])[:, None] == units[None, :]).any(axis=1)
    return Thresholding(selected, units, steps, variance, limits, status)


def one_step_units(
    variance: Float[Array, " N"], threshold: Float[Array, " N"], factors: Array, most: int, method: str
) -> Int[Array, " most"]:
    """The units, then −1, that a method of `ONE_STEP` selects from the first step's evidence."""
    smallest, compared = _smallest(variance, most + 1), jnp.arange(most) < factors
    count = (compared & (variance <= threshold)[smallest[:most]]).sum()
    if method != "threshold":
        ordered = variance[smallest]
        rises = jnp.diff(ordered) if method == "max-difference" else ordered[1:] / ordered[:-1]
        count = jnp.where(count > 0, jnp.where(compared, rises, -1).argmax() + 1, 0)
    return jnp.where(jnp.arange(most) < count, smallest[:most], -1)


def _one_step(x: Array, tuning: _Tuning, most: int, method: str) -> tuple[Array, Steps, Array, Array, Array]:
    panel = Remainder.of(centred_rows(x, tuning.periods), most, tuning.periods)
    found = _compare(panel, panel.factors(tuning.factors, panel.cold_start()), tuning, alternative=False)
    units = one_step_units(found.variance, found.threshold, tuning.factors, most, method)
    steps = jax.tree.map(lambda row: row[None], _evidence(found, jnp.int32(-1)))
    return units, steps, found.variance, found.threshold, found.status


class _State(NamedTuple):
    panel: Remainder
    start: Array
    step: Array
    going: Array
    units: Array
    steps: Steps
    variance: Array
    threshold: Array
    status: Array


def _sequential(
    x: Array, tuning: _Tuning, most: int, hurdle: bool, alternative: bool
) -> tuple[Array, Steps, Array, Array, Array]:
    def step(state: _State) -> _State:
        count = tuning.factors - state.step
        factors = state.panel.factors(count, state.start)
        found = _compare(state.panel, factors, tuning, alternative)
        unit, passed, status = (
            found.smallest[0],
            found.below.any() & (found.status == Status.OK),
            found.status,
        )
        candidate = state.panel.net(state.panel.rows[unit])
        others = state.panel.without(unit, candidate)
        rejections = jnp.int32(-1)
        if hurdle:
            rivals = others.factors(jnp.where(passed, count - 1, 0), factors.restart)
            rejections = jnp.where(passed, _rejections(others, candidate, rivals, tuning.level), -1)
            status = jnp.where(rivals.converged, status, Status.NOT_CONVERGED).astype(jnp.int32)
            passed = rejections > math.isqrt(x.shape[1])
        return _State(
            panel=others.net_of(candidate, state.step),
            start=factors.restart,
            step=state.step + 1,
            going=passed & (count > 1) & (status == Status.OK),
            units=state.units.at[state.step].set(jnp.where(passed, unit, -1)),
            steps=jax.tree.map(
                lambda rows, row: rows.at[state.step].set(row), state.steps, _evidence(found, rejections)
            ),
            variance=jnp.where(state.step == 0, found.variance, state.variance),
            threshold=jnp.where(state.step == 0, found.threshold, state.threshold),
            status=status,
        )

    panel = Remainder.of(centred_rows(x, tuning.periods), most, tuning.periods)
    nobody, blank = jnp.full(most, -1, jnp.int32), jnp.full((most, most), jnp.nan, x.dtype)
    steps, zeros = Steps(jnp.stack([nobody] * most), blank, blank, nobody), jnp.zeros(x.shape[1], x.dtype)
    first = _State(
        panel, panel.cold_start(), jnp.int32(0), jnp.bool(True), nobody, steps, zeros, zeros, jnp.int32(0)
    )
    last = lax.while_loop(lambda state: state.going, step, first)
    return last.units, last.steps, last.variance, last.threshold, last.status


def _compare(panel: Remainder, factors: Factors, tuning: _Tuning, alternative: bool) -> _Comparison:
    series, periods = len(panel.rows), panel.periods
    most, dtype = len(factors.used), panel.rows.dtype
    squares = jnp.maximum(panel.squares() - (factors.loadings**2).sum(axis=1), 0)
    strengths = (factors.loadings**2).sum(axis=0)
    directions = factors.loadings * lax.rsqrt(jnp.where(factors.used, strengths, 1))[None, :]
    remaining = panel.active.sum()
    cutoff = correlation_cutoff(
        remaining.astype(dtype), periods, tuning.covariance_level, tuning.covariance_exponent
    )
    form = panel.noise_form(factors, squares, directions, cutoff)
    limits = ((directions @ form) * directions).sum(axis=1)
    if alternative:
        limits = jnp.where(remaining < series, panel.squares() / periods, limits)
    limits *= 2 * jnp.log(periods) / periods

    variance = jnp.where(panel.active, squares / periods, jnp.inf)
    smallest = _smallest(variance, most)
    below = factors.used & (variance <= limits)[smallest]
    noisy = squares.sum() > rounding_level(panel.original.sum(), jnp.minimum(series, periods))
    varying = (panel.squares() > rounding_level(panel.original, periods)) | ~panel.active
    status = jnp.where(factors.converged, Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(noisy & varying.all(), status, Status.DEGENERATE).astype(jnp.int32)
    return _Comparison(variance, limits, smallest, factors.used, below, status)


def _smallest(values: Float[Array, " N"], count: int) -> Int[Array, " count"]:
    # On the CPU, top_k sorts the whole array.
    def take(left: Array, _: None) -> tuple[Array, Array]:
        place = left.argmin().astype(jnp.int32)
        return jnp.where(jnp.arange(len(left)) == place, jnp.inf, left), place

    return lax.scan(take, values, length=count)[1]


def _rejections(others: Remainder, candidate: Float[Array, " T"], rivals: Factors, level: Array) -> Array:
    """How many other series load on the candidate, in regressions on it and on the others' factors.

    The statistic is γ̂_j √(xᵀx / σ̂²_j). The usual t statistic would have the candidate's residual in place of
    x, and so collapse exactly when the candidate is a factor.
    """
    own = candidate - (rivals.scores @ candidate) @ rivals.scores
    slopes = others.rows @ own / (own @ own)
    squares = others.squares() - (rivals.loadings**2).sum(axis=1) - slopes**2 * (own @ own)
    critical = ndtri(level / (2 * others.active.sum().astype(level.dtype)))
    rejected = slopes**2 * (candidate @ candidate) > critical**2 * squares / others.periods
    return (rejected & others.active).sum(dtype=jnp.int32)


def _evidence(found: _Comparison, rejections: Array) -> Steps:
    units = found.smallest
    variance, limits = (
        jnp.where(found.compared, a[units], jnp.nan) for a in (found.variance, found.threshold)
    )
    return Steps(jnp.where(found.compared, units, -1), variance, limits, rejections)
