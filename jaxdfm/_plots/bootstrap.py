"""Pictures of a bootstrap distribution."""

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, label_ticks, plain


@drawing
def histogram(ax: Axes, values: np.ndarray, row: pd.Series, title: str, *, interval: bool) -> None:
    """One component's replicates, with its estimate and interval."""
    values = values[~np.isnan(values)].astype(float)
    if values.size:
        # Bins need a width, which the replicates of a constant component do not give them.
        margin = 1e-9 * abs(values).max()
        span = (values.min() - margin, values.max() + margin)
        ax.hist(values, int(np.clip(np.sqrt(len(values)), 5, 60)), range=span, color=BLUE, alpha=0.8)
    if interval:
        ax.axvspan(row["low"], row["high"], color=GREY, alpha=0.25, zorder=0, label="95% interval")
    ax.axvline(row["estimate"], color=ORANGE, label="estimate")
    ax.set(xlabel=plain(row.name), ylabel="replicates", title=title)
    ax.legend(frameon=False)


@drawing
def intervals(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """Every component's estimate and interval."""
    places = np.arange(len(table))
    ax.hlines(places, table["low"], table["high"], color=BLUE)
    ax.plot(table["estimate"], places, "o", color=ORANGE, markersize=4)
    label_ticks(ax, table.index, axis="y", most=25)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="estimate and 95% interval", title=title)


@drawing
def coverage(ax: Axes, table: pd.DataFrame, title: str, level: float) -> None:
    """The coverage study: a row for each design and scheme, and a marker for each kind of interval."""
    places, cells = (table["design"] + ": " + table["scheme"]).factorize()
    for method, marker in zip(table["interval"].unique(), "os^Dv", strict=False):
        rows = (table["interval"] == method).to_numpy()
        ax.plot(table["coverage"][rows], places[rows], marker, fillstyle="none", label=method)
    ax.axvline(level, color=GREY, zorder=0)
    label_ticks(ax, cells, axis="y")
    ax.set(ylim=(len(cells) - 0.5, -0.5), xlabel="coverage", title=title)
    ax.legend(frameon=False, fontsize="small")
