"""Which series move before or after the common factors, and by how much."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._plots import bands as plots
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._adjust import ERROR_RATES, chosen_adjustment, flip_outcome
from jaxdfm.analysis.bands._robust import obstacle, persistence_caveat
from jaxdfm.analysis.bands._state import State
from jaxdfm.core import robust
from jaxdfm.core.bands import FAMILIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class LeadLagTest(Result):
    """Which series move before or after the common factors, from `BandFit.lead_lag_test`.

    Attributes
    ----------
    delay
        By series, in periods: positive for one that follows the factors, negative for one that leads. It need
        not be a whole number.
    low
        By series, the low end of an interval for the delay. The intervals cover all delays at once with
        probability 1 − ``level``. An end beyond ``max_delay`` is infinite.
    high
        The high end of that interval.
    leading
        The delays of the series found to lead, earliest first.
    lagging
        The delays of the series found to lag, latest first.
    statistic
        By series, the largest squared t statistic over the leads and lags.
    pvalues
        By series, the p-value of its test on its own.
    adjusted
        The p-values that allow for the number of series.
    rejected
        Whether ``adjusted`` is at most ``level``.
    level
        The error rate that is held over all series.
    adjust
        How the p-values were adjusted.
    draws
        The number of random sign patterns.
    max_delay
        The longest lead or lag that was searched, in periods.

    Notes
    -----
    The test is jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> test = jaxdfm.fit_bands(demo_panel(0), 2).lead_lag_test()
    >>> print(f"{test.delay['x08']:.1f} months, from {test.low['x08']} to {test.high['x08']}")
    0.9 months, from 0.8 to 1.05
    """

    delay: pd.Series
    low: pd.Series
    high: pd.Series
    statistic: pd.Series
    pvalues: pd.Series
    adjusted: pd.Series
    rejected: pd.Series
    level: float
    adjust: str
    draws: int
    max_delay: int
    _caveats: tuple[str, ...]

    @property
    def leading(self) -> pd.Series:
        """The delays of the series found to lead, earliest first."""
        return self.delay[self.rejected & (self.delay < 0) & (self.high <= 0)].sort_values()

    @property
    def lagging(self) -> pd.Series:
        """The delays of the series found to lag, latest first."""
        return self.delay[self.rejected & (self.delay > 0) & (self.low >= 0)].sort_values(ascending=False)

    def to_frame(self) -> pd.DataFrame:
        """Every series' delay and test.

        Returns
        -------
        DataFrame
            A row for each series, with ``delay``, ``low``, ``high``, ``statistic``, ``pvalue``, ``adjusted``
            and ``rejected``.
        """
        columns = (
            self.delay,
            self.low,
            self.high,
            self.statistic,
            self.pvalues,
            self.adjusted,
            self.rejected,
        )
        return pd.concat(columns, axis=1)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "delays") -> "Axes":
        """Draw the delays with their intervals, for the series with the strongest evidence.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"delays"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("delays",))
        return plots.delays(ax, self._shown(), self.max_delay)

    def _headline(self) -> str:
        found = f"{self.rejected.sum()} of {len(self.rejected)} series lead or lag the factors"
        return f"{found} ({ERROR_RATES[self.adjust]} {100 * self.level:g}%)"

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().sort_values(["adjusted", "statistic"], ascending=[True, False])

    def _power_note(self) -> list[str]:
        vague = int((~self.rejected & ((self.low <= -1) | (self.high >= 1))).sum())
        text = f"For {vague} series not flagged, a whole period of lead or lag remains possible."
        return [text] * (vague > 0)

    def _unclear_note(self) -> list[str]:
        mixed = self.delay.index[self.rejected & (self.low < 0) & (self.high > 0)]
        return [f"Out of step, but not by one clear delay: {listed(mixed, 5)}."] * (len(mixed) > 0)

    def _notes(self) -> list[str]:
        settings = (
            "A positive delay means that the series follows the factors. The intervals hold for all series "
            f"at once, at {100 - 100 * self.level:g}%. Delays up to {self.max_delay} periods were searched. "
            f"Calibration: robust with {self.draws} draws. Adjustment: {self.adjust}."
        )
        return [settings, *self._unclear_note(), *self._power_note(), *self._caveats]


def run_lead_lag(
    state: State, level: float, seed: Seed, adjust: Any, draws: int, max_delay: Any
) -> LeadLagTest:
    """The work behind `BandFit.lead_lag_test`."""
    level, draws, key = fraction("level", level), integer("draws", draws), as_key(seed)
    adjust, periods, factors = chosen_adjustment(adjust, "robust"), len(state.values), len(state.factors)
    max_delay = robust.default_max_delay(periods) if max_delay is None else integer("max_delay", max_delay)
    if 4 * max_delay > periods:
        raise InputError(f"max_delay may be at most a quarter of the {periods} periods, not {max_delay}.")
    if hindrance := obstacle(state, FAMILIES["noise"]):
        raise InputError(f"{hindrance} Fit fewer factors.")
    needed = 32 * state.values.size * (max_delay + factors) + 320 * periods * max_delay
    require_memory(needed, "This test", "Use fewer series or a smaller max_delay.")
    x: Any = state.values
    with precision(state.dtype), progress_bar("Sign flips", draws) as advance:
        test = robust.lead_lag_test(key, x, factors, max_delay=max_delay, draws=draws, progress=advance)
        outcome = flip_outcome(test, draws, max_delay)
        rejected: Any = outcome.adjusted("step-down") <= level
        found = robust.delays(x, factors, rejected, max_delay=max_delay, level=level)
    delay, low, high = (np.asarray(part, float) for part in found)
    adjusted, caveats = (
        outcome.adjusted(adjust),
        outcome.too_few_draws(adjust, level) * (adjust == "step-down"),
    )
    if np.isnan(adjusted).any():
        caveats.append("The test could not be computed. Try fewer factors.")
    for caveat in caveats:
        warn(caveat, ConvergenceWarning)
    caveats += persistence_caveat(state)
    columns = {
        "delay": delay,
        "low": low.round(2),
        "high": high.round(2),
        "statistic": outcome.statistic.astype(float),
        "pvalue": outcome.pvalues,
        "adjusted": adjusted,
        "rejected": adjusted <= level,
    }
    labels, places = state.series.to_flat_index().rename("series"), state.coordinates.places
    table: list[Any] = [pd.Series(column[places], labels, name=name) for name, column in columns.items()]
    return LeadLagTest(*table, *[level, adjust, draws, max_delay, tuple(caveats)])
