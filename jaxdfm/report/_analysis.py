"""Running every method on one panel, so that a method that cannot run does not stop the others."""

from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event
from typing import Any

import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, collected
from jaxdfm._runtime import as_key, map_threads, precision, quiet_blas
from jaxdfm._settings import settings
from jaxdfm.analysis import as_panel, refuse_duplicates, warn_unsuitable
from jaxdfm.analysis.bands import CALIBRATIONS, ERROR_RATES, chosen_adjustment, fit_bands, most_factors
from jaxdfm.analysis.dominant import dominant_sensitivity
from jaxdfm.analysis.factor_number import select_factors
from jaxdfm.analysis.pca import pca
from jaxdfm.analysis.symmetry import symmetry_test
from jaxdfm.report._components import Components

# In the order in which they are shown.
TITLES = {
    "components": "The factors, and the series behind them",
    "lead_lag": "Who leads and who lags",
    "symmetry": "Leads and lags between pairs of series",
    "white_noise": "Which series have coloured noise",
    "loadings": "Which loadings are lagged",
    "goodness_of_fit": "Goodness of fit",
    "shared_noise": "Which series share noise",
    "placebo": "False alarms on placebos of this panel",
    "bands": "Spectra and communality by band",
    "factors": "Number of factors",
    "dominant_units": "Dominant units",
    "dfm": "Parametric dynamic factor model",
}
# Up to this many values, compiling takes longer than computing, and sections gain from running side by side.
_SMALL_PANEL = 250_000
# The σ² methods compare variances between series, which means nothing once their units clearly differ.
_UNLIKE_UNITS = 50


class _Unavailable(InputError):
    """What a section needs from an earlier one is missing."""


class _Blocked(_Unavailable):
    """The earlier section has already said why."""


@dataclass(frozen=True)
class Request:
    """The choices of ``jaxdfm analyze``. None leaves a choice to the data."""

    factors: int | None = None
    max_factors: int | None = None
    bands: int | None = None
    cycles: list[float] | None = None
    anchors: list[Any] | None = None
    level: float = 0.05
    calibration: str = "robust"
    adjust: str | None = None
    draws: int = 999
    lags: int | None = None
    dfm: bool = False
    order: int = 1
    placebo: bool = False
    repetitions: int = 200
    skip: tuple[str, ...] = ()
    seed: int = 0
    dtype: str = "float64"

    def check(self) -> None:
        """Refuse a mistyped choice before any work is done."""
        for name in ("factors", "max_factors", "bands", "draws", "lags", "order", "repetitions"):
            if getattr(self, name) is not None:
                integer("--" + name.replace("_", "-"), getattr(self, name))
        fraction("--level", self.level)
        choice("--calibration", self.calibration, CALIBRATIONS)
        choice("--adjust", self.adjust or "holm", ERROR_RATES)
        chosen_adjustment(self.adjust, self.calibration)
        if self.placebo and self.calibration not in ("robust", "asymptotic"):
            raise InputError("--placebo takes --calibration robust or asymptotic.")
        if self.repetitions != Request.repetitions and not self.placebo:
            raise InputError("--repetitions counts placebos: add --placebo.")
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
    blocked: bool = False  # by another section that did not run
    done: Event = field(default_factory=Event)


@dataclass
class Analysis:
    frame: pd.DataFrame
    request: Request
    warnings: list[str] = field(default_factory=list)  # about the data
    sections: dict[str, Section] = field(default_factory=dict)

    def result(self, name: str) -> Any:
        """A section's result if it has one, which may mean waiting for it."""
        if name not in self.sections:
            return None
        self.sections[name].done.wait()
        return self.sections[name].result

    def needed(self, name: str) -> Any:
        """A result that another section builds on."""
        if self.result(name) is None:
            raise _Blocked(f"It builds on the section '{TITLES[name]}', which did not run.")
        return self.result(name)


def analyze(frame: pd.DataFrame, request: Request) -> Analysis:
    """Run the sections. A failure that the user's own choices caused is raised, not recorded."""
    request.check()
    analysis = Analysis(frame, request)
    panel = as_panel(frame, allow_missing=True, min_series=2)
    refuse_duplicates(as_panel(frame.dropna(axis=1), min_series=0))
    with collected() as said:
        warn_unsuitable(panel)
    analysis.warnings += [text for text, _ in said]
    # Gaps, or a lack of factors, stop a section whatever the flags say.
    complete = not frame.isna().any(axis=None)
    chosen = {
        "factors": request.max_factors,
        "symmetry": request.lags,
        "bands": request.bands or request.cycles or request.anchors or (not request.dfm and request.factors),
    }
    unasked = [name for name in ("dfm", "placebo") if not getattr(request, name)]
    analysis.sections = {name: Section() for name in _STEPS if name not in (*request.skip, *unasked)}

    def run(name: str) -> None:
        section = analysis.sections[name]
        with collected() as said:
            try:
                section.result = _STEPS[name](analysis, section)
            except InputError as error:
                if complete and chosen.get(name) and not isinstance(error, _Unavailable):
                    raise
                section.reason, section.blocked = str(error), isinstance(error, _Blocked)
            finally:
                section.warnings = [text for text in dict(said) if text not in analysis.warnings]
                section.done.set()

    if frame.size <= _SMALL_PANEL:
        with settings(progress=False), quiet_blas(frame.size):
            list(map_threads(run, [name for name in analysis.sections if name != "placebo"]))
    for name, section in analysis.sections.items():
        if not section.done.is_set():
            run(name)
    if analysis.sections and all(section.result is None for section in analysis.sections.values()):
        raise InputError(f"No method can run on this panel. {next(iter(analysis.sections.values())).reason}")
    ran = {name: one for name, one in analysis.sections.items() if one.result is not None or one.reason}
    analysis.sections = {name: ran[name] for name in TITLES if name in ran}
    return analysis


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
        section.remarks.append(f"These series identify no more than {most} of IC_p2's {count} factors.")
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


def _components(analysis: Analysis, section: Section) -> Components:
    return Components(pca(analysis.frame, _factor_count(analysis, section), dtype=analysis.request.dtype))


def _lead_lag(analysis: Analysis, section: Section) -> Any:
    asked = analysis.request
    return analysis.needed("bands").lead_lag_test(
        asked.level, asked.seed, adjust=asked.adjust, draws=asked.draws
    )


def _goodness_of_fit(analysis: Analysis, section: Section) -> Any:
    asked = analysis.request
    calibration = "robust" if asked.calibration == "robust" else "asymptotic"
    return analysis.needed("bands").goodness_of_fit(
        calibration=calibration, draws=asked.draws, seed=asked.seed
    )


def _shared_noise(analysis: Analysis, section: Section) -> Any:
    """Where the model does not fit, or cannot be tested: who is the cause."""
    test, level = analysis.result("goodness_of_fit"), analysis.request.level
    return analysis.needed("bands").shared_noise(level) if test is None or test.pvalue <= level else None


def _placebo(analysis: Analysis, section: Section) -> Any:
    asked = analysis.request
    options = {"level": asked.level, "calibration": asked.calibration, "adjust": asked.adjust}
    return analysis.needed("bands").placebo(asked.repetitions, asked.seed, **options)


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


# In the order in which they start: each after those that it needs, and the slowest early.
_STEPS: dict[str, Callable[[Analysis, Section], Any]] = {
    "factors": lambda analysis, _: select_factors(
        analysis.frame, analysis.request.max_factors, dtype=analysis.request.dtype
    ),
    "symmetry": _symmetry,
    "bands": _bands,
    "dominant_units": _dominant,
    "dfm": _dfm,
    "components": _components,
    "loadings": _family("instantaneous_test"),
    "lead_lag": _lead_lag,
    "goodness_of_fit": _goodness_of_fit,
    "white_noise": _family("white_noise_test"),
    "shared_noise": _shared_noise,
    "placebo": _placebo,
}
