"""Plots of the band model and its tests."""

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, label_ticks, plain

_MOST_TESTS = 25
_DIGITS = [0, 1, 2, 3, 10, 30, 100, 300]


@drawing
def communality(ax: Axes, shares: np.ndarray, series: pd.Index, bands: pd.DataFrame) -> None:
    """A map of the share that the factors explain, with the best explained series first."""
    order = np.argsort(-shares.mean(axis=0), kind="stable")
    image = ax.imshow(
        shares[:, order],
        vmin=0,
        vmax=1,
        cmap="Blues",
        aspect="auto",
        origin="lower",
        interpolation="nearest",
    )
    label_ticks(ax, series[order], most=45)
    cycles = [f"{band.shortest_cycle:.3g}–{band.longest_cycle:.4g}" for band in bands.itertuples()]
    label_ticks(ax, cycles, axis="y", most=16)
    ax.set_ylabel("cycle length (periods)")
    ax.figure.colorbar(image, ax=ax, label="communality")


@drawing
def spectra(ax: Axes, common: np.ndarray, noise: np.ndarray, bands: pd.DataFrame) -> None:
    """The common and the noise spectrum, averaged over the standardised series."""
    left, width = bands["lowest"], bands["highest"] - bands["lowest"]
    ax.bar(left, noise, width, align="edge", color=GREY, label="noise")
    ax.bar(left, common, width, noise, align="edge", color=BLUE, label="common")
    ax.set_xticks(np.arange(5) * np.pi / 4, ["0", "π/4\n8", "π/2\n4", "3π/4\n2.7", "π\n2"])
    ax.set(
        xlim=(0, np.pi),
        xlabel="frequency, and cycle length in periods",
        ylabel="spectrum of a standardised series",
    )
    ax.legend(frameon=False, reverse=True)


@drawing
def tests(ax: Axes, table: pd.DataFrame, level: float) -> None:
    """Adjusted p-values on a logarithmic scale, against the level."""
    table = table.head(_MOST_TESTS).iloc[::-1]
    names = [
        f"{plain(row[0], 18)} on {plain(row[1], 18)}" if table.index.nlevels == 2 else plain(row)
        for row in table.index
    ]
    digits, places = -np.log10(table["adjusted"].clip(lower=1e-300)), np.arange(len(table))
    colours = np.where(table["rejected"], ORANGE, GREY)
    ax.hlines(places, 0, digits, colors=list(colours), linewidth=1)
    ax.scatter(digits, places, c=colours, zorder=3)
    ax.axvline(-np.log10(level), color=BLUE, linestyle="--", linewidth=1)
    ax.set_yticks(places, names, fontsize="small")
    ax.set_xscale("symlog", linthresh=3)
    ax.set_xticks(_DIGITS, [f"{10.0**-power:g}" for power in _DIGITS])
    ax.set_xlim(-0.05, 1.2 * max(digits.fillna(0).max(), 0.5 - np.log10(level)))
    ax.set_xlabel(f"adjusted p-value; the line marks {level:g}")


@drawing
def delays(ax: Axes, table: pd.DataFrame, reach: int) -> None:
    """The first rows' delays and intervals, from the earliest series to the latest."""
    table = table.head(max(_MOST_TESTS, min(table["rejected"].sum(), 40))).sort_values("delay")
    places, colours = np.arange(len(table)), np.where(table["rejected"], ORANGE, GREY)
    span = min(reach, 1.5 * max(abs(table["delay"]).max(), 1)) + 0.2
    ax.axvline(0, color=BLUE, linewidth=1)
    low, high = (table[end].clip(-span, span) for end in ("low", "high"))
    ax.hlines(places, low, high, colors=list(colours), linewidth=1)
    ax.scatter(table["delay"], places, c=colours, s=16, zorder=3)
    label_ticks(ax, table.index, axis="y")
    ax.tick_params(axis="y", labelsize="small" if len(table) <= _MOST_TESTS else "x-small")
    ax.set(
        xlim=(-span, span),
        ylim=(len(table) - 0.5, -0.5),
        xlabel="delay in periods: a series leads the factors on the left, and lags them on the right",
    )


@drawing
def error_rates(ax: Axes, table: pd.DataFrame, title: str, level: float) -> None:
    """The ``rate`` of each ``test`` on each ``design``, with its 95% Monte Carlo interval."""
    designs, tests = list(dict.fromkeys(table["design"])), list(table.groupby("test", sort=False))
    for shift, (test, rows) in zip(np.linspace(-0.25, 0.25, len(tests)), tests, strict=True):
        heights = rows["design"].map(designs.index) + shift
        ax.errorbar(
            rows["rate"], heights, xerr=1.96 * rows["standard_error"], fmt="o", markersize=3, label=test
        )
    ax.axvline(level, color=GREY, linewidth=1, linestyle="--")
    ax.set_yticks(range(len(designs)), designs, fontsize="small")
    ax.set(xlabel="rejection rate, with 95% interval", xlim=(0, None), ylim=(len(designs) - 0.5, -0.5))
    ax.set_title(title, fontsize="medium")
    ax.legend(fontsize="small", frameon=False)


def calibration(ax: Axes | None, table: pd.DataFrame, title: str) -> Axes:
    """The family-wise error of each Gaussian test on each null design."""
    table = table[(table["planted"] == "nothing") & (table["anchors"] == "automatic")]
    design = table[["periods", "series", "factors", "bands"]].astype(str).agg(", ".join, axis=1)
    return error_rates(ax, table.assign(design=design), title, 0.05)
