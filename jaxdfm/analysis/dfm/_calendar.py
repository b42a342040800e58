"""Calendars: quarterly series on a monthly one, periods that a user names, and the periods after a sample."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from jaxdfm._errors import InputError, listed
from jaxdfm.analysis._panel import Panel, as_panel, positions


def joined(x: Any, quarterly: Any) -> tuple[Panel, int]:
    """The monthly series and then the quarterly ones, each in its quarter's last month; and their number.

    ``quarterly`` is None, a table, or the names of the columns of ``x`` that are quarterly.
    """
    read = partial(as_panel, allow_missing=True, allow_empty=True, min_periods=1)
    monthly = read(x)
    if quarterly is None:
        return monthly, 0
    if isinstance(quarterly, str | list | tuple | pd.Index):
        chosen = positions(
            monthly.series, [quarterly] if isinstance(quarterly, str) else quarterly, "quarterly"
        )
        if not chosen:
            return monthly, 0
        slow, monthly = (
            columns(monthly, chosen),
            columns(monthly, np.delete(np.arange(len(monthly.series)), chosen)),
        )
    else:
        slow = read(quarterly, name="quarterly")
    if len(both := monthly.series.intersection(slow.series)):
        raise InputError(f"{listed(both)} stand in both x and quarterly. Keep each series in one of them.")
    months, ends = _months(monthly.periods), _quarter_ends(slow, own_rows=slow.periods is not monthly.periods)
    known = ~np.isnan(slow.values).all(axis=1)
    ends, values = ends[known], slow.values[known]
    if len(ends) and (ends.min() - 2 > months.max() or ends.max() < months.min()):
        raise InputError(
            f"The calendars do not meet: x runs from {months.min()} to {months.max()}, and quarterly from "
            f"{ends.min()} to {ends.max()}. Give both for the same years."
        )
    every = months.append(ends)
    periods = pd.period_range(every.min(), every.max(), name=monthly.periods.name)
    count = len(monthly.series)
    table = np.full((len(periods), count + len(slow.series)), np.nan)
    table[periods.get_indexer(months), :count], table[periods.get_indexer(ends), count:] = (
        monthly.values,
        values,
    )
    return Panel(table, periods, monthly.series.append(slow.series)), len(slow.series)


def columns(panel: Panel, chosen: Any) -> Panel:
    """The series in these places."""
    return Panel(panel.values[:, chosen], panel.periods, panel.series[chosen])


def days_apart(periods: pd.Index) -> float | None:
    """The usual number of days between the periods, if they are dates."""
    if isinstance(periods, pd.PeriodIndex) and len(periods):
        periods = periods if len(periods) > 1 else pd.period_range(periods[0], periods=2)
        return float(np.median(np.diff(periods[:50].asfreq("D").asi8)))
    if isinstance(periods, pd.DatetimeIndex) and len(periods) > 1:
        return float((periods[1:] - periods[:-1]).median() / pd.Timedelta(days=1))
    return None


def _months(periods: pd.Index) -> pd.PeriodIndex:
    months = _dated(periods, "x")
    step = days_apart(months)
    months = months.asfreq("M")
    if months.has_duplicates or (step is not None and step > 62):
        raise InputError(
            "Beside quarterly series, x needs one row for each month, but its periods are "
            f"{listed(periods, 3)}."
        )
    return months


def _quarter_ends(panel: Panel, *, own_rows: bool) -> pd.PeriodIndex:
    """The month in which each row's quarter ends. Without ``own_rows`` they are a monthly table's."""
    periods = _dated(panel.periods, "quarterly")
    months = periods.asfreq("M", "end")
    places = months.month % 3
    # Dates may also name each quarter by its first day, as FRED's do.
    first_days = (
        isinstance(panel.periods, pd.DatetimeIndex) and ((places == 1) & (panel.periods.day <= 4)).all()
    )
    if first_days and own_rows:
        months = months + 2
    elif not isinstance(periods.freq, offsets.QuarterEnd):
        rows, wrong = np.nonzero(~np.isnan(panel.values) & np.asarray(places != 0)[:, None])
        if len(rows):
            raise InputError(
                f"The quarterly series {panel.series[wrong[0]]} has a value in {months[rows[0]]}, which does "
                "not end a quarter. Put quarterly values in March, June, September and December, or index "
                "them by quarters."
            )
    if months.has_duplicates or (days_apart(periods) or 0) > 300:
        raise InputError(
            f"quarterly needs one row for each quarter, but its periods are {listed(periods, 3)}."
        )
    return months


def _dated(periods: pd.Index, name: str) -> pd.PeriodIndex:
    if isinstance(periods, pd.PeriodIndex) and not periods.hasnans:
        return periods
    if isinstance(periods, pd.DatetimeIndex) and not periods.hasnans:
        return periods.tz_localize(None).to_period("M")
    raise InputError(
        f"Mixing frequencies needs dates, but the rows of {name} are labelled {listed(periods, 3)}. Give it "
        "a PeriodIndex or a DatetimeIndex."
    )


def named_periods(periods: pd.Index, named: Any, argument: str) -> np.ndarray:
    """Which periods ``named`` means: a label, a slice, a list of those, or a boolean for each period.

    As in pandas, a slice includes its end, and with dates "2020" or "2020Q2" stand for all their periods.
    """
    chosen = np.zeros(len(periods), bool)
    several = isinstance(named, list | set | range | np.ndarray | pd.Index | pd.Series)
    items = [] if named is None else list(named) if several else [named]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(periods):
            raise InputError(f"{argument} has {len(items)} booleans, but there are {len(periods)} periods.")
        return np.array(items)
    places = pd.Series(np.arange(len(periods)), periods)
    for item in items:
        try:
            found = np.atleast_1d(places.loc[str(item) if isinstance(item, pd.Period) else item])
        except (KeyError, TypeError, ValueError, pd.errors.IndexingError):
            found = np.zeros(0, int)
        if not len(found):
            raise InputError(
                f"{argument} names {item!r}, which is not among the periods, {periods[0]} to {periods[-1]}."
            )
        chosen[found] = True
    return chosen


def future_periods(periods: pd.Index, horizon: int) -> pd.Index:
    """The periods after the sample, or the horizons 1 … h if the sample's labels have no regular step."""
    ahead = np.arange(1, horizon + 1)
    if isinstance(periods, pd.PeriodIndex):
        step = np.gcd.reduce(np.diff(periods.asi8)) or periods.freq.n
        return pd.PeriodIndex.from_ordinals(
            periods.asi8[-1] + step * ahead, freq=periods.freq, name=periods.name
        )
    if isinstance(periods, pd.DatetimeIndex) and (dates := _future_dates(periods, horizon)) is not None:
        return dates.as_unit(periods.unit).rename(periods.name)
    if periods.dtype.kind in "iu" and len(steps := np.unique(np.diff(periods))) == 1 and steps[0] > 0:
        return pd.Index(periods[-1] + steps[0] * ahead, name=periods.name)
    return pd.RangeIndex(1, horizon + 1, name="horizon")


def _future_dates(dates: pd.DatetimeIndex, horizon: int) -> pd.DatetimeIndex | None:
    gaps = (dates[1:] - dates[:-1]).unique()
    if len(gaps) == 1 and gaps[0] < pd.Timedelta(days=1):
        return pd.date_range(dates[-1], periods=horizon + 1, freq=gaps[0])[1:]
    # Days and months are counted on the wall clock, on which a midnight can be skipped or repeated.
    clock = dates.tz_localize(None)
    step = dates.freq or next((step for step in _steps(clock) if _follows(clock, step)), None)
    if step is None:
        return None
    future = pd.date_range(clock[-1], periods=horizon + 1, freq=step)[1:]
    if dates.tz is None:
        return future
    return future.tz_localize(dates.tz, ambiguous=np.ones(horizon, bool), nonexistent="shift_forward")


def _steps(dates: pd.DatetimeIndex) -> Iterator[Any]:
    """The calendars that these dates might follow. pandas' own inference issues a warning."""
    if len(dates) < 2:
        return
    first, second = dates[:2]
    if months := 12 * (second.year - first.year) + second.month - first.month:
        monthly = (offsets.MonthBegin, offsets.MonthEnd, offsets.BusinessMonthBegin, offsets.BusinessMonthEnd)
        yield from (kind(months) for kind in monthly)
        yield pd.DateOffset(months=months)
        yield offsets.WeekOfMonth(months, week=min((first.day - 1) // 7, 3), weekday=first.weekday())
    yield from (second - first, offsets.BusinessDay(), offsets.BusinessHour(), offsets.SemiMonthEnd())


def _follows(dates: pd.DatetimeIndex, step: Any) -> bool:
    return all(
        (pd.date_range(dates[0], periods=count, freq=step) == dates[:count]).all()
        for count in (min(len(dates), 8), len(dates))
    )
