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
    """What moved a nowcast between two vintages, from `DfmFit.news`.

    ``previous + revisions + releases`` is ``updated``, all in the target's original units. Revisions come
    first: a release's surprise is measured against what the revised data led one to expect.

    Attributes
    ----------
    previous
        The nowcast from the earlier data.
    revisions
        The effect of values that changed, or that the later data no longer have.
    releases
        The effect of values that are new.
    updated
        The nowcast from the later data.
    before
        The earlier `Nowcast`, with its standard error.
    after
        The later one.

    References
    ----------
    Bańbura and Modugno (2014).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> fit = jaxdfm.fit_dfm(x, 2)
    >>> news = fit.apply(x[:"2024-11"]).news(fit, "x01", "2025-01")
    >>> round(news.previous, 2), news.revisions, round(news.releases, 2), round(news.updated, 2)
    (-0.1, 0.0, -0.47, -0.57)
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
        """The releases, and what each did to the nowcast.

        Returns
        -------
        DataFrame
            A row for each series and period that is new. ``expected``, ``actual`` and their difference,
            ``surprise``, are in that series' units. ``surprise`` × ``weight`` is ``impact``, in the target's.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> news = fit.apply(x[:"2024-11"]).news(fit, "x01", "2025-01")
        >>> news.to_frame().loc["x01"].iloc[0].round(2).to_dict()
        {'expected': -0.08, 'actual': -2.13, 'surprise': -2.05, 'weight': 0.06, 'impact': -0.12}
        """
        return self._table(self._releases, ["expected", "actual", "surprise"])

    def revised(self) -> pd.DataFrame:
        """The revisions, and what each did to the nowcast.

        Returns
        -------
        DataFrame
            A row for each series and period that changed: ``previous``, ``revised``, ``change``, ``weight``
            and ``impact``. A value that was ``withdrawn`` counts as revised to its expectation.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> x.loc["2024-12", "x01"] += 3
        >>> revisions = fit.news(fit.apply(x), "x01", "2025-01").revised()
        >>> revisions[["change", "impact"]].round(2).to_dict("records")
        [{'change': 3.0, 'impact': 0.18}]
        """
        table = self._table(self._revisions, ["previous", "revised", "change"])
        return table.assign(withdrawn=self._revisions.withdrawn)

    def by_series(self) -> pd.DataFrame:
        """The impacts, summed over each series' periods.

        Returns
        -------
        DataFrame
            By series: ``revisions``, ``releases`` and their sum, ``impact``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> news = fit.apply(x[:"2024-11"]).news(fit, "x01", "2025-01")
        >>> news.by_series()["impact"].nsmallest(2).round(2).to_dict()  # what lowered it most
        {'x01': -0.12, 'x25': -0.07}
        """
        revisions, releases = self._by_series(self._revisions), self._by_series(self._releases)
        table = {"revisions": revisions, "releases": releases, "impact": revisions + releases}
        return pd.DataFrame(table, pd.Index(self.after._problem.series.to_flat_index(), name="series"))

    def by_block(self, groups: Groups = None) -> pd.DataFrame:
        """The impacts, summed over groups of series so that each counts once.

        A series counts under its blocks other than those that hold all series, such as ``Real`` or
        ``Real + Labor``, and without blocks under its frequency.

        Parameters
        ----------
        groups
            A mapping from every series to a group of your own, in place of the blocks.

        Returns
        -------
        DataFrame
            By block: ``revisions``, ``releases`` and their sum, ``impact``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> news = fit.apply(x[:"2024-11"]).news(fit, "x01", "2025-01")
        >>> groups = {name: "real" if name <= "x20" else "prices" for name in x}
        >>> news.by_block(groups)["impact"].round(2).to_dict()
        {'real': -0.29, 'prices': -0.17}
        """
        return self.by_series().groupby(_groups(self.after._problem, groups), sort=False).sum()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "series") -> "Axes":
        """Draw the largest impacts as bars.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            By ``"series"`` or by ``"block"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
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
    """One nowcast through a sequence of vintages at fixed parameters, from `DfmFit.nowcast_path`.

    Attributes
    ----------
    nowcasts
        Each vintage's `Nowcast`, by its label.
    news
        For each vintage but the first, the `News` since the one before it.

    References
    ----------
    Bańbura and Modugno (2014).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> fit = jaxdfm.fit_dfm(x, 2)
    >>> vintages = {month: x[:month] for month in ["2024-10", "2024-11", "2024-12"]}
    >>> path = fit.nowcast_path(vintages, "x01", "2025-01")
    >>> round(path.nowcasts["2024-12"].value, 2), round(path.news["2024-12"].releases, 2)
    (-0.57, -0.47)
    """

    nowcasts: dict[Hashable, Nowcast]
    news: dict[Hashable, News]

    def to_frame(self) -> pd.DataFrame:
        """The path as a table.

        Returns
        -------
        DataFrame
            By vintage: the nowcast's ``value`` and ``standard_error``, and the effects of ``revisions`` and
            ``releases`` since the vintage before, which are NaN in the first row.
        """
        effects = [(np.nan, np.nan), *((news.revisions, news.releases) for news in self.news.values())]
        rows = [
            (one.value, one.standard_error, *effect)
            for one, effect in zip(self.nowcasts.values(), effects, strict=True)
        ]
        return pd.DataFrame(
            rows, _vintages(self.nowcasts), ["value", "standard_error", "revisions", "releases"]
        )

    def by_series(self) -> pd.DataFrame:
        """Each series' impact in each vintage.

        Returns
        -------
        DataFrame
            The vintages after the first × series. A row's sum is the change since the vintage before.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> vintages = {month: x[:month] for month in ["2024-10", "2024-11", "2024-12"]}
        >>> path = fit.nowcast_path(vintages, "x01", "2025-01")
        >>> path.by_series().abs().idxmax(axis=1).to_dict()  # the series that mattered most
        {'2024-11': 'x12', '2024-12': 'x01'}
        """
        rows = [
            news._by_series(news._revisions) + news._by_series(news._releases) for news in self.news.values()
        ]
        series = self._last._problem.series
        return pd.DataFrame(np.reshape(rows, (len(rows), len(series))), _vintages(self.news), series)

    def by_block(self, groups: Groups = None) -> pd.DataFrame:
        """Each block's impact in each vintage, with the series grouped as in `News.by_block`.

        Parameters
        ----------
        groups
            A mapping from every series to a group of your own, in place of the blocks.

        Returns
        -------
        DataFrame
            The vintages after the first × blocks.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> fit = jaxdfm.fit_dfm(x, 2)
        >>> vintages = {month: x[:month] for month in ["2024-10", "2024-11", "2024-12"]}
        >>> path = fit.nowcast_path(vintages, "x01", "2025-01")
        >>> groups = {name: "real" if name <= "x20" else "prices" for name in x}
        >>> path.by_block(groups).loc["2024-12"].round(2).to_dict()
        {'real': -0.29, 'prices': -0.17}
        """
        return self.by_series().T.groupby(_groups(self._last._problem, groups), sort=False).sum().T

    def plot(self, ax: "Axes | None" = None, *, kind: str = "path", level: float = 0.68) -> "Axes":
        """Draw the nowcast through the vintages, or what moved it.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            The ``"path"`` of the nowcast with its interval, or each vintage's ``"news"`` by block.
        level
            The coverage of the interval.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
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
