"""Long tables: a row for each series and period, with columns that say which series it is."""

import re
from itertools import compress

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data._calendar import Calendar, label
from jaxdfm.data._record import quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._dates import Periods, read_periods
from jaxdfm.data.read._down import Columns, is_bookkeeping
from jaxdfm.data.read._grid import block
from jaxdfm.data.read._limits import check_cells
from jaxdfm.data.read._names import (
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
from jaxdfm.data.read._options import Options, pick
from jaxdfm.data.read._spelling import folded
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._values import read_values
from jaxdfm.data.read._words import NUMBER


def is_long(table: Table, columns: Columns) -> bool:
    """Whether dates recur beside labels, or a column called "value" stands beside labels."""
    if table.time is None:
        return False
    labels = [j for j in columns.textual if not headings.is_remark(columns.titles[j])]
    if any(j < value for j in labels for value in _value_columns(columns)):
        return True
    dates, first = table.grid.distinct(table.body, table.time)
    return len(first) <= 0.75 * len(dates) and bool(labels or _numeric_labels(table, columns, dates))


def read_long(table: Table, columns: Columns, options: Options) -> tuple[pd.DataFrame, Calendar | None]:
    """The panel, with a series for each combination of labels and each column of values."""
    grid = table.grid
    if table.time is None:
        raise InputError(
            f"A long table needs dates, and none were found. Give {option('dates')} or "
            f"{option('date_format')}."
        )
    measures, labelling = _roles(table, columns, table.time, options)
    descriptions = {j: column_description(grid, columns.titles[j], table.body, j) for j in labelling}
    for j, each in descriptions.items():
        if j < table.time and each.is_merged:
            descriptions[j] = each.carried_on()
    kept = matching(list(descriptions.values()), len(table.body), options, grid)
    filled = (block(grid.kinds, table.body[kept], measures) == NUMBER).any(axis=1)
    periods = read_periods(grid, table.body[kept], table.time, filled, options, grid.line)
    if (periods.positions < 0).any():
        kept = kept[periods.positions >= 0]
        periods = periods._replace(positions=periods.positions[periods.positions >= 0])
    if len(kept) < len(table.body):
        descriptions = {j: each.of(kept) for j, each in descriptions.items()}
    table = table._replace(body=table.body[kept])

    units, names = _units(table, descriptions, periods, measures.min(), options)
    check_cells(len(periods.index), len(names) * len(measures))
    codes = {j: columns.titles[j] for j in measures[:-1].tolist()}
    _refuse_duplicate_dates(table, list(descriptions.values()), codes, periods, units, names)
    values = np.full((len(periods.index), len(names), len(measures)), np.nan)
    values[periods.positions, units] = read_values(table, table.body, measures, options)
    titles = [columns.titles[j] or f"column {j + 1}" for j in measures]
    if not options.values:
        values, titles = _without_codes(values, titles, table)
    grid.facts["values"] = listed(titles)
    if len(titles) > 1:
        names = [f"{name} {title}".strip() for name in names for title in titles]
        text = (
            f"The table has several measures for each unit: {listed(titles)}. Each is a series of its own, "
            f"such as {quoted(names[0])}. To keep one, give {option('values', titles[0])}."
        )
        grid.record.add("measures", text, warning=not options.values)
    names = [name or (titles[0] if len(names) == 1 else "unnamed") for name in names]
    refuse_repeated(names, f"choose the columns that name them with {option('names')}")
    matrix = values.reshape(len(values), -1)
    _warn_of_near_duplicates(names, matrix, table)
    table.note_skipped_lines([] if columns.header is None else [columns.header])
    return pd.DataFrame(matrix, periods.index, names, copy=False), periods.calendar


def _units(
    table: Table, descriptions: dict[int, Description], periods: Periods, first_value: int, options: Options
) -> tuple[np.ndarray, list[str]]:
    """The unit, such as a country, that each row belongs to, and the names of the units."""
    asked = asked_for(list(descriptions.values()), options)
    keys = asked or _keys(descriptions, periods.positions, first_value)
    units = groups(keys, len(table.body))
    first = np.empty(units.max() + 1, int)
    first[units[::-1]] = np.arange(len(units))[::-1]
    of_units = [each.of(first) for each in keys]
    chosen = of_units if asked else fewest(of_units, len(first))
    note_measures(chosen, of_units, options, table.grid)
    attributes = [each for each in descriptions.values() if not any(each is key for key in keys)]
    _note_attributes(attributes, first[units], table)
    if not options.values:
        _warn_of_other_measures(attributes, first[units], table)
    return units, joined(chosen, len(first))


def _refuse_duplicate_dates(
    table: Table,
    descriptions: list[Description],
    codes: dict[int, str],
    periods: Periods,
    units: np.ndarray,
    names: list[str],
) -> None:
    """``codes`` has the titles of columns that were taken for values, but may be numeric labels."""
    cells = periods.positions * len(names) + units
    repeated = np.flatnonzero(np.bincount(cells) > 1)
    if len(repeated) == 0:
        return
    one, other = np.flatnonzero(cells == repeated[0])[:2]
    remedy = "Keep one of them."
    if differing := [each for each in descriptions if each.which[one] != each.which[other]]:
        remedy = (
            f"They differ in {quoted(differing[0].title)}: add it to {option('names')}, or choose with "
            f"{option('where')}."
        )
    else:
        for column, title in codes.items():
            first, second = table.grid.numbers[table.body[[one, other]], column]
            if first != second and first.is_integer() and second.is_integer():
                remedy += (
                    f" If {quoted(title)} is a code that tells series apart, add it to {option('names')}."
                )
                break
    period, lines = periods.index[periods.positions[one]], map(table.grid.line, table.body[[one, other]])
    raise InputError(
        f"Duplicate dates: series {quoted(names[units[one]])} has {label(period)} in both "
        f"{' and '.join(lines)}. {remedy}"
    )


def _without_codes(values: np.ndarray, titles: list[str], table: Table) -> tuple[np.ndarray, list[str]]:
    """Leave out the measures that never change within a unit, as its numeric code does not."""
    if len(titles) == 1 or len(values) < 3:
        return values, titles
    varies = (np.fmax.reduce(values) > np.fmin.reduce(values)).any(axis=0)
    if varies.all() or not varies.any():
        return values, titles
    text = f"Did not use the columns {listed(map(quoted, compress(titles, ~varies)))}, which never change."
    table.grid.record.add("dropped-columns", text)
    return values[:, :, varies], list(compress(titles, varies))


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
    found: list[int] = []
    for column in columns.numeric[: min(4, len(columns.numeric) - 1)].tolist():
        numbers = table.grid.numbers[table.body, column]
        if not (numbers == np.floor(numbers)).all():
            continue
        if headings.is_identifier(columns.titles[column]):
            found.append(column)
        elif len(columns.textual) == 0 and not found:
            which, units = pd.factorize(numbers)
            few = len(units) <= min(0.4 * len(dates), 2 * np.bincount(dates).max())
            if few and len(pd.unique(which * (dates.max() + 1) + dates)) == len(dates):
                found.append(column)
    return found


def _roles(table: Table, columns: Columns, time: int, options: Options) -> tuple[np.ndarray, list[int]]:
    """The columns that hold values, and those that describe them."""
    titles = list(columns.titles.values())
    present = [j for j in table.columns.tolist() if columns.filled[j] and j != time]
    measures = [pick(name, titles, "values", "column") for name in options.values] or _value_columns(columns)
    labels = [pick(name, titles, "names", "column") for name in options.names]
    labels += [pick(name, titles, "where", "column") for name in options.where]
    if len(columns.numeric) > 1:
        labels += _numeric_labels(table, columns, table.grid.distinct(table.body, time)[0])
    numeric = [j for j in columns.numeric.tolist() if columns.filled[j] and j not in labels]
    measures = measures or [j for j in numeric if not is_bookkeeping(table, columns, j)]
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


def _note_attributes(attributes: list[Description], unit_starts: np.ndarray, table: Table) -> None:
    """Record the unused columns, and warn where the scale of a row differs from that of its unit's first."""
    if attributes:
        text = f"Did not use the columns {listed(quoted(each.title) for each in attributes)}."
        table.grid.record.add("dropped-columns", text)
    for each in (each for each in attributes if headings.is_scale(each.title)):
        for row in np.flatnonzero(each.which != each.which[unit_starts])[:1]:
            was, now = (quoted(each.labels[each.which[place]]) for place in (unit_starts[row], row))
            text = (
                f"{quoted(each.title)} changes within a series, from {was} to {now}. The values were not "
                "rescaled."
            )
            table.grid.record.add("suspect-values", text, warning=True)


def _warn_of_other_measures(attributes: list[Description], unit_starts: np.ndarray, table: Table) -> None:
    """Decimals that change over time are a measure, even beside a column called "value"."""
    titles = [
        each.title
        for each in attributes
        if _is_measurement(each) and (each.which != each.which[unit_starts]).any()
    ]
    if titles:
        text = (
            f"Left out further columns of numbers: {listed(map(quoted, titles))}. To read one, give "
            f"{option('values', titles[0])}."
        )
        table.grid.record.add("measures", text, warning=True)
