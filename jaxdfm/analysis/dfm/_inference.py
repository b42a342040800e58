"""Standard errors of a fit, computed once and on demand."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction
from jaxdfm._errors import ConvergenceWarning, warn
from jaxdfm._runtime import precision, progress_bar, require_memory
from jaxdfm.analysis.dfm._labels import FreeParameters, unflattened
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core import dfm

_UNASKED = 1500  # parameters; beyond this, a table computes standard errors only on request
_SINGULAR = (
    "The information matrix is not positive definite, so there are no standard errors. The fit is not at a "
    "regular maximum or the model is not identified; try fewer factors or lags."
)


class Inference:
    """The sampling distribution of an estimate. See the methods of `DfmFit` with the same names."""

    def __init__(self, problem: Problem, fit: dfm.Fit) -> None:
        self._problem, self._at_bound = problem, fit.at_bound
        self._params = dfm.conformed(fit.params, problem.model, problem.values.dtype)
        self._free = FreeParameters(problem)
        self._matrices: dict[str, np.ndarray] = {}

    def covariance(self, kind: str) -> pd.DataFrame:
        free = self._free
        matrix = self._matrix(kind)[np.ix_(free.places, free.places)] * np.outer(free.units, free.units)
        return pd.DataFrame(matrix, free.labels, free.labels)

    def standard_errors(self, kind: str) -> Any:
        return dfm.with_intercepts(unflattened(_errors(self._matrix(kind)), self._params), None)

    def to_frame(self, kind: str | None, level: float) -> pd.DataFrame:
        free = self._free
        estimate, errors = (
            pd.Series(free.values(self._params), free.labels),
            np.full(len(free.labels), np.nan),
        )
        if kind is not None or self._unasked:
            matrix = self._matrix("information" if kind is None else kind, quiet=kind is None)
            errors = _errors(matrix)[free.places] * free.units
        low, high = around(estimate, errors, level)
        return pd.DataFrame({"estimate": estimate, "standard_error": errors, "low": low, "high": high})

    def note(self) -> str:
        """What the table's standard errors are, or why it has none."""
        if not self._unasked:
            return "to_frame('information') or to_frame('sandwich') computes the standard errors."
        if np.isnan(self._matrix("information", quiet=True)[0, 0]):
            return _SINGULAR
        penalty = "" if self._problem.prior is None else " and the penalty's curvature"
        return f"Standard errors are from the observed information{penalty}, and intervals are at 95%."

    @property
    def _unasked(self) -> bool:
        return dfm.parameter_count(self._problem.model) <= _UNASKED or "information" in self._matrices

    def _matrix(self, kind: str, *, quiet: bool = False) -> np.ndarray:
        problem, size = self._problem, sum(leaf.size for leaf in self._params)
        if choice("kind", kind, dfm.KINDS) not in self._matrices:
            needed = 8.0 * size * (7 * size + 3 * len(problem.periods) * (kind == "sandwich"))
            require_memory(needed, f"The covariance of {size:,} parameters", "Use fit.bootstrap() instead.")
            rows = size * (1 + (kind == "sandwich"))
            with precision(problem.values.dtype), progress_bar("Standard errors", rows) as advance:
                matrix = dfm.covariance(
                    self._params,
                    problem.sample,
                    problem.model,
                    kind=kind,
                    likelihood=problem.likelihood,
                    at_bound=self._at_bound,
                    progress=advance,
                    penalty=problem.prior and problem.prior.penalty,
                    args=problem.prior.args if problem.prior else (),
                )
                self._matrices[kind] = np.asarray(matrix)
        if not quiet and np.isnan(self._matrices[kind][0, 0]):
            warn(_SINGULAR, ConvergenceWarning)
        return self._matrices[kind]


def around(centre: Any, errors: np.ndarray, level: float) -> tuple[Any, Any]:
    """The normal interval (low, high)."""
    half = NormalDist().inv_cdf((1 + fraction("level", level)) / 2) * errors
    return centre - half, centre + half


def _errors(covariance: np.ndarray) -> np.ndarray:
    variances = np.diagonal(covariance)
    return np.sqrt(np.where(variances > 0, variances, np.nan))
