"""Where a series and a period stand in a panel, or in the calendar that continues it."""

import re
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.analysis.dfm._calendar import future_periods
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.data import calendar_of_index, label, span

_CODES = {"monthly": "M", "quarterly": "Q", "yearly": "Y"}
_FARTHEST = 10_000  # periods outside the sample


class Target(NamedTuple):
    """A value to estimate. ``row`` counts from the calendar's first period, and may lie outside it."""

    series: Hashable
    period: Any
    column: int
    row: int


def is_quarterly(problem: Problem) -> np.ndarray:
    """Whether each series is a quarterly one among monthly ones."""
    return np.arange(len(problem.series)) >= len(problem.series) - len(problem.aggregation)


def column_of(names: pd.Index, series: Any) -> int:
    """The position of the target series."""
    if isinstance(series, Hashable) and series in (known := list(names)):
        return known.index(series)
    from difflib import get_close_matches

    spelled = {str(name).upper(): name for name in names}
    near = [spelled[name] for name in get_close_matches(str(series).upper(), spelled, 3)]
    hint = f"Did you mean {listed(near)}?" if near else f"There are {listed(names)}."
    raise InputError(f"The target {series!r} is not one of the series. {hint}")


def find_target(problem: Problem, periods: pd.Index, offset: int, series: Any, period: Any) -> Target:
    """The target on ``periods``, in which the problem starts at ``offset``.

    Without a period, it is the one after the series' last value.
    """
    column = column_of(problem.series, series)
    quarterly = bool(is_quarterly(problem)[column])
    if period is None:
        if len(seen := np.flatnonzero(~np.isnan(problem.values[:, column]))) == 0:
            raise InputError(f"{series} has no value in these data, so name the period to estimate.")
        row = offset + int(seen[-1]) + (3 if quarterly else 1)
        period = period_at(periods, row)
    else:
        row, period = _row_of(periods, period, series, quarterly)
    if not -_FARTHEST < row < len(periods) + _FARTHEST:
        raise InputError(f"The period {label(period)} is too far from the data, which cover {span(periods)}.")
    return Target(problem.series[column], period.asfreq("Q") if quarterly else period, column, row)


def period_at(periods: pd.Index, row: int) -> Any:
    """The label of a row in the sample or after it."""
    return periods[row] if row < len(periods) else future_periods(periods, row + 1 - len(periods))[-1]


def common_calendar(calendars: Sequence[pd.Index]) -> tuple[pd.Index, list[int]]:
    """The periods that the calendars cover together, and the row at which each begins."""
    whole = calendars[0]
    for periods in calendars[1:]:
        if periods.equals(whole[: len(periods)]):
            continue
        if periods.dtype.kind != whole.dtype.kind or not len(periods.intersection(whole)):
            raise InputError(f"The calendars do not meet: one covers {span(whole)}, another {span(periods)}.")
        first, second = (whole, periods) if periods[0] in whole else (periods, whole)
        whole = first.append(second[~second.isin(first)])
    if whole.has_duplicates:
        raise InputError(f"Periods repeat: {listed(whole[whole.duplicated()].unique())}. Label each once.")
    offsets = [int(whole.get_loc(periods[0])) for periods in calendars]
    for periods, offset in zip(calendars, offsets, strict=True):
        if not periods.equals(whole[offset : offset + len(periods)]):
            raise InputError(
                f"The calendars do not meet: the vintage of {span(periods)} skips periods that another has, "
                "or labels them differently."
            )
    return whole, offsets


def _row_of(periods: pd.Index, period: Any, series: Any, quarterly: bool) -> tuple[int, Any]:
    """The row of a period, and its label in the calendar's own form."""
    if isinstance(periods, pd.DatetimeIndex) and (calendar := calendar_of_index(periods)):
        if calendar.frequency in _CODES and (np.diff(calendar.places) == 1).all():
            row, found = _row_of(
                periods.tz_localize(None).to_period(_CODES[calendar.frequency]), period, series, False
            )
            return row, found if row < 0 or row > len(periods) + _FARTHEST else period_at(periods, row)
        day = as_period(period).start_time if isinstance(period, str | pd.Period) else pd.Timestamp(period)
        period = day.tz_localize(periods.tz) if day.tz is None else day
    if isinstance(periods, pd.PeriodIndex):
        asked = as_period(period)
        if quarterly and asked.freqstr == "M" and asked.month % 3:
            raise InputError(
                f"{series} is quarterly, and {asked} is not the last month of a quarter. Ask for "
                f"{asked.asfreq('Q')}."
            )
        frequency = "Q" if quarterly else periods.freq
        if (first := asked.asfreq(frequency, "start")) != asked.asfreq(frequency, "end"):
            raise InputError(f"{asked} spans several periods of {series}. Ask for one, such as {first}.")
        found = first.asfreq(periods.freq, "end")
        return found.ordinal - periods[0].ordinal, found
    if isinstance(period, Hashable) and period in periods and not periods.has_duplicates:
        return int(periods.get_loc(period)), period
    ahead = future_periods(periods, _FARTHEST if periods.dtype.kind in "iu" else 1000)
    if isinstance(period, Hashable) and ahead.name != "horizon" and period in ahead:
        return len(periods) + int(ahead.get_loc(period)), period
    if ahead.name == "horizon" and isinstance(period, Integral) and period in ahead:
        return len(periods) + int(period) - 1, period
    raise InputError(
        f"The period {period!r} is not in the calendar of {span(periods)}, nor in its continuation, "
        f"{label(ahead[0])}, {label(ahead[1])} and so on."
    )


def as_period(period: Any) -> pd.Period:
    """A period, a date or their text, as a period."""
    if isinstance(period, pd.Period):
        return period
    text = re.sub(r"^(\d{4})[-: ]?M(\d\d?)$", r"\1-\2", label(period).strip().upper())
    try:
        # Only year-first spellings: pandas would guess at 01/02/2001.
        if re.fullmatch(r"\d{4}(-?Q[1-4]|-\d\d?(-\d\d?([ T][\d:.+-]+)?)?)?", text):
            return pd.Period(text)
    except ValueError:
        pass
    raise InputError(f"The period {period!r} is not a date. Write it as 2016Q4, 2016-12 or 2016-12-31.")
