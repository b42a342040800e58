"""What all plots share."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError
from jaxdfm.data import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

P = ParamSpec("P")
BLUE, ORANGE, GREY = "#2b6cb0", "#dd6b20", "#8a94a0"


def drawing(draw: Callable[Concatenate[Axes, P], None]) -> Callable[Concatenate[Axes | None, P], Axes]:
    """Let a plot take ``None`` for axes on a new pyplot figure, and return the axes that it drew on."""

    @wraps(draw)
    def plot(ax: Axes | None, /, *args: P.args, **kwargs: P.kwargs) -> Axes:
        if isinstance(ax, str):
            raise InputError(f"The first argument is the matplotlib axes. Did you mean kind={ax!r}?")
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
        draw(ax, *args, **kwargs)
        return ax

    return plot


def whole_ticks(axis: Any) -> None:
    """Put ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def percent_ticks(axis: Any) -> None:
    """Write shares as percentages."""
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1))


def plain(label: object, limit: int = 28) -> str:
    """A label that matplotlib draws as it is, with no mathematics, cut to a length that fits."""
    text = printable(label)
    if len(text) > limit:
        text = text[: limit - 1] + "…"
    # Legends skip a label that starts with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def label_ticks(ax: Axes, labels: Iterable[object], *, axis: str = "x", most: int = 40) -> None:
    """Name the positions 0, 1, … on one axis, thinned out to at most ``most`` names."""
    names = list(labels)
    places = np.arange(0, len(names), max(1, -(-len(names) // most)))
    texts = [plain(names[place]) for place in places]
    if axis == "x":
        ax.set_xticks(places, texts, rotation=90, fontsize="small")
    else:
        ax.set_yticks(places, texts, fontsize="small")


def over_time(ax: Axes, periods: pd.Index) -> np.ndarray:
    """Where to draw each period. Periods that are neither dates nor numbers become named ticks."""
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if periods.dtype.kind in "Mfiu":
        return periods.to_numpy()
    label_ticks(ax, periods, most=12)
    return np.arange(len(periods))
