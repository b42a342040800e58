"""Plots of the criteria for the number of factors."""

import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, label_ticks, whole_ticks


@drawing
def criteria(ax: Axes, curves: pd.DataFrame, counts: pd.Series) -> None:
    """Bai and Ng's criteria, each with its minimum marked."""
    _curves(ax, curves, counts, ("icp2", "icp1", "icp3"))
    ax.set_title("Bai–Ng information criteria")


@drawing
def ratios(ax: Axes, curves: pd.DataFrame, counts: pd.Series) -> None:
    """Ahn and Horenstein's ratios, each with its maximum marked."""
    _curves(ax, curves, counts, ("eigenvalue-ratio", "growth-ratio"))
    ax.set_title("Ahn–Horenstein ratios")


@drawing
def scree(ax: Axes, values: pd.Series, count: int, criterion: str) -> None:
    """The leading eigenvalues, with those of the chosen factors set off."""
    colours = [BLUE if number <= count else GREY for number in values.index]
    ax.bar(values.index, values, color=colours)
    whole_ticks(ax.xaxis)
    ax.set(xlabel="component", ylabel="eigenvalue", title=f"Scree: {count} chosen by {criterion}")


def _curves(ax: Axes, curves: pd.DataFrame, counts: pd.Series, names: tuple[str, ...]) -> None:
    for name, colour in zip(names, (BLUE, ORANGE, GREY), strict=False):
        if name in curves:
            count = int(counts[name])
            ax.plot(curves[name], color=colour, marker="o", markevery=[count], label=f"{name}: {count}")
    whole_ticks(ax.xaxis)
    ax.set_xlabel("factors")
    ax.legend()


@drawing
def accuracy(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """The simulation study's percentages as a heat map."""
    table = table.set_index(["series", "periods", "factors"])
    ax.figure.colorbar(
        ax.imshow(table, aspect="auto", cmap="Blues", vmin=0, vmax=100), ax=ax, label="% correct"
    )
    label_ticks(ax, table.columns)
    label_ticks(ax, ["N={}, T={}, k={}".format(*cell) for cell in table.index], axis="y")
    ax.set_title(title)
