"""An analysis as plain data."""

from typing import Any

from jaxdfm.report._analysis import Analysis
from jaxdfm.report._findings import changes, findings, flagged_series

# The attributes of each section's result that go into the JSON document, beside its table.
_TESTS = ("level", "calibration", "adjust", "statistic_name", "draws", "failed")
_FIELDS = {
    "components": ("explained", "factors"),
    "lead_lag": ("level", "adjust", "draws", "max_delay"),
    "shared_noise": ("level", "threshold", "groups", "pairs"),
    "placebo": ("level", "calibration", "adjust", "repetitions"),
    "factors": ("count", "criterion", "max_factors"),
    "symmetry": ("statistic", "pvalue", "rejected", "lags", "level", "calibration", "draws", "pairs"),
    "bands": ("anchors", "bands", "loglik", "converged"),
    "goodness_of_fit": ("statistic", "df", "pvalue", "at_bound", "calibration"),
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
        "findings": [
            finding._asdict() | {"caution": bool(finding.cautions)} for finding in findings(analysis)
        ],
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
            if name in ("white_noise", "loadings", "lead_lag"):
                content["rejected_series"] = flagged_series(section.result)
        document[name] = content
    return document
