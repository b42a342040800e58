"""From a panel as published to one that is ready for analysis, with every change on record."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from fnmatch import fnmatchcase
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, listed
from jaxdfm.analysis._gaps import POLICIES, drop_empty_periods, drop_useless_series, fill_gaps, remove_gaps
from jaxdfm.analysis._panel import disorder, unchecked_panel
from jaxdfm.data import (
    FRED_CODES,
    MONTHS_IN,
    TRANSFORMS,
    Record,
    Transform,
    calendar_of_index,
    close_holes,
    counted,
    label,
    outlying,
    span,
    transformed,
    window,
    without_seasonal_means,
)

__all__ = ["prepare"]

_FRED_OUTLIER_LIMIT = 10


def prepare(
    frame: Any,
    transform: str | int | Mapping[Hashable, str | int] | None = None,
    start: Any = None,
    end: Any = None,
    missing: str | None = "drop",
    outliers: bool | float | None = None,
    deseasonalize: bool | int = False,
    *,
    series: str | Iterable[Hashable] | None = None,
    exclude: str | Iterable[Hashable] | None = None,
    fill_factors: int | None = None,
) -> pd.DataFrame:
    """Make a panel ready for analysis: transform it, cut it, and deal with gaps, outliers and seasons.

    The transformation comes before the window, so differences at its start use the periods before it.

    Parameters
    ----------
    frame
        Periods × series, from `read_panel` or anywhere else. It is not changed.
    transform
        ``"none"``, ``"diff"``, ``"diff2"``, ``"log"``, ``"logdiff"``, ``"logdiff2"``, ``"growth"``,
        ``"growthdiff"`` or a FRED code from 1 to 7; a mapping from series to these; or ``"fred"`` for the
        codes in ``frame.attrs["transform"]``. Series that it does not cover take those codes if there are
        any, and otherwise stay as they are.
    start
        First period to keep, such as ``1960``, ``"1960Q1"`` or ``"1960-01"``.
    end
        Last period to keep.
    missing
        ``"drop"`` the series with gaps, ``"trim"`` to the longest run of complete periods, fill by ``"em"``
        with principal components, ``"keep"`` the gaps, or raise an ``"error"``. ``"auto"`` trims ragged ends
        where that keeps more values than dropping series. None, as at the command line, means ``"auto"`` if
        over a quarter of the series have gaps, and else ``"drop"``.
    outliers
        Treat values this many interquartile ranges from the median as outliers; True means 10. They become
        gaps where gaps are filled or kept, and take the median otherwise.
    deseasonalize
        Subtract each month's or quarter's own mean. A number gives the length of the cycle.
    series
        The series to keep, in this order. ``*`` and ``?`` are wildcards.
    exclude
        The series to leave out.
    fill_factors
        Number of factors of the EM fill. By default, Bai and Ng's IC_p2 chooses it.

    Returns
    -------
    DataFrame
        Periods × series. Its ``attrs["changes"]`` lists what was done, after what reading did. Changes that
        were not asked for by name, such as dropped series, also give a `DataWarning`.

    References
    ----------
    McCracken and Ng (2016) for the codes and the rule for outliers, Stock and Watson (2002) for the EM fill,
    and Bai and Ng (2002) for its number of factors.

    Examples
    --------
    >>> import jaxdfm
    >>> import pandas as pd
    >>> quarters = pd.period_range("2023Q4", periods=4, freq="Q")
    >>> levels = pd.DataFrame({"gdp": [100, 102, 101, 104], "rate": [5.0, 5.25, 5.25, 4.75]}, quarters)
    >>> x = jaxdfm.prepare(levels, {"gdp": "logdiff", "rate": "diff"})
    >>> x.round(3)
              gdp  rate
    2024Q1  0.020  0.25
    2024Q2 -0.010  0.00
    2024Q3  0.029 -0.50
    >>> x.attrs["changes"][-1]["text"]
    'Left out 2023Q4, which the transformation uses up.'
    """
    if missing is not None:
        choice(option("missing"), missing, POLICIES)
    limit = _outlier_limit(outliers)
    if fill_factors is not None:
        integer(option("fill_factors"), fill_factors)
        if missing != "em":
            raise InputError(f"{option('fill_factors')} applies only with {option('missing', 'em')}.")
    attrs = dict(frame.attrs) if isinstance(frame, pd.DataFrame | pd.Series) else {}
    record = Record("prepare")

    table = _as_table(frame)
    names, codes = table.columns, attrs.pop("transform", None) or {}
    asked = _asked_transforms(names, transform, codes)
    table = _in_time_order(_chosen(table, series, exclude, record), record)
    transforms = _with_codes(table.columns, asked, codes, record)
    table = _transformed_window(table, transforms, window(table.index, start, end), asked.keys(), record)
    table = drop_useless_series(drop_empty_periods(table, record), record)
    table = remove_gaps(table, missing, record)
    if limit is not None:
        table = _without_outliers(table, limit, missing in ("em", "keep"), record)
    if deseasonalize is not False and deseasonalize is not None:
        table = _deseasonalized(table, deseasonalize, record)
    if missing == "em":
        table = fill_gaps(table, fill_factors, record)

    # Holes that reading has reported are not reported again.
    earlier = attrs.get("changes", [])
    told = {entry["text"] for entry in earlier if entry["kind"] in ("holes", "irregular")}
    record.entries = [entry for entry in record.entries if entry["text"] not in told]
    # The FRED codes are left behind, so that preparing the result again does not apply them twice.
    table.attrs = attrs | {"changes": earlier + record.entries}
    record.announce()
    return table


def _outlier_limit(outliers: Any) -> float | None:
    if outliers is None or isinstance(outliers, bool):
        return _FRED_OUTLIER_LIMIT if outliers else None
    if not (isinstance(outliers, Real) and 0 < float(outliers) < np.inf):
        raise InputError(
            f"{option('outliers')} must be a positive number of interquartile ranges, not {outliers!r}."
        )
    return float(outliers)


def _as_table(frame: Any) -> pd.DataFrame:
    values, periods, names = unchecked_panel(frame)
    if values.size == 0:
        raise InputError(f"There is nothing to prepare: {len(periods)} periods and {len(names)} series.")
    if names.has_duplicates:
        raise InputError(f"Series names repeat: {listed(names[names.duplicated()].unique())}. Rename them.")
    return pd.DataFrame(values, periods, names, copy=False)


def _chosen(table: pd.DataFrame, series: Any, exclude: Any, record: Record) -> pd.DataFrame:
    names = table.columns
    kept = names if series is None else names[_matching(names, series, "series")]
    if exclude is not None:
        kept = kept[~kept.isin(names[_matching(names, exclude, "exclude")])]
    if len(kept) == 0:
        raise InputError(f"{option('series')} and {option('exclude')} leave no series. Keep at least one.")
    if len(left := names[~names.isin(kept)]):
        text = f"Kept {len(kept):,} of {len(names):,} series, as asked, and left out {listed(left)}."
        record.add("selected", text, left)
    table = table if kept is names else table[kept]
    if (infinite := np.isinf(table.to_numpy()).any(axis=0)).any():
        raise InputError(f"Infinite values in {listed(kept[infinite])}. Correct or remove them.")
    return table


def _matching(names: pd.Index, wanted: Any, argument: str) -> list[int]:
    places: list[int] = []
    for item in [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted:
        if item in names:
            places.append(names.get_loc(item))
        elif found := [i for i, name in enumerate(names) if fnmatchcase(str(name), str(item))]:
            places += found
        else:
            raise InputError(
                f"{option(argument)} names an unknown series, {item!r}. There are {listed(names)}."
            )
    return list(dict.fromkeys(places))


def _in_time_order(table: pd.DataFrame, record: Record) -> pd.DataFrame:
    index = table.index
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if text := disorder(index):
            record.add("unsorted", text, warning=True)
        return table
    if index.hasnans:
        raise InputError("Some rows have no date (NaT). Give them one, or leave them out.")
    if index.has_duplicates:
        repeated = listed(map(label, index[index.duplicated()].unique()))
        raise InputError(f"Periods repeat: {repeated}. Give one row for each period.")
    if not index.is_monotonic_increasing:
        table = table.sort_index()
        record.add("sorted", "Sorted the periods, oldest first.")
    calendar = calendar_of_index(table.index)
    assert calendar is not None
    if calendar.frequency == "daily" and 0 < (closed := table.isna().all(axis=1)).sum() < len(table):
        days = listed(map(label, table.index[closed]), 3)
        text = f"Left out {counted(closed.sum(), 'day')} with no value in any series, as holidays: {days}."
        record.add("dropped-periods", text, warning=True)
        return table[~closed]
    return close_holes(table, calendar, record)


def _asked_transforms(
    names: pd.Index, asked: Any, codes: Mapping[Hashable, int]
) -> dict[Hashable, Transform]:
    """The transformations that the caller gave, by series."""
    if isinstance(asked, Mapping | pd.Series):
        return {
            name: _transform(value)
            for key, value in asked.items()
            for name in names[_matching(names, [key], "transform")]
        }
    if isinstance(asked, str) and asked == "fred":
        if not codes:
            raise InputError(
                f"{option('transform', 'fred')} needs a file with a row of FRED codes, and these data have "
                f"none. Name the transformation, as in {option('transform', 'logdiff')}."
            )
        return {}
    return {} if asked is None else dict.fromkeys(names, _transform(asked))


def _with_codes(
    names: pd.Index, asked: dict[Hashable, Transform], codes: Mapping[Hashable, int], record: Record
) -> list[Transform]:
    """Each series' transformation: the caller's, or else that of its FRED code, or else none."""
    rest = [name for name in names if name not in asked] if codes else []
    if rest:
        record.add("codes", f"Transformed {len(rest):,} series by the FRED codes in the file.")
    if uncoded := [name for name in rest if codes.get(name) not in FRED_CODES]:
        text = (
            f"These series have no FRED code from 1 to 7, and stay in levels: {listed(uncoded)}. To "
            f"transform one, give {option('transform', {uncoded[0]: 'diff'})} or the like."
        )
        record.add("codes", text, uncoded, warning=True)
    return [asked.get(name) or FRED_CODES.get(codes.get(name, 1), FRED_CODES[1]) for name in names]


def _transform(asked: Any) -> Transform:
    known = {**TRANSFORMS, **{str(code): each for code, each in FRED_CODES.items()}}
    if (key := str(asked).removesuffix(".0")) not in known:
        raise InputError(
            f"{option('transform')} must be one of {', '.join(map(repr, TRANSFORMS))}, a FRED code from 1 "
            f"to 7, or 'fred' for the codes in the file; got {asked!r}."
        )
    return known[key]


def _transformed_window(
    table: pd.DataFrame,
    transforms: list[Transform],
    inside: np.ndarray,
    asked: Collection[Hashable],
    record: Record,
) -> pd.DataFrame:
    """Transform, then cut. An undefined value is an error in series that were ``asked`` for, else a gap."""
    names, values = table.columns, table.to_numpy(copy=True)
    groups: dict[Transform, list[int]] = {}
    for place, transform in enumerate(transforms):
        groups.setdefault(transform, []).append(place)
    for transform in TRANSFORMS.values():
        if transform.name == "none" or not (places := groups.get(transform)):
            continue
        values[:, places], undefined = transformed(values[:, places], transform)
        if len(places) == len(names) > 1:  # pandas copies attrs at every step, so no needless list of names
            record.add("transformed", f"Took {transform.description} of all {len(names):,} series.")
        else:
            text = f"Took {transform.description} of {len(places):,} series: {listed(names[places], 5)}."
            record.add("transformed", text, names[places])
        if len(bad := names[places][undefined[inside].any(axis=0)]):
            cause = "zero or negative values" if transform.base == "log" else "zeros"
            text = f"Cannot take {transform.description} of the {cause} in {listed(bad)}."
            if any(name in asked for name in bad):
                raise InputError(
                    f"{text} Use {option('transform', 'diff')}, or {option('exclude')} for them."
                )
            record.add("undefined", f"{text} Those values became gaps.", bad, warning=True)
    if not inside.all():
        text = f"Kept {span(table.index[inside])}: {inside.sum():,} of {counted(len(inside), 'period')}."
        record.add("window", text)
    lost = max(transform.lost for transform in groups)
    if not inside[lost:].any():
        raise InputError(f"The transformation uses up the first {counted(lost, 'period')}, and none is left.")
    if len(used := table.index[:lost][inside[:lost]]):
        record.add("dropped-periods", f"Left out {span(used)}, which the transformation uses up.")
    inside[:lost] = False
    return pd.DataFrame(values[inside], table.index[inside], names, copy=False)


def _without_outliers(table: pd.DataFrame, limit: float, as_gaps: bool, record: Record) -> pd.DataFrame:
    flagged, medians = outlying(table.to_numpy(), limit)
    rule = f"more than {limit:g} interquartile ranges from the median"
    if not flagged.any():
        record.add("outliers", f"Found no value {rule} of its series.")
        return table
    names = table.columns[flagged.any(axis=0)]
    fate = "Made gaps of" if as_gaps else "Put the median in place of"
    record.add("outliers", f"{fate} {counted(flagged.sum(), 'value')} {rule}, in {listed(names)}.", names)
    return pd.DataFrame(np.where(flagged, np.nan if as_gaps else medians, table), table.index, table.columns)


def _deseasonalized(table: pd.DataFrame, cycle: Any, record: Record) -> pd.DataFrame:
    if isinstance(cycle, Integral) and cycle is not True:
        length = integer(option("deseasonalize", flag="--seasons"), cycle, 2)
        places = np.arange(len(table))
    elif cycle is True or cycle is np.True_:
        calendar = calendar_of_index(table.index)
        if calendar is None or MONTHS_IN.get(calendar.frequency, 12) == 12:
            raise InputError(
                "Seasonal means need monthly, quarterly or half-yearly dates. For other data, give the "
                f"length of the cycle in periods, as in {option('deseasonalize', 4, flag='--seasons')}."
            )
        length, places = 12 // MONTHS_IN[calendar.frequency], calendar.places
    else:
        raise InputError(f"deseasonalize= must be True, False or the length of the cycle, not {cycle!r}.")
    if len(table) < 2 * length:
        raise InputError(f"Means of {length} seasons need at least {2 * length} periods, not {len(table)}.")
    record.add("deseasonalized", f"Subtracted from each series its own mean in each of the {length} seasons.")
    return pd.DataFrame(without_seasonal_means(table.to_numpy(), places % length), table.index, table.columns)
