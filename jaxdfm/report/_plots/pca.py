"""Plots of principal components."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxdfm.report._plots._axes import BLUE, ORANGE, label_ticks

if TYPE_CHECKING:
    from jaxdfm.analysis.pca import PCAResult

_MOST_PATHS = 4


def over_time(ax: Axes, periods: pd.Index) -> np.ndarray:
    """Where to draw each period. Periods that are neither dates nor numbers become named ticks."""
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if periods.dtype.kind in "Mfiu":
        return periods.to_numpy()
    label_ticks(ax, periods, most=12)
    return np.arange(len(periods))


def factors(result: "PCAResult", ax: Axes) -> None:
    """The first factors over time, one above the other."""
    shown = result.factors.iloc[:, :_MOST_PATHS]
    times, gap = over_time(ax, shown.index), 1.5 * abs(shown.to_numpy()).max()
    offsets = -gap * np.arange(shown.shape[1])
    ax.plot(times, shown.to_numpy() + offsets, color=BLUE, linewidth=0.9)
    ax.set_yticks(offsets, [f"{name} ({result.explained[name]:.0%})" for name in shown])
    ax.grid(axis="y")
    ax.set_title("Principal components, with their shares of variance")


def loadings(result: "PCAResult", ax: Axes) -> None:
    """The loadings as a heat map."""
    values = result.loadings.to_numpy().T
    limit = abs(values).max()
    image = ax.imshow(values, aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax)
    label_ticks(ax, result.loadings.index)
    label_ticks(ax, result.loadings.columns, axis="y")
    ax.set_title("Loadings")


def explained(result: "PCAResult", ax: Axes) -> None:
    """Each component's share of the variance, and the running total."""
    numbers = np.arange(1, len(result.explained) + 1)
    ax.bar(numbers, result.explained, color=BLUE, label="share")
    ax.plot(numbers, result.explained.cumsum(), "o-", color=ORANGE, label="cumulative")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="component", title="Variance explained")
    ax.legend()


def r_squared(result: "PCAResult", ax: Axes) -> None:
    """The share of each series' variance that the factors explain."""
    ax.stairs(result.r_squared, np.arange(len(result.r_squared) + 1) - 0.5, fill=True, color=BLUE)
    label_ticks(ax, result.r_squared.index)
    ax.set(ylim=(0, 1), ylabel="R²", title="Variance explained, by series")
