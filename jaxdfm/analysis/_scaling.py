"""Centring and scaling a panel in double precision, before it goes to a kernel in any precision."""

from typing import NamedTuple

import numpy as np

from jaxdfm._errors import listed, warn
from jaxdfm.analysis._panel import Panel, duplicate_pairs


class Scaled(NamedTuple):
    """x = mean + scale · values. ``variance`` is that of each column of ``values``, with ddof=1."""

    values: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    variance: np.ndarray


def scaled(x: np.ndarray, standardize: bool, dtype: np.dtype) -> Scaled:
    """Demean each series and divide it by its standard deviation, or all by one number. NaN stays NaN.

    The common divisor changes no method's answer, and keeps squares within the range of float32.
    """
    mean, count, gaps = x.mean(axis=0), len(x), None
    if np.isnan(mean).any():
        gaps = np.isnan(x)
        mean, count = np.nanmean(x, axis=0), len(x) - gaps.sum(axis=0)
    values = x - mean
    if gaps is not None:
        values[gaps] = 0
    deviation = _column_norms(values) / np.sqrt(count - 1)
    scale = deviation if standardize else np.full_like(deviation, deviation.max())
    values /= scale
    if gaps is not None:
        values[gaps] = np.nan
    return Scaled(values.astype(dtype, copy=False), mean, scale, (deviation / scale) ** 2)


def warn_duplicates(panel: Panel, among: np.ndarray | None = None) -> None:
    """Warn of series that copy another. ``among`` holds the positions of the only ones that can."""
    if among is not None:
        panel = Panel(panel.values[:, among], panel.periods, panel.series[among])
    if len(panel.series) and (pairs := duplicate_pairs(panel.values)):
        named = listed(f"{panel.series[first]} and {panel.series[second]}" for first, second in pairs)
        warn(f"Duplicated series (equal up to scale and shift) count twice: {named}. Keep one of each pair.")


def _column_norms(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        norms = np.sqrt(np.einsum("ti,ti->i", values, values))
    if (extreme := (norms < 1e-140) | (norms > 1e140)).any():
        size = abs(values[:, extreme]).max(axis=0)
        norms[extreme] = size * np.linalg.norm(values[:, extreme] / size, axis=0)
    return norms
