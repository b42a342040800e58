"""What every labelled result offers: a summary, a table, export and notebook display."""

import html
import os
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import pandas as pd

from jaxdfm.data import csv_text, latex_text, map_text, printable, write_atomically

Drawn = TypeVar("Drawn")

_ROWS = 40
_NUMBER = "{:.4g}".format


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class Result(ABC):
    """Base class of results. Subclasses are ``@dataclass(frozen=True, repr=False, eq=False)``."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table."""

    @abstractmethod
    def _headline(self) -> str:
        """The finding in one short line."""

    def _notes(self) -> list[str]:
        """Sentences that a reader needs beside the table: settings, caveats, failures."""
        return []

    def _shown(self) -> pd.DataFrame:
        """The table of the summary, with the rows that matter most first."""
        return self.to_frame()

    def summary(self) -> Summary:
        """The finding, the table and the caveats, as text."""
        table = self._shown()
        parts = [printable(self._headline())]
        if not table.empty:
            parts.append(map_text(table.head(_ROWS), printable).to_string(float_format=_NUMBER))
        if notes := self._notes() + _cut_note(table):
            parts.append("\n".join(textwrap.fill(printable(note), 100) for note in notes))
        return Summary("\n\n".join(parts))

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The main table as CSV, also written to ``path`` if one is given."""
        return self._export(csv_text, path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The main table as a booktabs ``tabular``, also written to ``path`` if one is given."""
        return self._export(latex_text, path)

    def _export(self, render: Callable[[pd.DataFrame], str], path: str | os.PathLike[str] | None) -> str:
        text = render(self.to_frame())
        if path is not None:
            write_atomically(path, text)
        return text

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {printable(self._headline())}>"

    def _repr_html_(self) -> str:
        table = self._shown()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes() + _cut_note(table))
        body = "" if table.empty else table.head(_ROWS).to_html(float_format=_NUMBER, border=0)
        # The classes keep MathJax from reading dollar signs in series names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{html.escape(self._headline())}</strong></p>{body}{notes}</div>"
        )


def takes_axes_first(plot: Callable[..., Drawn]) -> Callable[..., Drawn]:
    """Let ``plot(ax)`` work for a method whose first positional argument has another meaning."""

    @wraps(plot)
    def draw(self: Result, *args: Any, **kwargs: Any) -> Drawn:
        if args and hasattr(args[0], "get_figure"):
            return plot(self, *args[1:], ax=args[0], **kwargs)
        return plot(self, *args, **kwargs)

    return draw


def _cut_note(table: pd.DataFrame) -> list[str]:
    return [f"{_ROWS} of {len(table)} rows are shown; to_frame() has all."] if len(table) > _ROWS else []
