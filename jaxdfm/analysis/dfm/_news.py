"""Which releases and revisions moved a nowcast, between two vintages or along many."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction
from jaxdfm._errors import InputError, listed
from jaxdfm._plots import forecasting as plots
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm._nowcast import KNOWN_PARAMETERS, Changes, Nowcast, Step, steps
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._target import is_quarterly
from jaxdfm.data import counted, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxdfm.analysis.dfm._result import DfmFit

Groups = Mapping[Hashable, Hashable] | None


@dataclass(frozen=True, repr=False, eq=False)
class News(Result):
    """The change of a nowcast between two vintages (Bańbura and Modugno 2014), in the original units.

    ``previous + revisions + releases`` is ``updated``. Revisions come first: a release's surprise is measured
    against what the revised data led one to expect.

    Attributes:
        before, after: The two nowcasts, with their standard errors.
    """

    before: Nowcast
    after: Nowcast
    _periods: pd.Index
    _revisions: Changes
    _releases: Changes

    @property
    def previous(self) -> float:
        """The nowcast from the earlier data."""
        return self.before.value

    @property
    def updated(self) -> float:
        """The nowcast from the later data."""
        return self.after.value

    @property
    def revisions(self) -> float:
        """The effect of values that changed, or that the later data no longer have."""
        return float(self._by_series(self._revisions).sum())

    @property
    def releases(self) -> float:
        """The effect of values that are new."""
        return float(self._by_series(self._releases).sum())

    def to_frame(self) -> pd.DataFrame:
        """A row for each release: ``expected``, ``actual``, and ``surprise`` × ``weight`` = ``impact``."""
        return self._table(self._releases, ["expected", "actual", "surprise"])

    def revised(self) -> pd.DataFrame:
        """A row for each revision. A value that was withdrawn counts as revised to its expectation."""
        table = self._table(self._revisions, ["previous", "revised", "change"])
        return table.assign(withdrawn=self._revisions.withdrawn)

    def by_series(self) -> pd.DataFrame:
        """Each series' ``revisions``, ``releases`` and their sum, ``impact``."""
        revisions, releases = self._by_series(self._revisions), self._by_series(self._releases)
        table = {"revisions": revisions, "releases": releases, "impact": revisions + releases}
        return pd.DataFrame(table, pd.Index(self.after._problem.series.to_flat_index(), name="series"))

    def by_block(self, groups: Groups = None) -> pd.DataFrame:
        """`by_series`, summed so that each series counts once.

        A series counts under its blocks other than those that hold all series, such as ``Real`` or ``Real +
        Labor``, and without blocks under its frequency. ``groups`` maps each series to a group instead.
        """
        return self.by_series().groupby(_groups(self.after._problem, groups), sort=False).sum()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "series") -> "Axes":
        """The largest impacts, by ``"series"`` or by ``"block"``."""
        table = self.by_series() if choice("kind", kind, ("series", "block")) == "series" else self.by_block()
        return plots.news(ax, table, f"What moved {self.after.series} in {label(self.after.period)}")

    @property
    def _scale(self) -> float:
        problem = self.after._problem
        return problem.scale[problem.series.get_loc(self.after.series)]

    def _by_series(self, changes: Changes) -> np.ndarray:
        return self._scale * np.bincount(changes.columns, changes.impacts, len(self.after._problem.series))

    def _table(self, changes: Changes, names: list[str]) -> pd.DataFrame:
        problem, columns = self.after._problem, changes.columns
        periods = [
            period.asfreq("Q") if quarterly else period
            for period, quarterly in zip(
                self._periods[changes.rows], is_quarterly(problem)[columns], strict=True
            )
        ]
        index = pd.MultiIndex(
            *zip(*(_coded(labels) for labels in (problem.series[columns], periods)), strict=True),
            names=["series", "period"],
        )
        mean, scale = problem.mean[columns], problem.scale[columns]
        values = [
            mean + scale * changes.before,
            mean + scale * changes.after,
            scale * (changes.after - changes.before),
        ]
        table = dict(zip(names, values, strict=True))
        table |= {"weight": self._scale * changes.weights / scale, "impact": self._scale * changes.impacts}
        return pd.DataFrame(table, index)

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().sort_values("impact", key=abs, ascending=False, kind="stable")

    def _headline(self) -> str:
        return (
            f"{self.after.series} in {label(self.after.period)} moved from {self.previous:.4g} to "
            f"{self.updated:.4g}: {self.revisions:+.3g} from "
            f"{counted(len(self._revisions.rows), 'revision')}, "
            f"{self.releases:+.3g} from {counted(len(self._releases.rows), 'release')}"
        )

    def _notes(self) -> list[str]:
        notes = []
        sizes = self.by_series()["revisions"]
        if len(sizes := sizes[sizes != 0].sort_values(key=abs, ascending=False)):
            named = listed((f"{name} ({size:+.3g})" for name, size in sizes.items()), 4)
            notes.append(f"The revisions that mattered most were to {named}.")
        if (withdrawn := self._revisions.withdrawn).any():
            names = self.after._problem.series[np.unique(self._revisions.columns[withdrawn])]
            notes.append(
                f"The later data lack {counted(withdrawn.sum(), 'value')} that the earlier had, in "
                f"{listed(names)}. They count among the revisions."
            )
        return notes


@dataclass(frozen=True, repr=False, eq=False)
class NowcastPath(Result):
    """One nowcast through a sequence of vintages, at fixed parameters.

    Attributes:
        nowcasts: Each vintage's `Nowcast`, by its label.
        news: For each vintage but the first, the `News` since the one before it.
    """

    nowcasts: dict[Hashable, Nowcast]
    news: dict[Hashable, News]

    def to_frame(self) -> pd.DataFrame:
        """Each vintage's nowcast and standard error, and the effects of its revisions and releases."""
        effects = [(np.nan, np.nan), *((news.revisions, news.releases) for news in self.news.values())]
        rows = [
            (one.value, one.standard_error, *effect)
            for one, effect in zip(self.nowcasts.values(), effects, strict=True)
        ]
        return pd.DataFrame(
            rows, _vintages(self.nowcasts), ["value", "standard_error", "revisions", "releases"]
        )

    def by_series(self) -> pd.DataFrame:
        """Vintages × series: the impacts, whose sum in a row is the change since the vintage before."""
        rows = [
            news._by_series(news._revisions) + news._by_series(news._releases) for news in self.news.values()
        ]
        series = self._last._problem.series
        return pd.DataFrame(np.reshape(rows, (len(rows), len(series))), _vintages(self.news), series)

    def by_block(self, groups: Groups = None) -> pd.DataFrame:
        """Vintages × blocks: the impacts, grouped as in `News.by_block`."""
        return self.by_series().T.groupby(_groups(self._last._problem, groups), sort=False).sum().T

    def plot(self, ax: "Axes | None" = None, *, kind: str = "path", level: float = 0.68) -> "Axes":
        """The ``"path"`` of the nowcast with its interval, or each vintage's ``"news"`` by block."""
        title = f"{self._last.series} in {label(self._last.period)}"
        if choice("kind", kind, ("path", "news")) == "news":
            return plots.impacts(ax, self.by_block(), f"What moved {title}")
        table = self.to_frame()
        half = NormalDist().inv_cdf((1 + fraction("level", level)) / 2) * table["standard_error"]
        return plots.path(ax, table["value"], half, level, f"The nowcast of {title}")

    @property
    def _last(self) -> Nowcast:
        return next(reversed(self.nowcasts.values()))

    def _headline(self) -> str:
        first, last = next(iter(self.nowcasts.values())), self._last
        return (
            f"{last.series} in {label(last.period)} went from {first.value:.4g} to {last.value:.4g} over "
            f"{counted(len(self.nowcasts), 'vintage')}"
        )

    def _notes(self) -> list[str]:
        return [KNOWN_PARAMETERS]


def news(fit: "DfmFit", later: Any, series: Any, period: Any) -> News:
    """See `DfmFit.news`."""
    if not isinstance(later, type(fit)):
        raise InputError(f"later must be the result of fit.apply(new_data), not a {type(later).__name__}.")
    return _news(*steps([fit._problem, _problem(fit, later)], fit.params, series, period))


def nowcast_path(fit: "DfmFit", vintages: Any, series: Any, period: Any) -> NowcastPath:
    """See `DfmFit.nowcast_path`."""
    labelled = labelled_vintages(vintages)
    problems = []
    for name, vintage in labelled.items():
        try:
            problems.append(_problem(fit, vintage))
        except InputError as error:
            raise InputError(f"Vintage {label(name)}: {error}") from None
    found = steps(problems, fit.params, series, period)
    return NowcastPath(
        {name: step.nowcast for name, step in zip(labelled, found, strict=True)},
        dict(zip(list(labelled)[1:], map(_news, found, found[1:]), strict=True)),
    )


def labelled_vintages(vintages: Any) -> dict[Hashable, Any]:
    """The vintages by their labels, or by their numbers from 0 if they have none."""
    if isinstance(vintages, pd.DataFrame | str) or not isinstance(vintages, Iterable):
        raise InputError(f"vintages must be a list or a dict of panels, not a {type(vintages).__name__}.")
    labelled = dict(vintages if isinstance(vintages, Mapping) else enumerate(vintages))
    if not labelled:
        raise InputError("vintages is empty. Give at least one.")
    return labelled


def monthly_and_quarterly(vintage: Any) -> tuple[Any, Any]:
    """The two parts of a panel, of a pair (monthly, quarterly), or of what `read_vintage` returns."""
    if isinstance(vintage, Result) and hasattr(vintage, "monthly"):
        return vintage.monthly, vintage.quarterly  # type: ignore[attr-defined]
    return vintage if isinstance(vintage, tuple) and len(vintage) == 2 else (vintage, None)


def _problem(fit: "DfmFit", vintage: Any) -> Problem:
    """A vintage in the fit's units. One that is a fit already must be the same model."""
    if not isinstance(vintage, type(fit)):
        parts = monthly_and_quarterly(vintage)
        return _as_it_stands(fit._problem, *parts) or fit.apply(*parts)._problem
    ours, theirs = (list[Any]([*one.params, one._problem.mean, one._problem.scale]) for one in (fit, vintage))
    if not (fit._problem.series.equals(vintage._problem.series) and all(map(np.array_equal, ours, theirs))):
        raise InputError(
            "The later fit has other series, parameters, means or scales, and news compares data at fixed "
            "ones. Make it with fit.apply(new_data)."
        )
    return vintage._problem


def _as_it_stands(problem: Problem, monthly: Any, quarterly: Any) -> Problem | None:
    """What `apply` gives, if the tables are in the model's own form. Its checks take longer than the news."""
    parts = [(monthly, "M"), (quarterly, "Q-DEC")][: 1 + (quarterly is not None)]
    if (
        not isinstance(problem.periods, pd.PeriodIndex)
        or problem.periods.freqstr != "M"
        or not all(
            isinstance(table, pd.DataFrame)
            and isinstance(table.index, pd.PeriodIndex)
            and table.index.freqstr == code
            and table.size
            and (np.diff(table.index.asi8) == 1).all()
            for table, code in parts
        )
    ):
        return None
    count, arrays = len(problem.series) - len(problem.aggregation), [table.to_numpy() for table, _ in parts]
    names = [name for table, _ in parts for name in table.columns.tolist()]
    if (
        names != problem.series.tolist()
        or monthly.shape[1] != count
        or any(one.dtype != float for one in arrays)
    ):
        return None
    values = np.full((len(monthly), len(names)), np.nan)
    values[:, :count] = arrays[0]
    if quarterly is not None:
        rows = 3 * quarterly.index.asi8 + 2 - monthly.index.asi8[0]
        if rows[0] < 0 or rows[-1] >= len(values):
            return None
        values[rows, count:] = arrays[1]
    if np.isinf(values).any():
        return None
    values = ((values - problem.mean) / problem.scale).astype(problem.values.dtype)
    return replace(problem, values=values, periods=monthly.index, excluded=np.zeros(len(values), bool))


def _news(before: Step, after: Step) -> News:
    assert after.revisions is not None and after.releases is not None
    return News(before.nowcast, after.nowcast, after.periods, after.revisions, after.releases)


def _groups(problem: Problem, groups: Groups) -> pd.Index:
    if groups is not None:
        if absent := [name for name in problem.series if name not in groups]:
            raise InputError(f"groups has no group for {listed(absent)}. Map every series to one.")
        names = [groups[name] for name in problem.series]
    elif problem.blocks is not None:
        member, blocks = problem.blocks.to_numpy(), problem.blocks.columns
        narrow = member & ~member.all(axis=0)
        chosen = np.where(narrow.any(axis=1, keepdims=True), narrow, member)
        names = [" + ".join(map(str, blocks[row])) for row in chosen]
    else:
        slower = is_quarterly(problem)
        names = list(np.where(slower, "quarterly", "monthly" if slower.any() else "all"))
    return pd.Index(names, name="block", tupleize_cols=False)


def _coded(labels: Iterable[Hashable]) -> tuple[pd.Index, list[int]]:
    """A level of a MultiIndex and its codes. pandas would sort the labels, and months and quarters do not."""
    codes: dict[Hashable, int] = {}
    places = [codes.setdefault(name, len(codes)) for name in labels]
    return pd.Index(list(codes), tupleize_cols=False), places


def _vintages(labels: Iterable[Hashable]) -> pd.Index:
    return pd.Index(list(labels), name="vintage", tupleize_cols=False)
