"""A table of series, as the New York Fed's nowcasting code has it: frequency, blocks and transformation."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data import FRED_CODES, TRANSFORMS, Transform, transformed
from jaxdfm.data.read import read_cells

_KEYS = ("seriesid", "series", "id")
_FREQUENCIES = {"m": False, "monthly": False, "q": True, "quarterly": True}
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}


class Units(NamedTuple):
    """What a transformation yields, and the function of (levels, periods in a year) that gives it."""

    description: str
    function: Callable[[pd.Series, int], pd.Series]


def _of_jaxdfm(transform: Transform) -> Units:
    def function(x: pd.Series, year: int) -> pd.Series:
        values, undefined = transformed(x.to_numpy()[:, None], transform)
        return pd.Series(np.where(undefined, np.inf, values)[:, 0], x.index)

    return Units(transform.description, function)


def _log(x: pd.Series) -> pd.Series:
    return np.log(x.where(x > 0)).mask(x <= 0, np.inf)


# FRED's codes for units, and then the names and numbers that `prepare` takes.
UNITS = {
    "lin": Units("levels", lambda x, year: x),
    "chg": Units("change", lambda x, year: x.diff()),
    "ch1": Units("change from a year ago", lambda x, year: x.diff(year)),
    "pch": Units("percent change", lambda x, year: 100 * (x / x.shift() - 1)),
    "pc1": Units("percent change from a year ago", lambda x, year: 100 * (x / x.shift(year) - 1)),
    "pca": Units("percent change at an annual rate", lambda x, year: 100 * ((x / x.shift()) ** year - 1)),
    "cch": Units("log change in percent", lambda x, year: 100 * _log(x).diff()),
    "cca": Units("log change in percent at an annual rate", lambda x, year: 100 * year * _log(x).diff()),
    **{str(key): _of_jaxdfm(each) for key, each in (TRANSFORMS | FRED_CODES).items()},
}


class Spec(NamedTuple):
    """The series of a model. What the table has no column for is None."""

    series: pd.Index
    quarterly: pd.Series | None
    units: pd.Series | None
    blocks: pd.DataFrame | None
    titles: pd.Series | None


def read_spec(source: Any) -> Spec:
    """Check a table of series, from a file or a DataFrame, and keep the rows with ``Model`` = 1."""
    if isinstance(source, Spec):
        return source
    table = _as_text(source)
    columns = {_plain(name): name for name in table.columns}
    key = next((columns[name] for name in _KEYS if name in columns), None)
    if key is None:
        raise InputError(
            f"The table of series needs a column SeriesID, and its columns are {listed(table.columns)}."
        )
    table = table[table[key] != ""].set_index(key).rename_axis(None)

    def coded(column: str | None, codes: dict[str, Any]) -> pd.Series | None:
        if column is None:
            return None
        words = table[column].str.lower()
        if len(bad := table[column][~words.isin(list(codes))]):
            raise InputError(
                f"In the table of series, {column} is {bad.iloc[0]!r} for {bad.index[0]}. It must be one of "
                f"{', '.join(filter(None, codes))}."
            )
        return pd.Series([codes[word] for word in words], table.index, object)

    if (used := coded(columns.get("model"), _FLAGS)) is not None:
        table = table[used.to_numpy(bool)]
    if table.empty:
        raise InputError("The table of series puts no series in the model. Give some a Model of 1.")
    if table.index.has_duplicates:
        raise InputError(f"The table of series repeats {listed(table.index[table.index.duplicated()])}.")
    blocks = {
        re.sub(r"(?i)^block\s*\d*[-_:\s]+", "", name) or name: coded(name, _FLAGS)
        for word, name in columns.items()
        if word.startswith("block")
    }
    return Spec(
        table.index,
        coded(columns.get("frequency"), _FREQUENCIES),
        coded(columns.get("transformation", columns.get("transform")), {code: code for code in UNITS}),
        pd.DataFrame(blocks).astype(bool) if blocks else None,
        table[columns["seriesname"]] if "seriesname" in columns else None,
    )


def _plain(heading: str) -> str:
    return re.sub(r"[\s_]", "", heading).lower()


def _as_text(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        table = source.reset_index() if source.index.name else source
        rows = [list(table.columns), *table.astype(object).where(table.notna(), "").to_numpy().tolist()]
    elif isinstance(source, str | os.PathLike):
        rows = read_cells(source) or [[]]
        # Titles may stand above the headings.
        rows = rows[
            next((place for place, row in enumerate(rows) if set(map(_plain, row)) & set(_KEYS)), 0) :
        ]
    else:
        raise InputError(f"spec must be a file or a DataFrame, not a {type(source).__name__}.")
    # A column of whole numbers with a blank in it is written as 1.0 and 0.0.
    rows = [[re.sub(r"^(\d+)\.0$", r"\1", str(cell).strip()) for cell in row] for row in rows]
    table = pd.DataFrame(rows[1:], columns=rows[0], dtype=str)
    table = table.loc[:, table.columns != ""]
    if table.columns.has_duplicates:
        raise InputError(f"The table of series repeats {listed(table.columns[table.columns.duplicated()])}.")
    return table
