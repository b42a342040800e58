"""Size and power curves of a sweep, and a study's figures against the published ones."""

import numpy as np
import pandas as pd

from jaxdfm._arguments import fraction
from jaxdfm._errors import InputError
from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, plain

_Z95 = 1.96
_LEGEND_LINES = 16
_STYLES = ("-", "--", ":", "-.")


@drawing
def curves(
    ax: Axes, frame: pd.DataFrame, x: str, lines: list[str], level: float | None, repetitions: int
) -> None:
    """Means against ``x`` with 95% intervals, one line for each combination of the columns in ``lines``."""
    numeric = pd.api.types.is_numeric_dtype(frame[x]) and not pd.api.types.is_bool_dtype(frame[x])
    codes, categories = pd.factorize(frame[x], use_na_sentinel=False)
    places = frame[x] if numeric else pd.Series(codes, frame.index)
    groups = list(frame.groupby(lines, sort=False, dropna=False)) if lines else [((), frame)]
    for number, (values, rows) in enumerate(groups):
        rows = rows.loc[places[rows.index].sort_values().index]
        parts = [str(v) if name == "output" else f"{name}={v}" for name, v in zip(lines, values, strict=True)]
        dodge = 0 if numeric else 0.5 * ((number + 0.5) / len(groups) - 0.5)
        ax.errorbar(
            places[rows.index] + dodge,
            rows["mean"],
            _Z95 * rows["standard_error"],
            label=plain(", ".join(parts), 48) if 1 < len(groups) <= _LEGEND_LINES else None,
            linestyle=_STYLES[number // 10 % len(_STYLES)] if numeric else "none",
            marker="o",
            markersize=4,
            capsize=2,
        )
    if not numeric:
        ax.set_xticks(range(len(categories)), [plain(name) for name in categories])
    if level is not None:
        half = _Z95 * np.sqrt(fraction("level", level) * (1 - level) / repetitions)
        ax.axhspan(level - half, level + half, color=GREY, alpha=0.25, linewidth=0)
        ax.axhline(level, color=GREY, linewidth=1, label=f"level {level:g}")
    name = frame["output"].iloc[0] if frame["output"].nunique() == 1 else "each output"
    ax.set(xlabel=plain(x), ylabel=f"mean of {plain(name)}, with 95% interval")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", frameon=False)


@drawing
def agreement(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """Ours against the published figures, with those beyond three standard errors marked."""
    if "published" not in table:
        raise InputError("This study has no published figures to plot against. Use its table.")
    table = table.dropna(subset="published")
    close = table["z"].abs() <= 3
    for rows, colour, label in ((table[close], BLUE, "within"), (table[~close], ORANGE, "beyond")):
        text = f"{label} 3 standard errors: {len(rows)}"
        ax.scatter(rows["published"], rows["ours"], s=12, color=colour, alpha=0.6, linewidths=0, label=text)
    corner = table["published"].min()
    ax.axline((corner, corner), slope=1, color=GREY, linewidth=1, zorder=0)
    ax.set(xlabel="published", ylabel="ours")
    ax.set_title(plain(title, 90), fontsize="medium")
    ax.legend(fontsize="small", frameon=False)
