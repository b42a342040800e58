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
    """A fitted dynamic factor model, from `fit_dfm` or `load_dfm`.

    Parameters and likelihood refer to `data`, the panel as fitted. The common component, residuals,
    forecasts, impulse responses and simulations are in the original units. Beside quarterly series the
    periods are months, and in each of them such a series is the aggregate of the months up to there.

    Attributes
    ----------
    factors
        Periods × factors: their means given the whole panel. Their shocks have unit variance.
    filtered_factors
        Periods × factors: their means given the data up to each period.
    loadings
        Series × factors, followed by the loadings on any lags, in the units of ``data``.
    dynamics
        The VAR coefficients: a row for each factor's equation, a column for each lagged factor.
    noise_variance
        By series, the variance of its noise or, if that is autoregressive, of the noise's shocks, in the
        units of ``data``.
    params
        All estimates, as the `Parameters` that the functions of `jaxdfm.core.dfm` take.
    common
        Periods × series: the mean plus the common component, in the original units, gaps included.
    explained
        By series, the share of its sum of squares around ``mean`` that ``common`` accounts for.
    residuals
        Periods × series: each observation less its forecast from the period before, in the original units.
    loglik
        The log-likelihood of ``data``, without any excluded periods.
    parameter_count
        The number of free parameters, less the rotations that leave the model as it is.
    aic
        −2 ``loglik`` + 2 × ``parameter_count``.
    bic
        −2 ``loglik`` + log(periods) × ``parameter_count``. Excluded periods do not count.
    data
        Periods × series: the panel as fitted, (x − ``mean``) / ``scale``.
    mean
        By series, what was subtracted: its sample mean or, with intercepts, its estimated one.
    scale
        By series, what it was divided by.
    converged
        Whether the fit reached a maximum.
    iterations
        The number of steps that led to the estimate.
    starts
        How many starting points were tried.
    at_bound
        By series, whether its noise variance ended on its floor.
    largest_root
        The largest modulus of an autoregressive root of the factors or the noise. It is below 1.
    near_unit_root
        Whether ``largest_root`` is above 0.95 and too near 1 for a sample of this length to tell apart.
    singular_shocks
        Whether a combination of the factors' shocks has vanished, so that factors outnumber shocks.

    References
    ----------
    Hsu, Sim and Tsay (2023), "Testing for symmetric correlation matrices with applications to factor models",
    *Journal of Time Series Analysis*. Bańbura and Modugno (2014).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
    >>> fit.factors.tail(2).round(1)
              f1   f2
    2024-11  1.3  0.4
    2024-12  0.6  1.0
    >>> fit.explained[["x01", "x02"]].round(2).to_dict()
    {'x01': 0.72, 'x02': 0.68}
    """

    _sample: Problem
    _fit: dfm.Fit
    starts: int
    _applied_to: Problem | None = None
    _unused: tuple[Any, ...] = ()

    def apply(self, x: Any, quarterly: Any = None) -> "DfmFit":
        """Use this model, with its parameters, means and scales, on longer, revised or other data.

        Series are matched by label, and those that the model does not know are not used.

        Parameters
        ----------
        x
            Periods × series, in the original units. A series may be wholly missing.
        quarterly
            The model's quarterly series, as in `fit_dfm`, unless they are columns of ``x``.

        Returns
        -------
        DfmFit
            Its likelihood, factors, residuals and forecasts are those of the new data. Its standard errors,
            bootstrap and tests remain those of the sample that the model was estimated on.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x[:"2023-12"], 2)
        >>> fit.apply(x).forecast(1)[["x01", "x02"]].round(2)
                  x01   x02
        2025-01 -0.57  0.29
        """
        problem, unused = on_other_data(self._sample, x, quarterly)
        applied = DfmFit(self._sample, self._fit, self.starts, problem, tuple(unused))
        vars(applied)["_inference"] = self._inference
        return applied

    def nowcast(self, series: Any, period: Any = None) -> Nowcast:
        """Estimate one value of one series from all the data.

        Parameters
        ----------
        series
            The label of the series to estimate.
        period
            A label such as ``"2016Q4"``, in the past or the future. By default, the period after the series'
            last value.

        Returns
        -------
        Nowcast
            The expected ``value`` and its ``standard_error``, in the original units.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> x.loc["2024-12", "x01"] = float("nan")  # not published yet
        >>> nowcast = fit.apply(x).nowcast("x01")
        >>> str(nowcast.period), round(nowcast.value, 2), round(nowcast.standard_error, 2)
        ('2024-12', -0.87, 1.05)
        """
        return steps([self._problem], self.params, series, period)[0].nowcast

    def news(self, later: "DfmFit", series: Any, period: Any = None) -> News:
        """Say which releases and revisions moved a `nowcast` between these data and later ones.

        Parameters
        ----------
        later
            This model on the later data, from `apply`.
        series
            The label of the series to estimate.
        period
            A label such as ``"2016Q4"``, in the past or the future. By default, the period after the series'
            last value in the earlier data.

        Returns
        -------
        News
            Both nowcasts, and the impact of each release and revision, which add up to their difference.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x[:"2024-11"], 2)
        >>> news = fit.news(fit.apply(x), "x01", "2025-01")
        >>> round(news.previous, 1), round(news.releases, 1), round(news.updated, 1)
        (-0.1, -0.5, -0.6)
        """
        return news(self, later, series, period)

    def nowcast_path(self, vintages: Any, series: Any, period: Any = None) -> NowcastPath:
        """Follow a `nowcast` and its `news` through many vintages, at these parameters.

        Parameters
        ----------
        vintages
            A list or a dict, oldest first, of panels, pairs (monthly, quarterly), or results of
            `read_vintage` or `apply`.
        series
            The label of the series to estimate.
        period
            A label such as ``"2016Q4"``, in the past or the future. By default, the period after the series'
            last value in the first vintage.

        Returns
        -------
        NowcastPath
            Each vintage's nowcast, and the news since the vintage before it.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> vintages = {month: x[:month] for month in ["2024-10", "2024-11", "2024-12"]}
        >>> path = fit.nowcast_path(vintages, "x01", "2025-01")
        >>> path.to_frame()["value"].round(2).to_dict()
        {'2024-10': -0.01, '2024-11': -0.1, '2024-12': -0.57}
        """
        return nowcast_path(self, vintages, series, period)

    def rotate(self, method: str = "varimax", *, normalize: bool = False) -> RotatedFactors:
        """Turn the factors, within each block, so that each series loads on few.

        Their shocks stay independent with unit variance, and the factors themselves may be correlated.

        Parameters
        ----------
        method
            ``"varimax"``.
        normalize
            Give every series the same weight in the criterion, however much of it the factors explain
            (Kaiser's normalisation).

        Returns
        -------
        RotatedFactors
            The rotated ``loadings`` and ``factors``, whose product is as before.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> fit.rotate("varimax").loadings.head(2).round(1)
              f1   f2
        x01  0.2  0.7
        x02  0.7 -0.1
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
        """Pointwise bands for the `factors`. They take the parameters as known.

        Parameters
        ----------
        level
            The coverage.

        Returns
        -------
        tuple of DataFrame
            The lower and the upper ends, each periods × factors.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> low, high = fit.factor_interval(0.9)
        >>> (high - low).loc["2024-12"].round(1).to_dict()
        {'f1': 0.7, 'f2': 0.9}
        """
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
        """The expected value of each series in the periods after the data.

        Parameters
        ----------
        h
            The number of periods ahead.

        Returns
        -------
        DataFrame
            ``h`` × series, in the original units. The index continues the calendar.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> fit.forecast(3)[["x01", "x02"]].round(2)
                  x01   x02
        2025-01 -0.57  0.29
        2025-02 -0.33  0.04
        2025-03 -0.19 -0.09
        """
        return self._forecast(h)[0]

    def forecast_interval(self, h: int = 1, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Prediction intervals around the `forecast`. They take the parameters as known.

        Parameters
        ----------
        h
            The number of periods ahead.
        level
            The coverage.

        Returns
        -------
        tuple of DataFrame
            The lower and the upper ends, each ``h`` × series, in the original units.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> low, high = fit.forecast_interval(2, level=0.9)
        >>> low["x01"].round(1).tolist(), high["x01"].round(1).tolist()
        ([-3.2, -3.1], [2.1, 2.5])
        """
        return around(*self._forecast(h), level)

    def forecast_factors(self, h: int = 1) -> pd.DataFrame:
        """The expected value of each factor in the periods after the data.

        Parameters
        ----------
        h
            The number of periods ahead.

        Returns
        -------
        DataFrame
            ``h`` × factors.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> fit.forecast_factors(2).round(2)
                   f1    f2
        2025-01  0.32  0.57
        2025-02  0.18  0.31
        """
        paths = self._states.forecast(self._horizon(h, 1))[2]
        return pd.DataFrame(
            paths, future_periods(self._problem.periods, len(paths)), self._problem.factor_names
        )

    def impulse_responses(self, h: int = 12) -> pd.DataFrame:
        """How each series responds to a shock of one standard deviation to each factor.

        The shocks are those of the rule that fixes the factors' rotation. They have an economic meaning only
        if a ``pattern`` or ``blocks`` gives them one.

        Parameters
        ----------
        h
            The last horizon.

        Returns
        -------
        DataFrame
            A row for each horizon 0 … ``h`` and a column for each pair (shock, series), in the original
            units.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> fit.impulse_responses(3)["f2", "x01"].round(2).tolist()
        [-1.18, -0.59, -0.3, -0.15]
        """
        responses = _projection.impulse_responses(self.params, self._horizon(h, 0), self._problem.weights)
        return response_frame(self._problem, responses)

    def simulate(self, periods: int | None = None, *, seed: Seed = 0) -> pd.DataFrame:
        """Draw a Gaussian panel from the fitted model.

        With quarterly series it begins in the sample's first month, and they have values where quarters end.

        Parameters
        ----------
        periods
            Its length. By default it is as long as the sample, and has its labels.
        seed
            An integer or a JAX key.

        Returns
        -------
        DataFrame
            Periods × series, in the original units.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> drawn = fit.simulate(seed=1)
        >>> print(f"{x['x01'].std():.1f} in the data, {drawn['x01'].std():.1f} in the simulation")
        1.7 in the data, 1.7 in the simulation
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
        """The covariance matrix of the estimates.

        Parameters
        ----------
        kind
            ``"information"`` inverts the observed information. ``"sandwich"`` also allows shocks that are not
            Gaussian or not of constant variance.

        Returns
        -------
        DataFrame
            Free parameters × free parameters, labelled like the rows of `to_frame`. It is NaN, with a
            warning, if the information is not positive definite.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> persistence = ("dynamics", "f1", "f1(-1)")
        >>> print(f"{fit.covariance().at[persistence, persistence] ** 0.5:.3f}")
        0.037
        """
        return self._inference.covariance(kind)

    def standard_errors(self, kind: str = "information") -> dfm.Parameters:
        """The standard errors of the estimates. They take the series' scales as given.

        Parameters
        ----------
        kind
            ``"information"`` inverts the observed information. ``"sandwich"`` also allows shocks that are not
            Gaussian or not of constant variance.

        Returns
        -------
        Parameters
            Arrays in the shapes of `params`, with NaN where a parameter is fixed or on its bound.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> fit.standard_errors().dynamics[0].round(2).tolist()
        [[0.04, 0.04], [0.04, 0.04]]
        """
        return self._inference.standard_errors(kind)

    def to_frame(self, kind: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Each free parameter with its standard error and interval.

        Parameters
        ----------
        kind
            ``"information"`` or ``"sandwich"``, as in `standard_errors`. By default it is the first, and the
            standard errors of a model with more than 1,500 parameters are left empty unless they have been
            computed before.
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``standard_error``, ``low`` and ``high``, by kind of parameter, equation and term.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> fit.to_frame().iloc[0].round(2).to_dict()  # the first factor on its own lag
        {'estimate': 0.53, 'standard_error': 0.04, 'low': 0.46, 'high': 0.6}
        """
        return self._inference.to_frame(kind, level)

    def bootstrap(self, draws: int = 999, *, align: str = "signs", seed: Seed = 0) -> DfmBootstrap:
        """Refit Gaussian panels drawn from the fitted model, with the sample's gaps.

        Parameters
        ----------
        draws
            The number of panels.
        align
            ``"signs"`` keeps the identification rule, and matches each draw's order and signs of the factors
            to the estimate. ``"rotation"`` takes the nearest rotation that the model allows.
        seed
            An integer or a JAX key.

        Returns
        -------
        DfmBootstrap
            The draws, with standard errors, biases, and intervals for parameters and impulse responses.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> draws = fit.bootstrap(39)
        >>> print(f"{draws.standard_error['dynamics', 'f1', 'f1(-1)']:.2f}")
        0.04
        """
        return parametric_bootstrap(self._sample, self.params, draws, align, seed)

    def diagonal_dynamics_test(self, *, seed: Seed = 0) -> DynamicsTest:
        """Test by the likelihood ratio that the factors are independent, against a full VAR.

        Parameters
        ----------
        seed
            An integer or a JAX key, for the starts of the other model's fit.

        Returns
        -------
        DynamicsTest
            The ``statistic``, its ``df`` and its ``pvalue``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> round(fit.diagonal_dynamics_test().pvalue, 2)
        0.3
        """
        return compare_dynamics(self._sample, self._fit, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the panel it was fitted to, for `jaxdfm.load_dfm`.

        Parameters
        ----------
        path
            The file, a NumPy ``.npz`` archive. One that exists is replaced. A fit with a penalty cannot be
            saved.

        Examples
        --------
        >>> import os, tempfile
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/model.npz")
        ...     print(os.listdir(folder))
        ['model.npz']
        """
        _storage.write(path, self._sample, self._fit, self.starts, self._applied_to)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "factors", level: float = 0.95) -> "Axes":
        """Draw the factors over time, with their bands.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            ``"factors"``.
        level
            The coverage of the bands.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("factors",))
        return plots.factors(ax, self.factors, *self.factor_interval(level), level)

    def plot_forecast(
        self, series: Any, h: int = 8, ax: "Axes | None" = None, *, level: float = 0.95
    ) -> "Axes":
        """Draw one series with its common component, and its forecast with the prediction interval.

        Parameters
        ----------
        series
            Its label.
        h
            The number of periods ahead.
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        level
            The coverage of the interval.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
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
