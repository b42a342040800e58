"""Plots of nowcasts, news and backtests."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._plots._axes import BLUE, GREY, ORANGE, Axes, drawing, label_ticks, over_time, plain
from jaxdfm.data import label

_MOST_BARS = 15


@drawing
def nowcast(
    ax: Axes, past: pd.Series, period: Any, value: float, ends: tuple[float, float], level: float
) -> None:
    """A series' latest values, and one estimate with its interval."""
    if isinstance(past.index, pd.DatetimeIndex) and isinstance(period, pd.Period):
        period = period.to_timestamp()
    times = over_time(ax, past.index.insert(len(past), period))
    ax.plot(times[:-1], past.to_numpy(), "o-", color=BLUE, markersize=3, label="observed")
    errors = [[value - ends[0]], [ends[1] - value]]
    text = f"{plain(label(period))}, with its {100 * level:g}% interval"
    ax.errorbar(times[-1:], [value], errors, fmt="o", color=ORANGE, capsize=4, label=text)
    ax.set_title(plain(past.name, 70))
    ax.legend()


@drawing
def news(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """The largest effects of releases and revisions, with the rest in one bar."""
    parts = table[["releases", "revisions"]]
    sizes = parts.abs().sum(axis=1).to_numpy()
    parts = parts.iloc[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    if len(parts) > _MOST_BARS:
        rest = parts.iloc[_MOST_BARS - 1 :]
        parts = pd.concat([parts.iloc[: _MOST_BARS - 1], rest.sum().to_frame(f"{len(rest)} others").T])
    places = np.arange(len(parts))
    for (name, values), base, color in zip(parts.items(), _bases(parts).T, (BLUE, ORANGE), strict=True):
        ax.barh(places, values.to_numpy(), left=base, color=color, label=name)
    label_ticks(ax, parts.index, axis="y")
    ax.invert_yaxis()
    ax.use_sticky_edges = False
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="impact on the nowcast", title=plain(title, 70))
    ax.legend()


@drawing
def path(ax: Axes, values: pd.Series, half: pd.Series, level: float, title: str) -> None:
    """A nowcast by vintage, with its interval."""
    places = _by_vintage(ax, values.index)
    text = f"{100 * level:g}% interval"
    ax.fill_between(places, values - half, values + half, color=BLUE, alpha=0.15, linewidth=0, label=text)
    ax.plot(places, values.to_numpy(), "o-", color=BLUE, markersize=4, label="nowcast")
    ax.set_title(plain(title, 70))
    ax.legend()


@drawing
def impacts(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """Vintages × groups of impacts as stacked bars, with their sums."""
    places = _by_vintage(ax, table.index)
    for (name, values), base in zip(table.items(), _bases(table).T, strict=True):
        ax.bar(places, values.to_numpy(), bottom=base, label=plain(name))
    ax.plot(places, table.sum(axis=1).to_numpy(), "o", color="black", markersize=3, label="total")
    ax.use_sticky_edges = False
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(ylabel="impact on the nowcast", title=plain(title, 70))
    ax.legend()


@drawing
def forecasts(ax: Axes, actual: pd.Series, table: pd.DataFrame, title: str) -> None:
    """What happened, and each forecaster's forecast of it."""
    times = over_time(ax, table.index)
    ax.plot(times, actual.to_numpy(), color="black", linewidth=1.4, label="actual")
    for (name, values), color in zip(table.items(), (BLUE, ORANGE, GREY), strict=True):
        ax.plot(times, values.to_numpy(), color=color, linewidth=1, label=plain(name))
    ax.set_title(plain(title, 70))
    ax.legend()


@drawing
def excess_losses(ax: Axes, totals: pd.DataFrame, benchmark: object, subject: str = "") -> None:
    """Running totals of losses less a benchmark's."""
    times = over_time(ax, totals.index)
    for name, total in totals.items():
        ax.plot(times, total.to_numpy(), label=plain(name))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_title(f"Cumulative loss less that of {plain(benchmark)}: falling is better")
    ax.set_ylabel(plain(subject, 45))
    ax.legend()


def _by_vintage(ax: Axes, vintages: pd.Index) -> np.ndarray:
    """Vintages are drawn in equal steps, so that those of successive days stay apart."""
    label_ticks(ax, map(label, vintages), most=20)
    if len(vintages) <= 7:
        ax.tick_params(axis="x", labelrotation=0)
    return np.arange(len(vintages))


def _bases(table: pd.DataFrame) -> np.ndarray:
    """Where each bar of a row starts, if gains stack upwards from zero and losses downwards."""
    values = table.to_numpy()
    gains, losses = np.maximum(values, 0), np.minimum(values, 0)
    return np.where(values >= 0, gains.cumsum(axis=1) - gains, losses.cumsum(axis=1) - losses)
