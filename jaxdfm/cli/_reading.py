"""The file argument and the flags for reading and preparing it, declared once for every command.

A command takes a first parameter ``source: Source``, and a decorator puts FILE and the flags in its place::

    @with_source(preparing=True)
    def analyze(source: Source, out: Path | None = None) -> None:
        published = source.read()
        frame = source.prepare(published)

``source.path`` is the file, and ``source.flags`` the flags that were given, for a command that repeats
the run. The flags mirror the keywords of `read_panel` and `prepare`, so no command may reuse their names.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from jaxdfm import InputError
from jaxdfm._advice import command_line

if TYPE_CHECKING:
    import pandas as pd

_Command = Callable[..., None]

# name: (type, placeholder, help). Flags of type list may be repeated.
_READING: dict[str, tuple[Any, str, str]] = {
    "sheet": (str, "NAME", "Sheet, MATLAB or R variable, or file of an archive, by name or number from 1."),
    "table": (str, "NUMBER", "Which of several tables, by number from 1 or words of its title, or all."),
    "layout": (str, "KIND", "Series in columns, in rows, or long. Default: detected."),
    "header": (str, "LINE", "Line that holds the names of the columns, or lines such as 2,3."),
    "dates": (str, "COLUMN", "Column that holds the dates, or none."),
    "date_format": (str, "FORMAT", "day-first, month-first, a pattern such as %d%b%Y, or days-since-1960."),
    "frequency": (str, "NAME", "yearly, half-yearly, quarterly, monthly, weekly or daily."),
    "names": (list[str], "COLUMN", "Column that names the series. Repeatable."),
    "values": (list[str], "COLUMN", "Column of a long table that holds the values. Repeatable."),
    "where": (list[str], "COLUMN=VALUE", "Keep only the series with this description. Repeatable."),
    "na_values": (list[str], "TEXT", "A further mark for a missing value. Repeatable."),
    "zeros": (list[str], "TEXT", "A mark that stands for zero, such as a dash. Repeatable."),
    "flags": (list[str], "TEXT", "A further flag that may follow a number. Repeatable."),
    "decimal": (str, "MARK", "Decimal mark: . or ,"),
    "separator": (str, "CHARACTER", "Field separator, or tab or space."),
    "encoding": (str, "NAME", "Text encoding, such as cp1252."),
}
_PREPARING: dict[str, tuple[Any, str, str]] = {
    "transform": (
        list[str],
        "[SERIES=]NAME",
        "none, diff, diff2, log, logdiff, logdiff2, growth, growthdiff or a FRED code. Repeatable. "
        "Default: the file's FRED codes, if it has any.",
    ),
    "start": (str, "DATE", "First period, such as 1960, 1960Q1 or 1960-01."),
    "end": (str, "DATE", "Last period."),
    "series": (list[str], "NAMES", "Series to keep, separated by commas; * is a wildcard. Repeatable."),
    "exclude": (list[str], "NAMES", "Series to leave out, in the same way."),
    "missing": (
        str,
        "POLICY",
        "For gaps: drop (series), trim (periods), auto (whichever mix keeps the most values), em, keep or "
        "error. Default: drop, or auto if that would lose over a quarter of the series.",
    ),
    "fill_factors": (int, "COUNT", "Factors of the EM fill. Default: chosen by IC_p2."),
    "outliers": (float, "RANGES", "Replace values this many interquartile ranges from the median, say 10."),
    "deseasonalize": (bool, "", "Subtract each month's or quarter's own mean."),
    "seasons": (int, "LENGTH", "Subtract seasonal means with a cycle of this many periods."),
}


class Source(NamedTuple):
    """A file, and the flags that were given for it."""

    path: Path
    given: dict[str, Any]

    @property
    def flags(self) -> list[str]:
        """The given flags as words of a command line, not yet quoted for a shell."""
        words = []
        for name, value in self.given.items():
            for item in value if isinstance(value, list) else [value]:
                words += [flag_of(name)] if item is True else [flag_of(name), str(item)]
        return words

    def read(self) -> "pd.DataFrame":
        """The panel as published."""
        from jaxdfm.data.read import read_panel

        options = {name: value for name, value in self.given.items() if name in _READING}
        if "where" in options:
            options["where"] = _conditions(options["where"])
        if "header" in options:
            options["header"] = [
                int(line) if line.strip().isdecimal() else line for line in options["header"].split(",")
            ]
        return read_panel(self.path, **options)

    def prepare(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        """The panel that `read` gave, prepared as the flags ask."""
        from jaxdfm.analysis.prepare import prepare

        options = {name: value for name, value in self.given.items() if name in _PREPARING}
        for name in {"series", "exclude"} & set(options):
            options[name] = [
                part
                for item in options[name]
                for part in ([item] if item in frame.columns else map(str.strip, item.split(",")))
            ]
        if "seasons" in options:
            options["deseasonalize"] = options.pop("seasons")
        if "transform" in options:
            options["transform"] = parsed_transform(options["transform"])
        return prepare(frame, missing=options.pop("missing", None), **options)


def with_source(*, preparing: bool) -> Callable[[_Command], _Command]:
    """Give a command FILE and the reading flags, and the preparing flags too if ``preparing``."""
    declared = _READING | _PREPARING if preparing else _READING

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def run(file: Path, **arguments: Any) -> None:
            values = {name: arguments.pop(name, None) for name in declared}
            given = {name: v for name, v in values.items() if v is not None and v is not False and v != []}
            with command_line():
                command(Source(file, given), **arguments)

        keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        about = "A CSV, TSV, Excel, OpenDocument, Parquet, Stata, MATLAB, R or npy file."
        parameters = [keyword("file", annotation=Annotated[Path, typer.Argument(metavar="FILE", help=about)])]
        own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
        parameters += [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own]
        for name, (kind, placeholder, text) in declared.items():
            flag = typer.Option(flag_of(name), metavar=placeholder or None, help=text, show_default=False)
            parameters.append(keyword(name, default=None, annotation=Annotated[kind | None, flag]))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _conditions(items: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for item in items:
        column, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {item!r}.")
        conditions.setdefault(column, []).append(value)
    return conditions


def parsed_transform(items: list[str]) -> str | dict[str, str]:
    """One name for all series, or a mapping in which a series' own name overrides the general one."""
    general = [item for item in items if "=" not in item]
    if len(general) > 1:
        raise InputError(
            f"--transform got {' and '.join(general)}. Give one, or SERIES=NAME for single series."
        )
    own = {series: name for series, _, name in (item.rpartition("=") for item in items) if series}
    if not own and general:
        return general[0]
    return {"*": general[0]} | own if general and general != ["fred"] else own
