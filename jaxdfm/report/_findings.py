"""An analysis in plain words: at most eight findings, each with the cautions that weaken it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import listed
from jaxdfm.analysis.bands import ASSUMPTIONS, ERROR_RATES
from jaxdfm.report._analysis import TITLES, Analysis

_FEW_SERIES = 20
_NAMES = 5
_UNITS = {"day": (1, 3), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}


class Finding(NamedTuple):
    section: str
    text: str
    cautions: Sequence[str] = ()  # reasons to trust it less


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
    """What a reader should take away: the answers, and then what could not be answered."""
    answers: list[Finding] = []
    missing, said = [], set[str | None]()
    for names, words in _TOPICS:
        sections = {name: analysis.sections[name] for name in names if name in analysis.sections}
        ran = [name for name, section in sections.items() if section.result is not None]
        # Sections that fail for one reason say it once.
        stopped = {
            section.reason: f"{TITLES[name]}: not run. {section.reason}"
            for name, section in sections.items()
            if section.reason and not section.blocked and section.reason not in said
        }
        said |= set(stopped)
        if ran:
            text, cautions = words(analysis)
            cautions += [text for section in sections.values() for text in section.remarks + section.warnings]
            cautions += stopped.values() if "shared_noise" not in ran else []
            cautions += analysis.warnings * (not answers)
            cautions = [text for text in dict.fromkeys(cautions) if text not in said]
            said |= set(cautions)
            answers.append(_with_placebo(Finding(ran[0], text, cautions), analysis.result("placebo")))
        elif stopped:
            missing.append(Finding(next(iter(sections)), " ".join(stopped.values())))
    return answers + missing


def _factors(analysis: Analysis) -> tuple[str, list[str]]:
    components, fit, estimate = map(analysis.result, ("components", "bands", "factors"))
    sentences, cautions = [], []
    if components is not None:
        sentences.append(f"{components._headline()}.")
        for order, factor in zip(
            ("The first", "The second", "The third"), components.explained, strict=False
        ):
            share, names = components.explained[factor], listed(components.behind(factor, 3).index)
            who = f"{order} ({share:.0%})" if len(components.explained) > 1 else "It"
            sentences.append(f"{who} moves most with {names}.")
    if fit is not None and len(shares := fit.communality.mean(axis=1)) > 1:
        sentences.append(
            f"Fitted band by band, the share is {shares[0]:.0%} in the longest cycles and "
            f"{shares[-1]:.0%} in the shortest."
        )
    if estimate is not None:
        found = (
            f"Bai and Ng's criterion finds {estimate.count or 'no'} common factor{'s' * (estimate.count > 1)}"
        )
        if analysis.request.factors is not None or components is None:
            sentences.append(f"{found}.")
        elif analysis.frame.shape[1] < _FEW_SERIES:
            cautions.append(f"{found}, but with so few series it tends to find too many: consider --factors.")
        elif estimate.at_limit:
            cautions.append(f"{found}, the most that it considered: consider --max-factors or --factors.")
        elif estimate.counts.nunique() > 1:
            span = f"{estimate.counts.min()} to {estimate.counts.max()}"
            cautions.append(f"{found} and other criteria {span}. To see what depends on it, vary --factors.")
    return " ".join(sentences) or f"{fit._headline()}.", cautions


def _lead_lag(analysis: Analysis) -> tuple[str, list[str]]:
    test, unit = analysis.result("lead_lag"), _period(analysis.frame.index)
    if not test.rejected.any():
        text = f"No series was found to lead or lag the factors ({_error_rate(test)})."
        return text, test._power_note()
    sentences = [f"{test._headline()}."]
    for word, delays in (("Leading", test.leading), ("Lagging", test.lagging)):
        named = [f"{name} by {abs(delay):.1f}" for name, delay in delays.items()]
        sentences += [f"{word}: {listed([f'{named[0]} {unit}s', *named[1:]], _NAMES)}."] if named else []
    return " ".join(sentences + test._unclear_note()), test._power_note()


def _symmetry(analysis: Analysis) -> tuple[str, list[str]]:
    test, unit = analysis.result("symmetry"), _period(analysis.frame.index)
    p = f"p {'≤' if test.pvalue <= 1 / (1 + test.draws) else '='} {test.pvalue:.3g}"
    if not test.rejected:
        text = f"Pair by pair, no series was found to lead another by up to {test.lags} {unit}s ({p})."
        return text, []
    clearest = "".join(
        f" The clearest case is {pair.leader} leading {pair.follower} by {pair.lag} "
        f"{unit}{'s' * (pair.lag > 1)}."
        for pair in test.pairs.head(1).itertuples()
    )
    return (
        f"Pair by pair, some series lead others ({p}).{clearest} An exact factor model is in doubt: the "
        "factors drive one another, or series follow them with delays.",
        [],
    )


def _white_noise(analysis: Analysis) -> tuple[str, list[str]]:
    tests = analysis.result("white_noise")
    if not (names := flagged_series(tests)):
        text = f"No series was found to have serially correlated noise of its own ({_error_rate(tests)})."
        return _with_power(text, tests)
    text = (
        f"{len(names)} of {len(tests.rejected)} series have serially correlated (coloured) noise of their "
        f"own ({_error_rate(tests)}), most clearly {listed(names[:_NAMES])}."
    )
    if len(names) > max(len(tests.rejected) / 2, 2):
        text += " Their own past helps to forecast them, and so much of it can point to further factors."
    return text, _assumptions(tests, analysis)


def _loadings(analysis: Analysis) -> tuple[str, list[str]]:
    tests, anchors = analysis.result("loadings"), listed(analysis.result("bands").anchors, 3)
    relative = f"the series that define the factors ({anchors})"
    if not (names := flagged_series(tests)):
        text = f"No series was found to respond to a factor with other timing than {relative}."
        return _with_power(
            text, tests, "The test of lagged loadings has too little power here to say anything."
        )
    text = (
        f"{len(names)} series respond{'s' * (len(names) == 1)} to some factor with other timing than "
        f"{relative}: {listed(names, _NAMES)} ({_error_rate(tests)})."
    )
    cautions = _assumptions(tests, analysis)
    if (timing := analysis.result("lead_lag")) is not None:
        off = [name for name in analysis.result("bands").anchors if timing.rejected[name]]
        remedy = "which makes the others look out of step. Choose others with --anchors."
        cautions += [f"Among the defining series, {listed(off)} leads or lags the factors, {remedy}"] * bool(
            off
        )
    return text, cautions


def _with_power(text: str, tests: Any, powerless: str | None = None) -> tuple[str, list[str]]:
    """Finding nothing, with what that is worth."""
    if tests.power is None:
        return text, [ASSUMPTIONS, *tests._caveats]
    if tests.power >= 0.5:
        return " ".join([text, *tests._power_note()]), []
    return powerless or text, tests._power_note()


def _assumptions(tests: Any, analysis: Analysis) -> list[str]:
    if tests.calibration == "robust":
        return []
    fit = analysis.result("bands")
    exact = listed(fit.series[fit.at_bound.any(axis=0)], _NAMES)
    bound = [f"A factor reproduces {exact} almost exactly in some band."] * bool(exact)
    return [ASSUMPTIONS, *tests._caveats, *bound]


def _fit(analysis: Analysis) -> tuple[str, list[str]]:
    test, shared = map(analysis.result, ("goodness_of_fit", "shared_noise"))
    sentences, cautions = [], []
    if test is not None:
        if test.pvalue > analysis.request.level:
            sentences.append(f"No pair of series was found to share more than the factors ({test._p()}).")
        else:
            sentences.append(f"The series share more than the factors explain ({test._p()}).")
        cautions += [ASSUMPTIONS] * (test.calibration != "robust")
    if shared is not None:
        sentences.append(f"{shared._headline()}.")
        sentences += [f"The largest is {listed(group, _NAMES)}." for group in shared.groups[:1]]
    return " ".join(sentences), cautions


def _dominant(analysis: Analysis) -> tuple[str, list[str]]:
    result = analysis.result("dominant_units")
    ever = dict.fromkeys(unit for units in result.units.values() for unit in units)
    span = " to ".join(map(str, dict.fromkeys([min(result.results), max(result.results)])))
    text = f"No series dominates the others at every limit on the factors from {span}."
    if result.robust:
        text = f"Dominant at every limit on the factors from {span}: {listed(result.robust)}."
    elif not ever:
        text = f"No series was found to dominate the others, with the limit on factors at {span}."
    if fragile := [unit for unit in ever if unit not in result.robust]:
        text += f" Found only at some limits: {listed(fragile)}."
    return text, []


def _with_placebo(finding: Finding, placebo: Any) -> Finding:
    """The false alarms of the finding's test: as a caution if they are too many."""
    if placebo is None or finding.section not in placebo.rate.index.get_level_values("test"):
        return finding
    rates, excess = (column.xs(finding.section, level="test") for column in (placebo.rate, placebo.exceeds))
    shares = " and ".join(f"{rate:.0%} of {kind}" for kind, rate in rates.items())
    text = f"The test raised a false alarm on {shares} placebos of this panel."
    if excess.any():
        return finding._replace(cautions=[*finding.cautions, f"{text} That is more than it should."])
    return finding._replace(text=f"{finding.text} {text}")


def _error_rate(tests: Any) -> str:
    return f"{ERROR_RATES[tests.adjust]} {100 * tests.level:g}%"


def _period(index: pd.Index) -> str:
    """What to call one step of the calendar."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return "period"
    times = index.asfreq("D").asi8 if isinstance(index, pd.PeriodIndex) else (index - index[0]).days
    step = np.median(np.diff(times))
    return next((unit for unit, (least, most) in _UNITS.items() if least <= step <= most), "period")


# Each finding's sections, and its words with their cautions.
_TOPICS: list[tuple[tuple[str, ...], Callable[[Analysis], tuple[str, list[str]]]]] = [
    (("components", "factors", "bands"), _factors),
    (("lead_lag",), _lead_lag),
    (("symmetry",), _symmetry),
    (("white_noise",), _white_noise),
    (("loadings",), _loadings),
    (("goodness_of_fit", "shared_noise"), _fit),
    (("dominant_units",), _dominant),
    (("dfm",), lambda analysis: (f"{analysis.result('dfm')._headline()}.", [])),
]
