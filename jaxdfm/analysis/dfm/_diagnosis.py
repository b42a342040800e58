"""What a user should know before trusting a fit: bounds, roots, outlying periods and doubtful means."""

import numpy as np

from jaxdfm._advice import advice, option
from jaxdfm._errors import ConvergenceWarning, DataWarning, listed
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._projection import largest_roots, side_by_side
from jaxdfm.analysis.dfm._states import States
from jaxdfm.core.dfm import AnyParameters, Fit, Status, variance_floor

_DICKEY_FULLER_5_PERCENT = 14.0  # for T (1 − root), with a constant
# An outlying period lies this many robust standard deviations out, and has this share of a factor's squares.
_OUTLYING_DISTANCE, _OUTLYING_SHARE = 8.0, 0.25
# A mean is doubtful if it is off by this share of the noise's standard deviation, which adds 5% to the error
# of a filled value, and by this share of the series'.
_SHIFT_TO_NOISE, _SHIFT_TO_SERIES = 1 / 3, 0.1
# A regression's constant counts from this many standard errors, given this many degrees of freedom.
_SHIFT_TO_ERROR, _FEWEST_SPARE_VALUES = 4.0, 8


def roots(params: AnyParameters) -> np.ndarray:
    """The largest root of the factors, then of each series' noise."""
    noise = largest_roots(np.asarray(params.noise_dynamics)[..., None, None])
    return np.r_[largest_roots(np.asarray(params.dynamics)), noise]


def root_limit(problem: Problem) -> float:
    """The modulus from which a sample of this length cannot tell a root from 1."""
    return float(np.clip(1 - _DICKEY_FULLER_5_PERCENT / len(problem.periods), 0.95, 0.999))


def singular_shocks(problem: Problem, params: AnyParameters) -> bool:
    """Whether a combination of the factors' shocks is on its floor."""
    squares = np.nanmean(problem.sample**2, axis=0)
    if problem.aggregation:
        squares[-len(problem.aggregation) :] /= (problem.weights**2).sum(axis=1)
    loadings = params.loadings / np.sqrt(squares.mean() if problem.noise == "scalar" else squares[:, None])
    reach = np.einsum("lnr,lns->rs", loadings, loadings) * problem.model.rotations
    return bool(np.linalg.eigvalsh(reach)[0] < 2 * variance_floor(problem.values.dtype))


def troubles(problem: Problem, fit: Fit, states: States) -> list[tuple[str, type[Warning]]]:
    """The warnings that a fit deserves, with their categories."""
    about_data = _outlying_periods(problem, fit.params) + _doubtful_means(problem, states)
    return [(text, ConvergenceWarning) for text in _about_the_maximum(problem, fit)] + [
        (text, DataWarning) for text in about_data
    ]


def _about_the_maximum(problem: Problem, fit: Fit) -> list[str]:
    series, found = problem.series, []
    if fit.status == Status.ITERATION_LIMIT:
        found.append(
            f"The fit did not converge in {fit.iterations} iterations. "
            f"{advice('Raise max_iterations, or fit', 'Fit')} a smaller model."
        )
    elif not fit.converged:
        found.append("The fit did not converge: no step improves the likelihood. Fit a smaller model.")
    if fit.at_bound.any() and problem.noise_floor is None:
        found.append(
            f"The noise variance is on its lower bound for {listed(series[fit.at_bound])}: the "
            "factors reproduce these series exactly. Look for duplicated series, sums of series or too "
            f"many factors. For forecasts, a floor such as {option('noise_floor', 0.2)} often does better."
        )
    if singular_shocks(problem, fit.params):
        found.append(
            "The factors' shocks are on the bound of linear dependence: the data need fewer shocks than "
            "factors. The likelihood and the forecasts stand, but single coefficients mean little. Try "
            f"fewer factors, with a higher order{advice(' or with loading_lags', '')}."
        )
    moduli = roots(fit.params)
    if (near := moduli > root_limit(problem)).any():
        owners = ["the factors"] * int(near[0]) + [f"the noise of {name}" for name in series[near[1:]]]
        found.append(
            f"There is a near-unit root (modulus {moduli.max():.4f}) in {listed(owners)}, so "
            "standard errors and forecasts are unreliable. Difference or deseasonalise the series, or "
            "fit a smaller model."
        )
    return found


def _outlying_periods(problem: Problem, params: AnyParameters) -> list[str]:
    """Periods are judged by the cross-section alone, since the fitted dynamics have adapted to them."""
    monthly = len(problem.series) - len(problem.aggregation)
    values = problem.sample[:, :monthly].astype(float)
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(rows) < 20:
        return []
    seen = ~np.isnan(values[rows])
    values = np.where(seen, values[rows], 0)
    indices = values @ (
        side_by_side(params.loadings)[:monthly] / (values**2).mean(axis=0, where=seen)[:, None]
    )
    if not (indices**2 > _OUTLYING_SHARE / 2 * (indices**2).sum(axis=0)).any():
        return []
    low, middle, high = np.quantile(indices, [0.25, 0.5, 0.75], axis=0)
    squares = (indices - middle) ** 2
    far = (squares > (_OUTLYING_DISTANCE * (high - low) / 1.349) ** 2) & (high > low)
    if not (far & (squares > _OUTLYING_SHARE * squares.sum(axis=0))).any():
        return []
    shares = squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)
    outlying = (far & (shares > _OUTLYING_SHARE / 5)).any(axis=1)
    return [
        f"The outliers in {listed(problem.periods[rows[outlying]])} make up "
        f"{shares[outlying].sum(axis=0).max():.0%} of a factor's variance, so they can decide the whole fit. "
        "To estimate without these periods and still filter through them, name them in "
        f"{advice('exclude', 'the --leave-out FIRST:LAST of jaxdfm nowcast')}."
    ]


def _doubtful_means(problem: Problem, states: States) -> list[str]:
    seen = ~np.isnan(problem.sample)
    spans = len(seen) - seen.argmax(axis=0) - seen[::-1].argmax(axis=0)
    if problem.intercepts or not problem.demeaned or not (short := spans < 0.9 * len(seen)).any():
        return []
    common, seen, values = states.smoothed.common[:, short], seen[:, short], problem.sample[:, short]
    shift = abs(common.mean(axis=0, where=seen))
    noise, total = np.nanstd(values - common, axis=0), np.nanstd(values, axis=0)
    doubtful = (shift > _SHIFT_TO_NOISE * noise) & (shift > _SHIFT_TO_SERIES * total)
    factors = np.asarray(states.smoothed.factors)
    doubtful |= [_needs_a_constant(problem, factors, int(place)) for place in np.flatnonzero(short)]
    if not doubtful.any():
        return []
    return [
        f"The factors were away from their mean during the short samples of "
        f"{listed(problem.series[short][doubtful])}. Centring these series on their own means therefore "
        f"biases their loadings, filled values and forecasts. Use {option('intercepts', True)}."
    ]


def _needs_a_constant(problem: Problem, factors: np.ndarray, place: int) -> bool:
    """Whether a regression of the series on its factors has a constant that is large beyond doubt.

    A mean that is far off drives the fitted loadings to zero, so that the common component shows no shift.
    """
    values, factors = problem.sample[:, place], factors[:, problem.model.loadings[:, place].any(axis=0)]
    if (quarterly := place - len(problem.series) + len(problem.aggregation)) >= 0:
        lags = [np.roll(factors, lag, axis=0) for lag in range(5)]
        factors = np.tensordot(problem.weights[quarterly], lags, 1)
        values = np.where(np.arange(len(values)) < 4, np.nan, values)
    seen = ~np.isnan(values)
    design, values = np.c_[np.ones(seen.sum()), factors[seen]], values[seen].astype(float)
    if (freedom := len(values) - design.shape[1]) < _FEWEST_SPARE_VALUES:
        return False
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ values
    noise = np.linalg.norm(values - design @ coefficients) / np.sqrt(freedom)
    error = noise * np.linalg.norm(inverse[0])
    return bool(abs(coefficients[0]) > max(noise, _SHIFT_TO_ERROR * error, _SHIFT_TO_SERIES * values.std()))
