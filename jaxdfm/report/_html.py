"""An analysis as one self-contained page."""

from functools import partial
from typing import Any

from jaxdfm._plots.components import MOST_PATHS
from jaxdfm.report._analysis import TITLES, Analysis
from jaxdfm.report._findings import findings
from jaxdfm.report._page import Picture, render, section

_QUESTIONS = {
    "components": "What do the series have in common, and which of them show it most?",
    "lead_lag": "Does a series move before or after the common factors, and by how many periods?",
    "shared_noise": "Which series move together even after the factors are taken out?",
    "placebo": "How often do these tests find something in panels like this one, when nothing is there?",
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
_CAPTIONS = {
    "components": "Each factor with its share of the variation, and the series most correlated with it.",
    "lead_lag": "Delays and their intervals for the series with the strongest evidence. Findings are orange.",
    "factors": "The information criteria by number of factors.",
    "symmetry": "The asymmetry of each pair of series.",
    "white_noise": "The strongest evidence of coloured noise. Findings are orange.",
    "loadings": "The strongest evidence of leads or lags. Findings are orange.",
    "placebo": "The share of placebos with any false alarm. The line marks the nominal level.",
    "dfm": "The smoothed factors.",
}


def as_html(analysis: Analysis, title: str, command: str) -> str:
    """The page of ``analyze`` and ``demo``."""
    sections = [
        section(name, TITLES[name], _QUESTIONS[name], one.result, _pictures(name, one.result), one.reason)
        for name, one in analysis.sections.items()
    ]
    settings = f"Seed {analysis.request.seed}, in {analysis.request.dtype}"
    return render(
        f"Factor analysis of {title}", findings(analysis), sections, analysis.frame, command, settings
    )


def _pictures(name: str, result: Any) -> list[Picture]:
    if result is None:
        return []
    if name == "components":
        return [Picture(result.plot, _CAPTIONS[name], 0.9 + 0.85 * min(len(result.explained), MOST_PATHS))]
    if name == "bands":
        return [
            Picture(partial(result.plot, kind="spectra"), "Common and noise spectra.", 3.2),
            Picture(result.plot, "Communality by series and band, best explained first."),
        ]
    if name == "dominant_units":
        most = max(result.results.values(), key=lambda one: len(one.units))
        return [
            Picture(
                most.plot, "Residual variances against their thresholds, for the limit that selects most."
            )
        ]
    return [Picture(result.plot, _CAPTIONS[name])] if name in _CAPTIONS else []
