"""Long tables: a row for each series and period, with columns that say which series it is."""

import re
from itertools import compress

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import label, option, quoted
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read import _names as naming
from jaxdfm.data.read._dates import Periods, read_periods
from jaxdfm.data.read._down import Columns, is_bookkeeping
from jaxdfm.data.read._grid import firsts
from jaxdfm.data.read._limits import check_cells
from jaxdfm.data.read._names import Description, column_description, groups
from jaxdfm.data.read._options import Options, pick
from jaxdfm.data.read._spelling import folded
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._values import read_values


def is_long(table: Table, columns: Columns) -> bool:
    """Whether dates recur beside labels, or a column called "value" stands beside labels."""
    if table.time is None:
        return False
    labels = [j for j in columns.textual if not headings.is_remark(columns.titles[j])]
    if any(j < value for j in labels for value in _value_columns(columns)):
        return True
    dates, first = table.grid.distinct(table.body, table.time)
    return len(first) <= 0.75 * len(dates) and bool(labels or _numeric_labels(table, columns, dates))


def read_long(table: Table, columns: Columns, options: Options) -> pd.DataFrame:
    """The panel, with a series for each combination of labels and each column of values."""
    grid = table.grid
    if table.time is None:
        raise InputError(f"A long table needs dates. Give {option('dates')} or {option('date_format')}.")
    measures, labelling = _roles(table, columns, table.time, options)
    descriptions = {j: column_description(grid, columns.titles[j], table.body, j) for j in labelling}
    for j, each in descriptions.items():
        if j < table.time and each.is_merged:
            descriptions[j] = each.carried_on()
    if ": " in grid.text(table.body[0], table.time):  # SDMX with labels after all its codes
        descriptions = {j: each.without_labels() for j, each in descriptions.items()}
    kept = naming.matching(list(descriptions.values()), len(table.body), options, grid)
    periods = read_periods(grid, table.body[kept], table.time, measures, options)
    if (periods.positions < 0).any():
        kept = kept[periods.positions >= 0]
        periods = periods._replace(positions=periods.positions[periods.positions >= 0])
    if len(kept) < len(table.body):
        descriptions = {j: each.of(kept) for j, each in descriptions.items()}
    table = table._replace(body=table.body[kept])

    units, names = _units(table, descriptions, periods, measures.min(), options)
    check_cells(len(periods.index), len(names) * len(measures))
    cells = periods.positions * len(names) + units
    if (times := np.bincount(cells)).max() > 1:
        pair = np.flatnonzero(cells == times.argmax())[:2]
        period, unit = divmod(times.argmax(), len(names))
        codes = {j: columns.title(j) for j in measures[:-1].tolist()}
        raise InputError(
            f"Duplicate dates: series {quoted(names[unit])} has {label(periods.index[period])} in both "
            f"{' and '.join(map(grid.line, table.body[pair]))}. {_remedy(table, pair, descriptions, codes)}"
        )
    values = np.full((len(periods.index), len(names), len(measures)), np.nan)
    values[periods.positions, units] = read_values(table, table.body, measures, options)
    titles = [*map(columns.title, measures)]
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
    names = naming.finished(names if names != [""] else titles, ["unnamed"] * len(names), table)
    matrix = values.reshape(len(values), -1)
    _warn_of_near_duplicates(names, matrix, table)
    table.note_skipped_lines([columns.header])
    return pd.DataFrame(matrix, periods.index, names, copy=False)


def _units(
    table: Table, descriptions: dict[int, Description], periods: Periods, first_value: int, options: Options
) -> tuple[np.ndarray, list[str]]:
    """The unit, such as a country, that each row belongs to, and the names of the units."""
    asked = naming.asked_for(list(descriptions.values()), options)
    keys = asked or _keys(descriptions, periods.positions, first_value)
    units = groups(keys, len(table.body))
    first = firsts(units)
    of_units = [each.of(first) for each in keys]
    chosen = of_units if asked else naming.fewest(of_units, len(first))
    naming.note_measures(chosen, of_units, options, table.grid)
    if attributes := [each for each in descriptions.values() if not any(each is key for key in keys)]:
        _note_attributes(attributes, first[units], table, bool(options.values))
    return units, naming.joined(chosen, len(first))


def _remedy(table: Table, pair: np.ndarray, labels: dict[int, Description], codes: dict[int, str]) -> str:
    """Advice for two entries of one series and period. ``codes`` are measures that may be numeric labels."""
    for each in labels.values():
        if np.ptp(each.which[pair]):
            return f"They differ in {quoted(each.title)}: add it to {option('names')} or {option('where')}."
    for column, title in codes.items():
        numbers = table.grid.numbers[table.body, column]
        if np.ptp(numbers[pair]) > 0 and not (numbers[pair] % 1).any():
            text = f"If {quoted(title)} is a code that tells series apart, add it to {option('names')}."
            parts = {4: "quarterly", 12: "monthly"}.get(np.nanmax(numbers))
            return text + (f" If it divides the year, give {option('frequency', parts)}." if parts else "")
    return "Keep one of them."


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
        text = f"These were read as two series, but may be one name spelled in two ways: {listed(pairs)}."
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
    # Numbers with value labels identify units if no other column can. The last are likelier to be measures.
    found += [j for j in columns.numeric.tolist() if j in table.grid.labels and j not in found]

    def variety(some: list[int]) -> int:
        keys = (column_description(table.grid, "", table.body, j) for j in [*columns.textual, *some])
        return len(pd.unique(groups([*keys], len(dates)) * len(dates) + dates))

    for column in reversed([j for j in found if j in table.grid.labels]):
        if variety(rest := [j for j in found if j != column]) == variety(found):
            found = found if headings.is_identifier(columns.titles[column]) else rest
    return found


def _roles(table: Table, columns: Columns, time: int, options: Options) -> tuple[np.ndarray, list[int]]:
    """The columns that hold values, and those that describe them."""
    titles = [*map(columns.title, columns.titles)]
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
    as a status or SDMX's ACTION does, so they count only where they are needed.
    """
    count, periods = len(positions), int(positions.max()) + 1

    def distinct(keys: list[Description]) -> int:
        return len(pd.unique(groups(keys, count) * periods + positions))

    def follows_date(each: Description) -> bool:
        by_period = np.empty(periods, int)
        by_period[positions] = each.which
        return len(each.labels) > 1 and bool((by_period[positions] == each.which).all()) and periods < count

    most = count if periods == 1 else max(1, 0.6 * count)
    few = {j: each for j, each in descriptions.items() if len(each.labels) <= most}
    usable = {
        j: each for j, each in few.items() if not (headings.is_remark(each.title) or follows_date(each))
    }
    leading = [each for j, each in usable.items() if j < first_value and each.title != "ACTION"]
    keys = [each for each in leading if not _is_measurement(each)]
    for each in [each for each in usable.values() if not any(each is key for key in keys)]:
        if (before := distinct(keys)) == count:
            break
        keys += [each] * (distinct([*keys, each]) > before)
    return keys


def _is_measurement(each: Description) -> bool:
    return any(text.lstrip("-").replace(".", "", 1).isdigit() and "." in text for text in each.labels[:50])


def _note_attributes(
    attributes: list[Description], unit_starts: np.ndarray, table: Table, asked: bool
) -> None:
    """Record the unused columns. One that changes within a series may be a scale, or another measure."""
    record, measures = table.grid.record, []
    record.add("dropped-columns", f"Did not use the columns {listed(quoted(c.title) for c in attributes)}.")
    for each in attributes:
        for row in np.flatnonzero(each.which != each.which[unit_starts])[:1]:
            was, now = (quoted(each.labels[each.which[place]]) for place in (unit_starts[row], row))
            if headings.is_scale(each.title):
                text = f"{quoted(each.title)} changes within a series, from {was} to {now}."
                record.add("suspect-values", f"{text} The values were not rescaled.", warning=True)
            measures += [each.title] * (_is_measurement(each) and not asked)
    if measures:
        text = f"Left out further columns of numbers: {listed(map(quoted, measures))}. To read one, give "
        record.add("measures", f"{text}{option('values', measures[0])}.", warning=True)
