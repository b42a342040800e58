"""Plots of dominant units."""

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, label_ticks, over_time

_MOST_UNITS = 25
_STATISTICS = {
    "brownlees-mesters": ("norm", "column norm of the precision matrix"),
    "parker-sul": ("r_squared", "best R² with a factor"),
}


@drawing
def evidence(ax: Axes, table: pd.DataFrame, method: str, max_factors: int | None) -> None:
    """The method's statistic for the series that come closest to being dominant."""
    column, label = _STATISTICS.get(method, ("residual_variance", "residual variance in the first step"))
    table = table.sort_values(column, ascending=method not in _STATISTICS)
    table = table[(np.arange(len(table)) < _MOST_UNITS) | table["dominant"].to_numpy()]
    places, dominant = np.arange(len(table)), table["dominant"].to_numpy()
    for flags, colour, name in ((dominant, ORANGE, "dominant"), (~dominant, GREY, "not dominant")):
        if flags.any():
            ax.bar(places[flags], table[column][flags], color=colour, label=name)
    if method not in _STATISTICS:
        compared = places[:max_factors]
        ax.hlines(
            table["threshold"].iloc[compared], compared - 0.45, compared + 0.45, BLUE, label="threshold"
        )
    label_ticks(ax, table.index)
    ax.set(ylabel=label, title=f"Dominant units by {method}")
    ax.legend()


@drawing
def rolling(ax: Axes, selected: pd.DataFrame, share: pd.Series, window: int, method: str) -> None:
    """A row for each of the units selected most often, marked at the end of each window that selects it."""
    units, times = share.index[:_MOST_UNITS], over_time(ax, selected.index)
    windows, rows = np.nonzero(selected[units].to_numpy())
    ax.plot(times, np.zeros(len(times)), alpha=0)  # spans the axis even if nothing is selected
    ax.plot(times[windows], rows, "s", color=BLUE, markersize=4)
    if not len(units):
        ax.text(0.5, 0.5, "No dominant unit in any window", ha="center", transform=ax.transAxes)
    label_ticks(ax, units, axis="y")
    ax.set(ylim=(max(len(units), 1) - 0.5, -0.5), xlabel=f"last period of a window of {window}")
    ax.set_title(f"Dominant units by {method}")
