"""The policies of `prepare` for gaps: drop series, trim periods, or fill by EM."""

import numpy as np
import pandas as pd

from jaxdfm._advice import option
from jaxdfm._errors import InputError, listed
from jaxdfm.data import Record, counted, label, longest_run, span

POLICIES = ("drop", "trim", "em", "keep", "error")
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


def remove_gaps(table: pd.DataFrame, policy: str, record: Record) -> pd.DataFrame:
    """Apply the policies that leave a complete panel by cutting it. The others leave it as it is."""
    gaps = np.isnan(table.to_numpy())
    if policy in ("em", "keep") or not gaps.any():
        return table
    affected = gaps.any(axis=0)
    names = table.columns[affected]
    where = listed(
        f"{name} ({count:,} missing, first in {label(table.index[first])})"
        for name, count, first in zip(
            names, gaps.sum(axis=0)[affected], gaps.argmax(axis=0)[affected], strict=True
        )
    )
    others = f"Narrow the window with {option('start')} and {option('end')}, or use {option('missing', 'em')}"
    if policy == "error":
        raise InputError(f"There are gaps in {where}. {others} or {option('missing', 'drop')}.")
    if policy == "drop":
        if affected.all():
            raise InputError(f"Every series has gaps: {where}. {others} or {option('missing', 'trim')}.")
        text = (
            f"Left out {len(names):,} of {table.shape[1]:,} series, with gaps in {span(table.index)}: "
            f"{where}. To keep them, use {option('missing', 'em')} or a shorter window."
        )
        record.add("dropped-series", text, names, warning=True)
        return table.loc[:, ~affected]
    trimmed = table.iloc[longest_run(~gaps.any(axis=1))]
    if len(trimmed) < 2:
        raise InputError(
            f"No run of periods is complete: there are gaps in {where}. Leave out the shortest series with "
            f"{option('exclude')}, or use {option('missing', 'em')}."
        )
    text = (
        f"Trimmed to {span(trimmed.index)}, the longest run without gaps: {len(trimmed):,} of "
        f"{len(table):,} periods. The gaps were in {where}."
    )
    record.add("trimmed", text, names, warning=True)
    return drop_useless_series(trimmed, record)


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
