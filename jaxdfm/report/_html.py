"""An analysis as one self-contained page."""

import base64
import io
import warnings
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxdfm.data import csv_text, latex_text, printable
from jaxdfm.report._analysis import TITLES, Analysis, Section
from jaxdfm.report._environment import environment
from jaxdfm.report._findings import changes, describe_data, findings

_ROWS = 200
_QUESTIONS = {
    "factors": (
        "How many common factors does the standardised panel have? Each criterion weighs fit "
        "against size in its own way."
    ),
    "symmetry": (
        "Does any series lead another? If uncorrelated factors act on all series at once, "
        "none does (Hsu, Sim and Tsay)."
    ),
    "bands": (
        "How much of each series do the factors explain, at long and at short cycles? "
        "That share is its communality."
    ),
    "goodness_of_fit": "Do the factors account for everything that the series have in common?",
    "white_noise": (
        "Is what the factors leave of a series serially correlated? Its spectrum then differs "
        "between bands (Dickhaus and Pauly)."
    ),
    "loadings": "Does a series respond to a factor earlier or later than that factor's anchor series does?",
    "dominant_units": (
        "Is one of the series itself a common factor of the others (Kapetanios, Pesaran and Reese)?"
    ),
    "dfm": "Factors that follow a vector autoregression, fitted by exact maximum likelihood.",
}
# For each section: the options of its result's plot(), and a caption.
_PLOTS: dict[str, list[tuple[dict[str, Any], str]]] = {
    "factors": [({}, "The information criteria by number of factors.")],
    "symmetry": [({}, "The asymmetry of each pair of series.")],
    "bands": [
        ({"kind": "spectra"}, "Common and noise spectra."),
        ({}, "Communality by series and band, best explained first."),
    ],
    "white_noise": [({}, "The strongest evidence of coloured noise. Rejections are orange.")],
    "loadings": [({}, "The strongest evidence of leads or lags. Rejections are orange.")],
    "dominant_units": [({}, "Residual variances against their thresholds, for the limit that selects most.")],
    "dfm": [({}, "The smoothed factors.")],
}


def as_html(analysis: Analysis, title: str, command: str) -> str:
    """The page. Pictures and downloads are embedded, and it holds no script."""
    template = (files(__package__) / "page.html").read_text(encoding="utf-8")
    # Every value is escaped, and control characters in it are spelled out.
    engine = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=printable,
    )
    return engine.from_string(template).render(
        title=title,
        findings=findings(analysis),
        data=describe_data(analysis.frame),
        changes=changes(analysis.frame),
        series=list(analysis.frame.columns),
        sections=[_section(name, section) for name, section in analysis.sections.items()],
        command=command,
        request=analysis.request,
        environment=environment(),
    )


def _section(name: str, section: Section) -> dict[str, Any]:
    shown = {"name": name, "title": TITLES[name], "question": _QUESTIONS[name], "reason": section.reason}
    result = section.result
    if result is None:
        return shown
    drawn = (
        max(result.results.values(), key=lambda one: len(one.units)) if name == "dominant_units" else result
    )
    table = result.to_frame()
    return shown | {
        "headline": result._headline(),
        "pictures": [(_picture(drawn, options), caption) for options, caption in _PLOTS.get(name, [])],
        "table": _table(result._shown()),
        "notes": section.remarks + result._notes(),
        "warnings": section.warnings,
        "downloads": [
            ("CSV", f"{name}.csv", _address("text/csv;charset=utf-8", csv_text(table).encode())),
            ("LaTeX", f"{name}.tex", _address("text/plain;charset=utf-8", latex_text(table).encode())),
        ],
    }


def _picture(result: Any, options: dict[str, Any]) -> str:
    """An SVG whose text stays text, so that the browser's fonts draw names in any script."""
    content = io.BytesIO()
    style = {
        "svg.fonttype": "none",
        "svg.hashsalt": "jaxdfm",
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(8.4, 4.6), layout="constrained")
        result.plot(ax=figure.add_subplot(), **options)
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
