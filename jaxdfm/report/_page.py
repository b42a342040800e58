"""Self-contained pages of findings and sections. Pictures and downloads are embedded, and nothing runs."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm.data import csv_text, latex_text, printable
from jaxdfm.report._environment import environment
from jaxdfm.report._findings import Finding, changes, describe_data

_ROWS = 200
# A browser would otherwise break a line after a flag's dashes.
_FLAG, _UNBROKEN = re.compile(r"(?<!\S)--[a-z][a-z-]*"), r'<span class="flag">\g<0></span>'


class Picture(NamedTuple):
    draw: Callable[..., Any]  # takes ax=
    caption: str
    height: float = 4.6  # inches


def section(
    name: str,
    title: str,
    question: str,
    result: Any,
    pictures: Iterable[Picture] = (),
    reason: str | None = None,
) -> dict[str, Any]:
    """A result with its pictures, table, downloads and notes, or the ``reason`` why there is none."""
    shown = {"name": name, "title": title, "question": question, "reason": reason}
    if result is None:
        return shown
    table = result.to_frame()
    return shown | {
        "headline": result._headline(),
        "pictures": [(_drawn(picture), picture.caption) for picture in pictures],
        "table": _table(result._shown()),
        "notes": result._notes(),
        "downloads": [
            ("CSV", f"{name}.csv", _address("text/csv;charset=utf-8", csv_text(table).encode())),
            ("LaTeX", f"{name}.tex", _address("text/plain;charset=utf-8", latex_text(table).encode())),
        ],
    }


def render(
    title: str,
    findings: Sequence[Finding],
    sections: Sequence[dict[str, Any]],
    frame: pd.DataFrame,
    command: str,
    settings: str,
) -> str:
    """The page. A section does not repeat what the findings say.

    Args:
        frame: The data, with their record.
        settings: What is needed beside the command to repeat the run, such as "Seed 0, in float64".
    """
    import jinja2
    from markupsafe import Markup, escape

    template = (files(__package__) / "page.html").read_text(encoding="utf-8")
    # Every value is escaped, and control characters in it are spelled out.
    engine = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    engine.filters["flags"] = lambda text: Markup(_FLAG.sub(_UNBROKEN, str(escape(printable(text)))))
    return engine.from_string(template).render(
        title=title,
        findings=findings,
        said=" ".join(text for finding in findings for text in (finding.text, *finding.cautions)),
        data=describe_data(frame),
        changes=changes(frame),
        series=list(frame.columns),
        sections=sections,
        command=command,
        settings=settings,
        environment=environment(),
    )


def _drawn(picture: Picture) -> str:
    """An SVG whose text stays text, so that the browser's fonts draw names in any script."""
    import matplotlib
    from matplotlib.figure import Figure

    content = io.BytesIO()
    style: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "jaxdfm",
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style):
        figure = Figure(figsize=(8.4, picture.height), layout="constrained")
        picture.draw(ax=figure.add_subplot())
        figure.savefig(content, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return _address("image/svg+xml", content.getvalue())


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    head = frame.head(_ROWS)
    levels = head.index.nlevels
    rows = [
        ([*label] if levels > 1 else [label], [_cell(value) for value in values])
        for label, *values in head.itertuples(name=None)
    ]
    names = [name or "" for name in head.index.names]
    return {
        "labels": names,
        "columns": [str(name).replace("_", " ") for name in head.columns],
        "rows": rows,
        "total": len(frame),
    }


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        value = float(value)
        return "" if np.isnan(value) else f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
