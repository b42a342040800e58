"""Plots of dynamic principal components."""

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, percent_ticks, whole_ticks


@drawing
def shares(ax: Axes, table: pd.DataFrame) -> None:
    """The components' shares of the variance at each frequency, stacked."""
    ax.stackplot(table.index, table.to_numpy().T, labels=list(table.columns), alpha=0.85)
    ax.set_xticks(np.pi * np.arange(5) / 4, ["0", "π/4", "π/2", "3π/4", "π"])
    percent_ticks(ax.yaxis)
    ax.set(xlim=(0, np.pi), ylim=(0, 1), xlabel="frequency (radians per period)")
    ax.set_title("Variance explained by dynamic principal components")
    ax.legend(ncols=min(6, table.shape[1]), loc="upper right")


@drawing
def stability(ax: Axes, path: pd.DataFrame, constant: float, count: int) -> None:
    """Hallin and Liška's picture: the count, and its spread over subsamples, against the penalty constant."""
    settled = path.index[(path["factors"] == path["factors"].iloc[-1]).argmax()]
    path = path.loc[: 1.25 * max(settled, constant)]
    ax.step(path.index, path["factors"], where="post", color=BLUE, label="factors")
    ax.plot(path.index, path["variance"] ** 0.5, color=ORANGE, label="standard deviation over subsamples")
    ax.axvline(constant, color=GREY, linestyle=":", label=f"chosen: {count}")
    whole_ticks(ax.yaxis)
    ax.set(xlabel="penalty constant", title="Hallin–Liška number of dynamic factors")
    ax.legend()
