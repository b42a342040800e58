"""Factors over time, beside the series behind them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, Axes, drawing, over_time, plain

MOST_PATHS = 8


@drawing
def paths_and_series(ax: Axes, paths: pd.DataFrame, shares: pd.Series, behind: dict[Any, pd.Series]) -> None:
    """A row for each of the first factors, scaled to its own range, with its closest series."""
    shown = paths.iloc[:, :MOST_PATHS]
    times, offsets = over_time(ax, shown.index), -np.arange(shown.shape[1])
    for name, offset in zip(shown, offsets, strict=True):
        path = shown[name].to_numpy()
        scale = 0.9 / (path.max() - path.min())
        zero = offset - scale * (path.max() + path.min()) / 2
        ax.axhline(zero, color=GREY, linewidth=0.5)
        ax.plot(times, zero + scale * path, color=BLUE, linewidth=0.8)
        names = "\n".join(f"{value:+.2f}  {plain(series, 22)}" for series, value in behind[name].items())
        ax.annotate(names, (1.01, offset), xycoords=("axes fraction", "data"), va="center", fontsize="small")
    ax.set_yticks(offsets, [f"{name}\n{shares[name]:.0%}" for name in shown])
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(offsets[-1] - 0.55, 0.55))
    ax.margins(x=0.01)
