"""Reading a panel from a file as its publisher wrote it.

Every format becomes a grid of cells (`_formats`). The tables in it are found by where the dates are
(`_finding`), and one is read in its layout (`_wide`, `_rows` or `_long`).
"""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data._calendar import Calendar, close_holes, note_sparse_series
from jaxdfm.data._record import Record, quoted
from jaxdfm.data.read._cells import read_cells
from jaxdfm.data.read._dates import read_periods, time_keys
from jaxdfm.data.read._down import survey
from jaxdfm.data.read._finding import find_tables
from jaxdfm.data.read._formats import NPY, Loader, array, contents, parts
from jaxdfm.data.read._limits import LimitError
from jaxdfm.data.read._long import is_long, read_long
from jaxdfm.data.read._options import Options, checked, numbered, pick
from jaxdfm.data.read._rows import read_rows
from jaxdfm.data.read._table import Table
from jaxdfm.data.read._wide import read_wide
from jaxdfm.data.read._words import NUMBER

__all__ = ["read_panel"]

_RECORD_VERSION = 1


def read_panel(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    layout: str | None = None,
    header: int | None = None,
    dates: str | int | None = None,
    date_format: str | None = None,
    frequency: str | None = None,
    names: str | Sequence[str] | None = None,
    values: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a panel from delimited text, a workbook, Parquet, Stata or npy, compressed or not.

    Most files need no option. Where a file can be read in two ways, the error names the option that
    settles it. Sheets, tables, lines and columns are counted from 1.

    Args:
        path: The file. Its content tells the format, not its name.
        sheet: The sheet of a workbook or the file in a zip archive, by name or number.
        table: One of several tables in the file, by number or by words of its title.
        layout: Series in ``"columns"``, in ``"rows"``, or ``"long"``.
        header: The line that holds the names of the columns.
        dates: The column that holds the dates, or ``"none"``.
        date_format: ``"day-first"``, ``"month-first"`` or a ``strptime`` pattern.
        frequency: ``"yearly"``, ``"half-yearly"``, ``"quarterly"``, ``"monthly"``, ``"weekly"`` or
            ``"daily"``: which to keep of several, or which periods the dates stand for.
        names: The descriptive columns, or labelled rows of headings, that name the series.
        values: The columns that hold the values.
        where: Keep only the series with these descriptions, as in ``{"unit": "EUR", "geo": ["DE", "FR"]}``.
        na_values: Further texts or numbers that mark a missing value.
        decimal: ``"."`` or ``","``.
        separator: One character, ``"tab"`` or ``"space"``.
        encoding: The encoding of a text file, such as ``"cp1250"``.

    Returns:
        Periods × series in float64, oldest first, with NaN for gaps. Years, quarters and months have a
        PeriodIndex. ``attrs["source"]`` says how the file was understood, ``attrs["changes"]`` lists what
        was skipped or interpreted, and ``attrs["transform"]`` maps series to FRED codes if there are any.
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    options = checked(**given)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    try:
        data = contents(file)
        if isinstance(data, bytes) and data.startswith(NPY):
            frame, calendar, facts, record = _read_array(data, options)
        else:
            found = _choose_table(parts(data, options), options)
            del data
            frame, calendar = _read_table(found, options)
            facts, record = found.grid.facts, found.grid.record
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error.__cause__

    attrs = dict(frame.attrs)
    present = (cells := frame.to_numpy()) == cells
    if calendar is not None:
        note_sparse_series(present, frame.columns, calendar, record)
        frame = close_holes(frame, calendar, record)
    if len(empty := frame.columns[~present.any(axis=0)]):
        record.add("empty-series", f"{len(empty):,} of the series have no values: {listed(empty)}.", empty)
    source = {
        "version": _RECORD_VERSION,
        "file": file.name,
        **facts,
        "frequency": calendar and calendar.frequency,
    }
    frame.attrs = attrs | {"source": source, "changes": record.entries}
    record.announce()
    return frame


def _read_array(data: bytes, options: Options) -> tuple[pd.DataFrame, None, dict[str, Any], Record]:
    for name, value in options._asdict().items():
        if value and (name, value) not in (("layout", "rows"), ("layout", "columns"), ("dates", "none")):
            raise InputError(f"An npy file is a bare array, so {option(name)} does not apply to it.")
    values = array(data)
    frame = pd.DataFrame(values.T if options.layout == "rows" else values, copy=False)
    return frame, None, {"format": "npy", "layout": options.layout or "columns"}, Record("read")


def _choose_table(loaders: dict[str, Loader], options: Options) -> Table:
    if not loaders:
        raise InputError("There is no visible sheet or file in it.")
    if options.sheet is not None and "" in loaders:
        raise InputError(f"{option('sheet')} applies to workbooks and archives, and this is neither.")
    if options.sheet is not None or len(loaders) == 1:
        name = list(loaders)[pick(options.sheet or "1", list(loaders), "sheet", "sheet")]
        tables = find_tables(loaders[name](), options)
    else:
        name, tables = _only_sheet_with_data(loaders, options)
    titles = [each.title for each in tables]
    if len(tables) > 1 and options.table is None:
        raise InputError(
            f"There are {len(tables)} tables: {numbered(titles)}. Choose one, as in {option('table', 1)}."
        )
    place = pick(options.table or "1", titles, "table", "table")
    facts = tables[place].grid.facts
    if name:
        facts["sheet"] = name
    if len(tables) > 1:
        facts["table"] = f"{place + 1} of {len(tables)}: {titles[place]}"
    return tables[place]


def _only_sheet_with_data(loaders: dict[str, Loader], options: Options) -> tuple[str, list[Table]]:
    """Sheets of notes and contents may hold a few numbers and dates, but far fewer than a sheet of data."""
    found, problems = {}, []
    for name, load in loaders.items():
        try:
            found[name] = find_tables(load(), options)
        except LimitError:
            raise
        except InputError as error:
            problems.append(f"{quoted(name)}: {error}")
    if not found:
        raise InputError(f"No sheet holds a panel. {' '.join(problems[:3])}")
    dated = {name: tables for name, tables in found.items() if any(map(_has_periods, tables))}
    sizes = {name: sum(each.size for each in tables) for name, tables in (dated or found).items()}
    serious = [name for name, size in sizes.items() if size >= min(50, 0.1 * max(sizes.values()))]
    if len(serious) > 1:
        raise InputError(
            f"Several sheets hold data: {listed(map(quoted, serious), 20)}. Choose one, as in "
            f"{option('sheet', serious[0])}."
        )
    tables, skipped = found[serious[0]], [name for name in loaders if name != serious[0]]
    text = (
        f"Read {quoted(serious[0])}, and not {listed(map(quoted, skipped))}; {option('sheet')} chooses "
        "another."
    )
    # A larger table without dates may be the panel itself, with dates in a form that is not known.
    undated = [each.size for name in skipped for each in found.get(name, ()) if each.time is None]
    rival = max(undated, default=0) > sizes[serious[0]]
    tables[0].grid.record.add("sheet", text, warning=rival)
    return serious[0], tables


def _has_periods(table: Table) -> bool:
    """Whether there are dates, unlike the few start and end dates in a list of series."""
    if table.time is None or table.across:
        return table.across
    heading = "".join(table.grid.text(row, table.time) for row in table.above[-1:])
    listing = re.search("start|series end|update|first|last|latest|base", heading, re.I)
    return not listing and len(table.grid.distinct(table.body, table.time)[1]) >= 3


def _read_table(table: Table, options: Options) -> tuple[pd.DataFrame, Calendar | None]:
    grid = table.grid
    grid.facts["lines"] = f"{grid.lines[table.body[0]]} to {grid.lines[table.body[-1]]}"
    if table.across or options.layout == "rows":
        grid.facts |= {"layout": "rows", "dates": None if table.time is None else grid.line(table.time)}
        return read_rows(table, options)
    columns = survey(table, options)
    grid.facts["dates"] = None if table.time is None else f"column {table.time + 1}"
    if options.layout == "long" or (options.layout is None and is_long(table, columns)):
        grid.facts["layout"] = "long"
        return read_long(table, columns, options)
    grid.facts["layout"] = "columns"
    periods = None
    if table.time is not None:
        numbers = grid.numbers_by_row - (grid.kinds[:, table.time] == NUMBER)
        periods = read_periods(grid, table.body, table.time, numbers[table.body] > 0, options, grid.line)
    return read_wide(table, columns, periods, options)
