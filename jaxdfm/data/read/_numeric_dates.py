"""Dates that are written as numbers: 2001, 200101, 20011, 20010131, 2001.25, 2001.01, 01.2001 and 36892."""

import re

import numpy as np

from jaxdfm.data._calendar import MONTHS_IN, calendar_of
from jaxdfm.data._record import Record
from jaxdfm.data.read._spelling import Spelling

_FIRST_YEAR, _LAST_YEAR = 1000, 2299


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
    if not counting and looks_like_date(numbers).mean() > 0.8:
        return [
            _compact(int(n)) if fits else None
            for n, fits in zip(numbers, looks_like_date(numbers), strict=True)
        ]
    if whole and looks_like_year(numbers // 10).all() and set(numbers % 10) == {1, 2, 3, 4}:
        return [Spelling("quarter", *divmod(int(number), 10)) for number in numbers]
    if not whole and looks_like_year(np.floor(numbers)).all():
        return _fractional(texts, numbers)
    if (
        all(re.fullmatch(r"\d\d?\.[12]\d{3}", text) for text in texts)
        and numbers.max() < 13
        and numbers.min() > 1
    ):
        return [Spelling("part", int(text[-4:]), int(text[:-5])) for text in texts]
    if whole and numbers.min() > 366 and numbers.max() < 80_000 and len(numbers) > 2:
        return _serial(numbers, record)
    return None


def _compact(number: int) -> Spelling:
    if number > 10**7:
        return Spelling("day", number // 10000, number // 100 % 100, number % 100)
    return Spelling("part", *divmod(number, 100)) if number > 10**5 else Spelling("year", number)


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
    """Days since the end of 1899, as spreadsheets count. Other programs count from other days."""
    days = np.datetime64("1899-12-30") + numbers.astype("m8[D]")
    if calendar_of(days).frequency in MONTHS_IN:
        if len(set(days - days.astype("M8[M]"))) > 1 and not _at_month_ends(days):
            return None
    elif numbers.min() < 25_569 or calendar_of(days).frequency == "irregular":  # 25,569 is 1970
        return None
    text = (
        f"Read the numbers from {numbers.min():.0f} on as a spreadsheet's serial dates, starting "
        f"{days.min()}."
    )
    record.add("dates", text, warning=True)
    return [Spelling("day", day.year, day.month, day.day) for day in days.tolist()]


def _at_month_ends(days: np.ndarray) -> bool:
    return bool(((days + np.timedelta64(4, "D")).astype("M8[M]") > days.astype("M8[M]")).all())
