"""One vintage of monthly and quarterly data, from the files as published to what `fit_dfm` takes."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, collected, listed, warn
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.forecasting._spec import UNITS, Spec, read_spec
from jaxdfm.analysis.prepare import prepare
from jaxdfm.data import Record, calendar_of_index, counted, span, window
from jaxdfm.data.read import read_panel

_MONTHS = {1: "first", 2: "second", 3: "last"}
_IN_ONE_MONTH = 0.8  # of its values; a series is then quarterly, and its other values are misplaced

Names = str | Iterable[Hashable] | None


@dataclass(frozen=True, repr=False, eq=False)
class Vintage(Result):
    """Transformed monthly and quarterly series as known at one time, from `read_vintage`.

    Attributes
    ----------
    monthly
        Months × series, with NaN for gaps.
    quarterly
        Quarters × series, or None.
    blocks
        Series × blocks, true where the table of series puts a series in a block; or None.
    units
        What each series measures after its transformation, in words.
    titles
        Each series' full name in the table of series, or its label.
    changes
        What was done to the data, as in ``attrs["changes"]`` of `read_panel`.

    Notes
    -----
    `DfmFit.nowcast_path` and `backtest` take vintages as they are.

    Examples
    --------
    >>> import jaxdfm
    >>> import pandas as pd
    >>> months = pd.period_range("2024-01", periods=9, freq="M")
    >>> monthly = pd.DataFrame({"jobs": [100.0, 101, 103, 102, 104, 107, 108, 108, 110]}, months)
    >>> quarterly = pd.DataFrame({"gdp": [200.0, 202, 203]}, pd.period_range("2023Q4", periods=3, freq="Q"))
    >>> vintage = jaxdfm.read_vintage(monthly, quarterly, transform={"jobs": "chg", "gdp": "pca"})
    >>> vintage.units.to_dict()
    {'jobs': 'change', 'gdp': 'percent change at an annual rate'}
    """

    monthly: pd.DataFrame
    quarterly: pd.DataFrame | None
    blocks: pd.DataFrame | None
    units: pd.Series
    titles: pd.Series
    changes: list[dict[str, Any]]

    def to_frame(self) -> pd.DataFrame:
        """What the vintage holds.

        Returns
        -------
        DataFrame
            By series: its ``frequency``, its ``units``, and the ``first`` and ``last`` period with a value.
        """
        rows = {
            name: (frequency, self.units[name], values.first_valid_index(), values.last_valid_index())
            for frequency, table in (("monthly", self.monthly), ("quarterly", self.quarterly))
            if table is not None
            for name, values in table.items()
        }
        return pd.DataFrame(list(rows.values()), list(rows), ["frequency", "units", "first", "last"])

    def _headline(self) -> str:
        others = "" if self.quarterly is None else f" and {self.quarterly.shape[1]} quarterly"
        return f"{self.monthly.shape[1]} monthly{others} series, {span(self.monthly.index)}"

    def _notes(self) -> list[str]:
        return [change["text"] for change in self.changes]


def read_vintage(
    source: Any,
    quarterly: Any = None,
    *,
    spec: Any = None,
    transform: str | int | Mapping[Hashable, str | int] | None = None,
    start: Any = None,
    end: Any = None,
    series: Names = None,
    exclude: Names = None,
    quarterly_series: Names = None,
    quarter_month: int = 3,
    outliers: bool | float | None = None,
) -> Vintage:
    """Read monthly and quarterly series, and transform each at its own frequency. Gaps stay gaps.

    Parameters
    ----------
    source
        A file, or a DataFrame from `read_panel`, with a row for each month. It may hold quarterly series too,
        with one value a quarter.
    quarterly
        A file or DataFrame with a row for each quarter, such as FRED-QD beside FRED-MD. If it runs past the
        monthly data, it is of a later date: the quarters that end in or after their last month are then left
        out, with a warning.
    spec
        A table of series (a file or DataFrame), like the New York Fed's. Its columns are ``SeriesID`` and any
        of ``Model`` (0 or 1), ``SeriesName``, ``Frequency`` (m or q), ``Block1-Name`` and so on (0 or 1), and
        ``Transformation``: lin, chg, ch1, pch, pc1, pca, cch, cca, or as in `prepare`.
    transform
        As in `prepare`. By default those of ``spec``, or else the files' FRED codes.
    start
        The first period to keep. A quarter counts if its last month does.
    end
        The last period to keep.
    series
        The series of ``source`` to keep. ``*`` and ``?`` are wildcards.
    exclude
        Those to leave out.
    quarterly_series
        The series of ``quarterly`` to keep. By default those that ``source`` lacks.
    quarter_month
        The month of the quarter, 1, 2 or 3, in which ``source`` has its quarterly values.
    outliers
        Make gaps of values this many interquartile ranges from the median; True means 10. It looks at the
        whole sample, so for a `backtest` use the rule there.

    Returns
    -------
    Vintage
        Fit it with ``fit_dfm(v.monthly, quarterly=v.quarterly, blocks=v.blocks)``.

    References
    ----------
    McCracken and Ng (2016) for the FRED codes and the rule for outliers. The table of series is that of the
    New York Fed's public nowcasting example.

    Examples
    --------
    >>> import jaxdfm
    >>> import pandas as pd
    >>> months = pd.period_range("2024-01", periods=9, freq="M")
    >>> monthly = pd.DataFrame({"jobs": [100.0, 101, 103, 102, 104, 107, 108, 108, 110]}, months)
    >>> quarterly = pd.DataFrame({"gdp": [200.0, 202, 203]}, pd.period_range("2023Q4", periods=3, freq="Q"))
    >>> vintage = jaxdfm.read_vintage(monthly, quarterly, transform={"jobs": "chg", "gdp": "pca"})
    >>> vintage.quarterly["gdp"].round(2).tolist()  # growth at an annual rate
    [4.06, 1.99]
    """
    if isinstance(quarter_month, bool) or quarter_month not in _MONTHS:
        raise InputError(f"{option('quarter_month')} must be 1, 2 or 3, not {quarter_month!r}.")
    record = Record("vintage")
    table = None if spec is None else read_spec(spec)
    months, codes = _calendar_table(source, "monthly", record)
    months = months[_kept(months.columns, series, exclude, record)]
    beside = pd.DataFrame(index=pd.PeriodIndex([], freq="Q"))
    if quarterly is not None:
        beside, more = _calendar_table(quarterly, "quarterly", record)
        beside = beside[_quarterly_names(beside.columns, months.columns, quarterly_series, table, record)]
        codes |= {name: code for name, code in more.items() if name in beside.columns}
        months = months.drop(columns=beside.columns, errors="ignore")
    elif quarterly_series is not None:
        raise InputError(f"{option('quarterly_series')} chooses from a quarterly file, and there is none.")
    if table is not None:
        months, beside = _listed_in(table, months, beside, series is None and exclude is None, record)
    months, quarters = _split(months, table, quarter_month, record)
    if months.columns.empty:
        raise InputError("There is no monthly series. A nowcast needs some beside the quarterly ones.")

    inside = months.index[window(months.index, start, end)]
    if len(beside.columns):
        beside = _known_with(beside, months, end, record)
        quarters = pd.concat([quarters, beside], axis=1).sort_index() if quarters.size else beside
    units = _units(months.columns.append(quarters.columns), transform, table, codes, record)
    months = _prepared(months, units, 12, inside, outliers, record)
    ends = (inside if end is None else inside[inside.month % 3 == 0]).asfreq("Q").unique()
    quarters = _prepared(quarters, units, 4, ends, outliers, record) if len(quarters.columns) else None

    names = months.columns if quarters is None else months.columns.append(quarters.columns)
    titles = pd.Series(names.astype(str), names)
    if table is not None and table.titles is not None:
        titles = table.titles[names].where(table.titles[names] != "", titles)
    blocks = None if table is None or table.blocks is None else table.blocks.loc[names]
    for entry in record.entries:
        if entry["warning"]:
            warn(entry["text"])
    return Vintage(
        months,
        quarters,
        None if blocks is None else blocks.loc[:, blocks.any()],
        pd.Series([UNITS[units[name]].description for name in names], names, name="units"),
        titles.rename("title"),
        [entry for one in (source, quarterly) for entry in _earlier_changes(one)] + record.entries,
    )


def _earlier_changes(source: Any) -> list[dict[str, Any]]:
    """What was done to a DataFrame before, other than finding the mixed frequencies that belong here."""
    changes = getattr(source, "attrs", {}).get("changes", [])
    return [entry for entry in changes if entry["kind"] != "mixed-frequencies"]


def _calendar_table(source: Any, frequency: str, record: Record) -> tuple[pd.DataFrame, dict[Hashable, int]]:
    """The table on an unbroken calendar of months or quarters, and its FRED codes."""
    if isinstance(source, str | os.PathLike):
        with collected():
            source = read_panel(source)
        record.entries += _earlier_changes(source)
    elif not isinstance(source, pd.DataFrame | pd.Series):
        raise InputError(
            f"The {frequency} data must be a file or a DataFrame, not a {type(source).__name__}."
        )
    name = source.attrs.get("source", {}).get("file", f"The {frequency} table")
    calendar = calendar_of_index(source.index)
    if calendar is None or calendar.frequency != frequency:
        found = "no dates" if calendar is None else f"{calendar.frequency} dates"
        raise InputError(f"{name} has {found}, where {frequency} ones are needed.")
    table, codes = pd.DataFrame(source).copy(), dict(source.attrs.get("transform") or {})
    table.attrs = {}
    index, code = table.index, frequency[0].upper()
    if isinstance(index, pd.PeriodIndex) and index.freqstr not in ("M", "Q-DEC"):
        raise InputError(f"{name} has fiscal quarters ({index.freqstr}). Give calendar quarters.")
    index = index if isinstance(index, pd.PeriodIndex) else index.tz_localize(None).to_period(code)
    for labels in (index, table.columns):
        if labels.has_duplicates:
            raise InputError(f"{name} repeats {listed(labels[labels.duplicated()].unique())}.")
    if len(texts := table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]):
        raise InputError(f"{name} has columns that are not numbers: {listed(texts)}. Leave them out.")
    table = table.set_axis(index).reindex(pd.period_range(index.min(), index.max(), freq=code)).astype(float)
    if len(infinite := table.columns[np.isinf(table).any()]):
        raise InputError(f"Infinite values in {listed(infinite)}. Correct or remove them.")
    return table, codes


def _matching(names: pd.Index, wanted: Any, argument: str) -> pd.Index:
    found: list[Hashable] = []
    for item in [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted:
        matches = [item] if item in names else [name for name in names if fnmatchcase(str(name), str(item))]
        if not matches:
            raise InputError(
                f"{option(argument)} names an unknown series, {item!r}. There are {listed(names)}."
            )
        found += matches
    return pd.Index(found).unique()


def _kept(names: pd.Index, series: Names, exclude: Names, record: Record) -> pd.Index:
    kept = names if series is None else _matching(names, series, "series")
    kept = kept if exclude is None else kept.difference(_matching(names, exclude, "exclude"), sort=False)
    if len(left := names.difference(kept, sort=False)):
        record.add("selected", f"Left out {len(left):,} series, as asked: {listed(left)}.", left)
    return kept


def _quarterly_names(
    names: pd.Index, monthly: pd.Index, wanted: Names, table: Spec | None, record: Record
) -> pd.Index:
    """The series to take from the quarterly file. One that is asked for by name replaces a monthly one."""
    named = pd.Index([] if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted))
    kept = names if wanted is None else _matching(names, named, "quarterly_series")
    if table is not None and table.quarterly is not None:
        named = named.union(table.series[table.quarterly.to_numpy(bool)], sort=False)
    kept = kept[~kept.isin(monthly) | kept.isin(named)]
    if len(both := kept.intersection(monthly)):
        record.add("selected", f"Took {listed(both)} from the quarterly file, not the monthly.", both)
    if len(kept) < len(names):
        text = f"Took {len(kept):,} of the quarterly file's {len(names):,} series: {listed(kept)}."
        record.add("selected", text, kept)
    return kept


def _listed_in(
    table: Spec, months: pd.DataFrame, beside: pd.DataFrame, all_needed: bool, record: Record
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The series that the table puts in the model, in its order."""
    names = months.columns.append(beside.columns)
    if all_needed and len(absent := table.series.difference(names, sort=False)):
        raise InputError(f"The table of series lists {listed(absent)}, which the data lack.")
    if len(left := names.difference(table.series, sort=False)):
        text = (
            f"Left out {len(left):,} series that the table of series keeps out of the model: {listed(left)}."
        )
        record.add("selected", text, left)
    return tuple(part[table.series[table.series.isin(part.columns)]] for part in (months, beside))


def _split(
    months: pd.DataFrame, table: Spec | None, month: int, record: Record
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The monthly series of a mixed table, and its quarterly ones by quarter."""
    seen, phase = months.notna().to_numpy(), (months.index.month.to_numpy() - 1) % 3 + 1
    counts = np.stack([seen[phase == place].sum(axis=0) for place in _MONTHS])
    quarterly = counts.max(axis=0) >= np.maximum(_IN_ONE_MONTH * counts.sum(axis=0), 3)
    if table is not None and table.quarterly is not None:
        declared = table.quarterly[months.columns].to_numpy(bool)
        if (wrong := quarterly & ~declared).any():
            raise InputError(
                f"The table of series calls {listed(months.columns[wrong])} monthly, but there is only one "
                "value a quarter. Correct the Frequency."
            )
        quarterly = declared
    for place in np.flatnonzero(quarterly):
        name, usual = months.columns[place], int(counts[:, place].argmax()) + 1
        if len(stray := months.index[seen[:, place] & (phase != month)]):
            remedy = "Move or remove what is misplaced."
            if counts[usual - 1, place] == counts[:, place].sum():
                remedy = f"If it is dated by the {_MONTHS[usual]}, give {option('quarter_month', usual)}."
            raise InputError(
                f"The quarterly series {name} has {counted(len(stray), 'value')} in the wrong month: "
                f"{listed(stray, 4)}. A quarter's value belongs in its {_MONTHS[month]} month. {remedy}"
            )
        if len(steps := np.diff(np.flatnonzero(seen[:, place]))) > 1 and steps.min() > 3:
            raise InputError(
                f"{name} has a value at most every {steps.min()} months, so it is neither monthly nor "
                f"quarterly. Leave it out with {option('exclude', str(name))}."
            )
    quarters = months.loc[phase == month, quarterly]
    if quarterly.any():
        names = quarters.columns
        record.add("quarterly", f"Took {len(names):,} series as quarterly: {listed(names)}.", names)
    return months.loc[:, ~quarterly], quarters.set_axis(quarters.index.asfreq("Q"))


def _known_with(quarters: pd.DataFrame, months: pd.DataFrame, end: Any, record: Record) -> pd.DataFrame:
    """The quarters that can have been known together with the monthly data."""
    monthly, quarterly = (part.index[part.notna().any(axis=1)] for part in (months, quarters))
    if monthly.empty or quarterly.empty:
        raise InputError(f"The chosen {'monthly' if monthly.empty else 'quarterly'} series have no values.")
    ends = quarterly.asfreq("M", "end")
    if ends[-1] < monthly[0] or ends[0] > monthly[-1]:
        raise InputError(
            f"The calendars do not meet: the monthly data cover {span(monthly)}, and the quarterly data "
            f"{span(quarterly)}."
        )
    if ends[-1] <= monthly[-1]:
        return quarters
    late = quarterly[ends >= monthly[-1]]
    if end is None or window(months.index, None, end)[months.index.get_loc(monthly[-1])]:
        text = (
            f"The quarterly data run to {quarterly[-1]}, past the monthly data's last month, {monthly[-1]}. "
            f"Left out {span(late)}, which cannot have been known with them."
        )
        record.add("dropped-periods", text, warning=True)
    return quarters[quarters.index < late[0]]


def _units(
    names: pd.Index, asked: Any, table: Spec | None, codes: dict[Hashable, int], record: Record
) -> dict[Hashable, str]:
    """Each series' key in `UNITS`: the caller's, or else the table's, or else its FRED code, or else none."""
    units = {name: str(codes[name]) for name in names if str(codes.get(name)) in UNITS}
    if table is not None and table.units is not None:
        units |= table.units[names].to_dict()
    if isinstance(asked, str) and asked == "fred":
        if not codes:
            raise InputError(f"{option('transform', 'fred')} needs a file with a row of FRED codes.")
        asked = None
    for key, code in (asked if isinstance(asked, Mapping | pd.Series) else {"*": asked}).items():
        if code is not None and str(code) not in UNITS:
            raise InputError(f"{option('transform')} must be one of {', '.join(UNITS)}; got {code!r}.")
        units |= {} if code is None else dict.fromkeys(_matching(names, [key], "transform"), str(code))
    if units and len(bare := names.difference(list(units), sort=False)) and (codes or asked is None):
        text = f"These series have no transformation, and stay as they are: {listed(bare)}."
        record.add("codes", text, bare, warning=True)
    units = {name: units.get(name, "none") for name in names}
    for description in dict.fromkeys(UNITS[code].description for code in units.values()):
        chosen = [name for name in names if UNITS[units[name]].description == description]
        if description != "levels":
            record.add(
                "transformed",
                f"Transformed {len(chosen):,} series ({description}): {listed(chosen, 5)}.",
                chosen,
            )
    return units


def _prepared(
    table: pd.DataFrame,
    units: dict[Hashable, str],
    year: int,
    inside: pd.Index,
    outliers: Any,
    record: Record,
) -> pd.DataFrame:
    """Transform, then cut, so that a difference at the start of the window uses the period before it."""
    if len(inside.intersection(table.index)) == 0:
        raise InputError(f"{listed(table.columns)} has no value in the window. Change {option('start')}.")
    with np.errstate(all="ignore"):
        columns = [UNITS[units[name]].function(values, year) for name, values in table.items()]
    table = pd.DataFrame(np.transpose(columns), table.index, table.columns).loc[inside[0] : inside[-1]]
    if (undefined := np.isinf(table)).any(axis=None):
        names = table.columns[undefined.any()]
        text = f"Values of zero or less leave the transformation of {listed(names)} undefined; made gaps."
        record.add("undefined", text, names, warning=True)
    with collected():
        table = prepare(table.mask(undefined), missing="keep", outliers=outliers)
    for entry in table.attrs.pop("changes"):
        if entry["kind"] == "outliers":  # each frequency reports its own, and one may have found none
            entry = entry | {"text": f"{'Monthly' if year == 12 else 'Quarterly'} data: {entry['text']}"}
        # With gaps kept, only empty periods at the ends are dropped, such as the quarter to be nowcast.
        if entry["kind"] != "dropped-periods":
            record.entries.append(entry)
    return table
