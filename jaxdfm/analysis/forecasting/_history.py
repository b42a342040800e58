"""What was known at each origin of a backtest. Every forecast and every fit gets its data from here."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._arguments import integer
from jaxdfm._errors import InputError, listed
from jaxdfm.analysis._panel import positions
from jaxdfm.analysis.dfm import Problem, as_period, common_calendar, is_quarterly, on_other_data
from jaxdfm.data import calendar_of_index, label, outlying, span, window


class Origin(NamedTuple):
    """One date of a backtest. Rows count from the start of the common calendar.

    Attributes:
        label: A period, or the label of a vintage.
        now: The row of the period in which the forecast is made.
        first: The row at which its window starts.
        source: The data from that row on, of which only those that are ``published`` may be used.
        published: Which values were known.
        usable: Which of those are no outliers.
    """

    label: Hashable
    now: int
    first: int
    source: np.ndarray
    published: np.ndarray
    usable: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """The window, with NaN for whatever was not known or is an outlier."""
        return np.where(self.usable, self.source, np.nan)


@dataclass(frozen=True)
class History:
    """The origins, and the values that their forecasts are judged by, on one calendar."""

    periods: pd.Index
    origins: list[Origin]
    actual: np.ndarray


class Schedule(NamedTuple):
    """The arguments of `backtest` that decide the origins and their windows."""

    start: Any
    end: Any
    step: int
    window: int | None
    outliers: float | None


def from_delays(whole: Problem, delays: Any, schedule: Schedule) -> History:
    """Cut one panel, in its own units, as it would have been known in each period."""
    values, periods = whole.values, whole.periods
    rows = np.flatnonzero(window(periods, schedule.start, schedule.end))
    rows = rows[len(rows) // 2 if schedule.start is None else 0 :: schedule.step]
    released = np.arange(len(values))[:, None] + _delays(whole, delays)
    released = np.where(np.isnan(values), len(values), released)
    origins = [
        _origin(periods[now], now, 0, values[: now + 1], released[: now + 1] <= now, schedule)
        for now in rows.tolist()
    ]
    return History(periods, origins, values)


def from_vintages(
    whole: Problem, vintages: Mapping[Hashable, Any], actual: str, schedule: Schedule
) -> History:
    """Take each vintage, a pair (monthly, quarterly), as an origin."""
    problems = []
    for name, vintage in vintages.items():
        try:
            problems.append(on_other_data(whole, *vintage)[0])
        except InputError as error:
            raise InputError(f"Vintage {label(name)}: {error}") from None
    periods, offsets = common_calendar([problem.periods for problem in problems])
    names, dates = list(vintages), _dates(list(vintages))
    ends = np.array([offset + _last_row(one.values) for one, offset in zip(problems, offsets, strict=True)])
    if dates is None and (np.diff(ends) < 0).any():
        late = label(names[np.diff(ends).argmin() + 1])
        raise InputError(f"Vintage {late} ends before the one ahead of it. Give the vintages oldest first.")
    now = ends if dates is None else _rows_at(periods, dates, ends)
    if (early := now < ends).any():
        place = early.argmax()
        raise InputError(
            f"Vintage {label(names[place])} has values for {label(periods[ends[place]])}, which lies after "
            "its date. Label each vintage by the day on which it was known."
        )

    known = np.full((len(periods), len(whole.series)), np.nan)
    for problem, offset in list(zip(problems, offsets, strict=True))[:: -1 if actual == "first" else 1]:
        np.copyto(known[offset:][: len(problem.values)], problem.values, where=~np.isnan(problem.values))
    index = pd.Index(names, tupleize_cols=False) if dates is None else dates
    chosen = np.flatnonzero(window(index, schedule.start, schedule.end))[:: schedule.step]
    origins = [
        _origin(
            names[i], int(now[i]), offsets[i], problems[i].values, ~np.isnan(problems[i].values), schedule
        )
        for i in chosen
    ]
    return History(periods, origins, known)


def _origin(
    name: Hashable, now: int, offset: int, values: np.ndarray, known: np.ndarray, schedule: Schedule
) -> Origin:
    skip = 0 if schedule.window is None else max(now + 1 - schedule.window - offset, 0)
    values, published = values[skip:], known[skip:]
    usable = published
    if schedule.outliers is not None and (present := published.any(axis=0)).any():
        usable = published.copy()
        usable[:, present] &= ~outlying(np.where(published, values, np.nan)[:, present], schedule.outliers)[0]
    return Origin(name, int(now), offset + skip, values, published, usable)


def _delays(whole: Problem, delays: Any) -> np.ndarray:
    """The rows by which each series' publication follows its period."""
    if isinstance(delays, str) and delays == "edge":
        # A quarterly series that ends m months early has a delay from m − 2 to m. The longest is safe.
        return _last_row(whole.values) - np.array([_last_row(column[:, None]) for column in whole.values.T])
    if not isinstance(delays, Mapping | pd.Series):
        if isinstance(delays, str):
            raise InputError(
                f"delays must be a number, a mapping from series to numbers or 'edge', not {delays!r}."
            )
        return np.full(len(whole.series), integer("delays", 0 if delays is None else delays, 0))
    rows = np.zeros(len(whole.series), int)
    given = dict(delays.items())
    rows[positions(whole.series, given, "delays")] = [
        integer(f"The delay of {name}", delay, 0) for name, delay in given.items()
    ]
    if len(absent := [name for name in whole.series[is_quarterly(whole)] if name not in given]):
        raise InputError(f"delays has none for the quarterly series {listed(absent)}. Give it in months.")
    return rows


def _last_row(values: np.ndarray) -> int:
    return int(np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=0))


def _dates(names: list[Hashable]) -> pd.DatetimeIndex | None:
    """The last day that each label stands for, if all are dates."""
    try:
        if any(isinstance(name, int | np.integer) for name in names):
            return None
        dates = pd.DatetimeIndex([as_period(name).asfreq("D", "end").start_time for name in names])
    except InputError:
        return None
    if not dates.is_monotonic_increasing:
        raise InputError(
            f"The vintages, {span(pd.Index(names))}, are not in time order. Give the oldest first."
        )
    return dates


def _rows_at(periods: pd.Index, dates: pd.DatetimeIndex, otherwise: np.ndarray) -> np.ndarray:
    """The rows in which the dates fall, on a calendar of months, quarters or years."""
    calendar = calendar_of_index(periods)
    code = {"monthly": "M", "quarterly": "Q", "yearly": "Y"}.get(calendar.frequency) if calendar else None
    if calendar is None or code is None:
        return otherwise
    frequency = periods.freq if isinstance(periods, pd.PeriodIndex) else code
    return dates.to_period(frequency).asi8 - calendar.places[0]
