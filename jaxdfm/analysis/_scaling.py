"""Centring and scaling a panel in double precision, before it goes to a kernel in any precision."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxdfm._errors import listed, warn
from jaxdfm.analysis._panel import Panel, duplicate_pairs

_ALIGNMENT = 64


class Scaled(NamedTuple):
    """x = mean + scale · values. ``variance`` is that of each column of ``values``, with ddof=1."""

    values: Any  # a NumPy array, which kernels take as they take JAX's
    mean: np.ndarray
    scale: np.ndarray
    variance: np.ndarray


def scaled(x: np.ndarray, standardize: bool, dtype: np.dtype) -> Scaled:
    """Demean each series and divide it by its standard deviation, or all by one number. NaN stays NaN.

    The common divisor changes no method's answer. It is 1 unless squares might leave the range of float32.
    """
    # Keeping a DataFrame's column-major order leaves the transpose to JAX, which is better at it.
    values = _aligned(x.shape[::-1]).T if x.flags.f_contiguous else _aligned(x.shape)
    mean = x.mean(axis=0)
    complete = not np.isnan(mean).any()
    mean = mean if complete else np.nanmean(x, axis=0)
    np.subtract(x, mean, out=values)
    count = len(x) if complete else (~np.isnan(x)).sum(axis=0)
    deviation = _column_norms(values if complete else np.nan_to_num(values)) / np.sqrt(count - 1)
    scale = np.ones_like(deviation)
    if standardize or not 1e-3 < deviation.max() < 1e3:
        scale = deviation if standardize else scale * deviation.max()
        values /= scale
    return Scaled(values.astype(dtype, copy=False), mean, scale, (deviation / scale) ** 2)


def warn_duplicates(panel: Panel, among: np.ndarray | None = None) -> None:
    """Warn of series that copy another. ``among`` holds the positions of the only ones that can."""
    if among is not None:
        panel = Panel(panel.values[:, among], panel.periods, panel.series[among])
    if len(panel.series) and (pairs := duplicate_pairs(panel.values)):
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
