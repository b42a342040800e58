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
def calibration(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """The family-wise error of each test on each null design."""
    table = table[(table["planted"] == "nothing") & (table["anchors"] == "automatic")]
    designs = table[["periods", "series", "factors", "bands"]].astype(str).agg(", ".join, axis=1)
    for name, rows in table.groupby("test", sort=False):
        ax.errorbar(
            designs[rows.index], rows["rate"], 2 * rows["standard_error"], fmt="o", markersize=4, label=name
        )
    ax.axhline(0.05, color=GREY, linestyle="--", linewidth=1)
    ax.tick_params(axis="x", labelrotation=30, labelsize="small")
    ax.set(xlabel="periods, series, factors, bands", ylabel="family-wise error", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
