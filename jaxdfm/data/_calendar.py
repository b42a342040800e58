"""From dates to a calendar: the frequency, the index that suits it, and the holes in it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import listed
from jaxdfm.data._record import Record, counted

MONTHS_IN = {"yearly": 12, "half-yearly": 6, "quarterly": 3, "monthly": 1}
FREQUENCIES = (*MONTHS_IN, "weekly", "daily")
_PERIOD_CODES = {"yearly": "Y", "quarterly": "Q", "monthly": "M"}
_LONGEST_CLOSURE = 10  # days; markets close for up to a week and its weekends


class Calendar(NamedTuple):
    """The frequency of some dates, and each date's place on a scale where a period is one step."""

    frequency: str
    places: np.ndarray

    @property
    def coverage(self) -> float:
        """The share of the periods from the first to the last that are there."""
        places = np.unique(self.places)
        if self.frequency == "irregular" or len(places) < 2:
            return float(self.frequency != "irregular")
        return len(places) / ((places[-1] - places[0]) / np.gcd.reduce(np.diff(places)) + 1)


def calendar_of(stamps: np.ndarray) -> Calendar:
    """The longest period in which no two different ``datetime64`` stamps fall, if they are so spaced."""
    seconds = stamps.astype("M8[s]").astype(np.int64)
    distinct = seconds if (np.diff(seconds) > 0).all() else np.unique(seconds)
    gaps = np.diff(distinct // 86400)
    if len(gaps) == 0:
        return Calendar("daily", seconds // 86400)
    if gaps.min() == 0:
        return Calendar("intraday", seconds)
    usual = np.median(gaps)
    if usual >= 26:
        steps = np.diff(distinct.astype("M8[s]").astype("M8[M]").astype(np.int64))
        if steps.min() == 0:
            return Calendar("irregular", seconds)
        common = np.gcd.reduce(steps)
        return calendar_at(stamps, next(name for name, size in MONTHS_IN.items() if common % size == 0))
    if usual in (7, 14) and gaps.min() >= 3:
        if (weeks := _weeks_of_52(stamps)) is not None:
            return Calendar("weekly", weeks)
        # Weeks are centred on the usual weekday, so that a holiday's shift stays in its week.
        weekday = np.bincount(distinct // 86400 % 7).argmax()
        return Calendar("weekly", (seconds // 86400 - weekday + 3) // 7)
    return Calendar("daily", seconds // 86400) if usual <= 2 else Calendar("irregular", seconds)


def _weeks_of_52(stamps: np.ndarray) -> np.ndarray | None:
    """The weeks since 1970, if every year has 52 that count from 1 January, as in Stata."""
    years = stamps.astype("M8[Y]")
    week, day = np.divmod((stamps.astype("M8[D]") - years).astype(np.int64), 7)
    return None if day.any() or week.max() > 51 else 52 * years.astype(np.int64) + week


def calendar_at(stamps: np.ndarray, frequency: str) -> Calendar:
    """The years, half-years, quarters or months in which the stamps fall."""
    return Calendar(frequency, stamps.astype("M8[M]").astype(np.int64) // MONTHS_IN[frequency])


def index_of(stamps: np.ndarray, calendar: Calendar) -> pd.Index:
    """Periods for years, quarters and months, whatever day stands for them, and dates otherwise."""
    if calendar.frequency in _PERIOD_CODES:
        return pd.PeriodIndex.from_ordinals(calendar.places, freq=_PERIOD_CODES[calendar.frequency])
    if calendar.frequency == "half-yearly":
        stamps = (calendar.places * 6).astype("M8[M]")
    return pd.DatetimeIndex(stamps.astype("M8[s]"))


def calendar_of_index(index: pd.Index) -> Calendar | None:
    """The calendar of an index of dates or periods, and None for any other index."""
    if isinstance(index, pd.PeriodIndex):
        for frequency, code in _PERIOD_CODES.items():
            if index.freqstr.split("-")[0] == code:
                return Calendar(frequency, index.asi8)
        index = index.to_timestamp()
    return calendar_of(index.tz_localize(None).to_numpy()) if isinstance(index, pd.DatetimeIndex) else None


def label(period: object) -> str:
    """A period for a message, without a time of day that says nothing."""
    return str(period).removesuffix(" 00:00:00")


def span(index: pd.Index) -> str:
    """``1960-01 to 2019-06``."""
    return label(index[0]) if len(index) == 1 else f"{label(index[0])} to {label(index[-1])}"


def close_holes(frame: pd.DataFrame, calendar: Calendar, record: Record) -> pd.DataFrame:
    """Give each period that a sorted frame skips an empty row, so that no lag reaches across it.

    Days and irregular dates have no fixed calendar, so there the holes are only reported.
    """
    steps, index = np.diff(calendar.places), frame.index
    if len(steps) < 2 or calendar.frequency == "intraday":
        return frame
    if calendar.frequency == "irregular" or steps.min() == 0:
        text = "The dates are not evenly spaced, or mix frequencies. Methods count each row as one period."
        record.add("irregular", text, warning=True)
        return frame
    step = _usual_closure(calendar.places, record) if calendar.frequency == "daily" else np.gcd.reduce(steps)
    before = np.flatnonzero(steps > step)
    if len(before) == 0:
        return frame
    holes = listed((f"between {label(index[i])} and {label(index[i + 1])}" for i in before[:1000]), 3)
    if calendar.frequency == "daily" or calendar.coverage < 0.1:
        text = f"The calendar has holes: {holes}. Methods count each row as one period."
        record.add("holes", text, warning=True)
        return frame
    places = np.arange(calendar.places[0], calendar.places[-1] + 1, step)
    text = (
        f"The {calendar.frequency} calendar has holes: {holes}. "
        f"Added {counted(len(places) - len(index), 'empty period')} for them."
    )
    if len(before) >= 4 and len(set(steps[before])) == 1 and np.median(np.diff(before)) == 1:
        text += f" The frequencies look mixed: {span(index[before[0] : before[-1] + 2])} has a lower one."
    record.add("holes", text, warning=True)
    return frame.reindex(_filled_index(index, calendar, places))


def _usual_closure(days: np.ndarray, record: Record) -> int:
    """The longest step between days that is no hole: 1, unless the days are those of a working week."""
    weekdays = np.bincount(days % 7, minlength=7)
    if weekdays.min() > weekdays.max() / 2:
        return 1
    worked = np.flatnonzero(weekdays > weekdays.max() / 2)
    absent = np.isin(np.arange(days[0], days[-1]) % 7, worked).sum() - np.isin(days[:-1] % 7, worked).sum()
    if absent:
        record.add("holes", f"The calendar skips {counted(absent, 'working day')}, as it would for holidays.")
    return _LONGEST_CLOSURE


def _filled_index(index: pd.Index, calendar: Calendar, places: np.ndarray) -> pd.Index:
    """The index with a label for each of ``places``, counted on from the last label that there is."""
    last = np.searchsorted(calendar.places, places, side="right") - 1
    ahead = places - calendar.places[last]
    if isinstance(index, pd.PeriodIndex) and index.freqstr.split("-")[0] in _PERIOD_CODES.values():
        return index[last] + ahead
    unit = {"months": MONTHS_IN[calendar.frequency]} if calendar.frequency in MONTHS_IN else {"weeks": 1}
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    moved = [stamps[i] + pd.DateOffset(int(n), **unit) for i, n in zip(last, ahead, strict=True)]
    if calendar.frequency == "weekly" and _weeks_of_52(stamps.tz_localize(None).to_numpy()) is not None:
        days = (places // 52).astype("M8[Y]") + (places % 52 * 7).astype("m8[D]")
        moved = list(pd.DatetimeIndex(days).tz_localize(stamps.tz) + (stamps[0] - stamps[0].normalize()))
    filled = pd.DatetimeIndex(moved, name=index.name).as_unit(stamps.unit)
    return filled.to_period(index.freq) if isinstance(index, pd.PeriodIndex) else filled


def note_sparse_series(present: np.ndarray, series: pd.Index, calendar: Calendar, record: Record) -> None:
    """Warn of series that have values at a lower frequency than the table, such as quarters among months."""
    if present.all():
        return
    adjacent = (present[1:] & present[:-1]).any(axis=0)
    names = [series[j] for j in np.flatnonzero(~adjacent) if present[:, j].sum() >= 3]
    if names:
        text = (
            f"Mixed frequencies: the dates are {calendar.frequency}, but these series never have two values "
            f"in a row: {listed(names)}. The periods between are gaps."
        )
        record.add("mixed-frequencies", text, names, warning=True)
