"""Plots of the parametric dynamic factor model."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdfm.report._plots._axes import BLUE, GREY, ORANGE, plain
from jaxdfm.report._plots.pca import over_time

if TYPE_CHECKING:
    from jaxdfm.analysis.dfm import DfmFit, DfmSelection
    from jaxdfm.simulation.studies._study import StudyResult

_HISTORY = 60  # the least number of past periods beside a forecast


def factors(result: "DfmFit", ax: Axes, level: float) -> None:
    """The smoothed factors and their bands, one above the other, each divided by its largest value."""
    means = result.factors
    low, high = result.factor_interval(level)
    times, offsets = over_time(ax, means.index), -2.0 * np.arange(means.shape[1])
    for name, offset in zip(means, offsets, strict=True):
        size = max(-low[name].min(), high[name].max())
        ax.fill_between(
            times, offset + low[name] / size, offset + high[name] / size, color=BLUE, alpha=0.25, linewidth=0
        )
        ax.plot(times, offset + means[name].to_numpy() / size, color=BLUE, linewidth=0.9)
    ax.set_yticks(offsets, [plain(name) for name in means])
    ax.grid(axis="y")
    ax.set_title(f"Smoothed factors with {100 * level:g}% bands")


def forecast(result: "DfmFit", ax: Axes, place: int, h: int, level: float) -> None:
    """The end of one series and of its common component, then the forecast and its interval."""
    recent = slice(-max(_HISTORY, 4 * h), None)
    common, mean = result.common.iloc[recent, place], result.forecast(h).iloc[:, place]
    observed = result.mean.iloc[place] + result.scale.iloc[place] * result.data.iloc[recent, place]
    low, high = (frame.iloc[:, place] for frame in result.forecast_interval(h, level))
    if mean.index.name == "horizon":
        times = np.arange(1 - len(common), h + 1)
        ax.set_xlabel("periods after the sample")
    else:
        times = over_time(ax, common.index.append(mean.index))
    ax.plot(times[:-h], observed.to_numpy(), ".-", color=GREY, linewidth=0.8, label="observed")
    ax.plot(times[:-h], common.to_numpy(), color=BLUE, label="common component")
    ax.plot(times[-h:], mean.to_numpy(), ".-", color=ORANGE, label="forecast")
    ax.vlines(times[-h:], low, high, color=ORANGE, alpha=0.4, label=f"{100 * level:g}% interval")
    ax.set_title(plain(common.name, 60))
    ax.legend(loc="upper left", fontsize="small")


def selection(result: "DfmSelection", ax: Axes) -> None:
    """The BIC against the number of factors, with a line for each order and a ring around the lowest."""
    for order, column in result.bic.items():
        ax.plot(column.index, column.to_numpy(), "o-", markersize=4, label=f"VAR({order})")
    ax.plot(result.factors, result.best.bic, "o", markersize=13, markerfacecolor="none", color="black")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="factors", ylabel="BIC", title="BIC of the dynamic factor models")
    ax.legend()


def coverage(result: "StudyResult", ax: Axes) -> None:
    """Each group of parameters' mean coverage, and the range over its parameters."""
    table = result.table
    rows = np.arange(len(table))
    ax.axvline(0.95, color=GREY)
    ax.hlines(rows, table["lowest"], table["highest"], color=BLUE)
    ax.plot(table["coverage"], rows, "o", color=BLUE)
    ax.set_yticks(
        rows, table["shocks"] + ", " + table["errors"] + ": " + table["parameters"], fontsize="small"
    )
    ax.invert_yaxis()
    ax.set(xlabel="coverage", title="Coverage of 95% intervals")


def rejections(result: "StudyResult", ax: Axes) -> None:
    """How often the test of diagonal dynamics rejects, against the coupling of the factors."""
    for (name, rows), colour in zip(result.table.groupby("df"), (BLUE, ORANGE), strict=True):
        ax.plot(rows["coupling"], rows["rejected"], "o-", color=colour, label=name)
    ax.axhline(0.05, color=GREY)
    ax.set(xlabel="coupling", ylabel="share rejected", title="The test of diagonal dynamics")
    ax.legend(title="degrees of freedom")
