"""An analysis as text for a terminal."""

import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from jaxdfm.data import map_text, printable
from jaxdfm.report._analysis import TITLES, Analysis
from jaxdfm.report._findings import Finding, changes, describe_data, findings

_WIDTH = 100
_ROWS = 8


def as_text(analysis: Analysis) -> str:
    """The data, the findings, and the head of each section's table."""
    record = [paragraph(one["text"], "! " if one["warning"] else "- ") for one in changes(analysis.frame)]
    parts = [
        "\n".join([describe_data(analysis.frame), *record]),
        heading("Findings"),
        points(findings(analysis)),
    ]
    for name, section in analysis.sections.items():
        if section.result is not None and not (table := _table(name, section.result)).empty:
            parts.append(f"{heading(TITLES[name])}\n{_head(table)}")
    closing = "--out FILE.html writes a report with plots and notes, and --tables FOLDER the whole tables."
    return "\n\n".join([*parts, closing])


def points(found: Iterable[Finding]) -> str:
    """Numbered findings, each with its cautions below it."""
    return "\n\n".join(
        "\n".join([paragraph(one.text, f"{number}. "), *(paragraph(text, "   ! ") for text in one.cautions)])
        for number, one in enumerate(found, 1)
    )


def heading(title: str) -> str:
    return f"{title}\n{'=' * len(title)}"


def paragraph(text: str, mark: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=mark,
        subsequent_indent=" " * len(mark),
        break_on_hyphens=False,
    )


def _table(name: str, result: Any) -> pd.DataFrame:
    """A few rows of a factor model's parameters say little, and their standard errors cost many fits."""
    if name == "dfm":
        return result.explained.sort_values(ascending=False).rename_axis("series").to_frame()
    return result._shown()


def _head(table: pd.DataFrame) -> str:
    text = map_text(table.head(_ROWS), printable).to_string(float_format="{:.4g}".format)
    return text + f"\n... and {len(table) - _ROWS} more rows" * (len(table) > _ROWS)
