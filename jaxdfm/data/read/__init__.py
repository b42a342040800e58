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

from jaxdfm._errors import InputError, listed
from jaxdfm.data import Record, calendar_of_index, close_holes, note_sparse_series, option, quoted
from jaxdfm.data.read._blocks import as_one, joint_periods, lend_titles, side_by_side
from jaxdfm.data.read._cells import read_cells
from jaxdfm.data.read._dates import periods_of
from jaxdfm.data.read._down import survey
from jaxdfm.data.read._finding import find_tables
from jaxdfm.data.read._formats import Loader, contents, parts
from jaxdfm.data.read._limits import LimitError
from jaxdfm.data.read._long import is_long, read_long
from jaxdfm.data.read._options import Options, checked, pick
from jaxdfm.data.read._rows import read_rows
from jaxdfm.data.read._seasons import unfolded
from jaxdfm.data.read._spelling import spelled_or_digits
from jaxdfm.data.read._table import Table, choice_of_tables
from jaxdfm.data.read._wide import read_wide

__all__ = ["read_panel"]

_RECORD_VERSION = 1


def read_panel(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    table: str | int | None = None,
    layout: str | None = None,
    header: int | Sequence[int] | None = None,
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
    zeros: str | Sequence[str] | None = None,
    flags: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a panel from a file as its publisher wrote it.

    It reads delimited text, workbooks, Parquet, Stata, MATLAB, R and npy, compressed or not. Most files need
    no option. Sheets, tables, lines and columns are counted from 1.

    Parameters
    ----------
    path
        The file. Its content tells the format, not its name.
    sheet
        The sheet, the MATLAB or R variable, or the file in a zip archive, by name or number.
    table
        One of several tables in the file, by number or by words of its title. ``"all"`` joins tables that
        stand side by side on their dates.
    layout
        Series in ``"columns"``, in ``"rows"``, or ``"long"``.
    header
        The line that holds the names of the columns, or the lines over which they run.
    dates
        The column that holds the dates, or ``"none"``.
    date_format
        ``"day-first"``, ``"month-first"``, a ``strptime`` pattern, or a count such as ``"days-since-1960"``.
    frequency
        ``"yearly"``, ``"half-yearly"``, ``"quarterly"``, ``"monthly"``, ``"weekly"`` or ``"daily"``: which to
        keep of several, or which periods the dates stand for.
    names
        The descriptive columns, or labelled rows of headings, that name the series.
    values
        The columns that hold the values.
    where
        Keep only the series with these descriptions, as in ``{"unit": "EUR", "geo": ["DE", "FR"]}``.
    na_values
        Further texts or numbers that mark a missing value.
    decimal
        ``"."`` or ``","``.
    separator
        One character, ``"tab"`` or ``"space"``.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    zeros
        Texts that stand for zero, such as ``"-"``.
    flags
        Further texts that may follow a number without changing it.

    Returns
    -------
    DataFrame
        Periods × series in float64, oldest first, with NaN for gaps. Years, quarters and months have a
        PeriodIndex. ``attrs["source"]`` says how the file was understood, ``attrs["changes"]`` lists what was
        skipped or interpreted, and ``attrs["transform"]`` maps series to FRED codes if there are any.

    Notes
    -----
    The table is found by where its dates are. Where a file can be read in two ways, the `InputError` names
    the option that settles it. Values are not transformed; `prepare` does that.

    Examples
    --------
    >>> import os, pathlib, tempfile
    >>> import jaxdfm
    >>> lines = ["quarter;DE;FR", "2024-Q1;0,2;0,3", "2024-Q2;-0,3;0,2", "2024-Q3;0,1;:"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "growth.csv")
    ...     _ = path.write_bytes(os.linesep.join(lines).encode())
    ...     x = jaxdfm.read_panel(path)
    >>> x["DE"].tolist(), x["FR"].tolist(), str(x.index[0])
    ([0.2, -0.3, 0.1], [0.3, 0.2, nan], '2024Q1')
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    options = checked(**given)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    try:
        found = _choose_table(parts(contents(file), options), options)
        facts, record = found.grid.facts, found.grid.record
        frame = unfolded(_read_table(found, options), options.frequency, record)
        calendar = calendar_of_index(frame.index)
        if calendar and options.frequency not in (None, calendar.frequency):
            raise InputError(f"{option('frequency', frequency)} does not fit {calendar.frequency} dates.")
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error.__cause__

    if found.grid.numbered and facts["layout"] == "columns":
        frame.columns = frame.columns.astype(int)
        del facts["lines"], facts["names"]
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
    facts, titles = tables[0].grid.facts, [each.title for each in tables]
    if name:
        facts["sheet"] = name
    if side_by_side(tables) and options.table in (None, "all"):
        return as_one(tables)
    if len(tables) > 1 and options.table is None:
        raise InputError(choice_of_tables(tables))
    place = pick(options.table or "1", titles, "table", "table")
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
        names = listed(map(quoted, serious), 20)
        raise InputError(
            f"Several sheets hold data: {names}. Choose one, as in {option('sheet', serious[0])}."
        )
    tables, skipped = found[serious[0]], [name for name in loaders if name != serious[0]]
    text = f"Read {quoted(serious[0])}, and not {listed(map(quoted, skipped))}; see {option('sheet')}."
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


def _read_table(table: Table, options: Options) -> pd.DataFrame:
    grid = table.grid
    grid.facts["lines"] = f"{grid.lines[table.body[0]]} to {grid.lines[table.body[-1]]}"
    if table.across or options.layout == "rows":
        grid.facts |= {"layout": "rows", "dates": None if table.time is None else grid.line(table.time)}
        return read_rows(table, options)
    grid.facts |= {"layout": "columns", "dates": None if table.time is None else f"column {table.time + 1}"}
    if table.blocks:
        lend_titles(table)
        table, periods = joint_periods(table, options)
        return read_wide(table, survey(table, options), periods, options)
    columns = survey(table, options)
    if options.layout == "long" or (options.layout is None and is_long(table, columns)):
        grid.facts["layout"] = "long"
        return read_long(table, columns, options)
    return read_wide(table, columns, None if table.time is None else periods_of(table, options), options)
