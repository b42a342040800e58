"""Long tables: a row for each series and period, with columns that say which series it is."""

import re

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import _headings as headings
from jaxdfm.data._calendar import Calendar, label
from jaxdfm.data._dates import read_periods
from jaxdfm.data._down import Columns
from jaxdfm.data._grid import block
from jaxdfm.data._limits import check_cells
from jaxdfm.data._names import (
    Description,
    asked_for,
    column_description,
    fewest,
    groups,
    joined,
    matching,
    note_measures,
    refuse_repeated,
)
from jaxdfm.data._options import Options, pick
from jaxdfm.data._record import option, quoted
from jaxdfm.data._spelling import folded
from jaxdfm.data._tables import Table, account_for_notes
from jaxdfm.data._values import read_values
from jaxdfm.data._words import NUMBER


def is_long(table: Table, columns: Columns) -> bool:
    """Whether dates recur beside labels, or a column called "value" stands beside labels."""
    if table.time is None:
        return False
    labels = [
        j
        for j in columns.textual
        if columns.filled[j] > len(table.body) / 2 and not headings.is_remark(columns.titles[j])
    ]
    if labels and _value_columns(columns):
        return True
    dates, first = table.grid.distinct(table.body, table.time)
    return len(first) <= 0.75 * len(dates) and bool(labels or _numeric_labels(table, columns, dates))


def read_long(table: Table, columns: Columns, options: Options) -> tuple[pd.DataFrame, Calendar | None]:
    """The panel, with a series for each combination of labels and each column of values."""
    grid, time = table.grid, table.time
    if time is None:
        raise InputError(
            f"A long table needs dates, and none were found. Give {option('dates')} or {option('date_format')}."
        )
    measures, labelling = _roles(table, columns, options)
    descriptions = {j: column_description(grid, columns.titles[j], table.body, j) for j in labelling}
    rows = table.body[kept := matching(list(descriptions.values()), len(table.body), options, grid)]
    filled = (block(grid.kinds, rows, measures) == NUMBER).any(axis=1)
    periods = read_periods(grid, rows, time, filled, options, grid.line)
    inside = periods.positions >= 0
    rows, positions = rows[inside], periods.positions[inside]
    if len(rows) < len(table.body):
        descriptions = {j: each.of(kept[inside]) for j, each in descriptions.items()}

    asked = asked_for(list(descriptions.values()), options)
    keys = asked or _keys(descriptions, positions, measures.min())
    series = groups(keys, len(rows))
    count = int(series.max()) + 1
    check_cells(len(periods.index), count * len(measures))
    first = np.empty(count, int)
    first[series[::-1]] = np.arange(len(rows))[::-1]
    each_series = [each.of(first) for each in keys]
    chosen = each_series if asked else fewest(each_series, count)
    names = joined(chosen, count)
    if len(repeated := np.flatnonzero(np.bincount(cells := positions * count + series) > 1)):
        one, other = np.flatnonzero(cells == repeated[0])[:2]
        differing = [each for each in descriptions.values() if each.which[one] != each.which[other]]
        remedy = f"Keep one of them, or add the column that tells them apart to {option('names')}."
        if differing:
            remedy = f"They differ in {quoted(differing[0].title)}: add it to {option('names')}, or choose with {option('where')}."
        raise InputError(
            f"Duplicate dates: series {quoted(names[series[one]])} has {label(periods.index[positions[one]])} in both "
            f"{grid.line(rows[one])} and {grid.line(rows[other])}. {remedy}"
        )
    note_measures(chosen, each_series, options, grid)
    _note_attributes(
        [each for each in descriptions.values() if not any(each is key for key in keys)], series, first, table
    )

    values = np.full((len(periods.index), count, len(measures)), np.nan)
    values[positions, series] = read_values(table, rows, measures, options)
    titles = [columns.titles[j] or f"column {j + 1}" for j in measures]
    grid.facts["values"] = listed(titles)
    if len(measures) > 1:
        names = [f"{name} {title}".strip() for name in names for title in titles]
        text = (
            f"The table has several measures for each unit: {listed(titles)}. Each is a series of its own, such "
            f"as {quoted(names[0])}. To keep one, give {option('values', titles[0])}."
        )
        grid.record.add("measures", text, warning=not options.values)
    names = [name or (titles[0] if count == 1 else "unnamed") for name in names]
    refuse_repeated(names, f"choose the columns that name them with {option('names')}")
    _warn_of_near_duplicates(names, values.reshape(len(values), -1), table)
    account_for_notes(table, [] if columns.header is None else [columns.header])
    return pd.DataFrame(values.reshape(len(values), -1), periods.index, names, copy=False), periods.calendar


def _warn_of_near_duplicates(names: list[str], values: np.ndarray, table: Table) -> None:
    """A label that is typed in two ways splits its series into two that never overlap."""
    seen: dict[str, int] = {}
    pairs = []
    for place, name in enumerate(names):
        other = seen.setdefault(re.sub(r"[\W_]", "", folded(name)), place)
        if other != place and np.isnan(values[:, place] + values[:, other]).all():
            pairs.append(f"{quoted(names[other])} and {quoted(name)}")
    if pairs:
        text = (
            f"These were read as different series, but may be one name spelled in two ways: {listed(pairs)}."
        )
        table.grid.record.add("names", text, warning=True)


def _value_columns(columns: Columns) -> list[int]:
    return [j for j in columns.numeric if columns.filled[j] and headings.is_value(columns.titles[j])][:1]


def _numeric_labels(table: Table, columns: Columns, dates: np.ndarray) -> list[int]:
    """Leading columns of whole numbers that identify units: by their heading, or by having each date once."""
    found = []
    for column in columns.numeric[: min(4, len(columns.numeric) - 1)]:
        numbers = table.grid.numbers[table.body, column]
        if not (numbers == np.floor(numbers)).all():
            continue
        which, units = pd.factorize(numbers)
        once = len(pd.unique(which * (dates.max() + 1) + dates)) == len(dates) and len(units) <= 0.4 * len(
            dates
        )
        unlabelled = len(columns.textual) == 0 and not found
        if headings.is_identifier(columns.titles[column]) or (
            once and unlabelled and len(units) <= 2 * np.bincount(dates).max()
        ):
            found.append(int(column))
    return found


def _roles(table: Table, columns: Columns, options: Options) -> tuple[np.ndarray, list[int]]:
    """The columns that hold values, and those that describe them."""
    assert table.time is not None
    titles = list(columns.titles.values())
    present = [
        int(j) for j in np.concatenate([columns.numeric, columns.textual, columns.dated]) if columns.filled[j]
    ]
    measures = [pick(name, titles, "values", "column") for name in options.values] or _value_columns(columns)
    labels = [pick(name, titles, "names", "column") for name in options.names]
    labels += [pick(name, titles, "where", "column") for name in options.where]
    labels += _numeric_labels(table, columns, table.grid.distinct(table.body, table.time)[0])
    numeric = [j for j in columns.numeric.tolist() if columns.filled[j] and j not in labels]
    if not measures:
        counter = (np.diff(table.grid.numbers[table.body, numeric[0]]) == 1).all() if numeric else False
        numeric = numeric[bool(counter and headings.is_counter(titles[numeric[0]])) :]
        measures = [j for j in numeric if not (headings.is_time(titles[j]) and len(titles[j]) > 2)]
    if not measures:
        raise InputError(f"No column of values was found. Name it with {option('values')}.")
    # Beside a column called "value", other numbers are codes and attributes. Otherwise they are measures.
    unused = [] if measures == _value_columns(columns) else numeric
    return np.array(measures), sorted(j for j in present if j not in measures and j not in unused)


def _keys(descriptions: dict[int, Description], positions: np.ndarray, first_value: int) -> list[Description]:
    """The descriptions that define a series.

    Those before the values are taken for dimensions. Those after them often change from period to period,
    as a status does, so they count only where they are needed.
    """
    count, periods = len(positions), int(positions.max()) + 1

    def distinct(group: np.ndarray) -> int:
        return len(pd.unique(group * periods + positions))

    def follows_date(each: Description) -> bool:
        by_period = np.empty(periods, int)
        by_period[positions] = each.which
        return len(each.labels) > 1 and bool((by_period[positions] == each.which).all()) and periods < count

    usable = {
        j: each
        for j, each in descriptions.items()
        if not headings.is_remark(each.title)
        and not follows_date(each)
        and (len(each.labels) <= max(1, 0.6 * count) or periods == 1)
    }
    keys = [each for j, each in usable.items() if j < first_value and not _is_measurement(each)]
    group = groups(keys, count)
    for each in usable.values():
        if (before := distinct(group)) == count:
            break
        if distinct(finer := groups([*keys, each], count)) > before:
            keys, group = [*keys, each], finer
    return keys


def _is_measurement(each: Description) -> bool:
    return any(text.lstrip("-").replace(".", "", 1).isdigit() and "." in text for text in each.labels[:50])


def _note_attributes(
    attributes: list[Description], series: np.ndarray, first: np.ndarray, table: Table
) -> None:
    if attributes:
        text = f"Did not use the columns {listed(quoted(each.title) for each in attributes)}."
        table.grid.record.add("dropped-columns", text)
    for each in attributes:
        if headings.is_scale(each.title) and len(
            changing := np.flatnonzero(each.which != each.which[first][series])
        ):
            here, there = (
                quoted(each.labels[each.which[i]]) for i in (first[series[changing[0]]], changing[0])
            )
            text = f"{quoted(each.title)} changes within a series, from {here} to {there}. The values were not rescaled."
            table.grid.record.add("suspect-values", text, warning=True)
