"""From a column of dates as written to the periods of the panel."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import MONTHS_IN, Record, calendar_at, calendar_of, counted, index_of, label, option, quoted
from jaxdfm.data.read._grid import Grid, block, run
from jaxdfm.data.read._numeric_dates import numeric_dates, other_origins
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._spelling import spelled_or_digits
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._words import DATE, NUMBER

_FREQUENCY_OF = {"year": "yearly", "half": "half-yearly", "quarter": "quarterly", "month": "monthly"}
_REGULAR = 0.8  # the share of its calendar that a reading of the dates must fill to count as regular


class Periods(NamedTuple):
    """The distinct periods in time order, and the position among them of each entry: -1 if it is left out."""

    index: pd.Index
    positions: np.ndarray


def read_periods(grid: Grid, rows: np.ndarray, column: int, series: np.ndarray, options: Options) -> Periods:
    """The periods that some cells of a column name. ``series`` are the columns that hold their values."""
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
        spellings = [spelled_or_digits(text, options.date_pattern) for text in texts]

    if None in spellings:
        raise no_date(texts[spellings.index(None)], grid.line(first[worded[spellings.index(None)]]))
    stamps = np.nan_to_num(grid.numbers[:, column][run(first)]).astype(np.int64).view("M8[s]")
    form, kept = "day", np.ones(len(first), bool)
    if texts:
        fields = _resolved(pd.DataFrame(spellings), texts, options, record)
        stamps[worded] = _stamps(fields)
        for place in np.flatnonzero(np.isnat(stamps[worded])):
            raise no_date(texts[place], grid.line(first[worded[place]]))
        if (fields["form"] != "day").any():
            forms = np.full(len(first), "day", object)
            forms[worded] = fields["form"]
            filled = (block(grid.kinds, rows, series) == NUMBER).any(axis=1)
            form = _chosen_form(forms, forms[np.bincount(which[filled], minlength=len(first)) > 0], options)
            kept = forms == form
    if not kept.all():
        record.add("frequency", f"Left out {counted(int((~kept).sum()), 'date')} of another frequency.")
    stamps, written = stamps[kept], _FREQUENCY_OF.get(form, "")
    if MONTHS_IN.get(options.frequency or "", 0) >= MONTHS_IN.get(written, 1):
        calendar = calendar_at(stamps, options.frequency or "")
    elif written and (form != "month" or (stamps == stamps[0]).all()):
        calendar = calendar_at(stamps, written)  # first quarters a year apart stay quarters
    else:
        calendar = calendar_of(stamps)  # but months three apart are quarters
    keys = calendar.places if calendar.frequency in MONTHS_IN else stamps
    representative = position = np.arange(len(keys))
    if not (keys[1:] > keys[:-1]).all():
        _, representative, position = np.unique(keys, return_index=True, return_inverse=True)
    calendar = calendar._replace(places=calendar.places[representative])
    positions = np.full(len(first), -1)
    positions[kept] = position
    return Periods(index_of(stamps[representative], calendar), positions[which])


def periods_of(table: Table, options: Options) -> Periods:
    """The periods of a table that has a row for each."""
    return read_periods(table.grid, table.body, table.time, np.setdiff1d(table.columns, table.time), options)


def no_date(text: str, place: str) -> InputError:
    """The refusal of values whose date is absent or cannot be read."""
    return InputError(
        f"{place.capitalize()} has values, but {f'{quoted(text)} is not a date' if text else 'no date'}. "
        f"Correct or remove it, or give the form of the dates with {option('date_format')}."
    )


def in_order(grid: Grid, rows: np.ndarray, periods: Periods, remedy: str = "") -> np.ndarray:
    """The rows in time order, where each period must have just one."""
    entries, positions = rows[periods.positions >= 0], periods.positions[periods.positions >= 0]
    if len(entries) > len(periods.index):
        repeated = np.flatnonzero(np.bincount(positions) > 1)
        one, other = entries[positions == repeated[0]][:2]
        raise InputError(
            f"Duplicate dates: {listed(map(label, periods.index[repeated[:1000]]), 4)}, first in "
            f"{grid.line(one)} and {grid.line(other)}. Keep one of each. {remedy}".strip()
        )
    if (steps := np.diff(positions) < 0).any():
        was = "the newest came first" if steps.all() else "they were out of order"
        grid.record.add("sorted", f"Sorted the periods: {was} in the file.", warning=not steps.all())
    return entries[np.argsort(positions, kind="stable")]


def _numbered(numbers: np.ndarray, which: np.ndarray, record: Record) -> Periods:
    distinct, position = np.unique(numbers, return_inverse=True)
    if abs(distinct).max() > 2**62:
        raise InputError(f"The column of dates holds {abs(distinct).max():g}. Check {option('dates')}.")
    index = pd.Index(distinct.astype(np.int64) if (distinct == distinct.round()).all() else distinct)
    uneven = len(distinct) > 2 and np.ptp(np.diff(distinct)) > 1e-6 * np.diff(distinct).max()
    text = f"The periods are numbers, from {index[0]} to {index[-1]}, and not dates."
    if uneven:
        remedy = other_origins(distinct) or f" If they are dates, give {option('date_format')}."
        text += f" They have holes or uneven steps.{remedy}"
    record.add("no-dates", text, warning=bool(uneven))
    return Periods(index, position[which])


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
            record.add("dates", f"Named years such as {texts[open_.argmax()]} by the one they start in.")
    if (open_ := fields["form"] == "third").any():
        fields.loc[open_, "form"] = "quarter"
        no_fourth = set(fields["part"][open_]) == {1, 2, 3} and fields["year"][open_].nunique() > 1
        if no_fourth and options.frequency != "quarterly":
            fields.loc[open_, "form"], fields.loc[open_, "part"] = "month", 4 * fields["part"][open_] - 3
            text = (
                f"Read dates such as {texts[open_.argmax()]} as thirds of a year, by their first month. "
                f"If they are quarters, give {option('frequency', 'quarterly')}."
            )
            record.add("dates", text, warning="-T" not in texts[open_.argmax()])
    if (open_ := fields["form"] == "week").any():
        days = pd.DatetimeIndex(_weeks(fields[open_], texts[open_.argmax()], record))
        for name, part in {"form": "day", "year": days.year, "part": days.month, "day": days.day}.items():
            fields.loc[open_, name] = part if name == "form" else part.fillna(0).to_numpy(np.int64)
    if (open_ := fields["form"].isin(["either", "dotted"])).any():
        differing = open_ & (fields["part"] != fields["day"])
        example = texts[differing.argmax()]
        if differing.any():
            if day_first := _day_is_first(fields[open_], example, options):
                fields.loc[open_, ["part", "day"]] = fields.loc[open_, ["day", "part"]].to_numpy(copy=True)
            leading = "day" if day_first else "month"
            record.add("dates", f"Read dates such as {example} with the {leading} first.")
        fields.loc[open_, "form"] = "day"
    if fields["offset"].nunique() > 1 and fields["seconds"].nunique() > 1:
        fields["seconds"] -= fields["offset"]
        record.add("dates", "Converted the times to UTC, since their offsets differ.")
    return fields


def _weeks(fields: pd.DataFrame, example: str, record: Record) -> np.ndarray:
    """The first day of each week: an ISO week's Monday, unless every year has 52 weeks, as in Stata."""
    years, weeks = (fields["year"].to_numpy() - 1970).astype("M8[Y]"), fields["part"].to_numpy()
    days = (7 * (weeks - 1)).astype("m8[D]")
    mondays = np.busday_offset(years + np.timedelta64(3, "D"), 0, "backward", weekmask="Mon") + days
    in_year = [(mondays + np.timedelta64(ahead, "D")).astype("M8[Y]") == years for ahead in (3, 10)]
    skipped = np.count_nonzero((weeks == 52) & in_year[1] & (years < years.max()))  # ISO has a week 53
    if weeks.min() < 1 or weeks.max() > 52 or ("W" in example and skipped <= ("-W" in example)):
        return np.where(in_year[0], mondays, np.datetime64("NaT", "D"))
    record.add("dates", "Read the weeks as Stata counts them: 52 in each year, from 1 January.")
    return years + days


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
    if (high := (fields[["part", "day"]] > 12).sum()).any():
        return bool(high["part"] > high["day"])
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
    present = {_FREQUENCY_OF.get(form, "daily"): form for form in sorted(set(with_values) or set(forms))}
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
