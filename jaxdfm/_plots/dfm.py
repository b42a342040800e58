"""Plots of the parametric dynamic factor model."""

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, over_time, plain, whole_ticks

_HISTORY = 60  # the least number of past periods beside a forecast


@drawing
def factors(ax: Axes, means: pd.DataFrame, low: pd.DataFrame, high: pd.DataFrame, level: float) -> None:
    """The smoothed factors and their bands, one above the other, each divided by its largest value."""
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


@drawing
def forecast(
    ax: Axes,
    observed: pd.Series,
    common: pd.Series,
    mean: pd.Series,
    low: pd.Series,
    high: pd.Series,
    level: float,
) -> None:
    """The end of one series and of its common component, then the forecast and its interval."""
    h = len(mean)
    recent = slice(-max(_HISTORY, 4 * h), None)
    observed, common = observed.iloc[recent], common.iloc[recent]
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


@drawing
def selection(ax: Axes, bic: pd.DataFrame, count: int, lowest: float) -> None:
    """The BIC against the number of factors, with a line for each order and a ring around the lowest."""
    for order, column in bic.items():
        ax.plot(column.index, column.to_numpy(), "o-", markersize=4, label=f"VAR({order})")
    ax.plot(count, lowest, "o", markersize=13, markerfacecolor="none", color="black")
    whole_ticks(ax.xaxis)
    ax.set(xlabel="factors", ylabel="BIC", title="BIC of the dynamic factor models")
    ax.legend()


@drawing
def coverage(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """Each group of parameters' mean coverage, and the range over its parameters."""
    rows = np.arange(len(table))
    ax.axvline(0.95, color=GREY)
    ax.hlines(rows, table["lowest"], table["highest"], color=BLUE)
    ax.plot(table["coverage"], rows, "o", color=BLUE)
    ax.set_yticks(
        rows, table["shocks"] + ", " + table["errors"] + ": " + table["parameters"], fontsize="small"
    )
    ax.invert_yaxis()
    ax.set(xlabel="coverage", title="Coverage of 95% intervals")


@drawing
def rejections(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """How often the test of diagonal dynamics rejects, against the coupling of the factors."""
    for (name, rows), colour in zip(table.groupby("df"), (BLUE, ORANGE), strict=True):
        ax.plot(rows["coupling"], rows["rejected"], "o-", color=colour, label=name)
    ax.axhline(0.05, color=GREY)
    ax.set(xlabel="coupling", ylabel="share rejected", title="The test of diagonal dynamics")
    ax.legend(title="degrees of freedom")
