"""The model's part in a backtest: fits in batches, and every window's expectations at its latest fit."""

from collections.abc import Hashable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import map_threads, padded, precision, shared_size
from jaxdfm.analysis.dfm import DfmFit, Effort, Problem, estimate, is_quarterly, pose, refit
from jaxdfm.analysis.forecasting._history import Origin
from jaxdfm.core.dfm import Layout, cell_means, layout_for
from jaxdfm.data import label

_FEWEST_VALUES = 20
# Fits that run at once, all from the last estimate before them. It is fixed, so that no result depends on
# the number of cores.
_BATCH = 8


class Refits:
    """Fits the model of ``options`` to windows of a panel. ``whole`` gives the names, and never a value."""

    def __init__(
        self, whole: Problem, periods: pd.Index, options: dict[str, Any], effort: Effort, targets: np.ndarray
    ) -> None:
        self._whole, self._periods, self._options, self._effort = whole, periods, options, effort
        self._targets, self._slow = targets, is_quarterly(whole)
        self._rows: dict[Hashable, tuple[Any, ...]] = {}
        self.left_out: dict[Hashable, None] = {}

    def table(self) -> pd.DataFrame:
        """A row for each fit so far."""
        index = pd.Index(list(self._rows), name="origin", tupleize_cols=False)
        names = ["series", "loglik", "iterations", "converged", "at_bound"]
        return pd.DataFrame(list(self._rows.values()), index, names)

    def expectations(
        self, origins: list[Origin], every: int, beyond: int, warm: bool
    ) -> Iterator[np.ndarray]:
        """For each origin, the expected values in its window and ``beyond`` rows more, in their own units."""
        spells = [origins[first : first + every] for first in range(0, len(origins), every)]
        length = shared_size(max(len(origin.source) for origin in origins) + beyond)
        for chosen, run in groupby(spells, lambda spell: self._columns(spell[0])):
            columns, alike = list(chosen), list(run)
            missing = np.stack(
                [padded(~one.usable[:, columns], length, fill=True) for spell in alike for one in spell]
            )
            latest, layout, size = None, None, _BATCH if warm else 1
            for batch in [alike[:1], *(alike[first : first + size] for first in range(1, len(alike), size))]:
                fits = self._fit([spell[0] for spell in batch], columns, latest if warm else None)
                latest = fits[-1]
                layout = layout or layout_for(missing, latest.params, latest._problem.weights)
                served = [(fit, origin) for fit, spell in zip(fits, batch, strict=True) for origin in spell]
                yield from map_threads(
                    partial(self._expect, columns=columns, length=length, layout=layout), served
                )

    def _columns(self, origin: Origin) -> tuple[int, ...]:
        """The series that have enough values in a window, and vary."""
        values = origin.values
        needed = np.minimum(_FEWEST_VALUES, len(values) // np.where(self._slow, 6, 2))
        enough = origin.usable.sum(axis=0) >= needed
        if len(values):
            enough &= np.fmax.reduce(values) > np.fmin.reduce(values)
        if len(short := self._targets[~enough[self._targets] | (len(values) == 0)]):
            raise InputError(
                f"At the origin {label(origin.label)}, {listed(self._whole.series[short])} has too few "
                "different values to be fitted. Start later, lengthen the window, or forecast other series."
            )
        self.left_out |= dict.fromkeys(self._whole.series[~enough])
        return tuple(np.flatnonzero(enough))

    def _fit(self, origins: list[Origin], columns: list[int], latest: DfmFit | None) -> list[DfmFit]:
        problems = [self._problem(origin, columns) for origin in origins]
        if latest is None:
            fits = [estimate(problem, self._effort) for problem in problems]
        else:
            fits = refit(problems, [latest.params] * len(problems), self._effort)
            fits = [
                fit if np.isfinite(fit.loglik) else estimate(problem, self._effort)
                for fit, problem in zip(fits, problems, strict=True)
            ]
        for origin, fit in zip(origins, fits, strict=True):
            self._rows[origin.label] = (
                len(columns),
                fit.loglik,
                fit.iterations,
                fit.converged,
                int(fit.at_bound.sum()),
            )
        return fits

    def _problem(self, origin: Origin, columns: list[int]) -> Problem:
        whole, slow = self._whole, self._slow[columns]
        periods = self._periods[origin.first :][: len(origin.source)]
        table = pd.DataFrame(origin.values[:, columns], periods, whole.series[columns])
        options = dict(self._options)
        if slow.any():
            options["quarterly"] = list(table.columns[slow])
        if self._slow.any():
            kinds = dict(zip(whole.series[self._slow], whole.aggregation, strict=True))
            options["aggregation"] = {name: kinds[name] for name in table.columns[slow]}
        if whole.blocks is not None:
            options["blocks"] = whole.blocks.iloc[columns]
        if options.get("pattern") is not None and not isinstance(options["pattern"], pd.DataFrame):
            options["pattern"] = np.asarray(options["pattern"])[..., columns, :]
        if options.get("exclude") is not None:
            options["exclude"] = periods.isin(whole.periods[whole.excluded])
        try:
            return pose(table, quiet=True, **options)
        except InputError as error:
            raise InputError(f"At the origin {label(origin.label)}: {error}") from None

    def _expect(
        self, served: tuple[DfmFit, Origin], columns: list[int], length: int, layout: Layout
    ) -> np.ndarray:
        fit, origin = served
        mean, scale = fit._problem.mean, fit._problem.scale
        values = padded((origin.values[:, columns] - mean) / scale, length, fill=np.nan)
        with precision():
            means = np.asarray(cell_means(fit.params, values, fit._problem.weights, layout=layout))
        everyone = np.full((length, len(self._slow)), np.nan)
        everyone[:, columns] = mean + scale * means
        return everyone
