"""Replicates as a matrix of draws × components, and what is derived from them on demand."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxdfm._errors import ConvergenceWarning, InputError, warn
from jaxdfm.analysis.bootstrap._job import Job
from jaxdfm.core.resample import moments

_ROUNDING = 16  # units in the last place within which replicates count as equal


class Draws:
    """The estimate and its replicates, in which NaN marks a failure.

    Args:
        estimate: (components,).
        values: (draws, components).
        errors: The user's standard errors of both, if any.
        pivot_scale: What studentised deviations are to be multiplied by.
        job: Makes the jackknife and the nested bootstrap when they are first needed.
    """

    def __init__(
        self,
        estimate: np.ndarray,
        values: np.ndarray,
        errors: tuple[np.ndarray, np.ndarray] | None,
        pivot_scale: float,
        job: Job,
    ) -> None:
        defined = np.isfinite(estimate)
        self.estimate, self.values = estimate, np.where(defined, values, np.nan)
        self.failures = np.isnan(values) & defined
        self.has_errors = errors is not None
        self._errors = None if errors is None else (errors[0], errors[1] / pivot_scale)
        self._job: Job | None = job
        with np.errstate(all="ignore"):
            shift, spread = moments(self.values - estimate)
            low, high = np.fmin.reduce(self.values), np.fmax.reduce(self.values)
            margin = _ROUNDING * np.finfo(values.dtype).eps * np.maximum(abs(low), abs(high))
        self.constant = (high - low <= margin) & ~np.isnan(spread)
        self.spread = np.where(self.constant, 0, spread)
        self.shift = np.where(self.constant & (abs(shift) <= margin), 0, shift)

    @cached_property
    def left_out(self) -> np.ndarray:
        """The jackknife values."""
        values = self._live_job().jackknife()
        self._report(np.isnan(values), "jackknife values are NaN or infinite")
        return values

    @cached_property
    def studentizers(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors of the estimate and of each replicate."""
        error, errors = self._errors or (self.spread, self._live_job().nested_errors())
        self._report(~(errors > 0) & ~self.failures, "replicates have no positive standard error")
        return error, errors

    def _report(self, failures: np.ndarray, problem: str) -> None:
        if count := failures[:, self.spread > 0].any(axis=1).sum():
            warn(f"{count:,} of {len(failures):,} {problem}, and are left out.", ConvergenceWarning)

    def _live_job(self) -> Job:
        if self._job is None:
            raise InputError(
                "A pickled result no longer has its statistic and data. Ask for this interval once before "
                "pickling, or run bootstrap again."
            )
        return self._job

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_job": None}
