"""From a column of dates as written to the periods of the panel."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data._calendar import MONTHS_IN, Calendar, calendar_at, calendar_of, index_of, label
from jaxdfm.data._record import Record, counted, quoted
from jaxdfm.data.read._grid import Grid, run
from jaxdfm.data.read._numeric_dates import numeric_dates
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._spelling import Spelling, spelled
from jaxdfm.data.read._words import DATE, NUMBER

_FREQUENCY_OF = {"year": "yearly", "half": "half-yearly", "quarter": "quarterly", "month": "monthly"}
_REGULAR = 0.8  # the share of its calendar that a reading of the dates must fill to count as regular


class Periods(NamedTuple):
    """The distinct periods in time order, and the position among them of each entry: -1 if it is left out."""

    index: pd.Index
    calendar: Calendar | None
    positions: np.ndarray


def read_periods(
    grid: Grid,
    rows: np.ndarray,
    column: int,
    filled: np.ndarray,
    options: Options,
    locate: Callable[[int], str],
) -> Periods:
    """The periods that some cells of a column name. ``filled`` says which entries come with a value."""
    record = grid.record
    which, first = grid.distinct(rows, column)
    worded = np.flatnonzero(grid.codes[first, column] != DATE)
    texts = [grid.text(row, column) for row in first[worded]]
    numeric = grid.kinds[first[worded], column] == NUMBER
    if numeric.all() and len(worded) == len(first) and not options.date_pattern:
        spellings = numeric_dates(texts, grid.numbers[first, column], record)
        if spellings is None:
            return _numbered(grid.numbers[first, column], which, record)
    else:
        spellings = [_spelling(text, options.date_pattern) for text in texts]

    def refuse(place: int) -> InputError:
        return InputError(
            f"{quoted(texts[place])} in {locate(first[worded[place]])} is not a date. Correct it, or give "
            f"the form of the dates with {option('date_format')}."
        )

    if None in spellings:
        raise refuse(spellings.index(None))
    stamps = np.nan_to_num(grid.numbers[:, column][run(first)]).astype(np.int64).view("M8[s]")
    form, kept = "day", np.ones(len(first), bool)
    if texts:
        fields = _resolved(pd.DataFrame(spellings), texts, options, record)
        stamps[worded] = _stamps(fields)
        if np.isnat(stamps).any():
            raise refuse(int(np.isnat(stamps[worded]).argmax()))
        if (fields["form"] != "day").any():
            forms = np.full(len(first), "day", object)
            forms[worded] = fields["form"]
            form = _chosen_form(forms, forms[np.bincount(which[filled], minlength=len(first)) > 0], options)
            kept = forms == form
    if not kept.all():
        record.add("frequency", f"Left out {counted(int((~kept).sum()), 'date')} of another frequency.")
    calendar = _calendar(stamps[kept], form, options)
    keys = calendar.places if calendar.frequency in MONTHS_IN else stamps[kept]
    representative = position = np.arange(len(keys))
    if not (keys[1:] > keys[:-1]).all():
        _, representative, position = np.unique(keys, return_index=True, return_inverse=True)
    calendar = Calendar(calendar.frequency, calendar.places[representative])
    positions = np.full(len(first), -1)
    positions[kept] = position
    return Periods(index_of(stamps[kept][representative], calendar), calendar, positions[which])


def in_order(periods: Periods, locate: Callable[[int], str], remedy: str, record: Record) -> np.ndarray:
    """The entries in time order, where each period must have just one."""
    entries = np.flatnonzero(periods.positions >= 0)
    positions = periods.positions[entries]
    if len(entries) > len(periods.index):
        repeated = np.flatnonzero(np.bincount(positions) > 1)
        one, other = entries[positions == repeated[0]][:2]
        raise InputError(
            f"Duplicate dates: {listed(map(label, periods.index[repeated[:1000]]), 4)}, first in "
            f"{locate(one)} and "
            f"{locate(other)}. Keep one of each. {remedy}".strip()
        )
    if (steps := np.diff(positions) < 0).any():
        was = "the newest came first" if steps.all() else "they were out of order"
        record.add("sorted", f"Sorted the periods, oldest first: {was} in the file.", warning=not steps.all())
    return entries[np.argsort(positions, kind="stable")]


def time_keys(labels: Iterable[object]) -> list[list[tuple[int, int, int, int]]]:
    """Keys that sort labels by time, with the month first and with the day first. Empty if one is no date."""
    dates = []
    for name in labels:
        found = _spelling(f"{name // 1:.0f}" if isinstance(name, float) else str(name), None)
        if found is None or found.year > 2299:
            return []
        dates.append(found)
    years = np.array([each.year for each in dates])
    years = _with_century(years) if years.max() < 100 else years
    keys = [
        (year, each.part, each.day, each.seconds - each.offset)
        for year, each in zip(years.tolist(), dates, strict=True)
    ]
    open_ = dates[0].form in ("either", "dotted")
    readings = [keys, [(year, day, part, time) for year, part, day, time in keys]] if open_ else [keys]
    return [each for each in readings if not open_ or max(key[1] for key in each) <= 12]


def _spelling(text: str, pattern: str | None) -> Spelling | None:
    if digits := re.fullmatch(r"([12]\d{3})(\d\d)?(\d\d)?", text) if not pattern else None:
        parts = [int(part) for part in digits.groups() if part]
        return Spelling(("year", "month", "day")[len(parts) - 1], *parts)
    return spelled(text, pattern)


def _numbered(numbers: np.ndarray, which: np.ndarray, record: Record) -> Periods:
    distinct, position = np.unique(numbers, return_inverse=True)
    if abs(distinct).max() > 2**62:
        raise InputError(
            f"The column of dates holds {abs(distinct).max():g}, which is no date. Check {option('dates')}."
        )
    index = pd.Index(distinct.astype(np.int64) if (distinct == distinct.round()).all() else distinct)
    uneven = len(distinct) > 2 and np.ptp(np.diff(distinct)) > 1e-6 * np.diff(distinct).max()
    text = f"The periods are numbers, from {index[0]} to {index[-1]}, and not dates."
    if uneven:
        text += f" They have holes or uneven steps. If they are dates, give {option('date_format')}."
    record.add("no-dates", text, warning=bool(uneven))
    return Periods(index, None, position[which])


def _resolved(fields: pd.DataFrame, texts: list[str], options: Options, record: Record) -> pd.DataFrame:
    """Settle what one date cannot: the century, whether 2001:1 is a quarter, and whether the day is first."""
    if (short := fields["year"] < 100).any():
        fields.loc[short, "year"] = years = _with_century(fields["year"][short].to_numpy())
        text = f"The years have two digits. They were read as {years.min()} to {years.max()}."
        record.add("dates", text, warning=True)
    if (open_ := fields["form"] == "part").any():
        form = _form_of_parts(fields[open_], texts[open_.argmax()], options)
        fields.loc[open_, "form"] = form
        if form in ("quarter", "half"):
            record.add("dates", f"Read dates such as {texts[open_.argmax()]} as {_FREQUENCY_OF[form]}.")
        if form == "year":
            fields.loc[open_, "part"] = 1
            record.add(
                "dates", f"Named each year such as {texts[open_.argmax()]} by the year in which it starts."
            )
    if (open_ := fields["form"].isin(["either", "dotted"])).any():
        differing = open_ & (fields["part"] != fields["day"])
        example = texts[differing.argmax()]
        if differing.any():
            if day_first := _day_is_first(fields[open_], example, options):
                fields.loc[open_, ["part", "day"]] = fields.loc[open_, ["day", "part"]].to_numpy(copy=True)
            record.add(
                "dates", f"Read dates such as {example} with the {'day' if day_first else 'month'} first."
            )
        fields.loc[open_, "form"] = "day"
    if fields["offset"].nunique() > 1 and fields["seconds"].nunique() > 1:
        fields["seconds"] -= fields["offset"]
        record.add("dates", "Converted the times to UTC, since their offsets differ.")
    return fields


def _with_century(years: np.ndarray) -> np.ndarray:
    """Years that run without a break and end at most ten years from now."""
    distinct = np.unique(years)
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    horizon = date.today().year + 10
    return horizon - (horizon - last) % 100 - (last - years) % 100


def _form_of_parts(fields: pd.DataFrame, example: str, options: Options) -> str:
    several_years, highest = fields["year"].nunique() > 1, fields["part"].max()
    if several_years and ((fields["year"] + 1) % 100 == fields["part"]).all():
        return "year"
    if highest > 4 or options.frequency == "monthly":
        return "month"
    if options.frequency in ("quarterly", "half-yearly"):
        return "quarter" if options.frequency == "quarterly" else "half"
    if several_years and set(fields["part"]) in ({1, 2, 3, 4}, {1, 2}):
        return "quarter" if highest == 4 else "half"
    if (several_years and fields["part"].nunique() == 1) or re.fullmatch(r"\d{4}[-/]?\d\d", example):
        return "month"
    raise InputError(
        f"Dates such as {quoted(example)} are ambiguous: they may count quarters or months. Give "
        f"{option('frequency', 'quarterly')} or {option('frequency', 'monthly')}."
    )


def _day_is_first(fields: pd.DataFrame, example: str, options: Options) -> bool:
    if options.date_format:
        return options.date_format == "day-first"
    if (high := int((fields["part"] > 12).sum()) - int((fields["day"] > 12).sum())) or (
        fields["part"] > 12
    ).any():
        return high > 0
    swapped = fields.assign(part=fields["day"], day=fields["part"])
    day_first, month_first = (_is_regular(_stamps(reading)) for reading in (swapped, fields))
    if day_first != month_first:
        return day_first
    if (fields["form"] == "dotted").all():  # no country writes the month first with dots
        return True
    raise InputError(
        f"Dates such as {quoted(example)} are ambiguous: the day or the month may come first. Give "
        f"{option('date_format', 'day-first')} or {option('date_format', 'month-first')}."
    )


def _is_regular(stamps: np.ndarray) -> bool:
    if np.isnat(stamps).any():
        return False
    calendar = calendar_of(stamps)
    # Twelve days at the start of each year are no calendar, but a week without its weekend is.
    return calendar.coverage >= (0.5 if calendar.frequency in ("daily", "monthly", "quarterly") else _REGULAR)


def _stamps(fields: pd.DataFrame) -> np.ndarray:
    """The first moment of each date, and NaT for one that the calendar does not have."""
    size = fields["form"].map({form: MONTHS_IN[name] for form, name in _FREQUENCY_OF.items()}).fillna(1)
    month = ((fields["part"] - 1) * size).to_numpy(np.int64)
    months = ((fields["year"].to_numpy() - 1970) * 12 + month).astype("M8[M]")
    days = months.astype("M8[D]") + (fields["day"].to_numpy() - 1).astype("m8[D]")
    valid = (month >= 0) & (month < 12) & (days.astype("M8[M]") == months)
    return np.where(valid, days + fields["seconds"].to_numpy().astype("m8[s]"), np.datetime64("NaT", "s"))


def _chosen_form(forms: np.ndarray, with_values: np.ndarray, options: Options) -> str:
    if (forms == forms[0]).all():
        return str(forms[0])
    present = {
        _FREQUENCY_OF.get(form, "daily"): str(form)
        for form in np.unique(with_values if len(with_values) else forms)
    }
    wanted = "daily" if options.frequency == "weekly" else options.frequency
    if wanted in present:
        return present[wanted]
    if len(present) == 1 and wanted is None:
        return next(iter(present.values()))
    counts = {name: int((forms == form).sum()) for name, form in present.items()}
    raise InputError(
        f"The table has mixed frequencies: {listed(f'{count:,} {name}' for name, count in counts.items())} "
        f"dates. Choose one, as in {option('frequency', max(counts, key=counts.__getitem__))}."
    )


def _calendar(stamps: np.ndarray, form: str, options: Options) -> Calendar:
    written = _FREQUENCY_OF.get(form)
    if options.frequency in MONTHS_IN and MONTHS_IN[options.frequency] >= MONTHS_IN.get(written or "", 1):
        return calendar_at(stamps, options.frequency)
    # Months three apart are quarters, but first quarters a year apart stay quarters.
    single = (stamps == stamps[0]).all()
    calendar = (
        calendar_at(stamps, written) if written and (form != "month" or single) else calendar_of(stamps)
    )
    if options.frequency not in (None, calendar.frequency):
        raise InputError(
            f"{option('frequency', options.frequency)} does not fit the dates, which are "
            f"{calendar.frequency}."
        )
    return calendar
