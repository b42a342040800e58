"""Size and power plots of the Monte Carlo studies of the symmetry tests."""

import textwrap

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import GREY, Axes, drawing

_Z95 = 1.96


@drawing
def experiment(ax: Axes, table: pd.DataFrame, title: str, level: float) -> None:
    """A curve for each test, in a panel for each family of lags (columns) and design (rows)."""
    *designs, along = table.columns[: table.columns.get_loc("test")]
    designs = [name for name in designs if table[name].nunique() > 1] or designs[:1]
    rows, families = list(table.groupby(designs, sort=False)), sorted(set(table["lags"]), key=_single_first)
    figure, place = ax.figure, ax.get_subplotspec()
    assert place is not None
    panels = place.subgridspec(len(rows), len(families)).subplots(sharex=True, sharey="row", squeeze=False)
    ax.set_visible(False)
    figure.suptitle(textwrap.fill(title, 90), fontsize="small")
    for (values, cells), row in zip(rows, panels, strict=True):
        for lags, panel in zip(families, row, strict=True):
            for test, curve in cells[cells["lags"] == lags].groupby("test"):
                panel.plot(curve[along], curve["rejection_rate"], ".-", linewidth=1, label=test)
            panel.axhline(level, color=GREY, linewidth=0.8, linestyle="--")
            panel.tick_params(labelsize="x-small")
        label = "\n".join(f"{name} {value}" for name, value in zip(designs, values, strict=True))
        row[0].set_ylabel(label, fontsize="x-small")
        row[0].set_ylim(bottom=0)
    for lags, top, bottom in zip(families, panels[0], panels[-1], strict=True):
        top.set_title(f"lag{'s' * (':' in lags)} {lags}", fontsize="small", pad=3)
        bottom.set_xlabel(along, fontsize="small")
    handles, tests = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, tests, loc="outside lower center", ncols=5, fontsize="small", frameon=False)


@drawing
def calibration(ax: Axes, table: pd.DataFrame, title: str, level: float) -> None:
    """The rejection rate of each test on each design, with its 95% Monte Carlo interval."""
    designs, tests = list(dict.fromkeys(table["design"])), list(table.groupby("test"))
    for shift, (test, rows) in zip(np.linspace(-0.3, 0.3, len(tests)), tests, strict=True):
        heights = rows["design"].map(designs.index) + shift
        errors = _Z95 * rows["standard_error"]
        ax.errorbar(rows["rejection_rate"], heights, xerr=errors, fmt="o", markersize=3, label=test)
    ax.axvline(level, color=GREY, linewidth=1, linestyle="--")
    ax.set_yticks(range(len(designs)), designs, fontsize="small")
    ax.set(xlabel="rejection rate, with 95% interval", xlim=(0, None), ylim=(len(designs) - 0.5, -0.5))
    ax.legend(fontsize="small", frameon=False)


def _single_first(lags: str) -> tuple[int, str]:
    return len(lags), lags
