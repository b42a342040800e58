"""Plots of principal components."""

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import (
    BLUE,
    ORANGE,
    Axes,
    drawing,
    label_ticks,
    over_time,
    percent_ticks,
    whole_ticks,
)

_MOST_PATHS = 4


@drawing
def factors(ax: Axes, paths: pd.DataFrame, shares: pd.Series) -> None:
    """The first factors over time, one above the other."""
    shown = paths.iloc[:, :_MOST_PATHS]
    times, gap = over_time(ax, shown.index), 1.5 * abs(shown.to_numpy()).max()
    offsets = -gap * np.arange(shown.shape[1])
    ax.plot(times, shown.to_numpy() + offsets, color=BLUE, linewidth=0.9)
    ax.set_yticks(offsets, [f"{name} ({shares[name]:.0%})" for name in shown])
    ax.grid(axis="y")
    ax.set_title("Principal components, with their shares of variance")


@drawing
def loadings(ax: Axes, table: pd.DataFrame) -> None:
    """The loadings as a heat map."""
    values = table.to_numpy().T
    limit = abs(values).max()
    image = ax.imshow(values, aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax)
    label_ticks(ax, table.index)
    label_ticks(ax, table.columns, axis="y")
    ax.set_title("Loadings")


@drawing
def explained(ax: Axes, shares: pd.Series) -> None:
    """Each component's share of the variance, and the running total."""
    numbers = np.arange(1, len(shares) + 1)
    ax.bar(numbers, shares, color=BLUE, label="share")
    ax.plot(numbers, shares.cumsum(), "o-", color=ORANGE, label="cumulative")
    whole_ticks(ax.xaxis)
    percent_ticks(ax.yaxis)
    ax.set(xlabel="component", title="Variance explained")
    ax.legend()


@drawing
def r_squared(ax: Axes, shares: pd.Series) -> None:
    """The share of each series' variance that the factors explain."""
    ax.stairs(shares, np.arange(len(shares) + 1) - 0.5, fill=True, color=BLUE)
    label_ticks(ax, shares.index)
    ax.set(ylim=(0, 1), ylabel="R²", title="Variance explained, by series")
