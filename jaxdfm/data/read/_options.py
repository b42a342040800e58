"""The options of `read_panel`, checked and in one shape."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, listed
from jaxdfm.data import FREQUENCIES, option, quoted
from jaxdfm.data.read._spelling import COUNTED

_ORDERS = "day-first", "month-first"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Options(NamedTuple):
    sheet: str | None
    table: str | None
    layout: str | None
    header: list[int]
    dates: str | None
    date_format: str | None
    frequency: str | None
    names: list[str]
    values: list[str]
    where: dict[str, list[str]]
    na_values: list[str]
    zeros: list[str]
    flags: list[str]
    decimal: str | None
    separator: str | None
    encoding: str | None

    @property
    def date_pattern(self) -> str | None:
        """The ``strptime`` pattern or the count from an origin, if ``date_format`` is one."""
        return None if self.date_format in _ORDERS else self.date_format


def checked(**given: Any) -> Options:
    """The options, or an error that names the one that is wrong."""
    given = dict.fromkeys(Options._fields) | given
    for name in ("sheet", "table", "dates", "date_format", "separator", "encoding"):
        given[name] = None if given[name] is None else str(given[name])
    for name in ("names", "values", "na_values", "zeros", "flags"):
        given[name] = _texts(given[name])
    for name, allowed in (
        ("layout", ("columns", "rows", "long")),
        ("frequency", FREQUENCIES),
        ("decimal", (".", ",")),
    ):
        if given[name] is not None:
            choice(option(name), given[name], allowed)
    given["header"] = sorted(integer(option("header"), line) for line in _items(given["header"]))
    if not isinstance(where := given["where"] or {}, Mapping):
        raise InputError(f"where must map columns to values, as in {option('where', {'unit': 'EUR'})}.")
    given["where"] = {str(column): _texts(values) for column, values in where.items()}
    given["separator"] = _SEPARATOR_NAMES.get(given["separator"], given["separator"])
    options = Options(**given)

    if options.layout == "rows" and options.dates not in (None, "none"):
        raise InputError(f"{option('dates')} names a column. For series in rows, give {option('header')}.")
    separator = options.separator
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise InputError(f"{option('separator')} must be one character, 'tab' or 'space', not {separator!r}.")
    if (form := options.date_pattern) is not None and "%" not in form and not COUNTED.fullmatch(form):
        raise InputError(
            f"{option('date_format')} must be 'day-first', 'month-first', a pattern such as '%d%b%Y', or a "
            f"count such as 'days-since-1960', not {options.date_format!r}."
        )
    try:
        codecs.decode(b"", options.encoding or "utf-8")
        "".encode(options.encoding or "utf-8")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{option('encoding', options.encoding)} is not a known text encoding.") from None
    return options


def pick(wanted: str, labels: Sequence[str], name: str, what: str) -> int:
    """Which label the option ``name`` means: by its text, by a number from 1, or by a part of its text."""
    folded = [label.casefold() for label in labels]
    if wanted in labels:
        return labels.index(wanted)
    if wanted.casefold() in folded:
        return folded.index(wanted.casefold())
    if wanted.isdecimal() and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    partly = [place for place, label in enumerate(folded) if wanted.casefold() in label]
    if len(partly) == 1 and not wanted.isdecimal():
        return partly[0]
    problem = f"matches more than one {what}" if len(partly) > 1 else f"matches no {what}"
    raise InputError(f"{quoted(wanted)} in {option(name)} {problem}. There are: {numbered(labels)}.")


def numbered(labels: Sequence[str]) -> str:
    """``1 'Data', 2 'Notes'``."""
    return listed((f"{place} {quoted(label)}" for place, label in enumerate(labels, 1)), 20)


def _items(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _texts(value: Any) -> list[str]:
    return [*map(str, _items(value))]
