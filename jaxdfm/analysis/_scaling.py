"""Centring and scaling a panel in double precision, before it goes to a kernel in any precision."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxdfm._errors import listed, warn
from jaxdfm._runtime import map_threads, padded, shared_shape, shared_size, workers
from jaxdfm.analysis._panel import Panel, duplicate_pairs

_ALIGNMENT = 64
_THREADED_SIZE = 2**20


class Scaled(NamedTuple):
    """x = mean + scale · values. ``variance`` is that of each column of ``values``, with ddof=1.

    ``values`` is the first corner of ``padded``, which is otherwise zero.
    """

    values: Any  # a NumPy array, which kernels take as they take JAX's
    mean: np.ndarray
    scale: np.ndarray
    variance: np.ndarray
    padded: Any = None


def scaled(x: np.ndarray, standardize: bool, dtype: np.dtype, *, shared: bool = False) -> Scaled:
    """Demean each series and divide it by its standard deviation, or all by one number. NaN stays NaN.

    The common divisor changes no method's answer. It is 1 unless squares might leave the range of float32.
    With ``shared``, the result is padded to a shape that nearby panels share.
    """
    periods, series = x.shape
    shape = shared_shape(periods, series) if shared else x.shape
    # Cross products are fastest with the longer side contiguous, but a large panel is dear to transpose.
    by_column = periods > series if shared and x.size < _THREADED_SIZE else x.flags.f_contiguous
    room = _aligned(shape[::-1]).T if by_column else _aligned(shape)
    values, mean, deviation = room[:periods, :series], np.empty(series), np.empty(series)

    def centre(block: slice) -> None:
        given, part = x[:, block], values[:, block]
        level = given.mean(axis=0)
        complete = not np.isnan(level).any()
        mean[block] = level if complete else np.nanmean(given, axis=0)
        np.subtract(given, mean[block], out=part)
        count = periods if complete else (~np.isnan(given)).sum(axis=0)
        deviation[block] = _column_norms(part if complete else np.nan_to_num(part)) / np.sqrt(count - 1)
        if standardize:
            part /= deviation[block]

    if x.size < _THREADED_SIZE:
        centre(slice(None))
    else:
        width = max(-(-series // workers()), 64)
        list(map_threads(centre, (slice(start, start + width) for start in range(0, series, width))))
    scale = deviation if standardize else np.ones(series)
    if not standardize and not 1e-3 < deviation.max() < 1e3:
        scale *= deviation.max()
        values /= scale
    room[periods:], room[:, series:] = 0, 0
    room = room.astype(dtype, copy=False)
    return Scaled(room[:periods, :series], mean, scale, (deviation / scale) ** 2, room)


def lengthened(values: np.ndarray) -> Any:
    """A panel followed by periods of zeros, for methods that depend on which of its sides is the longer."""
    periods, series = values.shape
    room = shared_size(periods, 64 if periods >= series else 8)
    return padded(values, room if periods >= series else min(room, series - 1))


def warn_duplicates(panel: Panel, among: np.ndarray | None = None) -> None:
    """Warn of series that copy another. ``among`` holds the positions of the only ones that can."""
    if among is not None:
        if not len(among):
            return
        panel = Panel(panel.values[:, among], panel.periods, panel.series[among])
    if pairs := duplicate_pairs(panel.values):
        named = listed(f"{panel.series[first]} and {panel.series[second]}" for first, second in pairs)
        warn(f"Duplicated series (equal up to scale and shift) count twice: {named}. Keep one of each pair.")


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that JAX can use on the CPU without copying it."""
    size = math.prod(shape)
    room = np.empty(size + _ALIGNMENT // 8)
    start = -room.ctypes.data % _ALIGNMENT // 8
    return room[start : start + size].reshape(shape)


def _column_norms(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        norms = np.sqrt(np.einsum("ti,ti->i", values, values))
    if (extreme := (norms < 1e-140) | (norms > 1e140)).any():
        size = abs(values[:, extreme]).max(axis=0)
        norms[extreme] = size * np.linalg.norm(values[:, extreme] / size, axis=0)
    return norms
