"""What all plots share."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from jaxdfm.data._export import printable

BLUE, ORANGE, GREY = "#2b6cb0", "#dd6b20", "#8a94a0"


def new_axes() -> Axes:
    """Axes on a new pyplot figure."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7, 4), layout="constrained")[1]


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
