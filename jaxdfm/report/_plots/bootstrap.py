"""Pictures of a bootstrap distribution."""

import numpy as np
from matplotlib.axes import Axes

from jaxdfm.analysis.bootstrap import BootstrapResult
from jaxdfm.report._plots._axes import BLUE, GREY, ORANGE, label_ticks, plain
from jaxdfm.simulation.studies._bootstrap import LEVEL
from jaxdfm.simulation.studies._study import StudyResult


def histogram(result: BootstrapResult, ax: Axes, *, place: int, values: np.ndarray) -> None:
    """One component's replicates, with its estimate and interval."""
    row = result.to_frame().iloc[place]
    values = values[~np.isnan(values)].astype(float)
    if values.size:
        # Bins need a width, which the replicates of a constant component do not give them.
        margin = 1e-9 * abs(values).max()
        span = (values.min() - margin, values.max() + margin)
        ax.hist(values, int(np.clip(np.sqrt(len(values)), 5, 60)), range=span, color=BLUE, alpha=0.8)
    if not result.under_null:
        ax.axvspan(row["low"], row["high"], color=GREY, alpha=0.25, zorder=0, label="95% interval")
    ax.axvline(row["estimate"], color=ORANGE, label="estimate")
    kind = "under the null" if result.under_null else "rescaled" if result.size else ""
    ax.set(xlabel=plain(row.name), ylabel="replicates", title=f"Bootstrap: {result.scheme} {kind}".strip())
    ax.legend(frameon=False)


def intervals(result: BootstrapResult, ax: Axes) -> None:
    """Every component's estimate and interval."""
    table = result.to_frame()
    places = np.arange(len(table))
    ax.hlines(places, table["low"], table["high"], color=BLUE)
    ax.plot(table["estimate"], places, "o", color=ORANGE, markersize=4)
    label_ticks(ax, table.index, axis="y", most=25)
    ax.set(
        ylim=(len(table) - 0.5, -0.5), xlabel="estimate and 95% interval", title=f"Bootstrap: {result.scheme}"
    )


def coverage(result: StudyResult, ax: Axes) -> None:
    """The coverage study: a row for each design and scheme, and a marker for each kind of interval."""
    table = result.table
    places, cells = (table["design"] + ": " + table["scheme"]).factorize()
    for method, marker in zip(table["interval"].unique(), "os^Dv", strict=False):
        rows = (table["interval"] == method).to_numpy()
        ax.plot(table["coverage"][rows], places[rows], marker, fillstyle="none", label=method)
    ax.axvline(LEVEL, color=GREY, zorder=0)
    label_ticks(ax, cells, axis="y")
    ax.set(ylim=(len(cells) - 0.5, -0.5), xlabel="coverage", title=result.title)
    ax.legend(frameon=False, fontsize="small")
