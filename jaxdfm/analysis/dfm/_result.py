"""The fitted model, and all that follows from it."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import listed, warn
from jaxdfm._plots import dfm as plots
from jaxdfm._runtime import Seed, as_key, precision, require_memory
from jaxdfm.analysis._panel import positions
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm import _diagnosis, _projection, _storage
from jaxdfm.analysis.dfm._bootstrap import DfmBootstrap, parametric_bootstrap, response_frame
from jaxdfm.analysis.dfm._calendar import future_periods
from jaxdfm.analysis.dfm._dynamics_test import DynamicsTest, compare_dynamics
from jaxdfm.analysis.dfm._inference import Inference, around
from jaxdfm.analysis.dfm._labels import lagged
from jaxdfm.analysis.dfm._news import News, NowcastPath, news, nowcast_path
from jaxdfm.analysis.dfm._nowcast import Nowcast, steps
from jaxdfm.analysis.dfm._problem import Problem, on_other_data
from jaxdfm.analysis.dfm._rotation import rotate
from jaxdfm.analysis.dfm._states import States
from jaxdfm.analysis.rotation import RotatedFactors
from jaxdfm.core import dfm

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class DfmFit(Result):
    """A fitted dynamic factor model.

    Parameters and likelihood refer to `data`, the panel as fitted. The common component, forecasts, impulse
    responses and simulations are in the original units. Beside quarterly series the periods are months, and
    in each of them such a series is the aggregate of the months up to there.

    Attributes:
        starts: How many starting points were tried.
    """

    _sample: Problem
    _fit: dfm.Fit
    starts: int
    _applied_to: Problem | None = None
    _unused: tuple[Any, ...] = ()

    def apply(self, x: Any, quarterly: Any = None) -> "DfmFit":
        """This model, with its parameters, means and scales, on longer, revised or other data.

        Series are matched by label, and those that the model does not know are not used. The likelihood,
        factors, residuals and forecasts of the result are those of the new data. Its standard errors,
        bootstrap and tests remain those of the sample that it was estimated on.

        Args:
            x: Periods × series, in the original units. A series may be wholly missing.
            quarterly: The model's quarterly series, as in `fit_dfm`, unless they are columns of ``x``.
        """
        problem, unused = on_other_data(self._sample, x, quarterly)
        applied = DfmFit(self._sample, self._fit, self.starts, problem, tuple(unused))
        vars(applied)["_inference"] = self._inference
        return applied

    def nowcast(self, series: Any, period: Any = None) -> Nowcast:
        """One series' expected ``value`` in any period, with its ``standard_error``, in the original units.

        ``period`` is a label such as ``"2016Q4"``, by default the one after the series' last value.
        """
        return steps([self._problem], self.params, series, period)[0].nowcast

    def news(self, later: "DfmFit", series: Any, period: Any = None) -> News:
        """Which releases and revisions move a `nowcast` between these data and ``later``, from `apply`."""
        return news(self, later, series, period)

    def nowcast_path(self, vintages: Any, series: Any, period: Any = None) -> NowcastPath:
        """The `nowcast` and the `news` of many vintages in one batch, at these parameters.

        ``vintages`` is a list or a dict, oldest first, of panels, pairs (monthly, quarterly), or results of
        `read_vintage` or `apply`. The default ``period`` is that of the first.
        """
        return nowcast_path(self, vintages, series, period)

    def rotate(self, method: str = "varimax", *, normalize: bool = False) -> RotatedFactors:
        """Turn the factors, within each block, so that each series loads on few. See `PCAResult.rotate`.

        Their shocks stay independent with unit variance, and the factors themselves may be correlated.
        """
        return rotate(self, method, normalize)

    @property
    def params(self) -> dfm.Parameters:
        """The estimate, as the pytree that the functions of `jaxdfm.core.dfm` take."""
        return dfm.Parameters(*self._fit.params[:4])

    @property
    def loglik(self) -> float:
        """The log-likelihood of `data`, less any excluded periods."""
        problem = self._problem
        if self._applied_to is None:
            return float(self._fit.loglik)
        return (
            States(problem, self.params, problem.sample) if problem.excluded.any() else self._states
        ).loglik

    @property
    def parameter_count(self) -> int:
        """The free parameters, less the rotations that the identification rule fixes."""
        return dfm.parameter_count(self._problem.model)

    @property
    def bic(self) -> float:
        """−2 loglik + log(periods) × `parameter_count`."""
        return -2 * self.loglik + float(np.log((~self._problem.excluded).sum())) * self.parameter_count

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
        return float(_diagnosis.roots(self.params).max())

    @property
    def near_unit_root(self) -> bool:
        """Whether `largest_root` is above 0.95 and too near 1 for a sample of this length to tell apart."""
        return self.largest_root > _diagnosis.root_limit(self._sample)

    @property
    def singular_shocks(self) -> bool:
        """Whether a combination of the factors' shocks has vanished, so that factors outnumber shocks."""
        return _diagnosis.singular_shocks(self._sample, self.params)

    @property
    def data(self) -> pd.DataFrame:
        """The panel as fitted: (x − `mean`) / `scale`."""
        return self._by_period(self._problem.values.copy(), self._problem.series)

    @property
    def mean(self) -> pd.Series:
        """What was subtracted from each series: its sample mean or, with intercepts, its estimated one."""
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
        return self._by_period(self._states.smoothed.factors, self._problem.factor_names)

    @property
    def filtered_factors(self) -> pd.DataFrame:
        """The factors' means given the data up to each period."""
        return self._by_period(self._states.filtered[0], self._problem.factor_names)

    @property
    def residuals(self) -> pd.DataFrame:
        """Each observation less its forecast from the period before, in the original units."""
        return self._by_period(self._states.filtered[1] * self._problem.scale, self._problem.series)

    def factor_interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise bands (low, high) for the factors. They take the parameters as known."""
        variances = np.maximum(np.diagonal(self._states.smoothed.covariance, axis1=1, axis2=2), 0)
        return around(self.factors, np.sqrt(variances), level)

    @property
    def common(self) -> pd.DataFrame:
        """The mean plus the common component, in the original units, in every period, gaps included."""
        return self._by_period(self._in_units(self._states.smoothed.common), self._problem.series)

    @property
    def explained(self) -> pd.Series:
        """For each series, one minus the sum of squares around `common` over that around its mean."""
        values = self._problem.sample
        left, total = (np.nansum(part**2, axis=0) for part in (values - self._states.smoothed.common, values))
        return pd.Series(
            1 - left / np.where(total > 0, total, np.nan), self._problem.series, name="explained"
        )

    def forecast(self, h: int = 1) -> pd.DataFrame:
        """The expected value of each series in the next ``h`` periods."""
        return self._forecast(h)[0]

    def forecast_interval(self, h: int = 1, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Prediction intervals (low, high) for the next ``h`` periods. They take the parameters as known."""
        return around(*self._forecast(h), level)

    def forecast_factors(self, h: int = 1) -> pd.DataFrame:
        """The expected value of each factor in the next ``h`` periods."""
        paths = self._states.forecast(self._horizon(h, 1))[2]
        return pd.DataFrame(
            paths, future_periods(self._problem.periods, len(paths)), self._problem.factor_names
        )

    def impulse_responses(self, h: int = 12) -> pd.DataFrame:
        """The response at horizons 0 … h to a unit shock to each factor. Columns are (shock, series)."""
        responses = _projection.impulse_responses(self.params, self._horizon(h, 0), self._problem.weights)
        return response_frame(self._problem, responses)

    def simulate(self, periods: int | None = None, *, seed: Seed = 0) -> pd.DataFrame:
        """A Gaussian panel from the fitted model, by default as long as the sample and with its labels.

        With quarterly series it begins in the sample's first month, and they have values where quarters end.
        """
        problem = self._problem
        index = problem.periods if periods is None else pd.RangeIndex(integer("periods", periods))
        require_memory(64 * len(index) * len(problem.series), "This simulation", "Ask for fewer periods.")
        with precision(problem.values.dtype):
            drawn = np.array(dfm.simulate(as_key(seed), self.params, len(index), problem.weights).x)
        if count := len(problem.aggregation):
            index = pd.period_range(problem.periods[0], periods=len(index), name=problem.periods.name)
            phase = (~np.isnan(self._sample.values[:, -count:])).any(axis=1).argmax()
            drawn[(index.asi8 - self._sample.periods.asi8[phase]) % 3 > 0, -count:] = np.nan
        return pd.DataFrame(self._in_units(drawn), index, problem.series)

    def covariance(self, kind: str = "information") -> pd.DataFrame:
        """The covariance matrix of the free parameters: ``"information"`` or ``"sandwich"``."""
        return self._inference.covariance(kind)

    def standard_errors(self, kind: str = "information") -> dfm.Parameters:
        """Standard errors in the shapes of `params`, with NaN where a parameter is fixed or on its bound."""
        return self._inference.standard_errors(kind)

    def to_frame(self, kind: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Each free parameter with its standard error and interval.

        ``kind`` is ``"information"`` or ``"sandwich"``. By default it is the first, and the standard errors
        of a model with more than 1,500 parameters are left empty unless they have been computed before.
        """
        return self._inference.to_frame(kind, level)

    def bootstrap(self, draws: int = 999, *, align: str = "signs", seed: Seed = 0) -> DfmBootstrap:
        """Refit Gaussian panels drawn from the fitted model, with the sample's gaps.

        Args:
            draws: The number of panels.
            align: ``"signs"`` keeps the identification rule, and matches each draw's order and signs of the
                factors to the estimate. ``"rotation"`` takes the nearest rotation that the model allows.
            seed: An integer or a JAX key.
        """
        return parametric_bootstrap(self._sample, self.params, draws, align, seed)

    def diagonal_dynamics_test(self, *, seed: Seed = 0) -> DynamicsTest:
        """The likelihood-ratio test of independent factors against a full VAR (Hsu, Sim and Tsay)."""
        return compare_dynamics(self._sample, self._fit, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the panel it was fitted to, for `jaxdfm.load_dfm`."""
        _storage.write(path, self._sample, self._fit, self.starts, self._applied_to)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "factors", level: float = 0.95) -> "Axes":
        """The factors with their bands."""
        choice("kind", kind, ("factors",))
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

    @property
    def _problem(self) -> Problem:
        """The data at hand, where ``_sample`` has those of the estimation."""
        return self._sample if self._applied_to is None else self._applied_to

    @cached_property
    def _states(self) -> States:
        return States(self._problem, self.params, self._problem.values)

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._sample, self._fit)

    @cached_property
    def _troubles(self) -> list[tuple[str, type[Warning]]]:
        sample = self._sample
        states = self._states if self._applied_to is None else States(sample, self.params, sample.values)
        return _diagnosis.troubles(sample, self._fit, states)

    def _horizon(self, h: int, least: int) -> int:
        h = integer("h", h, least)
        require_memory(
            40.0 * h * self.params.loadings[0].size, f"A horizon of {h:,}", "Ask for a shorter one."
        )
        return h

    def _forecast(self, h: int) -> tuple[pd.DataFrame, np.ndarray]:
        problem, h = self._problem, self._horizon(h, 1)
        mean, variance, _ = self._states.forecast(h)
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

    def _warn(self) -> None:
        for message, category in self._troubles:
            warn(message, category)

    def _headline(self) -> str:
        ending = "" if self.converged else ", not converged"
        return f"{self._problem.describe()}: log-likelihood {self.loglik:.3f}, BIC {self.bic:.2f}{ending}"

    def _notes(self) -> list[str]:
        problem, sample = self._problem, self._sample
        monthly = len(problem.series) - len(problem.aggregation)
        gaps = int(np.isnan(problem.values[:, :monthly]).sum())
        units = "in their own units" if (problem.scale == 1).all() else "standardised"
        slow = f" ({len(problem.aggregation)} of them quarterly)" if problem.aggregation else ""
        kind = sample.likelihood if self._applied_to is None else "exact"
        notes = [
            f"{kind.capitalize()} likelihood of {len(problem.periods)} periods × {len(problem.series)} "
            f"series{slow}, {units}{f', with {gaps} values missing' if gaps else ''}. {self.parameter_count} "
            f"parameters; the factors' shocks have unit variance. {self._inference.note()}"
        ]
        if sample.excluded.any():
            notes.append(
                f"Not estimated on, but filtered through: {listed(sample.periods[sample.excluded])}."
            )
        if sample.noise_floor is not None and self._fit.at_bound.any():
            notes.append(f"The noise is held at noise_floor for {listed(sample.series[self._fit.at_bound])}.")
        if self._applied_to is not None:
            unused = f" The model does not use {listed(self._unused)}." if self._unused else ""
            notes.append(
                f"The parameters were estimated on {sample.periods[0]} to {sample.periods[-1]}.{unused}"
            )
        return notes + [text for text, _ in self._troubles]
