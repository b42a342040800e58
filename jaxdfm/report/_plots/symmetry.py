"""Plots of a symmetry test."""

import numpy as np
from matplotlib.axes import Axes

from jaxdfm.analysis.symmetry import SymmetryTest
from jaxdfm.core.symmetry import pair_pvalues
from jaxdfm.report._plots._axes import BLUE, GREY, ORANGE, label_ticks

_MOST_POINTS = 400


def scores(result: SymmetryTest, ax: Axes, lag: int | None) -> None:
    """A map of the standardised asymmetries at one lag, with the significant ones marked."""
    lag = lag or int(abs(result._evidence.scores).max(axis=1).argmax()) + 1
    table = result.scores(lag)
    reach = max(abs(table.to_numpy()).max(), 4)
    image = ax.imshow(table.to_numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="standardised asymmetry")
    found = result.pairs[result.pairs["lag"] == lag].head(_MOST_POINTS)
    columns, rows = (table.index.get_indexer(found[role]) for role in ("leader", "follower"))
    ax.scatter(columns, rows, s=np.clip(400 / len(table), 2, 16), color="black", linewidths=0)
    label_ticks(ax, table.columns, most=30)
    label_ticks(ax, table.index, axis="y", most=20)
    ax.set(xlabel=f"series at t − {lag}", ylabel="series at t")
    ax.set_title(f"Lag {lag}" + (": at a dot, the column leads the row" if len(found) else ""))


def pvalues(result: SymmetryTest, ax: Axes, lag: int | None) -> None:
    """The ordered p-values of the pairs against Benjamini and Hochberg's line."""
    chosen = result._evidence.scores if lag is None else result._evidence.scores[lag - 1]
    ordered = np.sort(abs(chosen), axis=None)[::-1]
    ranks = np.unique(np.geomspace(1, len(ordered), _MOST_POINTS).round().astype(int))
    shown = np.maximum(pair_pvalues(ordered[ranks - 1].astype(float), result._evidence.blocks), 1e-300)
    ax.loglog(ranks, ranks / len(ordered), color=GREY, linewidth=1, label="expected under symmetry")
    ax.loglog(ranks, result.level * ranks / len(ordered), "--", color=ORANGE, label=f"BH at {result.level:g}")
    ax.loglog(ranks, shown, ".", color=BLUE, label="pairs")
    ax.set(xlabel="rank", ylabel="p-value")
    ax.set_title(f"Ordered p-values at {result._span() if lag is None else f'lag {lag}'}")
    ax.legend(frameon=False)
