"""From what a user says about bands to runs of Fourier frequencies."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import integer
from jaxdfm._errors import InputError
from jaxdfm.core.bands import Edges, band_sizes, equal_bands


def choose_bands(periods: int, factors: int, bands: Any, cycles: Any) -> Edges:
    """The bands that ``bands`` or ``cycles`` ask for, or the default that `fit_bands` documents."""
    available, fewest = (periods - 1) // 2, factors + 2
    if cycles is not None:
        if bands is not None:
            raise InputError("Give bands= or cycles=, not both.")
        lengths = _intervals("cycles", cycles, "cycle lengths of at least 2 periods", 2, np.inf)
        edges = _runs("cycles", 2 * np.pi / lengths[:, ::-1], periods)
    elif bands is None:
        edges = equal_bands(periods, int(np.clip(available // max(50, 10 * factors), 2, 8)))
    elif isinstance(bands, Integral) or np.isscalar(bands):
        edges = equal_bands(periods, min(integer("bands", bands), available + 1))
    else:
        meaning = "frequencies in radians from 0 to π (for cycle lengths, use cycles=)"
        edges = _runs("bands", _intervals("bands", bands, meaning, 0, np.pi * (1 + 1e-4)), periods)
    sizes = band_sizes(edges)
    if sizes.min() < fewest:
        raise InputError(
            f"Band {sizes.argmin()} has too few frequencies: {sizes.min()}, where a "
            f"fit with {factors} factors "
            f"needs at least {fewest}. {periods} periods give {available} in all. Use "
            "fewer or wider bands, or "
            "fewer factors."
        )
    return edges


def describe_bands(edges: Edges, periods: int) -> pd.DataFrame:
    """Each band's number of frequencies, its lowest and highest in radians, and those as cycle lengths."""
    first, last = (np.array(edges) - [0, 1]).T
    columns = {
        "frequencies": band_sizes(edges),
        "lowest": 2 * np.pi * first / periods,
        "highest": 2 * np.pi * last / periods,
        "longest_cycle": periods / first,
        "shortest_cycle": periods / last,
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(edges), name="band"))


def _intervals(name: str, given: Any, meaning: str, least: float, most: float) -> np.ndarray:
    """Rows (low, high), from successive edges or from pairs."""
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim == 1:
        values = np.column_stack([values[:-1], values[1:]])
    if values.shape[1:] != (2,) or len(values) == 0 or not ((values >= least) & (values <= most)).all():
        raise InputError(
            f"{name} must be two or more edges, or a list of (low, high) pairs, as {meaning}; got {given!r}."
        )
    return np.sort(values, axis=1)


def _runs(name: str, intervals: np.ndarray, periods: int) -> Edges:
    """Band (low, high] in rising order. A frequency on an edge that no other band takes is kept."""
    low, high = (intervals[intervals[:, 0].argsort()] * periods / (2 * np.pi)).T
    if (low[1:] < high[:-1] - 1e-9).any():
        raise InputError(
            f"The bands that {name} gives overlap. Put the edges in order, each frequency in one band."
        )
    stop = np.minimum(np.floor(high + 1e-9), (periods - 1) // 2) + 1
    first = np.maximum(np.ceil(low - 1e-9), np.concatenate([[1], stop[:-1]]))
    return tuple((int(a), int(max(a, b))) for a, b in zip(first, stop, strict=True))
