"""Writing tables and files so that names stay text and a failed write loses nothing."""

import os
import re
import secrets
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from jaxdfm._errors import InputError

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace ``path`` with ``content`` in one step, or leave it as it was and raise ``OSError``."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create the folder first.")
    draft = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def printable(label: object) -> str:
    """The label with control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(label))


def map_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """A copy of the table with ``change`` applied to every string: cells, labels and axis names."""

    def cell(value: object) -> object:
        return change(value) if isinstance(value, str) else value

    result = frame.copy()
    for place, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            result.isetitem(place, frame.iloc[:, place].map(cell))
    result = result.rename(index=cell, columns=cell)
    result.index.names = [cell(name) for name in frame.index.names]
    result.columns.names = [cell(name) for name in frame.columns.names]
    return result


def csv_text(frame: pd.DataFrame) -> str:
    """The table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(text: str) -> str:
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    return map_text(frame, lambda text: inert(printable(text))).to_csv(lineterminator="\n")


def latex_text(frame: pd.DataFrame) -> str:
    """The table as a LaTeX ``tabular`` for the booktabs package, with every special character escaped."""
    escaped = map_text(frame, lambda text: printable(text).translate(_LATEX))
    return escaped.to_latex(float_format="{:.4g}".format, na_rep="", multirow=False)
