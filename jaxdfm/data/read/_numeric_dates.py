"""Dates that are written as numbers: 2001, 200101, 20011, 20010131, 2001.25, 2001.01, 01.2001 and 36892."""

import re

import numpy as np

from jaxdfm.data import MONTHS_IN, Record, calendar_of, option
from jaxdfm.data.read._spelling import Spelling, spelled_or_digits

_FIRST_YEAR, _LAST_YEAR = 1000, 2299
_SPREADSHEET = "1899-12-30"
_ORIGINS = ("1960", "1970", "1904", _SPREADSHEET)  # Stata and SAS; R and Unix; Excel for Mac; Excel
_MATLAB_AHEAD = 693_960  # days by which its count exceeds a spreadsheet's


def looks_like_year(numbers: np.ndarray) -> np.ndarray:
    """Which numbers could be years."""
    return (numbers >= _FIRST_YEAR) & (numbers <= _LAST_YEAR) & (numbers == np.floor(numbers))


def looks_like_date(numbers: np.ndarray) -> np.ndarray:
    """Which numbers could be years, or dates as YYYYMM or YYYYMMDD."""
    with np.errstate(invalid="ignore"):
        months = np.where(numbers > 1e7, numbers // 100, numbers)
        valid = (months >= 160001) & (months <= 100 * _LAST_YEAR + 12) & (abs(months % 100 - 6.5) < 6)
        valid &= (numbers < 1e7) | (abs(numbers % 100 - 16) <= 15)
    return looks_like_year(numbers) | (valid & (numbers == np.floor(numbers)))


def numeric_dates(texts: list[str], numbers: np.ndarray, record: Record) -> list[Spelling | None] | None:
    """The dates that distinct numbers stand for, with None for a stray one; or None if they are not dates."""
    if not np.isfinite(numbers).all() or abs(numbers).max() > 1e9:
        return None
    whole = (numbers == np.floor(numbers)).all()
    counting = whole and numbers.min() <= 1
    if not counting and (fit := looks_like_date(numbers)).mean() > 0.8:
        return [spelled_or_digits(f"{number:.0f}") for number in np.where(fit, numbers, 0)]
    if whole and looks_like_year(numbers // 10).all() and set(numbers % 10) == {1, 2, 3, 4}:
        return [Spelling("quarter", *divmod(int(number), 10)) for number in numbers]
    if not whole and looks_like_year(np.floor(numbers)).all():
        return _fractional(texts, numbers)
    if all(re.fullmatch(r"(0?[1-9]|1[012])\.[12]\d{3}", text) for text in texts):
        return [Spelling("part", int(text[-4:]), int(text[:-5])) for text in texts]
    return _serial(numbers, record) if whole and numbers.min() > 366 and len(numbers) > 2 else None


def other_origins(numbers: np.ndarray, taken: str = "") -> str:
    """Advice on the days from which the numbers may count, if any suit them as well as that ``taken``."""
    fits = {name: _misfit(_days(numbers, name)) for name in _ORIGINS if abs(numbers).max() < 1e6}
    latest = np.datetime64("today") + np.timedelta64(366, "D")
    best = [name for name, misfit in fits.items() if misfit <= min(1, *fits.values()) and name != taken]
    ways = [
        f"{option('date_format', f'days-since-{name}')} starts them at {_days(numbers, name).min()}"
        for name in best
        if _days(numbers, name).max() <= latest
    ]
    return f" If they count days from another origin, {', and '.join(ways)}." if ways else ""


def _fractional(texts: list[str], numbers: np.ndarray) -> list[Spelling | None] | None:
    years, rest = np.divmod(numbers, 1)
    hundredths = np.round(100 * rest, 6)
    if set(hundredths) <= set(range(1, 13)):  # a spreadsheet turns October, 2001.10, into 2001.1
        parts = hundredths.astype(int).tolist()
    elif set(hundredths) - {0, 50} and all(re.fullmatch(r"\d{4}[.,]([1-9]|1[012])", text) for text in texts):
        parts = [int(text[5:]) for text in texts]
    else:
        # Fractions of a year, which stand for the start or the middle of a month.
        for shift in (0, 0.5):
            months = 12 * numbers - shift
            if (abs(months - months.round()) < 0.07).all():
                return [Spelling("month", int(m) // 12, int(m) % 12 + 1) for m in months.round()]
        return None
    return [Spelling("part", int(year), part) for year, part in zip(years, parts, strict=True)]


def _serial(numbers: np.ndarray, record: Record) -> list[Spelling | None] | None:
    """Days as spreadsheets count them, or as MATLAB does, from the year 0."""
    matlab = numbers.min() > _MATLAB_AHEAD
    days = _days(numbers - _MATLAB_AHEAD * matlab, _SPREADSHEET)
    if days.max() > np.datetime64("2119") or _misfit(days) > 1:
        return None
    if not matlab and days.min() < np.datetime64("1970") and calendar_of(days).frequency not in MONTHS_IN:
        return None
    whose = "MATLAB's" if matlab else "a spreadsheet's"
    text = f"Read the numbers from {numbers.min():.0f} on as {whose} serial dates, starting {days.min()}."
    record.add("dates", text + other_origins(numbers, _SPREADSHEET), warning=True)
    return [Spelling("day", day.year, day.month, day.day) for day in days.tolist()]


def _days(numbers: np.ndarray, origin: str) -> np.ndarray:
    return np.datetime64(origin, "D") + numbers.astype("m8[D]")


def _misfit(days: np.ndarray) -> float:
    """0 for the first or last days of months and for working days, up to 1 for other calendars, else 2."""
    frequency = calendar_of(days).frequency
    if frequency not in MONTHS_IN:
        return 2 if frequency == "irregular" else round(1 - np.is_busday(days).mean(), 1)
    months = days.astype("M8[M]")
    since, until = (days - months).astype(int), (months + np.timedelta64(1, "M") - days).astype(int)
    if since.max() == 0 or until.max() == 1:
        return 0
    return 1 if np.ptp(since) == 0 or until.max() <= 4 else 2
