"""Turning what a user passes as ``x`` into a checked array with labels."""

import re
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._advice import advice, option
from jaxdfm._errors import InputError, listed, warn
from jaxdfm.data import label

_BLOCK = 2048  # series handled at a time, so that no check copies a large panel
_DICKEY_FULLER_5_PERCENT = -2.86


class Panel(NamedTuple):
    """Periods × series in float64. ``values`` may be the caller's own array: never write to it."""

    values: np.ndarray
    periods: pd.Index
    series: pd.Index

    def positions(self, labels: Iterable[Hashable], argument: str) -> list[int]:
        """The column numbers of the series that ``argument`` names."""
        return positions(self.series, labels, argument)


def positions(series: pd.Index, labels: Iterable[Hashable], argument: str) -> list[int]:
    """Where the labels that ``argument`` gives stand in ``series``."""
    labels = list(labels)
    known = {name: place for place, name in enumerate(series)}
    if unknown := [name for name in labels if not isinstance(name, Hashable) or name not in known]:
        raise InputError(f"{argument} names unknown series: {listed(unknown)}. There are {listed(series)}.")
    return [known[name] for name in labels]


def as_panel(
    x: Any,
    *,
    allow_missing: bool = False,
    allow_empty: bool = False,
    min_periods: int = 3,
    min_series: int = 1,
    name: str = "x",
) -> Panel:
    """Check a pandas or polars DataFrame or an array, which messages call ``name``.

    Infinite values are refused, and so are empty and constant series unless ``allow_empty``.
    """
    panel = unchecked_panel(x, name)
    values, periods, series = panel
    if len(periods) < min_periods or len(series) < min_series:
        raise InputError(
            f"{name} has {len(periods)} periods (rows) and {len(series)} series (columns), but this method "
            f"needs at least {min_periods} periods and {min_series} series."
        )
    if series.has_duplicates:
        raise InputError(f"Series names repeat: {listed(series[series.duplicated()].unique())}. Rename them.")
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex):
        if periods.has_duplicates:
            repeated = listed(periods[periods.duplicated()].unique())
            raise InputError(f"Periods repeat: {repeated}. Give one row for each period.")
        if not periods.is_monotonic_increasing:
            raise InputError(f"The periods are not in time order. Sort them with {name}.sort_index().")
    elif text := disorder(periods):
        warn(text)
    low, high = values.min(axis=0), values.max(axis=0)
    if (gaps := np.isnan(low)).any():
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if (empty := np.isnan(low)).any() and not allow_empty:
        raise InputError(f"Series with no values: {listed(series[empty])}. Leave them out.")
    if (infinite := np.isinf(low) | np.isinf(high)).any():
        raise InputError(f"Infinite values in {_located(panel, infinite, np.isinf)}. Correct or remove them.")
    if not allow_missing and gaps.any():
        raise InputError(
            f"Missing values (NaN) in {_located(panel, gaps, np.isnan)}. This method needs a complete "
            f"panel: use {_preparing('missing', 'auto')} to cut the gaps out, or "
            f"{option('missing', 'em')} to fill them."
        )
    # Relative to the series' own size, so that a series in tiny units passes.
    constant = high - low <= 8 * np.finfo(float).eps * np.maximum(abs(low), abs(high))
    if constant.any() and not allow_empty:
        raise InputError(f"Constant series: {listed(series[constant])}. Leave them out.")
    return panel


def disorder(index: pd.Index) -> str | None:
    """A warning if dates that pandas does not take for such, as years or text, are out of order."""
    labels = index.get_level_values(0)
    if len(labels) < 2 or (labels.is_monotonic_increasing and _sort_as_dates(labels)):
        return None
    readings = _time_keys(labels)
    if not readings or any(keys == sorted(keys) for keys in readings):
        return None
    newest_first = any(keys == sorted(keys, reverse=True) for keys in readings)
    return (
        f"The rows' labels, {label(labels[0])} to {label(labels[-1])}, look like dates that are not in time "
        "order. The rows were taken in the order given: put the oldest first"
        + (", as in x.iloc[::-1]." if newest_first else ", or use a DatetimeIndex or PeriodIndex.")
    )


def _time_keys(labels: pd.Index) -> list[list[tuple[int, int, int, int]]]:
    """Keys that sort the labels by time, for each way to read them. There is none if a label is no date."""
    from jaxdfm.data.read import spelled_or_digits  # here, since most panels never need the reader

    keys, either = [], False
    for name in labels:
        found = spelled_or_digits(f"{name // 1:.0f}" if isinstance(name, float) else str(name))
        if found is None or found.year > 2299:
            return []
        year = found.year if found.year > 99 else 1940 + (found.year - 40) % 100
        keys.append((year, found.part, found.day, found.seconds - found.offset))
        either |= found.form in ("either", "dotted")
    if not either:
        return [keys]
    day_first = [(year, day, part, time) for year, part, day, time in keys]
    return [each for each in (keys, day_first) if max(key[1] for key in each) <= 12]


def _sort_as_dates(labels: pd.Index) -> bool:
    """Whether the labels' own order is that of time, as for anything but text, and for ISO dates."""
    return not isinstance(labels[0], str) or bool(re.match(r"\d{4}-\d\d", labels[0]))


def duplicate_pairs(values: np.ndarray) -> list[tuple[int, int]]:
    """Pairs (earlier, later) of complete columns that are equal up to scale, sign and shift.

    Copies agree on any projection, so sorting by one finds them without comparing all pairs.
    """
    if values.shape[1] < 2:
        return []
    probes = np.random.default_rng(0).standard_normal((2, len(values)))
    prints = np.concatenate([abs(probes @ _unit_columns(block)) for block in _blocks(values)], axis=1)
    order = np.argsort(prints[0], kind="stable")
    close = np.flatnonzero(np.diff(prints[0, order]) < 1e-6)
    copies: dict[int, int] = {}
    for place in close:
        first = order[place]
        for second in order[place + 1 :]:
            if first in copies or prints[0, second] - prints[0, first] >= 1e-6:
                break
            if abs(prints[1, second] - prints[1, first]) < 1e-6:
                left, right = _unit_columns(values[:, [first, second]]).T
                if 1 - abs(left @ right) < 1e-13:
                    copies[int(second)] = int(first)
    return sorted((min(pair), max(pair)) for pair in copies.items())


def refuse_duplicates(panel: Panel) -> None:
    """Refuse a complete panel in which one series is a copy of another, in whatever units."""
    if pairs := duplicate_pairs(panel.values):
        named = listed(f"{panel.series[first]} and {panel.series[second]}" for first, second in pairs)
        raise InputError(f"Duplicated series (equal up to scale and shift): {named}. Keep one of each pair.")


def warn_unsuitable(panel: Panel) -> None:
    """Warn of what a method for stationary, equally spaced series should not be given."""
    warn_uneven_periods(panel.periods)
    warn_unit_roots(panel)


def warn_uneven_periods(periods: pd.Index) -> None:
    """Daily data skip weekends and holidays as a matter of course, so only slower calendars count."""
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex):
        times = (
            periods.asfreq("D").asi8 if isinstance(periods, pd.PeriodIndex) else (periods - periods[0]).days
        )
        steps = np.diff(times)
        if steps.min() >= 5 and (holes := steps > 1.7 * np.quantile(steps, 0.1)).any():
            warn(
                f"The calendar has holes, after {listed(periods[:-1][holes])}. The "
                "method takes rows as equally "
                "spaced: choose a window without holes, or restore the missing periods and fill them."
            )


def warn_unit_roots(panel: Panel) -> None:
    """Warn of very persistent series whose unit root Dickey–Fuller does not reject."""
    suspect = np.concatenate([_looks_integrated(block) for block in _blocks(panel.values)])
    if suspect.any():
        warn(
            f"These series look like unit roots or trends: {listed(panel.series[suspect])}. The method "
            f"assumes stationary series; consider differences, as in {_preparing('transform', 'diff')}."
        )


def _looks_integrated(block: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        block = block / np.fmax.reduce(abs(block))
        seen = ~np.isnan(block[1:] + block[:-1])
        count = seen.sum(axis=0)
        before, after = (np.where(seen, part, 0) for part in (block[:-1], block[1:]))
        before, after = (np.where(seen, part - part.sum(axis=0) / count, 0) for part in (before, after))
        spread = (before**2).sum(axis=0)
        slope = (before * after).sum(axis=0) / spread
        variance = ((after - slope * before) ** 2).sum(axis=0) / (count - 2)
        # A random walk's estimated slope falls short of 1 by up to about 14 / T.
        persistent = slope > np.clip(1 - 14 / count, 0.7, 0.9)
        return persistent & (slope - 1 >= _DICKEY_FULLER_5_PERCENT * np.sqrt(variance / spread) - 1e-12)


def _preparing(name: str, value: str) -> str:
    return advice(f"jaxdfm.prepare(x, {option(name, value)})", option(name, value))


def _blocks(values: np.ndarray) -> Iterable[np.ndarray]:
    return (values[:, start : start + _BLOCK] for start in range(0, values.shape[1], _BLOCK))


def _unit_columns(block: np.ndarray) -> np.ndarray:
    centred = block - block.mean(axis=0)
    centred /= abs(centred).max(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def _located(panel: Panel, flagged: np.ndarray, test: np.ufunc) -> str:
    return listed(
        f"series {panel.series[j]} (first at {panel.periods[test(panel.values[:, j]).argmax()]})"
        for j in np.flatnonzero(flagged)
    )


def unchecked_panel(x: Any, name: str = "x") -> Panel:
    """The values and labels of a table or array of real numbers, whatever those are."""
    if type(x).__module__.startswith("polars") and hasattr(x, "get_columns"):
        x = pd.DataFrame({column.name: column.to_numpy() for column in x.get_columns()})
    if isinstance(x, pd.Series):
        x = x.to_frame()
    if isinstance(x, pd.DataFrame):
        numeric = {dtype: dtype.kind in "fiub" for dtype in set(x.dtypes)}
        if not all(numeric.values()):
            names = listed(column for column, dtype in x.dtypes.items() if not numeric[dtype])
            raise InputError(
                f"Non-numeric columns: {names}. Convert them to real numbers, move dates to the index, "
                "or leave them out."
            )
        return Panel(x.to_numpy(dtype=float, na_value=np.nan), x.index, x.columns)
    try:
        values = np.ma.filled(x.astype(float), np.nan) if isinstance(x, np.ma.MaskedArray) else np.asarray(x)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a DataFrame or a concrete rectangular array of periods × series. Inside jit, "
            "vmap or grad, use the kernels in jaxdfm.core."
        ) from error
    if values.dtype.kind not in "fiub":
        hint = " To read a file, use jaxdfm.read_panel." if values.ndim == 0 else ""
        raise InputError(f"{name} must hold real numbers, but its type is {values.dtype}.{hint}")
    if values.ndim not in (1, 2):
        raise InputError(f"{name} must be periods × series, but its shape is {values.shape}.")
    values = np.asarray(values[:, None] if values.ndim == 1 else values, dtype=float)
    return Panel(values, pd.RangeIndex(values.shape[0]), pd.RangeIndex(values.shape[1]))
