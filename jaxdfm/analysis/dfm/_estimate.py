"""Fitting the model, and loading a saved fit."""

import os
from numbers import Real
from typing import Any

import numpy as np

from jaxdfm._arguments import integer
from jaxdfm._errors import InputError
from jaxdfm._runtime import Seed, as_key, to_numpy
from jaxdfm.analysis.dfm import _storage
from jaxdfm.analysis.dfm._problem import Problem, pose
from jaxdfm.analysis.dfm._result import DfmFit
from jaxdfm.analysis.dfm._search import Effort, refine, search
from jaxdfm.core.dfm import MAX_ITERATIONS, Fit, Parameters, checked


def fit_dfm(
    x: Any,
    factors: int,
    order: int = 1,
    noise: str = "diagonal",
    noise_order: int = 0,
    likelihood: str = "exact",
    standardize: bool = True,
    *,
    dynamics: str = "full",
    loading_lags: int = 0,
    pattern: Any = None,
    demean: bool = True,
    starts: int | None = None,
    start: Parameters | None = None,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float | None = None,
    seed: Seed = 0,
    dtype: Any = "float64",
) -> DfmFit:
    """Fit x_t = Λ(L) f_t + e_t by maximum likelihood, with factors that follow a VAR with unit shocks.

    Args:
        x: Periods × series, stationary. The exact likelihood takes any pattern of missing values (NaN).
        factors: The number of factors.
        order: The order of their VAR. With 0 they are white noise.
        noise: ``"diagonal"`` for a noise variance for each series, ``"scalar"`` for one in all.
        noise_order: The order of each series' autoregressive noise.
        likelihood: ``"exact"``, or ``"whittle"`` for the frequency-domain approximation.
        standardize: Divide each series by its standard deviation (ddof=1). The parameters and the
            likelihood are those of the panel as fitted, ``fit.data``.
        dynamics: ``"full"``, or ``"diagonal"`` for independent factors.
        loading_lags: How many lags of the factors the series load on.
        pattern: Series × factors, or (lags + 1) × series × factors: true for a free loading, false for a
            zero. A DataFrame is matched by series, and its columns name the factors.
        demean: Subtract each series' mean. The model has no constant.
        starts: The number of starting points. By default one, and twelve if that fit shows signs of
            several maxima.
        start: Parameters to start from, in place of any search.
        max_iterations: The most steps for one start, after the warm-up.
        tolerance: Stop when a step promises less log-likelihood than this: 1e-8, or 1e-4 in float32.
        seed: For the starts after the first.
        dtype: ``"float64"`` or ``"float32"``.
    """
    effort = checked_effort(starts, max_iterations, tolerance, seed)
    problem = pose(
        x,
        factors,
        order=order,
        noise=noise,
        noise_order=noise_order,
        dynamics=dynamics,
        loading_lags=loading_lags,
        pattern=pattern,
        likelihood=likelihood,
        standardize=standardize,
        demean=demean,
        dtype=dtype,
    )
    if start is not None and starts is not None:
        raise InputError("Give either start or starts, not both.")
    found, tried = search(problem, effort) if start is None else (_from_start(problem, start, effort), 1)
    result = DfmFit(problem, found, tried)
    result._warn()
    return result


def load_dfm(path: str | os.PathLike[str]) -> DfmFit:
    """Read a fit that `DfmFit.save` wrote. The file holds arrays and JSON only, and runs no code."""
    return DfmFit(*_storage.read(path))


def checked_effort(starts: int | None, max_iterations: int, tolerance: float | None, seed: Seed) -> Effort:
    """The search settings of `fit_dfm`."""
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < np.inf):
        raise InputError(f"tolerance must be a positive number, not {tolerance!r}.")
    limit = min(integer("max_iterations", max_iterations), 2**30)
    effort = Effort(max_iterations=limit, tolerance=tolerance, seed=as_key(seed))
    return effort if starts is None else effort._replace(starts=integer("starts", starts), adaptive=False)


def _from_start(problem: Problem, start: Parameters, effort: Effort) -> Fit:
    found = refine(problem, to_numpy(checked(start, model=problem.model)), effort)
    if not np.isfinite(found.loglik):
        raise InputError("The likelihood is not finite at start. Give finite, stationary parameters.")
    return found
