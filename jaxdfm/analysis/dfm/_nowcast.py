"""The estimate of one value, and how it changes through a sequence of vintages (Bańbura and Modugno 2014).

A nowcast is linear in the data, Σ w·x, with weights that depend only on which values are known. Let x̂ be the
new vintage's values where both vintages have one, and their conditional expectation everywhere else. Then

    new − old = Σ w_old (x̂ − x_old) + Σ w_new (x_new − x̂).

The first sum is the effect of revisions and the second that of releases, each with a term for each value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction
from jaxdfm._plots import forecasting as plots
from jaxdfm._runtime import precision, progress_bar, require_memory, shared_size
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm._conditioning import conditionals
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._target import Target, common_calendar, find_target, is_quarterly
from jaxdfm.core.dfm import Parameters
from jaxdfm.data import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_PERIODS = 24
KNOWN_PARAMETERS = "The standard error takes the parameters as known."


@dataclass(frozen=True, repr=False, eq=False)
class Nowcast(Result):
    """The expected value of one series in one period given all the data, from `DfmFit.nowcast`.

    Attributes
    ----------
    series
        The label of the series.
    period
        The period, which is a quarter for a quarterly series.
    value
        The conditional mean, in the original units.
    standard_error
        The conditional standard deviation, the series' own noise included. It takes the parameters as known.
    observed
        Whether the data hold the value. It is then returned as it is, with no error.

    References
    ----------
    Bańbura and Modugno (2014).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
    >>> nowcast = fit.nowcast("x01", "2025-01")
    >>> round(nowcast.value, 2), round(nowcast.standard_error, 2), nowcast.observed
    (-0.57, 1.6, False)
    """

    series: Any
    period: Any
    value: float
    standard_error: float
    observed: bool
    _problem: Problem

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The Gaussian prediction interval.

        Parameters
        ----------
        level
            The coverage.

        Returns
        -------
        tuple of float
            The lower and the upper end, in the original units.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> [round(end, 1) for end in fit.nowcast("x01", "2025-01").interval(0.68)]
        [-2.2, 1.0]
        """
        half = NormalDist().inv_cdf((1 + fraction("level", level)) / 2) * self.standard_error
        return self.value - half, self.value + half

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The nowcast as a table.

        Parameters
        ----------
        level
            The coverage of the interval.

        Returns
        -------
        DataFrame
            One row: ``value``, ``standard_error``, ``low`` and ``high``.
        """
        index = pd.MultiIndex.from_tuples([(self.series, self.period)], names=["series", "period"])
        row = [self.value, self.standard_error, *self.interval(level)]
        return pd.DataFrame([row], index, ["value", "standard_error", "low", "high"])

    def plot(self, ax: "Axes | None" = None, *, kind: str = "nowcast", level: float = 0.95) -> "Axes":
        """Draw the series' latest values, and the nowcast with its interval.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            ``"nowcast"``.
        level
            The coverage of the interval.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("nowcast",))
        problem = self._problem
        column = problem.series.get_loc(self.series)
        past = pd.Series(
            problem.mean[column] + problem.scale[column] * problem.values[:, column], problem.periods
        )
        if is_quarterly(problem)[column]:
            past = past[past.index.month % 3 == 0]
            past.index = past.index.asfreq("Q")
        past = past.dropna().tail(_SHOWN_PERIODS).rename(self.series)
        return plots.nowcast(ax, past, self.period, self.value, self.interval(level), level)

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().rename(columns={"low": "95% low", "high": "95% high"})

    def _headline(self) -> str:
        ending = "as observed" if self.observed else f"standard error {self.standard_error:.3g}"
        return f"{self.series} in {label(self.period)}: {self.value:.4g}, {ending}"

    def _notes(self) -> list[str]:
        return [] if self.observed else [KNOWN_PARAMETERS]


class Changes(NamedTuple):
    """Values that moved a nowcast from ``before`` to ``after``, in the units of the fit."""

    rows: np.ndarray
    columns: np.ndarray
    before: np.ndarray
    after: np.ndarray
    weights: np.ndarray
    withdrawn: np.ndarray

    @property
    def impacts(self) -> np.ndarray:
        return self.weights * (self.after - self.before)


class Step(NamedTuple):
    """The nowcast of a vintage, and what changed since the vintage before it, on the rows of ``periods``."""

    nowcast: Nowcast
    periods: pd.Index
    revisions: Changes | None
    releases: Changes | None


def steps(problems: Sequence[Problem], params: Parameters, series: Any, period: Any) -> list[Step]:
    """The nowcast and the news of each vintage, in one batch.

    Without a period, the target is the one after the series' last value in the first vintage.
    """
    periods, offsets = common_calendar([problem.periods for problem in problems])
    target = find_target(problems[0], periods, offsets[0], series, period)
    lead = max(-target.row, 0)
    shape = (
        len(problems),
        shared_size(lead + max(len(periods), target.row + 1)),
        len(problems[0].series),
    )
    require_memory(12.0 * np.prod(shape), f"A batch of {len(problems):,} vintages", "Give fewer at a time.")
    panels = np.full(shape, np.nan)
    for panel, problem, offset in zip(panels, problems, offsets, strict=True):
        panel[lead + offset :][: len(problem.values)] = problem.values

    found, before, place = [], None, (lead + target.row, target.column)
    params, aggregation = jax.tree.map(lambda leaf: np.asarray(leaf, float), (params, problems[0].weights))
    with precision(), progress_bar("Vintages", len(panels)) as advance:
        each = conditionals(panels, params, aggregation, place)
        for problem, new, (variance, weights, expected) in zip(problems, panels, each, strict=True):
            revisions = releases = None
            has = ~np.isnan(new)
            if before is not None:
                old, had, old_weights = before
                revised = np.where(has, new, expected)
                revisions = _changes(had & (old != new), lead, old, revised, old_weights, ~has)
                releases = _changes(has & ~had, lead, expected, new, weights, ~has)
            nowcast = _in_units(problem, target, weights[has] @ new[has], variance, bool(has[place]))
            found.append(Step(nowcast, periods, revisions, releases))
            before = new, has, weights
            advance(1)
    return found


def _changes(where: np.ndarray, lead: int, *arrays: np.ndarray) -> Changes:
    columns, rows = np.nonzero(where.T)
    return Changes(rows - lead, columns, *(array[rows, columns] for array in arrays))


def _in_units(problem: Problem, target: Target, mean: float, variance: float, observed: bool) -> Nowcast:
    centre, scale = problem.mean[target.column], problem.scale[target.column]
    error = scale * np.sqrt(max(variance, 0))
    return Nowcast(
        target.series, target.period, float(centre + scale * mean), float(error), observed, problem
    )
