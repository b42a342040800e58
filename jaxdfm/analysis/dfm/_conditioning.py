"""One value's distribution in each of a sequence of panels, and what each panel expected of its releases.

In general that takes two passes over each panel. Successive vintages, though, differ in few of the cells that
they know. With P the precision matrix of all cells that any of them knows, the cells M that one lacks have
the covariance P_MM⁻¹ and the mean −P_MM⁻¹ P_M· x. So the rows of P for those few cells serve them all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxdfm._runtime import chunk_size, map_threads, memory_budget, stream, to_numpy
from jaxdfm.core.dfm import Parameters, cell, cell_means, layout_for, precision_times, scheduled

_RUN = 96  # vintages that share one precision matrix
# A row of it costs a small part of a pass, and solving for the cells grows with the cube of their number.
_ROWS_PER_VINTAGE, _ROWS_ANYWAY, _MOST_ROWS = 8, 32, 384


class Conditional(NamedTuple):
    """The target's variance, and the weights that give its mean.

    ``expected`` is given the cells that the panel shares with the one before, and holds at least the cells
    that only one of the two has.
    """

    variance: float
    weights: np.ndarray
    expected: np.ndarray


def conditionals(
    panels: np.ndarray, params: Parameters, aggregation: Any, target: tuple[int, int]
) -> Iterator[Conditional]:
    """For each of vintages × periods × series, in order."""
    missing = np.isnan(panels)
    unshared = missing | np.concatenate([missing[:1], missing[:-1]])
    for first in range(0, len(panels), _RUN):
        run, lacking = panels[first : first + _RUN], unshared[first : first + _RUN]
        known = ~missing[max(first - 1, 0) : first + _RUN].all(axis=0)
        varying = known & lacking.any(axis=0)
        known[target] = varying[target] = True
        affordable = min(
            _ROWS_ANYWAY + _ROWS_PER_VINTAGE * len(run), _MOST_ROWS, memory_budget() / run[0].nbytes
        )
        if varying.sum() <= affordable:
            rows = _precision_rows(known, varying, params, aggregation)
            yield from _from_rows(run, lacking, rows, varying, target)
        else:
            yield from _from_passes(run, lacking, params, aggregation, target)


def _precision_rows(
    known: np.ndarray, chosen: np.ndarray, params: Parameters, aggregation: Any
) -> np.ndarray:
    plan = scheduled(params, np.where(known, 0.0, np.nan), aggregation)
    places, chunk = np.flatnonzero(chosen), chunk_size(400 * known.size, cpu_limit=16, accelerator_limit=128)
    units = (
        (np.arange(known.size) == places[first : first + chunk, None]).reshape(-1, *known.shape).astype(float)
        for first in range(0, len(places), chunk)
    )
    rows = np.concatenate(list(stream(precision_times, units, params, plan, chunk=chunk)))
    return rows.reshape(len(places), -1)


def _from_rows(
    panels: np.ndarray, unshared: np.ndarray, rows: np.ndarray, chosen: np.ndarray, target: tuple[int, int]
) -> Iterator[Conditional]:
    inner = rows[:, chosen.ravel()]
    unit = (np.flatnonzero(chosen) == np.ravel_multi_index(target, chosen.shape)).astype(float)
    pulls = np.where(unshared, 0, panels).reshape(len(panels), -1) @ rows.T

    def solved(lacking: np.ndarray, right: np.ndarray) -> np.ndarray:
        found = np.zeros(len(right))
        found[lacking] = np.linalg.solve(inner[lacking][:, lacking], right[lacking])
        return found

    missing = np.isnan(panels)
    covariances = np.array([solved(lacking, unit) for lacking in missing[:, chosen]])
    weights = np.where(missing, 0, -(covariances @ rows).reshape(panels.shape))
    weights[:, target[0], target[1]] = ~missing[:, target[0], target[1]]
    for variance, weight, lacking, pull in zip(covariances @ unit, weights, unshared, pulls, strict=True):
        expected = np.zeros(chosen.shape)
        expected[chosen] = -solved(lacking[chosen], pull)
        yield Conditional(variance, weight, expected)


def _from_passes(
    panels: np.ndarray, unshared: np.ndarray, params: Parameters, aggregation: Any, target: tuple[int, int]
) -> Iterator[Conditional]:
    marked = np.isnan(panels)
    marked[:, target[0], target[1]] = False
    layout = layout_for(np.concatenate([marked, unshared]), params, aggregation)

    def passes(number: int) -> Conditional:
        found = to_numpy(cell(params, panels[number], *target, aggregation, layout=layout))
        means = cell_means(
            params, np.where(unshared[number], np.nan, panels[number]), aggregation, layout=layout
        )
        return Conditional(found.variance, found.weights, np.asarray(means))

    return map_threads(passes, range(len(panels)))
