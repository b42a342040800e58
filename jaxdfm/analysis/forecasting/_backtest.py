"""Forecasting from a sequence of origins, with only what was known at each."""

from collections.abc import Iterable, Mapping
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._runtime import progress_bar
from jaxdfm.analysis.dfm import (
    Problem,
    checked_effort,
    column_of,
    fit_dfm,
    is_quarterly,
    labelled_vintages,
    monthly_and_quarterly,
    period_at,
    pose,
)
from jaxdfm.analysis.forecasting._backtest_result import Backtest
from jaxdfm.analysis.forecasting._benchmarks import autoregression
from jaxdfm.analysis.forecasting._history import History, Origin, Schedule, from_delays, from_vintages
from jaxdfm.analysis.forecasting._refits import Refits
from jaxdfm.data import counted, label

_SEARCH = ("starts", "max_iterations", "tolerance", "seed")
_FRED_OUTLIER_LIMIT = 10


def backtest(
    x: Any,
    factors: Any,
    order: Any = 1,
    *,
    quarterly: Any = None,
    series: Any = None,
    horizons: int | Iterable[int] | None = None,
    start: Any = None,
    end: Any = None,
    step: int = 1,
    window: int | None = None,
    delays: Any = None,
    actual: str = "latest",
    refit: int | None = 1,
    warm_start: bool = True,
    outliers: bool | float | None = None,
    ar_order: int | None = None,
    **options: Any,
) -> Backtest:
    """Measure how well the factor model would have forecast, beside an autoregression and the mean.

    At each origin, forecasts are made as if in real time. Parameters, starting values, means, scales,
    outliers and the choice of series all come from what was known then. So give transformed data from which
    no outliers or seasonal means were removed. A series joins the model at the first refit at which it has 20
    values, or half of a shorter window.

    Parameters
    ----------
    x
        Periods × series; or real vintages, oldest first, as a dict from their dates to panels, to pairs
        (monthly, quarterly) or to results of `read_vintage`.
    factors
        The number of factors, as in `fit_dfm`.
    order
        The order of their VAR.
    quarterly
        The quarterly series beside a monthly ``x``, as in `fit_dfm`.
    series
        The series to forecast, one or a list. By default the quarterly ones, or else all.
    horizons
        One or several, in each series' own periods after the origin's: 0 is a nowcast and −1 a backcast. By
        default 0 for quarterly series and 1 for others. A value that is known already is not forecast.
    start
        The first origin. By default the first vintage, or the middle of a panel.
    end
        The last origin. By default the last vintage or period.
    step
        Take every so many origins.
    window
        The number of rows in a rolling window. By default the window expands.
    delays
        By how many rows a value's publication follows its period: a number, a mapping by series (0 for
        monthly series that it leaves out), or ``"edge"`` for the pattern at the panel's end.
    actual
        With vintages, judge by each value's ``"latest"`` or its ``"first"`` release.
    refit
        Fit anew at every so many origins, or with None at the first only.
    warm_start
        Start a refit from the estimate at an earlier origin. False searches afresh each time.
    outliers
        Make gaps of values this many interquartile ranges from their window's median; True means 10. The
        actual values stay as they are.
    ar_order
        The order of the autoregression. By default BIC chooses it, up to 4, at each origin.
    **options
        Any other argument of `fit_dfm`, such as ``noise_order``, ``blocks`` or ``exclude``.

    Returns
    -------
    Backtest
        The ``forecasts`` and ``errors`` by series, horizon and origin, with `accuracy` and `compare`.

    Notes
    -----
    This is a pseudo out-of-sample evaluation. Each forecast equals the `nowcast` of a `fit_dfm` to the data
    of the latest refit, applied to the data of the origin. The autoregression is fitted by least squares at
    every origin.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> test = jaxdfm.backtest(x, 2, series="x01", start="2020-01", refit=None)
    >>> test.accuracy().loc["x01", 1].round(2).to_dict()
    {'count': 59.0, 'dfm': 1.84, 'ar': 1.92, 'mean': 1.9, 'dfm_to_ar': 0.96}
    """
    defaults = {name: each.default for name, each in signature(fit_dfm).parameters.items()}
    if unknown := [name for name in options if name not in defaults]:
        raise InputError(f"Neither backtest nor fit_dfm has the argument {listed(unknown)}.")
    effort = checked_effort(*(options.pop(name, defaults[name]) for name in _SEARCH))
    rolling = None if window is None else integer("window", window, 3)
    schedule = Schedule(start, end, integer("step", step), rolling, _outlier_limit(outliers))
    ar_order = None if ar_order is None else integer("ar_order", ar_order, 0)
    choice("actual", actual, ("latest", "first"))
    options |= {"factors": factors, "order": order}

    in_own_units: dict[str, Any] = options | {
        "standardize": False,
        "demean": False,
        "intercepts": False,
        "dtype": "float64",
    }
    if isinstance(x, Mapping):
        if quarterly is not None or delays is not None:
            raise InputError(
                "Real vintages hold their own quarterly series and delays. Leave out both arguments."
            )
        vintages = {name: monthly_and_quarterly(one) for name, one in labelled_vintages(x).items()}
        x, quarterly = next(reversed(vintages.values()))
        whole = pose(x, quarterly=quarterly, quiet=True, **in_own_units)
        history = from_vintages(whole, vintages, actual, schedule)
    elif actual == "first":
        raise InputError("actual='first' needs real vintages: give x as a dict from dates to panels.")
    else:
        x, beside = monthly_and_quarterly(x)
        whole = pose(x, quarterly=beside if quarterly is None else quarterly, quiet=True, **in_own_units)
        history = from_delays(whole, delays, schedule)

    plan = _plan(whole, history, series, horizons)
    origins = history.origins[: plan["origin"].max() + 1]
    every = len(origins) if refit is None else integer("refit", refit)
    refits = Refits(whole, history.periods, options, effort, np.unique(plan["column"]))
    found = np.full((len(plan), 3), np.nan)
    places = plan.groupby("origin").indices
    columns, rows = plan["column"].to_numpy(), plan["row"].to_numpy()
    beyond = int(
        max((rows - np.array([one.first + len(one.source) for one in origins])[plan["origin"]]).max() + 1, 0)
    )
    with progress_bar("Backtest", len(origins)) as advance:
        for number, means in enumerate(refits.expectations(origins, every, beyond, bool(warm_start))):
            if (here := places.get(number)) is not None:
                found[here, 0] = means[rows[here] - origins[number].first, columns[here]]
                found[here, 1:] = _benchmarks(whole, origins[number], rows[here], columns[here], ar_order)
            advance(1)
    return _result(whole, history, plan, found, refits)


def _outlier_limit(outliers: Any) -> float | None:
    if outliers is None or isinstance(outliers, bool):
        return _FRED_OUTLIER_LIMIT if outliers else None
    if not (isinstance(outliers, Real) and 0 < float(outliers) < np.inf):
        raise InputError(f"outliers must be a positive number of interquartile ranges, not {outliers!r}.")
    return float(outliers)


def _plan(whole: Problem, history: History, series: Any, horizons: Any) -> pd.DataFrame:
    """A row for each forecast: its column, horizon, origin and row, and its series' last known row."""
    slow = is_quarterly(whole)
    if series is None:
        columns = np.flatnonzero(slow | ~slow.any()).tolist()
    else:
        names = series if isinstance(series, list | pd.Index | np.ndarray) else [series]
        columns = list(dict.fromkeys(column_of(whole.series, name) for name in names))
    steps = list(horizons) if isinstance(horizons, Iterable) else [horizons]
    if not steps or (
        horizons is not None and not all(isinstance(h, Integral) and abs(int(h)) <= 1000 for h in steps)
    ):
        raise InputError(f"horizons must be whole numbers from -1000 to 1000, not {horizons!r}.")
    plan = []
    for column in columns:
        for horizon in dict.fromkeys(int(not slow[column]) if h is None else int(h) for h in steps):
            for number, origin in enumerate(history.origins):
                row = origin.now + horizon
                if slow[column]:
                    row = origin.now + (2 - _month(history, origin.now)) + 3 * horizon
                known = origin.first + np.flatnonzero(origin.published[:, column])
                if row >= origin.first and row not in known:
                    plan.append((column, horizon, number, row, known.max(initial=-1)))
    if not plan:
        raise InputError(
            "There is nothing to forecast: at every origin the values at these horizons are known already. "
            "Give later horizons, or delays."
        )
    return pd.DataFrame(plan, columns=["column", "horizon", "origin", "row", "known"])


def _month(history: History, row: Any) -> Any:
    """The month of the quarter, from 0."""
    return (history.periods[0].month - 1 + row) % 3


def _benchmarks(
    whole: Problem, origin: Origin, rows: np.ndarray, columns: np.ndarray, order: int | None
) -> np.ndarray:
    """The autoregression's and the mean's forecasts, each at its series' own frequency."""
    values, found, slow = origin.values, np.empty((len(rows), 2)), is_quarterly(whole)
    for column in np.unique(columns):
        here, stride = columns == column, 3 if slow[column] else 1
        ahead, phase = np.divmod(rows[here] - origin.first, stride)
        own = values[phase[0] :: stride, column]
        if np.isnan(own).all():
            raise InputError(
                f"{whole.series[column]} has no value in the window of origin {label(origin.label)}."
            )
        found[here, 0] = autoregression(own, ahead.max() + 1, order)[ahead]
        found[here, 1] = np.nanmean(own)
    return found


def _result(
    whole: Problem, history: History, plan: pd.DataFrame, found: np.ndarray, refits: Refits
) -> Backtest:
    columns, horizons, numbers, rows, _ = plan.to_numpy().T
    slow, inside = is_quarterly(whole)[columns], rows < len(history.periods)
    labels = {row: period_at(history.periods, row) for row in np.unique(rows)}
    table: dict[str, Any] = {
        "period": [labels[row].asfreq("Q") if q else labels[row] for row, q in zip(rows, slow, strict=True)]
    }
    if slow.any():
        table["month"] = 1 + _month(history, np.array([origin.now for origin in history.origins])[numbers])
    table["actual"] = np.where(inside, history.actual[np.where(inside, rows, 0), columns], np.nan)
    names = pd.Index([origin.label for origin in history.origins], tupleize_cols=False)
    index = pd.MultiIndex.from_arrays(
        [whole.series.to_flat_index()[columns], horizons, names[numbers]],
        names=["series", "horizon", "origin"],
    )
    forecasts = pd.DataFrame(table | dict(zip(("dfm", "ar", "mean"), found.T, strict=True)), index)

    fits = refits.table()
    remarks = [f"The model was fitted at {counted(len(fits), 'origin')}."]
    if pending := int(forecasts["actual"].isna().sum()):
        remarks.append(f"{counted(pending, 'forecast')} cannot be judged, since the data lack their period.")
    if refits.left_out:
        remarks.append(
            f"Some fits left out series with too few values in their window: {listed(refits.left_out)}."
        )
        warn(remarks[-1])
    if len(failed := fits.index[~fits["converged"]]):
        remarks.append(
            f"The fit did not converge at {listed(map(label, failed))}. Its forecasts are included."
        )
        warn(remarks[-1], ConvergenceWarning)
    return Backtest(forecasts, fits, plan[["row", "known"]].to_numpy(), tuple(remarks))
