"""The fitted model, and all that follows from it."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, listed, warn
from jaxdfm._plots import dfm as plots
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory, to_numpy
from jaxdfm.analysis._panel import positions
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm import _projection, _storage
from jaxdfm.analysis.dfm._bootstrap import DfmBootstrap, parametric_bootstrap, response_frame
from jaxdfm.analysis.dfm._dynamics_test import DynamicsTest, compare_dynamics
from jaxdfm.analysis.dfm._labels import flattened, free_parameters, future_periods, lagged, unflattened
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core import dfm
from jaxdfm.core.dfm import (
    KINDS,
    Posterior,
    parameter_count,
    summarise_windows,
    variance_floor,
    window_posterior,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERRORS_UNASKED = 1500  # parameters; beyond this, a table computes standard errors only on request
_DICKEY_FULLER_5_PERCENT = 14.0  # for T (1 − root), with a constant
_SINGULAR = (
    "The information matrix is not positive definite, so there are no standard errors. The fit is not at a "
    "regular maximum or the model is not identified; try fewer factors or lags."
)


@dataclass(frozen=True, repr=False, eq=False)
class DfmFit(Result):
    """A fitted dynamic factor model.

    Parameters and likelihood refer to `data`, the panel as fitted. The common component, forecasts, impulse
    responses and simulations are in the original units.

    Attributes:
        starts: How many starting points were tried.
    """

    _problem: Problem
    _fit: dfm.Fit
    starts: int
    _covariances: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def params(self) -> dfm.Parameters:
        """The estimate, as the pytree that the functions of `jaxdfm.core.dfm` take."""
        return self._fit.params

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood of `data`."""
        return float(self._fit.loglik)

    @property
    def parameter_count(self) -> int:
        """The free parameters, less the rotations that the identification rule fixes."""
        return parameter_count(self._problem.model)

    @property
    def bic(self) -> float:
        """−2 loglik + log(periods) × `parameter_count`."""
        return -2 * self.loglik + float(np.log(len(self._problem.periods))) * self.parameter_count

    @property
    def aic(self) -> float:
        """−2 loglik + 2 × `parameter_count`."""
        return -2 * self.loglik + 2 * self.parameter_count

    @property
    def converged(self) -> bool:
        """Whether the fit reached a maximum."""
        return bool(self._fit.converged)

    @property
    def iterations(self) -> int:
        """The steps that led to the estimate."""
        return int(self._fit.iterations)

    @property
    def at_bound(self) -> pd.Series:
        """Whether each series' noise variance ended on its floor."""
        return pd.Series(self._fit.at_bound, self._problem.series, name="at_bound")

    @property
    def largest_root(self) -> float:
        """The largest modulus of an autoregressive root of the factors or the noise. It is below 1."""
        return float(self._roots.max())

    @property
    def near_unit_root(self) -> bool:
        """Whether `largest_root` is above 0.95 and too near 1 for a sample of this length to tell apart."""
        return self.largest_root > self._root_limit

    @property
    def singular_shocks(self) -> bool:
        """Whether a combination of the factors' shocks has vanished, so that factors outnumber shocks."""
        problem = self._problem
        squares = np.nanmean(problem.values**2, axis=0)
        loadings = self.params.loadings / np.sqrt(
            squares.mean() if problem.noise == "scalar" else squares[:, None]
        )
        reach = np.einsum("lnr,lns->rs", loadings, loadings) * problem.model.rotations
        return bool(np.linalg.eigvalsh(reach)[0] < 2 * variance_floor(problem.values.dtype))

    @property
    def data(self) -> pd.DataFrame:
        """The panel as fitted: (x − `mean`) / `scale`."""
        return self._by_period(self._problem.values.copy(), self._problem.series)

    @property
    def mean(self) -> pd.Series:
        """What was subtracted from each series."""
        return pd.Series(self._problem.mean, self._problem.series, name="mean")

    @property
    def scale(self) -> pd.Series:
        """What each series was divided by."""
        return pd.Series(self._problem.scale, self._problem.series, name="scale")

    @property
    def loadings(self) -> pd.DataFrame:
        """Series × factors, followed by the loadings on any lags."""
        return self._by_lag(self.params.loadings, self._problem.series, 0)

    @property
    def dynamics(self) -> pd.DataFrame:
        """The VAR coefficients: a row for each factor's equation, a column for each lagged factor."""
        return self._by_lag(self.params.dynamics, self._problem.factor_names, 1)

    @property
    def noise_variance(self) -> pd.Series:
        """The variance of each series' noise or, if that is autoregressive, of its shocks."""
        return pd.Series(self.params.noise_variance, self._problem.series, name="noise_variance")

    @property
    def factors(self) -> pd.DataFrame:
        """The factors' means given the whole panel."""
        return self._by_period(self._smoothed.factors, self._problem.factor_names)

    def factor_interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise bands (low, high) for the factors. They take the parameters as known."""
        variances = np.maximum(np.diagonal(self._smoothed.covariance, axis1=1, axis2=2), 0)
        return _around(self.factors, np.sqrt(variances), level)

    @property
    def common(self) -> pd.DataFrame:
        """The mean plus the common component, in the original units, in every period, gaps included."""
        return self._by_period(self._in_units(self._smoothed.common), self._problem.series)

    @property
    def explained(self) -> pd.Series:
        """For each series, one minus the sum of squares around `common` over that around its mean."""
        values = self._problem.values
        share = np.nansum((values - self._smoothed.common) ** 2, axis=0) / np.nansum(values**2, axis=0)
        return pd.Series(1 - share, self._problem.series, name="explained")

    def forecast(self, h: int = 1) -> pd.DataFrame:
        """The expected value of each series in the next ``h`` periods."""
        return self._forecast(h)[0]

    def forecast_interval(self, h: int = 1, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Prediction intervals (low, high) for the next ``h`` periods. They take the parameters as known."""
        return _around(*self._forecast(h), level)

    def impulse_responses(self, h: int = 12) -> pd.DataFrame:
        """The response at horizons 0 … h to a unit shock to each factor. Columns are (shock, series)."""
        return response_frame(self._problem, _projection.impulse_responses(self.params, self._horizon(h, 0)))

    def simulate(self, periods: int | None = None, *, seed: Seed = 0) -> pd.DataFrame:
        """A Gaussian panel from the fitted model, by default as long as the sample and with its labels."""
        problem = self._problem
        index = problem.periods if periods is None else pd.RangeIndex(integer("periods", periods))
        require_memory(64 * len(index) * len(problem.series), "This simulation", "Ask for fewer periods.")
        with precision(problem.values.dtype):
            drawn = np.asarray(dfm.simulate(as_key(seed), self.params, len(index)).x)
        return pd.DataFrame(self._in_units(drawn), index, problem.series)

    def covariance(self, kind: str = "information") -> pd.DataFrame:
        """The covariance matrix of the free parameters: ``"information"`` or ``"sandwich"``."""
        places, matrix = self._places, self._covariance(kind, quiet=False)
        return pd.DataFrame(matrix[np.ix_(places, places)], places.index, places.index)

    def standard_errors(self, kind: str = "information") -> dfm.Parameters:
        """Standard errors in the shapes of `params`, with NaN where a parameter is fixed or on its bound."""
        return unflattened(_errors(self._covariance(kind, quiet=False)), self.params)

    def to_frame(self, kind: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Each free parameter with its standard error and interval.

        ``kind`` is ``"information"`` or ``"sandwich"``. By default it is the first, and the standard errors
        of a model with more than 1,500 parameters are left empty unless they have been computed before.
        """
        estimate = pd.Series(flattened(self.params)[self._places], self._places.index)
        errors = np.full(len(estimate), np.nan)
        if kind is not None or self._shows_errors:
            errors = _errors(self._covariance("information" if kind is None else kind, quiet=kind is None))[
                self._places
            ]
        low, high = _around(estimate, errors, level)
        return pd.DataFrame({"estimate": estimate, "standard_error": errors, "low": low, "high": high})

    def bootstrap(self, draws: int = 999, *, align: str = "signs", seed: Seed = 0) -> DfmBootstrap:
        """Refit Gaussian panels drawn from the fitted model, with the sample's gaps.

        Args:
            draws: The number of panels.
            align: ``"signs"`` keeps the identification rule, and matches each draw's order and signs of the
                factors to the estimate. ``"rotation"`` takes the nearest rotation that the model allows.
            seed: An integer or a JAX key.
        """
        return parametric_bootstrap(self._problem, self.params, draws, align, seed)

    def diagonal_dynamics_test(self, *, seed: Seed = 0) -> DynamicsTest:
        """The likelihood-ratio test of independent factors against a full VAR (Hsu, Sim and Tsay)."""
        return compare_dynamics(self._problem, self._fit, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the panel it was fitted to, for `jaxdfm.load_dfm`."""
        _storage.write(path, self._problem, self._fit, self.starts)

    def plot(self, ax: "Axes | None" = None, *, level: float = 0.95) -> "Axes":
        """The factors with their bands."""
        return plots.factors(ax, self.factors, *self.factor_interval(level), level)

    def plot_forecast(
        self, series: Any, h: int = 8, ax: "Axes | None" = None, *, level: float = 0.95
    ) -> "Axes":
        """One series with its common component, and its forecast with the prediction interval."""
        (place,) = positions(self._problem.series, [series], "series")
        frames = (
            self.data * self.scale + self.mean,
            self.common,
            self.forecast(h),
            *self.forecast_interval(h, level),
        )
        observed, common, mean, low, high = (frame.iloc[:, place] for frame in frames)
        return plots.forecast(ax, observed, common, mean, low, high, level)

    @cached_property
    def _posterior(self) -> Posterior:
        problem = self._problem
        with precision(problem.values.dtype):
            return to_numpy(window_posterior(self.params, problem.values, problem.slots))

    @cached_property
    def _smoothed(self) -> dfm.Smoothed:
        return summarise_windows(self.params.loadings, self._posterior.moments, self._problem.slots)

    @cached_property
    def _places(self) -> pd.Series:
        return free_parameters(self._problem)

    @cached_property
    def _roots(self) -> np.ndarray:
        """The largest root of the factors, then of each series' noise."""
        noise = _projection.largest_roots(np.asarray(self.params.noise_dynamics)[..., None, None])
        return np.r_[_projection.largest_roots(np.asarray(self.params.dynamics)), noise]

    @property
    def _root_limit(self) -> float:
        return float(np.clip(1 - _DICKEY_FULLER_5_PERCENT / len(self._problem.periods), 0.95, 0.999))

    @property
    def _shows_errors(self) -> bool:
        return self.parameter_count <= _ERRORS_UNASKED or "information" in self._covariances

    def _covariance(self, kind: str, *, quiet: bool) -> np.ndarray:
        problem, size = self._problem, sum(leaf.size for leaf in self.params)
        if choice("kind", kind, KINDS) not in self._covariances:
            needed = 8.0 * size * (7 * size + 3 * len(problem.periods) * (kind == "sandwich"))
            require_memory(needed, f"The covariance of {size:,} parameters", "Use fit.bootstrap() instead.")
            rows = size * (1 + (kind == "sandwich"))
            with precision(problem.values.dtype), progress_bar("Standard errors", rows) as advance:
                matrix = dfm.covariance(
                    self.params,
                    problem.values,
                    problem.model,
                    kind=kind,
                    likelihood=problem.likelihood,
                    at_bound=self._fit.at_bound,
                    progress=advance,
                )
                self._covariances[kind] = np.asarray(matrix)
        if not quiet and np.isnan(self._covariances[kind][0, 0]):
            warn(_SINGULAR, ConvergenceWarning)
        return self._covariances[kind]

    def _horizon(self, h: int, least: int) -> int:
        h = integer("h", h, least)
        require_memory(
            40.0 * h * self.params.loadings[0].size, f"A horizon of {h:,}", "Ask for a shorter one."
        )
        return h

    def _forecast(self, h: int) -> tuple[pd.DataFrame, np.ndarray]:
        problem, h = self._problem, self._horizon(h, 1)
        mean, variance = _projection.forecast(self.params, problem.values, self._posterior, problem.slots, h)
        frame = pd.DataFrame(self._in_units(mean), future_periods(problem.periods, h), problem.series)
        return frame, np.sqrt(variance) * problem.scale

    def _in_units(self, values: Any) -> np.ndarray:
        return self._problem.mean + self._problem.scale * values

    def _by_period(self, values: Any, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, self._problem.periods, columns)

    def _by_lag(self, blocks: Any, rows: pd.Index, first: int) -> pd.DataFrame:
        names = [
            lagged(name, first + lag) for lag in range(len(blocks)) for name in self._problem.factor_names
        ]
        return pd.DataFrame(blocks.swapaxes(0, 1).reshape(len(rows), len(names)), rows, names)

    def _troubles(self) -> list[str]:
        series, found = self._problem.series, []
        if self._fit.status == dfm.Status.ITERATION_LIMIT:
            found.append(
                f"The fit did not converge in {self.iterations} iterations. Raise max_iterations, or fit a "
                "smaller model."
            )
        elif not self.converged:
            found.append("The fit did not converge: no step improves the likelihood. Fit a smaller model.")
        if self._fit.at_bound.any():
            found.append(
                f"The noise variance is on its lower bound for {listed(series[self._fit.at_bound])}: the "
                "factors reproduce these series exactly. Look for duplicated series, sums of series or too "
                "many factors."
            )
        if self.singular_shocks:
            found.append(
                "The factors' shocks are on the bound of linear dependence: the data need fewer shocks than "
                "factors. The likelihood and the forecasts stand, but single coefficients mean little. Try "
                "fewer factors, with a higher order or with loading_lags."
            )
        if self.near_unit_root:
            near = self._roots > self._root_limit
            owners = ["the factors"] * int(near[0]) + [f"the noise of {name}" for name in series[near[1:]]]
            found.append(
                f"There is a near-unit root (modulus {self.largest_root:.4f}) in {listed(owners)}, so "
                "standard errors and forecasts are unreliable. Difference or deseasonalise the series, or "
                "fit a smaller model."
            )
        return found

    def _warn(self) -> None:
        for message in self._troubles():
            warn(message, ConvergenceWarning)

    def _headline(self) -> str:
        ending = "" if self.converged else ", not converged"
        return f"{self._problem.describe()}: log-likelihood {self.loglik:.3f}, BIC {self.bic:.2f}{ending}"

    def _notes(self) -> list[str]:
        problem = self._problem
        gaps = int(np.isnan(problem.values).sum())
        units = "in their own units" if (problem.scale == 1).all() else "standardised"
        errors = "Standard errors are from the observed information, and intervals are at 95%."
        if not self._shows_errors:
            errors = "to_frame('information') or to_frame('sandwich') computes the standard errors."
        elif np.isnan(self._covariance("information", quiet=True)[0, 0]):
            errors = _SINGULAR
        return [
            f"{problem.likelihood.capitalize()} likelihood of {len(problem.periods)} periods × "
            f"{len(problem.series)} series, {units}{f', with {gaps} values missing' if gaps else ''}. "
            f"{self.parameter_count} parameters; the factors' shocks have unit variance. {errors}",
            *self._troubles(),
        ]


def _errors(covariance: np.ndarray) -> np.ndarray:
    variances = np.diagonal(covariance)
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def _around(centre: Any, errors: np.ndarray, level: float) -> tuple[Any, Any]:
    half = NormalDist().inv_cdf((1 + fraction("level", level)) / 2) * errors
    return centre - half, centre + half
