"""The policies of `prepare` for gaps: drop series, trim periods, do both, or fill by EM."""

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data import Record, counted, label, longest_run, span, window_options

POLICIES = ("drop", "trim", "auto", "em", "keep", "error")
_TOLERABLE_LOSS = 0.25  # the share of the series that may be dropped where no policy is given
_MOST_FILL_FACTORS = 8  # as in McCracken and Ng's code for FRED-MD


def drop_empty_periods(table: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Leave out the periods before the first value and after the last."""
    filled = np.flatnonzero(table.notna().any(axis=1))
    if len(filled) == 0:
        raise InputError(
            f"No series has a value in {span(table.index)} after the transformation. Check "
            f"{option('start')}, {option('end')} and {option('transform')}."
        )
    for part in (table.index[: filled[0]], table.index[filled[-1] + 1 :]):
        if len(part):
            record.add("dropped-periods", f"Left out {span(part)}, where no series has a value.")
    return table.iloc[filled[0] : filled[-1] + 1]


def drop_useless_series(table: pd.DataFrame, record: Record) -> pd.DataFrame:
    """Leave out the series that are empty or constant, which no method can use."""
    low, high = np.fmin.reduce(table.to_numpy()), np.fmax.reduce(table.to_numpy())
    empty, constant = np.isnan(low), high - low <= 8 * np.finfo(float).eps * np.maximum(abs(low), abs(high))
    if (empty | constant).all():
        raise InputError(
            f"Every series is empty or constant in {span(table.index)}: there is nothing to analyse."
        )
    for flags, why in ((empty, "no values"), (constant, "no variation")):
        if len(names := table.columns[flags]):
            text = f"Left out {len(names):,} series with {why} in {span(table.index)}: {listed(names)}."
            record.add("dropped-series", text, names, warning=True)
    return table.loc[:, ~(empty | constant)]


def remove_gaps(table: pd.DataFrame, policy: str | None, record: Record) -> pd.DataFrame:
    """Apply the policies that leave a complete panel by cutting it. The others leave it as it is."""
    gaps = np.isnan(table.to_numpy())
    if policy in ("em", "keep") or not gaps.any():
        return table
    affected = gaps.any(axis=0)
    if policy == "error":
        raise InputError(
            f"There are gaps in {_located(table)}. {_ways_to_keep(table)} {option('missing', 'drop')} leaves "
            "them out."
        )
    if policy == "trim":
        return _trimmed(table, record)
    if policy == "auto" or (policy is None and affected.mean() > _TOLERABLE_LOSS):
        return _dropped(table, _fullest_window(gaps), record)
    return _dropped(table, slice(0, len(table)), record)


def _trimmed(table: pd.DataFrame, record: Record) -> pd.DataFrame:
    gaps = np.isnan(table.to_numpy())
    trimmed = table.iloc[longest_run(~gaps.any(axis=1))]
    if len(trimmed) < 2:
        raise InputError(
            f"No run of periods is complete: there are gaps in {_located(table)}. {_ways_to_keep(table)}"
        )
    text = (
        f"Trimmed to {span(trimmed.index)}, the longest run without gaps: {len(trimmed):,} of "
        f"{len(table):,} periods. The gaps were in {_located(table)}."
    )
    record.add("trimmed", text, table.columns[gaps.any(axis=0)], warning=True)
    return drop_useless_series(trimmed, record)


def _dropped(table: pd.DataFrame, rows: slice, record: Record) -> pd.DataFrame:
    """Some rows of the table, without the series that have gaps in them."""
    part, gaps = table.iloc[rows], np.isnan(table.to_numpy())
    lost = gaps[rows].any(axis=0)
    if lost.all():
        raise InputError(f"Every series has gaps: {_located(table)}. {_ways_to_keep(table)}")
    if len(part) < len(table):
        saved = table.columns[gaps.any(axis=0) & ~lost]
        text = (
            f"Trimmed to {span(part.index)}, {len(part):,} of {len(table):,} periods, as "
            f"{window_options(table.index, rows)} would. That keeps {len(saved):,} series with gaps outside "
            f"it: {listed(saved)}. To keep every period, give {option('missing', 'em')}."
        )
        record.add("trimmed", text, saved, warning=True)
    if lost.any():
        text = (
            f"Left out {lost.sum():,} of {len(lost):,} series, with gaps in {span(part.index)}: "
            f"{_located(part)}. {_ways_to_keep(table, (~lost).sum() * len(part))}"
        )
        record.add("dropped-series", text, table.columns[lost], warning=True)
    return drop_useless_series(part.loc[:, ~lost], record)


def _fullest_window(gaps: np.ndarray) -> slice:
    """The run of two or more periods whose complete series hold the most values; the longest of equals."""
    periods, series = gaps.shape
    gaps = gaps[:, gaps.any(axis=0)]
    since = np.maximum.accumulate(gaps * np.arange(1, periods + 1, dtype=np.int32)[:, None])
    kept = np.arange(series - gaps.shape[1], series + 1)
    best = 0, periods, periods  # values, length, stop
    # A best window ends where a gap begins. The earlier it starts, the fewer of the series are complete.
    for stop in [*np.flatnonzero((gaps[1:] & ~gaps[:-1]).any(axis=1)) + 1, periods]:
        lengths = stop - np.append(0, np.sort(since[stop - 1]))
        values = kept * lengths * (lengths >= 2)
        best = max(best, (values.max(), lengths[values.argmax()], stop)) if values.any() else best
    return slice(best[2] - best[1], best[2])


def _ways_to_keep(table: pd.DataFrame, values_now: int = 0) -> str:
    """Advice: the window in which all series are complete, and a fuller one than now if there is another."""
    gaps = np.isnan(table.to_numpy())
    complete, fullest = longest_run(~gaps.any(axis=1)), _fullest_window(gaps)
    text = f"No window keeps them all, but {option('missing', 'em')} fills the gaps."
    if (length := complete.stop - complete.start) >= 2:
        text = (
            f"To keep them, give {window_options(table.index, complete)}, which leaves {length:,} of "
            f"{len(table):,} periods, or fill the gaps with {option('missing', 'em')}."
        )
    series = np.count_nonzero(~gaps[fullest].any(axis=0))
    if (
        fullest != complete
        and 0 < len(gaps[fullest]) < len(gaps)
        and series * len(gaps[fullest]) > values_now
    ):
        text += (
            f" {window_options(table.index, fullest)} keeps {series:,} series and the most values, and "
            f"{option('missing', 'auto')} chooses it."
        )
    return text


def _located(table: pd.DataFrame) -> str:
    gaps = np.isnan(table.to_numpy())
    return listed(
        f"{name} ({count:,} missing, first in {label(table.index[first])})"
        for name, count, first in zip(table.columns, gaps.sum(axis=0), gaps.argmax(axis=0), strict=True)
        if count
    )


def fill_gaps(table: pd.DataFrame, factors: int | None, record: Record) -> pd.DataFrame:
    """Put the common component of principal components, estimated by EM, in the gaps."""
    gaps = np.isnan(table.to_numpy())
    if not gaps.any():
        return table
    if table.shape[1] < 2:
        raise InputError(
            f"{option('missing', 'em')} needs at least two series. Use {option('missing', 'trim')}."
        )
    # Imported here because they start JAX, which nothing else in `prepare` needs.
    from jaxdfm.analysis.factor_number import select_factors
    from jaxdfm.analysis.pca import pca

    how = ""
    if factors is None:
        most = max(1, min(_MOST_FILL_FACTORS, min(table.shape) // 3))
        factors = max(1, select_factors(table.fillna(table.mean()), max_factors=most).count)
        how = ", a number chosen by IC_p2"
    filled = np.where(gaps, np.asarray(pca(table, factors, missing="em").filled), table)
    names = table.columns[gaps.any(axis=0)]
    text = (
        f"Filled {counted(gaps.sum(), 'gap')} ({gaps.mean():.1%} of the values) by EM with "
        f"{counted(factors, 'principal component')}{how}, in {listed(names)}."
    )
    record.add("filled", text, names)
    return pd.DataFrame(filled, table.index, table.columns)
