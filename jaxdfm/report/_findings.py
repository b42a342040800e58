"""An analysis in plain words, and as plain data."""

from typing import Any, NamedTuple

import pandas as pd

from jaxdfm._errors import listed
from jaxdfm.report._analysis import TITLES, Analysis

_FEW_SERIES = 20


class Finding(NamedTuple):
    section: str
    text: str
    caution: bool = False  # it speaks against the model's assumptions, or against trusting a result


def describe_data(frame: pd.DataFrame) -> str:
    """The size and span of the panel."""
    ends = frame.index[[0, -1]].astype(str)
    return f"{frame.shape[1]} series over {len(frame)} periods, from {ends[0]} to {ends[1]}."


def changes(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The record of what reading and preparing did."""
    return list(frame.attrs.get("changes", []))


def flagged_series(tests: Any) -> list[Any]:
    """The series with a rejected hypothesis, the most significant first."""
    table = tests._shown()
    return list(table.index[table["rejected"]].get_level_values(0).unique())


def findings(analysis: Analysis) -> list[Finding]:
    """What a reader should take away, in the order of the sections."""
    found = [Finding("data", describe_data(analysis.frame))]
    found += [Finding("data", change["text"]) for change in changes(analysis.frame) if change["warning"]]
    found += [Finding("data", text, caution=True) for text in analysis.warnings]
    for name, section in analysis.sections.items():
        if section.result is not None:
            found += _WORDS[name](section.result, analysis)
        elif not str(section.reason).startswith("It builds on"):
            found.append(Finding(name, f"{TITLES[name]}: not run. {section.reason}", caution=True))
        found += [Finding(name, text, caution=True) for text in section.remarks + section.warnings]
    return found


def _factors(result: Any, analysis: Analysis) -> list[Finding]:
    text = (
        f"Bai and Ng's criterion IC_p2 finds {result.count or 'no'} common factor{'s' * (result.count > 1)}."
    )
    if result.counts.nunique() > 1:
        text += f" Other criteria give between {result.counts.min()} and {result.counts.max()}."
    if analysis.request.factors is not None:
        return [Finding("factors", f"{text} The models use {analysis.request.factors}, as asked.")]
    if result.at_limit:
        text += " That is the most that it considered."
    if few := analysis.frame.shape[1] < _FEW_SERIES:
        text += (
            " These criteria need many series and tend to choose too many with so few: consider --factors."
        )
    return [Finding("factors", text, few or result.at_limit)]


def _bands(fit: Any, analysis: Analysis) -> list[Finding]:
    shares = fit.communality.mean(axis=1)
    span = f"{shares[0]:.0%} of a series' variation"
    if len(shares) > 1:
        span += f" in the band of longest cycles, and {shares[-1]:.0%} in that of shortest"
    found = [Finding("bands", f"On average the factors explain {span}.")]
    if fit.at_bound.any():
        names = fit.series[fit.at_bound.any(axis=0)]
        text = (
            f"A factor reproduces {len(names)} series almost exactly in some band: "
            f"{listed(names)}. That happens with "
            "series that nearly copy one another, and with too many factors. Tests that "
            "involve them are marked."
        )
        found.append(Finding("bands", text, caution=True))
    return found


def _goodness_of_fit(test: Any, analysis: Analysis) -> list[Finding]:
    p = f"p = {test.pvalue:.2g}" if test.pvalue > 1e-16 else "p < 1e-16"
    if test.pvalue > analysis.request.level:
        return [Finding("goodness_of_fit", f"The band model's fit is not rejected ({p}).")]
    text = (
        f"The band model does not fit ({p}): the series share more "
        "than its factors explain. The "
        "tests of noise and loadings assume that it fits, so their error rates are not assured."
    )
    return [Finding("goodness_of_fit", text, caution=True)]


def _white_noise(tests: Any, analysis: Analysis) -> list[Finding]:
    names = flagged_series(tests)
    text = tests._headline() + (f": {listed(names)}." if names else ".")
    if many := len(names) > max(len(tests.rejected) / 2, 2):
        text += " Coloured noise is no fault in itself, but so much of it can point to further factors."
    return [Finding("white_noise", text, many)]


def _loadings(tests: Any, analysis: Analysis) -> list[Finding]:
    names, anchors = flagged_series(tests), listed(analysis.result("bands").anchors)
    text = f"{tests._headline()}."
    if names:
        text += (
            f" Relative to the anchors ({anchors}), {len(names)} series respond with leads "
            f"or lags: {listed(names)}."
        )
    return [Finding("loadings", text)]


def _dominant(result: Any, analysis: Analysis) -> list[Finding]:
    ever = dict.fromkeys(unit for units in result.units.values() for unit in units)
    span = " to ".join(map(str, dict.fromkeys([min(result.results), max(result.results)])))
    text = f"With the limit on factors at {span}, "
    if not ever:
        text += "no series dominates the others."
    else:
        text += f"the series found dominant every time: {listed(result.robust) or 'none'}."
    if fragile := [unit for unit in ever if unit not in result.robust]:
        text += f" Found only at some limits: {listed(fragile)}."
    return [Finding("dominant_units", text)]


_WORDS = {
    "factors": _factors,
    "symmetry": lambda test, _: [Finding("symmetry", test.verdict, test.rejected)],
    "bands": _bands,
    "goodness_of_fit": _goodness_of_fit,
    "white_noise": _white_noise,
    "loadings": _loadings,
    "dominant_units": _dominant,
    "dfm": lambda fit, _: [Finding("dfm", f"{fit._headline()}.", not fit.converged)],
}
# The attributes of each section's result that go into the JSON document, beside its table.
_TESTS = ("level", "calibration", "adjust", "statistic_name", "draws", "failed")
_FIELDS = {
    "factors": ("count", "criterion", "max_factors"),
    "symmetry": ("statistic", "pvalue", "rejected", "lags", "level", "calibration", "draws", "pairs"),
    "bands": ("anchors", "bands", "loglik", "converged"),
    "goodness_of_fit": ("statistic", "df", "pvalue", "at_bound"),
    "white_noise": _TESTS,
    "loadings": _TESTS,
    "dominant_units": ("method", "units", "robust"),
    "dfm": ("loglik", "bic", "aic", "converged"),
}


def as_data(analysis: Analysis) -> dict[str, Any]:
    """Everything that the text and the page say, for ``--json``."""
    frame = analysis.frame
    first, last = frame.index[[0, -1]].astype(str)
    data = {
        "periods": len(frame),
        "first": first,
        "last": last,
        "series": frame.columns,
        "changes": changes(frame),
    }
    document = {
        "findings": [finding._asdict() for finding in findings(analysis)],
        "data": data | {"warnings": analysis.warnings},
    }
    for name, section in analysis.sections.items():
        content: dict[str, Any] = {
            "ran": section.result is not None,
            "reason": section.reason,
            "warnings": section.warnings,
        }
        if section.result is not None:
            content |= {field: getattr(section.result, field) for field in _FIELDS[name]}
            content |= {
                "notes": section.remarks + section.result._notes(),
                "table": section.result.to_frame(),
            }
            if name == "bands":
                content |= {
                    "loadings_real": section.result.loadings.real,
                    "loadings_imag": section.result.loadings.imag,
                }
            if name in ("white_noise", "loadings"):
                content["rejected_series"] = flagged_series(section.result)
        document[name] = content
    return document
