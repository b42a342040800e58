"""Testing a whole family of hypotheses about a band fit, with a stated error rate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._plots import bands as plots
from jaxdfm._runtime import Seed, as_key, precision, progress_bar
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._adjust import CALIBRATIONS, ERROR_RATES, chosen_adjustment
from jaxdfm.analysis.bands._gaussian import ASSUMPTIONS, gaussian_family
from jaxdfm.analysis.bands._robust import (
    PLANTED_AUTOCORRELATION,
    obstacle,
    persistence_caveat,
    planted_power,
    robust_family,
)
from jaxdfm.core.bands import FAMILIES, Family, default_statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxdfm.analysis.bands._result import BandFit

_ROBUST_STATISTIC = "self-normalised"


@dataclass(frozen=True, repr=False, eq=False)
class BandTests(Result):
    """A family of tests, from `BandFit.white_noise_test` or `BandFit.instantaneous_test`.

    Each Series has an entry for each series, or for each series and factor. Fixed loadings are not tested and
    not listed.

    Attributes
    ----------
    statistic
        Each test's statistic.
    df
        The number of restrictions in each test.
    pvalues
        The p-value of each test on its own.
    adjusted
        The p-values that allow for the number of tests.
    rejected
        Whether ``adjusted`` is at most ``level``.
    at_bound
        Whether the fit has the series' noise, or an anchor's, at its bound. The robust calibration does not
        use those estimates.
    power
        The share of planted departures that the robust test finds in this panel. None for other calibrations.
    level
        The error rate that is held over the family.
    calibration
        How the p-values were found.
    adjust
        How they were adjusted.
    statistic_name
        Which statistic was used.
    draws
        The number of draws that were used, 0 for χ².
    failed
        The number of draws that were left out because a refit failed.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*. The robust calibration
    is jaxdfm's own, with the step-down test of Romano and Wolf (2005).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> tests = jaxdfm.fit_bands(demo_panel(0), 2).white_noise_test()
    >>> tests
    <BandTests: 4 of 30 series have coloured noise (family-wise error 5%)>
    >>> tests.adjusted[["x03", "x04"]].round(2).to_dict()
    {'x03': 1.0, 'x04': 0.0}
    """

    statistic: pd.Series
    df: pd.Series
    pvalues: pd.Series
    adjusted: pd.Series
    rejected: pd.Series
    at_bound: pd.Series
    level: float
    calibration: str
    adjust: str
    statistic_name: str
    draws: int
    failed: int
    _family: str
    _caveats: tuple[str, ...]
    _plant: Callable[[], float] | None = None

    @cached_property
    def power(self) -> float | None:
        """How often the robust test finds what is planted in every fifth series of this panel.

        That is a delay of one period or, for the noise, an autoregression with coefficient 0.3.
        """
        return None if self._plant is None else self._plant()

    def to_frame(self) -> pd.DataFrame:
        """Every test in one table.

        Returns
        -------
        DataFrame
            A row for each hypothesis, with ``statistic``, ``df``, ``pvalue``, ``adjusted``, ``rejected`` and
            ``at_bound``.
        """
        columns = {
            "statistic": self.statistic,
            "df": self.df,
            "pvalue": self.pvalues,
            "adjusted": self.adjusted,
        }
        return pd.DataFrame(columns | {"rejected": self.rejected, "at_bound": self.at_bound})

    def plot(self, ax: "Axes | None" = None, *, kind: str = "pvalues") -> "Axes":
        """Draw the adjusted p-values of the most significant hypotheses.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"pvalues"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("pvalues",))
        return plots.tests(ax, self._shown(), self.level)

    def _headline(self) -> str:
        found = f"{self.rejected.sum()} of {len(self.rejected)} {FAMILIES[self._family].finding}"
        return f"{found} ({ERROR_RATES[self.adjust]} {100 * self.level:g}%)"

    def _shown(self) -> pd.DataFrame:
        table = self.to_frame().sort_values(["adjusted", "statistic"], ascending=[True, False])
        return table.drop(columns="at_bound") if self.calibration == "robust" else table

    def _power_note(self) -> list[str]:
        """What finding nothing is worth."""
        if self.rejected.any() or self.power is None:
            return []
        planted = f"Autocorrelation of {PLANTED_AUTOCORRELATION}"
        planted = "A delay of one period" if FAMILIES[self._family].of_loadings else planted
        verdict = "" if self.power >= 0.5 else ", so finding nothing says little"
        return [f"{planted}, planted in every fifth series, was found in {self.power:.0%} of them{verdict}."]

    def _notes(self) -> list[str]:
        draws = f" with {self.draws} draws" if self.draws else ""
        notes = [
            f"Statistic: {self.statistic_name}. Calibration: {self.calibration}{draws}. "
            f"Adjustment: {self.adjust}."
        ]
        if self.calibration == "robust":
            return [*notes, *self._power_note(), *self._caveats]
        notes.append(ASSUMPTIONS)
        if self.calibration == "asymptotic" and self.statistic_name.endswith("wald"):
            notes.append("Wald statistics reject too often under χ² unless the bands are very long.")
        if self.failed:
            notes.append(f"{self.failed} further replicates were left out because a refit failed.")
        if self.at_bound.any():
            notes.append(
                f"{self.at_bound.sum()} tests, {(self.at_bound & self.rejected).sum()} of "
                "them rejections, involve "
                "a noise estimate at its bound (column at_bound), where the asymptotic theory does not hold."
            )
        return [*notes, *self._caveats]


def run_family(
    fit: "BandFit",
    name: str,
    level: float,
    calibration: str | None,
    adjust: str | None,
    draws: int,
    seed: Seed,
    statistic: str | None,
    bands: Any,
) -> BandTests:
    """The work behind `BandFit.white_noise_test` and `BandFit.instantaneous_test`."""
    state, family = fit._state, FAMILIES[name]
    level, draws, key = fraction("level", level), integer("draws", draws), as_key(seed)
    hindrance = obstacle(state, family)
    gaussian = hindrance or statistic not in (None, _ROBUST_STATISTIC)
    caveats = [hindrance] if hindrance and calibration is None and statistic is None else []
    calibration = choice("calibration", calibration or ("asymptotic" if gaussian else "robust"), CALIBRATIONS)
    adjust = chosen_adjustment(adjust, calibration)
    if calibration == "robust":
        if gaussian:
            cause = hindrance or f"statistic={statistic!r} is not one of the robust calibration."
            raise InputError(f"{cause} Use calibration='asymptotic', 'bootstrap' or 'refit'.")
        statistic = _ROBUST_STATISTIC
    else:
        statistic = choice(
            "statistic", statistic or default_statistic(state.covariance, name), family.statistics
        )
    if statistic == "score" and state.pattern is not None:
        raise InputError("statistic='score' needs anchors. With a pattern, use statistic='wald'.")

    labels, places, tested, at_bound = _hypotheses(fit, family, bands)
    count = state.free_loadings.size if family.of_loadings else len(state.series)
    internal, plant = np.zeros((len(state.sizes), count), bool), None
    internal[:, places] = tested
    with precision(state.dtype):
        if calibration == "robust":
            with progress_bar("Sign flips", draws) as advance:
                outcome = robust_family(state, family, internal, draws, key, advance)
            plant = partial(planted_power, state, name, internal, draws, seed, adjust, level)
        else:
            outcome = gaussian_family(state, internal, name, statistic, calibration, draws, key)
    pvalues, adjusted = outcome.pvalues[places], outcome.adjusted(adjust)[places]

    failed, doubts = 0 if calibration == "asymptotic" else draws - outcome.draws, []
    if np.isnan(pvalues).any():
        doubts.append(
            f"No test could be computed for {listed(labels[np.isnan(pvalues)])}. Try fewer factors."
        )
    # A few failed refits cannot move a p-value, so the summary alone reports them.
    if failed > 0.01 * draws:
        doubts.append(f"{failed} of {draws} refits failed, so the calibration is in doubt.")
    if calibration != "robust" or adjust == "step-down":
        doubts += outcome.too_few_draws(adjust, level)
    for doubt in doubts:
        warn(doubt, ConvergenceWarning)
    caveats += doubts
    if calibration != "robust":
        caveats += state.caveats(tested.any(axis=1)) + fit._weak_anchor_notes() * family.of_loadings
    elif family.of_loadings:
        caveats += persistence_caveat(state)
    columns = {
        "statistic": outcome.statistic[places].astype(float),
        "df": outcome.df[places],
        "pvalue": pvalues,
        "adjusted": adjusted,
        "rejected": adjusted <= level,
        "at_bound": at_bound,
    }
    table = [pd.Series(column, labels, name=title) for title, column in columns.items()]
    details: list[Any] = [
        level,
        calibration,
        adjust,
        statistic,
        outcome.draws,
        failed,
        name,
        tuple(caveats),
        plant,
    ]
    return BandTests(*table, *details)


def _hypotheses(
    fit: "BandFit", family: Family, bands: Any
) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """Their labels, their internal places, the bands that each covers, and whether it involves a bound."""
    state = fit._state
    at_bound = fit.at_bound
    if not family.of_loadings:
        rows, places = np.arange(len(state.series)), state.coordinates.places
        labels = state.series.to_flat_index().rename("series")
    else:
        rows, columns = np.nonzero(state.free_loadings)
        places = state.coordinates.places[rows] * len(state.factors) + columns
        levels = [state.series.to_flat_index()[rows], state.factors.to_flat_index()[columns]]
        labels = pd.MultiIndex.from_arrays(levels, names=["series", "factor"])
        at_bound = at_bound | at_bound[:, ~state.free_loadings.any(axis=1)].any(axis=1, keepdims=True)
    if len(labels) == 0:
        raise InputError("The pattern fixes every loading, so there is none to test.")

    count, fewest = len(state.sizes), 2 // family.width
    if count < fewest:
        raise InputError(
            "This test compares bands, and the fit has only one. Fit again with bands=2 or more."
        )
    tested = np.ones((count, len(labels)), bool)
    subsets = bands.items() if isinstance(bands, Mapping) else [] if bands is None else [(slice(None), bands)]
    by_series = labels.get_level_values(0)
    for label, subset in subsets:
        if isinstance(label, slice):
            which = label
        elif label in by_series or (isinstance(label, tuple) and label in labels):
            which = by_series.isin([label]) if label in by_series else labels.isin([label])
        else:
            raise InputError(f"bands names {label!r}, which is not among the hypotheses: {listed(labels)}.")
        chosen = set(subset) if pd.api.types.is_list_like(subset) else set()
        if len(chosen) < fewest or not chosen <= set(range(count)):
            raise InputError(
                f"bands must list at least {fewest} of the band numbers 0 to {count - 1}; got {subset!r}."
            )
        tested[:, which] = np.isin(np.arange(count), list(chosen))[:, None]
    return labels, places, tested, (at_bound[:, rows] & tested).any(axis=0)
