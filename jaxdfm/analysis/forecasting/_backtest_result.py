"""The forecasts of a backtest, and how accurate they were."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError, listed
from jaxdfm._plots import forecasting as plots
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.forecasting._comparison import ForecastComparison, compare_forecasts
from jaxdfm.data import counted, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORECASTERS = ["dfm", "ar", "mean"]


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """Forecasts made as if in real time, from `backtest`.

    The forecasters are the factor model (``dfm``), an autoregression (``ar``) and the ``mean``. All values
    are in the series' own units.

    Attributes
    ----------
    forecasts
        A row for each series, horizon and origin: the ``period`` that was forecast, its ``actual`` value or
        NaN, and the three forecasts. With quarterly series, ``month`` is the origin's month of its quarter.
    fits
        A row for each origin at which the model was fitted: the number of ``series``, ``loglik``,
        ``iterations``, ``converged``, and the number of noise variances ``at_bound``.
    errors
        The actual values less each forecaster's forecasts, in the rows of ``forecasts``.

    Notes
    -----
    Nothing from after an origin reaches its forecasts. See `backtest`.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> test = jaxdfm.backtest(x, 2, series="x01", start="2020-01", refit=None)
    >>> test.forecasts[["actual", "dfm", "ar", "mean"]].iloc[0].round(2).to_dict()
    {'actual': 0.63, 'dfm': 0.33, 'ar': 0.61, 'mean': -0.03}
    """

    forecasts: pd.DataFrame
    fits: pd.DataFrame
    _rows: np.ndarray  # of each forecast's period, and of the last value of its series that was known
    _remarks: tuple[str, ...]

    @property
    def errors(self) -> pd.DataFrame:
        """The actual values less each forecaster's forecasts, in the rows of `forecasts`."""
        return self.forecasts[FORECASTERS].rsub(self.forecasts["actual"], axis=0)

    def to_frame(self) -> pd.DataFrame:
        """The forecasts as a table.

        Returns
        -------
        DataFrame
            A copy of `forecasts`.
        """
        return self.forecasts.copy()

    def accuracy(self, measure: str = "rmse", *, by_month: bool = False) -> pd.DataFrame:
        """Each forecaster's typical error.

        Parameters
        ----------
        measure
            ``"rmse"``, ``"mae"``, or ``"bias"`` for the mean of the actual values less the forecasts.
        by_month
            Also split by the origin's month of its quarter, in a backtest of quarterly series.

        Returns
        -------
        DataFrame
            By series and horizon: the ``count`` of forecasts that can be judged, and the measure of ``dfm``,
            ``ar`` and ``mean``. But for the bias, ``dfm_to_ar`` is the ratio of the first two: below 1, the
            factor model is better.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> test = jaxdfm.backtest(x, 2, series="x01", start="2020-01", refit=None)
        >>> test.accuracy("mae").loc["x01", 1].round(2).to_dict()
        {'count': 59.0, 'dfm': 1.54, 'ar': 1.63, 'mean': 1.56, 'dfm_to_ar': 0.94}
        """
        choice("measure", measure, ("rmse", "mae", "bias"))
        errors = self.errors if measure == "bias" else self.errors.abs() ** (2 if measure == "rmse" else 1)
        keys = [errors.index.get_level_values(name) for name in ("series", "horizon")]
        groups = errors.groupby(keys + ([self._months] if by_month else []), sort=False)
        table = groups.mean() ** 0.5 if measure == "rmse" else groups.mean()
        table.insert(0, "count", groups["dfm"].count())
        if by_month:
            runs = table.index.droplevel("month").factorize()[0]
            table = table.iloc[np.lexsort((table.index.get_level_values("month"), runs))]
        return table if measure == "bias" else table.assign(dfm_to_ar=table["dfm"] / table["ar"])

    def compare(
        self,
        series: Hashable | None = None,
        horizon: int | None = None,
        *,
        month: int | None = None,
        others: Any = None,
        benchmark: Hashable = "ar",
        **options: Any,
    ) -> ForecastComparison:
        """Test whether the forecasters differ in accuracy, for one series at one horizon.

        This calls `compare_forecasts`, and allows for errors that overlap.

        Parameters
        ----------
        series
            The series, if the backtest has several.
        horizon
            The horizon, if it has several.
        month
            Keep only the origins in this month of the quarter: 1, 2 or 3.
        others
            A mapping from names to further backtests over the same origins, whose models join in.
        benchmark
            The forecaster to test the others against.
        **options
            Further arguments of `compare_forecasts`, such as ``loss`` or ``level``.

        Returns
        -------
        ForecastComparison
            Diebold–Mariano tests against the benchmark, and the model confidence set.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> test = jaxdfm.backtest(x, 2, series="x01", start="2020-01", refit=None)
        >>> print(f"{test.compare().pvalue['dfm']:.2f}")
        0.14
        """
        chosen = self._chosen(series, horizon, month) & self.forecasts["actual"].notna().to_numpy()
        errors = self.errors[chosen]
        for name, other in dict(others or {}).items():
            if not isinstance(other, Backtest) or name in FORECASTERS:
                raise InputError(f"others must map new names to backtests, and {name!r} does not.")
            errors = errors.assign(**{str(name): other.errors["dfm"].reindex(errors.index)})
        # Two errors share shocks if the first one's period was still unknown at the second one's origin.
        targets, known = self._rows[chosen].T
        overlap = np.triu(targets[:, None] > known[None], 1).sum(axis=1).max(initial=0)
        errors = errors.droplevel(["series", "horizon"])
        return compare_forecasts(errors, benchmark, horizon=1 + int(overlap), **options)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "forecasts",
        series: Hashable | None = None,
        horizon: int | None = None,
        month: int | None = None,
    ) -> "Axes":
        """Draw the forecasts of one series at one horizon, or when they gained on the autoregression.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            The ``"forecasts"`` and actual values by origin, or the cumulative squared ``"losses"`` less the
            autoregression's.
        series
            The series. By default the first.
        horizon
            The horizon. By default the first.
        month
            Keep only the origins in this month of the quarter: 1, 2 or 3.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("forecasts", "losses"))
        # A picture names what it shows, so it can start with the first of several.
        table = self.forecasts[self._chosen(series, horizon, month, first=True)]
        name, ahead, _ = table.index[0]
        table = table.droplevel(["series", "horizon"])
        subject = f"{name} at horizon {ahead}"
        if kind == "forecasts":
            return plots.forecasts(ax, table["actual"], table[FORECASTERS], f"{subject}, by origin")
        losses = table[FORECASTERS].sub(table["actual"], axis=0).dropna() ** 2
        return plots.excess_losses(
            ax, losses[["dfm", "mean"]].sub(losses["ar"], axis=0).cumsum(), "ar", subject
        )

    @property
    def _months(self) -> pd.Series:
        if "month" not in self.forecasts:
            raise InputError("Months of the quarter are for a backtest of quarterly series.")
        return self.forecasts["month"]

    def _chosen(
        self, series: Hashable | None, horizon: int | None, month: int | None, *, first: bool = False
    ) -> np.ndarray:
        chosen = np.ones(len(self.forecasts), bool) if month is None else (self._months == month).to_numpy()
        if not chosen.any():
            raise InputError(f"No forecast was made in month {month!r} of a quarter.")
        for name, wanted in (("series", series), ("horizon", horizon)):
            labels = self.forecasts.index.get_level_values(name)
            present = list(labels[chosen].unique())
            if wanted is None and (first or len(present) == 1):
                wanted = present[0]
            if wanted not in present:
                raise InputError(f"{name} must be one of {listed(present)}; got {wanted!r}.")
            chosen = chosen & labels.isin([wanted])
        return chosen

    def _shown(self) -> pd.DataFrame:
        return self.accuracy(by_month="month" in self.forecasts)

    def _headline(self) -> str:
        ratios, origins = self.accuracy()["dfm_to_ar"].dropna(), self.forecasts.index.unique("origin")
        where = f"{counted(len(origins), 'origin')} from {label(self.fits.index[0])}"
        if ratios.empty:
            return f"Forecasts at {where}; none of their periods has a value yet"
        middle = "" if len(ratios) == 1 else ", in the median over series and horizons"
        return (
            f"At {where}, the factor model's RMSE is {ratios.median():.2f} times the autoregression's{middle}"
        )

    def _notes(self) -> list[str]:
        return ["The table has root mean squared errors; compare() tests their differences.", *self._remarks]
