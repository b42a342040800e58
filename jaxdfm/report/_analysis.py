"""Running every method on one panel, so that a method that cannot run does not stop the others."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, JaxdfmWarning
from jaxdfm._runtime import as_key, precision
from jaxdfm.analysis import as_panel, refuse_duplicates, warn_unsuitable
from jaxdfm.analysis.bands import CALIBRATIONS, ERROR_RATES, fit_bands, most_factors
from jaxdfm.analysis.dominant import dominant_sensitivity
from jaxdfm.analysis.factor_number import select_factors
from jaxdfm.analysis.symmetry import symmetry_test

TITLES = {
    "factors": "Number of factors",
    "symmetry": "Symmetry of cross-correlations",
    "bands": "Spectra and communality by band",
    "goodness_of_fit": "Goodness of fit",
    "white_noise": "Which series have coloured noise",
    "loadings": "Which loadings are lagged",
    "dominant_units": "Dominant units",
    "dfm": "Parametric dynamic factor model",
}
# The σ² methods compare variances between series, which means nothing once their units clearly differ.
_UNLIKE_UNITS = 50


class _Unavailable(InputError):
    """What a section needs from an earlier one is missing."""


@dataclass(frozen=True)
class Request:
    """The choices of ``jaxdfm analyze``. None leaves a choice to the data."""

    factors: int | None = None
    max_factors: int | None = None
    bands: int | None = None
    cycles: list[float] | None = None
    anchors: list[Any] | None = None
    level: float = 0.05
    calibration: str = "asymptotic"
    adjust: str | None = None
    draws: int = 999
    lags: int | None = None
    dfm: bool = False
    order: int = 1
    skip: tuple[str, ...] = ()
    seed: int = 0
    dtype: str = "float64"

    def check(self) -> None:
        """Refuse a mistyped choice before any work is done."""
        for name in ("factors", "max_factors", "bands", "draws", "lags", "order"):
            if getattr(self, name) is not None:
                integer("--" + name.replace("_", "-"), getattr(self, name))
        fraction("--level", self.level)
        choice("--calibration", self.calibration, CALIBRATIONS)
        choice("--adjust", self.adjust or "holm", ERROR_RATES)
        if self.adjust == "step-down" and self.calibration == "asymptotic":
            raise InputError("--adjust step-down needs draws: add --calibration bootstrap or refit.")
        if self.order != 1 and not self.dfm:
            raise InputError("--order belongs to the parametric model: add --dfm.")
        for name in self.skip:
            choice("--skip", name, TITLES)
        with precision(self.dtype):
            as_key(self.seed)


@dataclass
class Section:
    """One method's result, or the reason why there is none."""

    result: Any = None
    reason: str | None = None
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Analysis:
    frame: pd.DataFrame
    request: Request
    warnings: list[str] = field(default_factory=list)  # about the data
    sections: dict[str, Section] = field(default_factory=dict)

    def result(self, name: str) -> Any:
        return self.sections[name].result if name in self.sections else None

    def needed(self, name: str) -> Any:
        """A result that another section builds on."""
        if self.result(name) is None:
            raise _Unavailable(f"It builds on the section '{TITLES[name]}', which did not run.")
        return self.result(name)


def analyze(frame: pd.DataFrame, request: Request) -> Analysis:
    """Run the sections in order. A failure that the user's own choices caused is raised, not recorded."""
    request.check()
    analysis = Analysis(frame, request)
    panel = as_panel(frame, allow_missing=True, min_series=2)
    refuse_duplicates(as_panel(frame.dropna(axis=1), min_series=0))
    _recording(lambda: warn_unsuitable(panel), analysis.warnings)
    # Gaps, or a lack of factors, stop a section whatever the flags say.
    complete = not frame.isna().any(axis=None)
    chosen = {
        "factors": request.max_factors,
        "symmetry": request.lags,
        "bands": request.bands or request.cycles or request.anchors or (not request.dfm and request.factors),
    }
    for name, step in _STEPS.items():
        if name in request.skip or (name == "dfm" and not request.dfm):
            continue
        section = analysis.sections[name] = Section()
        try:
            section.result = _recording(lambda: step(analysis, section), section.warnings)  # noqa: B023
        except InputError as error:
            if complete and chosen.get(name) and not isinstance(error, _Unavailable):
                raise
            section.reason = str(error)
        section.warnings = [text for text in section.warnings if text not in analysis.warnings]
    if analysis.sections and all(section.result is None for section in analysis.sections.values()):
        raise InputError(f"No method can run on this panel. {next(iter(analysis.sections.values())).reason}")
    return analysis


def _recording(call: Callable[[], Any], messages: list[str]) -> Any:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxdfmWarning)
        try:
            return call()
        finally:
            messages += dict.fromkeys(str(warning.message) for warning in caught)


def _factor_count(analysis: Analysis, section: Section) -> int:
    """The number of factors to fit: the user's, or that of IC_p2 as far as the model is identified."""
    if analysis.request.factors is not None:
        return analysis.request.factors
    if analysis.result("factors") is None:
        raise _Unavailable("The number of factors was not estimated. Give it with --factors.")
    count, most = analysis.result("factors").count, max(most_factors(analysis.frame.shape[1]), 1)
    if count == 0:
        raise _Unavailable("IC_p2 finds no common factor. To fit some all the same, give --factors.")
    if count > most:
        section.remarks.append(f"The model has {most}: these series cannot identify IC_p2's {count} factors.")
    return min(count, most)


def _bands(analysis: Analysis, section: Section) -> Any:
    request, count = analysis.request, _factor_count(analysis, section)
    return fit_bands(
        analysis.frame, count, request.bands, request.anchors, cycles=request.cycles, dtype=request.dtype
    )


def _family(test: str) -> Callable[[Analysis, Section], Any]:
    def run(analysis: Analysis, section: Section) -> Any:
        asked = analysis.request
        return getattr(analysis.needed("bands"), test)(
            asked.level, asked.calibration, asked.adjust, asked.draws, asked.seed
        )

    return run


def _symmetry(analysis: Analysis, section: Section) -> Any:
    asked = analysis.request
    return symmetry_test(
        analysis.frame,
        asked.lags or 3,
        level=asked.level,
        seed=asked.seed,
        draws=asked.draws,
        dtype=asked.dtype,
    )


def _dominant(analysis: Analysis, section: Section) -> Any:
    """SMT with up to five limits on the number of factors, around one more than the panel seems to have."""
    frame, request, estimate = analysis.frame, analysis.request, analysis.result("factors")
    first = max(2, (request.factors or (estimate.count if estimate else 0)) - 1)
    limits = [limit for limit in range(first, first + 5) if limit <= min(frame.shape) // 2] or [1]
    deviations = frame.std()
    unlike = bool(deviations.max() > _UNLIKE_UNITS * deviations.min())
    if unlike:
        section.remarks.append(
            "The series were standardised, as their standard deviations differ more "
            f"than {_UNLIKE_UNITS}-fold. "
            "The method is meant for one variable observed in many units, so read this with care."
        )
    return dominant_sensitivity(frame, limits, standardize=unlike, dtype=request.dtype)


def _dfm(analysis: Analysis, section: Section) -> Any:
    from jaxdfm.analysis.dfm import fit_dfm

    request = analysis.request
    return fit_dfm(analysis.frame, _factor_count(analysis, section), request.order, dtype=request.dtype)


_STEPS: dict[str, Callable[[Analysis, Section], Any]] = {
    "factors": lambda analysis, _: select_factors(
        analysis.frame, analysis.request.max_factors, dtype=analysis.request.dtype
    ),
    "symmetry": _symmetry,
    "bands": _bands,
    "goodness_of_fit": lambda analysis, _: analysis.needed("bands").goodness_of_fit(),
    "white_noise": _family("white_noise_test"),
    "loadings": _family("instantaneous_test"),
    "dominant_units": _dominant,
    "dfm": _dfm,
}
