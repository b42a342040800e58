"""Plots of dynamic principal components."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxdfm.report._plots._axes import BLUE, GREY, ORANGE

if TYPE_CHECKING:
    from jaxdfm.analysis.dynamic_pca import DynamicFactorNumberResult, DynamicPCAResult


def shares(result: "DynamicPCAResult", ax: Axes) -> None:
    """The components' shares of the variance at each frequency, stacked."""
    table = result.shares
    ax.stackplot(table.index, table.to_numpy().T, labels=list(table.columns), alpha=0.85)
    ax.set_xticks(np.pi * np.arange(5) / 4, ["0", "π/4", "π/2", "3π/4", "π"])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, np.pi), ylim=(0, 1), xlabel="frequency (radians per period)")
    ax.set_title("Variance explained by dynamic principal components")
    ax.legend(ncols=min(6, table.shape[1]), loc="upper right")


def stability(result: "DynamicFactorNumberResult", ax: Axes) -> None:
    """Hallin and Liška's picture: the count, and its spread over subsamples, against the penalty constant."""
    path = result.path
    settled = path.index[(path["factors"] == path["factors"].iloc[-1]).argmax()]
    path = path.loc[: 1.25 * max(settled, result.constant)]
    ax.step(path.index, path["factors"], where="post", color=BLUE, label="factors")
    ax.plot(path.index, path["variance"] ** 0.5, color=ORANGE, label="standard deviation over subsamples")
    ax.axvline(result.constant, color=GREY, linestyle=":", label=f"chosen: {result.count}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="penalty constant", title="Hallin–Liška number of dynamic factors")
    ax.legend()
