"""Panels of nearby sizes in one shape, so that they share their compiled programs.

Empty periods after the sample and empty series before the first change no likelihood and no estimate.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxdfm._runtime import require_memory, shared_size
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core.dfm import (
    BY_SERIES,
    AnyParameters,
    Fit,
    Layout,
    Prior,
    Restrictions,
    Schedule,
    changed,
    conformed,
    layout_for,
    masks,
    scheduled,
    working_bytes,
)


class Shape(NamedTuple):
    """Its periods, how many empty series come first, the exact likelihood's layout, and the model."""

    periods: int
    extra: int
    layout: Layout | None
    model: Restrictions

    def panel(self, values: np.ndarray) -> Any:
        """The values, or each panel of a batch, among empty periods and series."""
        *batch, periods, series = values.shape
        whole = np.full((*batch, self.periods, self.extra + series), np.nan, values.dtype)
        whole[..., :periods, self.extra :] = values
        return whole

    def plan(self, panel: np.ndarray) -> Schedule | None:
        """The schedule of a `panel`, once its work is known to fit in memory."""
        plan = None if self.layout is None else scheduled(self.model, panel, self.model.weights, self.layout)
        remedy = "Use fewer factors or lags."
        if self.layout is not None and self.layout.slots:
            remedy = "Use fewer quarterly series or factors or, if many series have long gaps, noise_order=0."
        require_memory(working_bytes(self.periods, self.model, plan), "This fit", remedy)
        return plan

    def params(self, params: AnyParameters, dtype: Any) -> AnyParameters:
        """The parameters of a `panel`."""
        params = conformed(params, self.model, dtype)
        fields = {name: _widened(name, leaf, self.extra) for name, leaf in _by_series(params).items()}
        variance = params.noise_variance[0] if self.model.scalar_noise else 1
        fields["noise_variance"] = np.pad(params.noise_variance, (self.extra, 0), constant_values=variance)
        return changed(params, **fields)

    def prior(self, problem: Problem) -> Prior | None:
        """The problem's prior, for the parameters of a `panel`."""
        return problem.prior and replace(problem.prior, empty=self.extra)

    def unpadded(self, found: Fit) -> Fit:
        """A fit, or a batch of them, without the empty series."""
        batch = found.at_bound.ndim - 1
        fields = {
            name: np.delete(leaf, np.s_[: self.extra], batch + BY_SERIES[name][0])
            for name, leaf in _by_series(found.params).items()
        }
        return found._replace(
            params=changed(found.params, **fields), at_bound=found.at_bound[..., self.extra :]
        )


def shared_shape(
    problem: Problem, panels: Sequence[np.ndarray], model: Restrictions | None = None, *, exact: bool = False
) -> Shape:
    """A shape for all the panels. ``exact`` asks for the exact likelihood's, whichever the problem has."""
    model = problem.model if model is None else model
    periods, series = max(map(len, panels)), len(problem.series)
    if problem.likelihood == "whittle" and not exact:
        return Shape(periods, 0, None, model)
    extra = shared_size(series, 4) - series
    free: dict[str, Any] = {
        name: _widened(name, mask, extra) for name, mask in masks(model).items() if name in BY_SERIES
    }
    shape = Shape(shared_size(periods), extra, None, model._replace(**free))
    missing = np.stack([np.isnan(shape.panel(values)) for values in panels])
    return shape._replace(layout=layout_for(missing, model, model.weights))


def _by_series(params: AnyParameters) -> dict[str, Any]:
    return {name: leaf for name, leaf in params._asdict().items() if name in BY_SERIES}


def _widened(name: str, array: Any, extra: int) -> np.ndarray:
    return np.pad(array, [(extra * (axis == BY_SERIES[name][0]), 0) for axis in range(array.ndim)])
