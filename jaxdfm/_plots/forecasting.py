"""Plots of nowcasts, news and backtests."""

import pandas as pd

from jaxdfm._plots._axes import GREY, Axes, drawing, over_time, plain


@drawing
def excess_losses(ax: Axes, totals: pd.DataFrame, benchmark: object) -> None:
    """Running totals of losses less a benchmark's."""
    times = over_time(ax, totals.index)
    for name, total in totals.items():
        ax.plot(times, total.to_numpy(), label=plain(name))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_title(f"Cumulative loss less that of {plain(benchmark)}: falling is better")
    ax.legend()
