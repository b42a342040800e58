"""Collecting finished chunks, in any order, as draws or as running summaries."""

from typing import NamedTuple

import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import require_memory
from jaxdfm.simulation.sweep._grid import Cell
from jaxdfm.simulation.sweep._runner import FAILED, Arrays, Span, row_bytes
from jaxdfm.simulation.sweep._trace import FLAG, Output

COUNT = "_count"
MOMENTS = ("mean", "squares", "min", "max")


class Moments(NamedTuple):
    """Of the repetitions that did not fail. ``stacked[name]`` is (4, ...), in the order of ``MOMENTS``."""

    used: int
    stacked: Arrays


def summarise(draws: Arrays) -> Arrays:
    """A chunk's draws reduced to its count and, per output, mean, sum of squared deviations, min and max."""
    failed = draws[FAILED]
    count = len(failed) - np.count_nonzero(failed)
    summary = {COUNT: np.asarray(count, np.int64)}
    for name in draws.keys() - {FAILED, FLAG}:
        values = draws[name] if count == len(failed) else draws[name][~failed]
        if count == 0:
            summary[name] = np.full((len(MOMENTS), *values.shape[1:]), np.nan)
            continue
        # With the repetitions last, NumPy reduces quickly and sums pairwise.
        values = np.array(np.moveaxis(values, 0, -1), np.float64, order="C")
        low, high, mean = values.min(-1), values.max(-1), values.mean(-1)
        values -= mean[..., None]
        summary[name] = np.stack([mean, np.einsum("...i,...i", values, values), low, high])
    return summary


def merge(first: Moments, second: Moments) -> Moments:
    """The moments of two disjoint sets of repetitions, by the update of Chan, Golub and LeVeque."""
    if first.used == 0 or second.used == 0:
        return first if first.used else second
    total, stacked = first.used + second.used, {}
    for name, (mean, squares, low, high) in first.stacked.items():
        other = second.stacked[name]
        shift = other[0] - mean
        stacked[name] = np.stack(
            [
                mean + shift * (second.used / total),
                squares + other[1] + shift**2 * (first.used * second.used / total),
                np.minimum(low, other[2]),
                np.maximum(high, other[3]),
            ]
        )
    return Moments(total, stacked)


def common_outputs(cells: list[Cell], outputs: list[dict[str, Output]]) -> dict[str, Output]:
    """The shape and dtype that hold each output of every cell. Unequal shapes need floats, for NaN."""
    common = dict(outputs[0])
    for cell, own in zip(cells, outputs, strict=True):
        if _ranks(own) != _ranks(common):
            raise InputError(
                "The trial must return the same names, with the same numbers of axes, in every cell. It "
                f"returns {_described(outputs[0])} for {cells[0].label}, but {_described(own)} for "
                f"{cell.label}."
            )
        for name, output in own.items():
            if output != common[name]:
                padding = [np.float32] if output.shape != common[name].shape else []
                dtype = np.result_type(output.dtype, common[name].dtype, *padding)
                common[name] = Output(tuple(map(max, output.shape, common[name].shape)), dtype)
    return common


class Tally:
    """The moments of every cell, how many repetitions it has and, if they are kept, the draws."""

    def __init__(self, outputs: dict[str, Output], cells: int, repetitions: int, keep_draws: bool) -> None:
        self.moments = [Moments(0, {})] * cells
        self.done = np.zeros(cells, int)
        self.draws: Arrays | None = None
        if keep_draws:
            remedy = "Pass keep='summaries', or return fewer numbers."
            require_memory(cells * repetitions * row_bytes(outputs), "Keeping every draw", remedy, host=True)
            self.draws = {FAILED: np.zeros((cells, repetitions), bool)}
            for name, (shape, dtype) in outputs.items():
                self.draws[name] = np.empty((cells, repetitions, *shape), dtype)

    def add(self, span: Span, chunk: Arrays) -> None:
        """Take in a chunk: its draws if draws are kept, or else its summary."""
        self.done[span.cell] += span.size
        if self.draws is not None:
            for name, values in chunk.items():
                target = self.draws[name][span.cell, span.start : span.stop]
                if target.shape != values.shape:
                    target[...] = np.nan
                target[tuple(map(slice, values.shape))] = values
            chunk = summarise(chunk)
        stacked = {name: values for name, values in chunk.items() if name != COUNT}
        self.moments[span.cell] = merge(self.moments[span.cell], Moments(int(chunk[COUNT]), stacked))


def _ranks(outputs: dict[str, Output]) -> dict[str, int]:
    return {name: len(output.shape) for name, output in outputs.items()}


def _described(outputs: dict[str, Output]) -> str:
    return listed(f"{name}{list(output.shape)}" for name, output in outputs.items())
