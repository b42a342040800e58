"""Plots of a symmetry test."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, label_ticks

_MOST_POINTS = 400


@drawing
def scores(ax: Axes, table: pd.DataFrame, pairs: pd.DataFrame, lag: int) -> None:
    """A map of the standardised asymmetries at one lag, with the significant ones marked."""
    reach = max(abs(table.to_numpy()).max(), 4)
    # A vector format then holds one pixel for each pair, which is smaller and quicker than a resampled image.
    style: dict[str, Any] = {"interpolation": "none"} if len(table) <= _MOST_POINTS else {}
    image = ax.imshow(table.to_numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", **style)
    ax.figure.colorbar(image, ax=ax, label="standardised asymmetry")
    found = pairs[pairs["lag"] == lag].head(_MOST_POINTS)
    columns, rows = (table.index.get_indexer(found[role]) for role in ("leader", "follower"))
    ax.scatter(columns, rows, s=np.clip(400 / len(table), 2, 16), color="black", linewidths=0)
    label_ticks(ax, table.columns, most=30)
    label_ticks(ax, table.index, axis="y", most=20)
    ax.set(xlabel=f"series at t − {lag}", ylabel="series at t")
    ax.set_title(f"Lag {lag}" + (": at a dot, the column leads the row" if len(found) else ""))


@drawing
def pvalues(ax: Axes, ordered: np.ndarray, level: float, span: str) -> None:
    """The ordered p-values of the pairs against Benjamini and Hochberg's line."""
    ranks = np.unique(np.geomspace(1, len(ordered), _MOST_POINTS).round().astype(int))
    shown = np.maximum(ordered[ranks - 1], 1e-300)
    ax.loglog(ranks, ranks / len(ordered), color=GREY, linewidth=1, label="expected under symmetry")
    ax.loglog(ranks, level * ranks / len(ordered), "--", color=ORANGE, label=f"BH at {level:g}")
    ax.loglog(ranks, shown, ".", color=BLUE, label="pairs")
    ax.set(xlabel="rank", ylabel="p-value")
    ax.set_title(f"Ordered p-values at {span}")
    ax.legend(frameon=False)
