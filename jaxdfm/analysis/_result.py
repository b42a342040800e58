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
    """What every result offers: a summary, a main table, and that table as CSV or LaTeX.

    Results are read-only, hold NumPy and pandas objects, and show as tables in a notebook. Where a picture
    helps, they also have ``plot(ax=None, kind=...)``, which returns the matplotlib axes.

    Notes
    -----
    Each kind of result names the source of its method. A subclass is a
    ``@dataclass(frozen=True, repr=False, eq=False)``.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> result: jaxdfm.Result = jaxdfm.select_factors(demo_panel(0))
    >>> result
    <FactorNumberResult: 2 factors by icp2, of at most 10>
    """

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table.

        Returns
        -------
        DataFrame
            Its rows and columns depend on the kind of result.
        """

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
        """The finding, the table and the caveats, as text.

        Returns
        -------
        str
            Text that also reads well at a prompt, without ``print``. It shows at most 40 rows.
        """
        table = self._shown()
        parts = [printable(self._headline())]
        if not table.empty:
            parts.append(map_text(table.head(_ROWS), printable).to_string(float_format=_NUMBER))
        if notes := self._notes() + _cut_note(table):
            parts.append("\n".join(textwrap.fill(printable(note), 100) for note in notes))
        return Summary("\n\n".join(parts))

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table of ``to_frame()`` as CSV.

        Parameters
        ----------
        path
            A file to write the text to as well.

        Returns
        -------
        str
            The CSV text.
        """
        return self._export(csv_text, path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table of ``to_frame()`` for a paper.

        Parameters
        ----------
        path
            A file to write the text to as well.

        Returns
        -------
        str
            A LaTeX ``tabular`` that needs the booktabs package.
        """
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
        # A lone None stands for the default, whether it was meant as the axes or not.
        alone = len(args) == 1 and args[0] is None
        return plot(self, *(() if alone else args), **kwargs)

    return draw


def _cut_note(table: pd.DataFrame) -> list[str]:
    return [f"{_ROWS} of {len(table)} rows are shown; to_frame() has all."] if len(table) > _ROWS else []
