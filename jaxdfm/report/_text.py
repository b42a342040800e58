"""An analysis as text for a terminal."""

import textwrap
from typing import Any

from jaxdfm._errors import listed
from jaxdfm.data import map_text, printable
from jaxdfm.report._analysis import TITLES, Analysis
from jaxdfm.report._findings import changes, describe_data, findings, flagged_series

_WIDTH = 100
_ROWS = 10


def as_text(analysis: Analysis) -> str:
    """The data, each section, and last the findings, where a terminal leaves them in view."""
    record = [paragraph(change["text"], "- ") for change in changes(analysis.frame)]
    parts = [heading("Data"), "\n".join([describe_data(analysis.frame), *record])]
    for name, section in analysis.sections.items():
        parts.append(heading(TITLES[name]))
        if section.result is None:
            parts.append(paragraph(f"Not run. {section.reason}"))
        elif name in ("white_noise", "loadings"):
            parts.append(_rejections(section.result))
        else:
            parts.append(section.result.summary())
        parts += map(paragraph, section.remarks)
    points = [paragraph(finding.text, "! " if finding.caution else "- ") for finding in findings(analysis)]
    return "\n\n".join([*parts, heading("Findings"), "\n".join(points)])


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


def _rejections(tests: Any) -> str:
    """The strongest evidence as a table, and every rejection by name."""
    table = tests._shown()
    parts = [
        tests._headline(),
        map_text(table.head(_ROWS), printable).to_string(float_format="{:.4g}".format),
    ]
    if tests.rejected.sum() > _ROWS:
        names = flagged_series(tests)
        if table.index.nlevels == 2:
            factors: dict[Any, list[Any]] = {name: [] for name in names}
            for name, factor in table.index[table["rejected"]]:
                factors[name].append(factor)
            names = [f"{name} (on {listed(anchors, 99)})" for name, anchors in factors.items()]
        parts.append(paragraph(f"All rejections, strongest first: {listed(names, 300)}."))
    return "\n\n".join([*parts, "\n".join(map(paragraph, tests._notes()))])
