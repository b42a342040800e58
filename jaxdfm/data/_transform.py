"""Transformations of periods × series arrays in which NaN is a gap.

The codes are those of FRED-MD (McCracken and Ng 2016, appendix).
"""

from typing import NamedTuple

import numpy as np


class Transform(NamedTuple):
    name: str
    description: str
    base: str  # what is differenced: "level", "log" or "growth", which is x_t / x_{t-1} - 1
    differences: int

    @property
    def lost(self) -> int:
        """How many periods at the start have no value."""
        return self.differences + (self.base == "growth")


FRED_CODES = {
    1: Transform("none", "levels", "level", 0),
    2: Transform("diff", "first differences", "level", 1),
    3: Transform("diff2", "second differences", "level", 2),
    4: Transform("log", "logarithms", "log", 0),
    5: Transform("logdiff", "log differences", "log", 1),
    6: Transform("logdiff2", "second log differences", "log", 2),
    7: Transform("growthdiff", "differences of growth rates", "growth", 1),
}
TRANSFORMS = {
    each.name: each for each in [*FRED_CODES.values(), Transform("growth", "growth rates", "growth", 0)]
}


def transformed(values: np.ndarray, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """The transformed columns, and where the logarithm or growth rate is undefined and so a gap."""
    undefined = np.zeros(values.shape, bool)
    if transform.base == "log":
        undefined = values <= 0
        values = np.log(np.where(undefined, np.nan, values))
    elif transform.base == "growth":
        before = _lagged(values)
        undefined = before == 0
        values = values / np.where(undefined, np.nan, before) - 1
    rounding = 8 * np.finfo(float).eps * np.fmax.reduce(abs(values))
    for _ in range(transform.differences):
        values = values - _lagged(values)
        undefined[1:] |= undefined[:-1].copy()
    # The differences of a straight line vary by the rounding of its levels, which must not pass for data.
    if transform.differences and (flat := np.fmax.reduce(values) - np.fmin.reduce(values) <= rounding).any():
        values[:, flat] = 0 * values[:, flat] + np.fmax.reduce(values[:, flat])
    return values, undefined


def outlying(values: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Where |x − median| > limit × interquartile range, and the medians.

    A series whose middle half is constant has no scale to judge by, and so no outliers.
    """
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
    low, median, high = quantile(values, [0.25, 0.5, 0.75], axis=0)
    return (abs(values - median) > limit * (high - low)) & (high > low), median


def without_seasonal_means(values: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Each value less the mean of its series over the periods of the same season."""
    result = np.empty_like(values)
    for season in np.unique(seasons):
        part = values[seasons == season]
        result[seasons == season] = part - np.nansum(part, axis=0) / np.maximum((part == part).sum(axis=0), 1)
    return result


def longest_run(flags: np.ndarray) -> slice:
    """The longest stretch of true flags, and the latest of equals. It is empty if there is none."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return slice(*max(edges[::-1], key=lambda edge: edge[1] - edge[0], default=(0, 0)))


def _lagged(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.full_like(values[:1], np.nan), values[:-1]])
