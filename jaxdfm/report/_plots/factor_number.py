"""Plots of the criteria for the number of factors."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdfm.report._plots._axes import BLUE, GREY, ORANGE, label_ticks

if TYPE_CHECKING:
    from jaxdfm.analysis.factor_number import FactorNumberResult
    from jaxdfm.simulation.studies._study import StudyResult


def criteria(result: "FactorNumberResult", ax: Axes) -> None:
    """Bai and Ng's criteria, each with its minimum marked."""
    _curves(result, ax, ("icp2", "icp1", "icp3"))
    ax.set_title("Bai–Ng information criteria")


def ratios(result: "FactorNumberResult", ax: Axes) -> None:
    """Ahn and Horenstein's ratios, each with its maximum marked."""
    _curves(result, ax, ("eigenvalue-ratio", "growth-ratio"))
    ax.set_title("Ahn–Horenstein ratios")


def scree(result: "FactorNumberResult", ax: Axes) -> None:
    """The leading eigenvalues, with those of the chosen factors set off."""
    values = result.eigenvalues.iloc[: result.max_factors + 5]
    colours = [BLUE if number <= result.count else GREY for number in values.index]
    ax.bar(values.index, values, color=colours)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        xlabel="component", ylabel="eigenvalue", title=f"Scree: {result.count} chosen by {result.criterion}"
    )


def _curves(result: "FactorNumberResult", ax: Axes, names: tuple[str, ...]) -> None:
    for name, colour in zip(names, (BLUE, ORANGE, GREY), strict=False):
        if name in result.curves:
            count = int(result.counts[name])
            ax.plot(
                result.curves[name], color=colour, marker="o", markevery=[count], label=f"{name}: {count}"
            )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("factors")
    ax.legend()


def accuracy(result: "StudyResult", ax: Axes) -> None:
    """The simulation study's percentages as a heat map."""
    table = result.table.set_index(["series", "periods", "factors"])
    ax.figure.colorbar(
        ax.imshow(table, aspect="auto", cmap="Blues", vmin=0, vmax=100), ax=ax, label="% correct"
    )
    label_ticks(ax, table.columns)
    label_ticks(ax, ["N={}, T={}, k={}".format(*cell) for cell in table.index], axis="y")
    ax.set_title(result.title)
