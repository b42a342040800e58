"""Fitting the model, and loading a saved fit."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxdfm._arguments import integer
from jaxdfm._errors import InputError
from jaxdfm._runtime import Progress, Seed, as_key, precision, to_numpy
from jaxdfm.analysis.dfm import _storage
from jaxdfm.analysis.dfm._problem import Problem, pose
from jaxdfm.analysis.dfm._result import DfmFit
from jaxdfm.analysis.dfm._search import Effort, refine, search
from jaxdfm.analysis.dfm._states import States
from jaxdfm.core.dfm import (
    MAX_ITERATIONS,
    Fit,
    Parameters,
    Status,
    as_prior,
    checked,
    intercepts_of,
    log_priors,
    repeated,
    with_intercepts,
)

_DEFAULT_EFFORT = Effort()


def fit_dfm(
    x: Any,
    factors: int | Mapping[Any, int] | None = None,
    order: int | Mapping[Any, int] = 1,
    noise: str = "diagonal",
    noise_order: int = 0,
    likelihood: str = "exact",
    standardize: bool = True,
    *,
    dynamics: str = "full",
    loading_lags: int = 0,
    pattern: Any = None,
    demean: bool = True,
    intercepts: bool = False,
    quarterly: Any = None,
    aggregation: str | Mapping[Any, str] = "growth",
    blocks: Any = None,
    exclude: Any = None,
    noise_floor: float | None = None,
    penalty: Callable[..., Any] | None = None,
    args: tuple[Any, ...] = (),
    starts: int | None = None,
    start: Parameters | None = None,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float | None = None,
    seed: Seed = 0,
    dtype: Any = "float64",
) -> DfmFit:
    """Fit a dynamic factor model by maximum likelihood, to find common factors and to forecast.

    With N series, r factors and independent Gaussian shocks u and v, the model is

    ```text
    x_t  = Λ_0 f_t + … + Λ_s f_{t−s} + e_t
    f_t  = A_1 f_{t−1} + … + A_p f_{t−p} + u_t,          Var u_t = I
    e_it = ρ_i1 e_{i,t−1} + … + ρ_iq e_{i,t−q} + v_it,   Var v_it = σ²_i
    ```

    Unless restrictions fix them, the factors are turned so that their loadings are orthogonal, with the
    strongest factor first. Each factor's loadings have a positive sum.

    Parameters
    ----------
    x
        Periods × series, stationary. The exact likelihood takes any pattern of missing values (NaN).
    factors
        The number of factors, r. With ``blocks``, that of every block (by default one), or a dict by block.
    order
        The order p of their VAR, for all blocks or by block. With 0 they are white noise.
    noise
        ``"diagonal"`` for a noise variance for each series, ``"scalar"`` for one in all.
    noise_order
        The order q of each series' autoregressive noise.
    likelihood
        ``"exact"``, or ``"whittle"`` for the frequency-domain approximation, which needs a complete panel.
    standardize
        Divide each series by its standard deviation (ddof=1). The parameters and the likelihood are those of
        the panel as fitted, ``fit.data``.
    dynamics
        ``"full"`` for a VAR, or ``"diagonal"`` for independent factors.
    loading_lags
        How many lags s of the factors the series load on.
    pattern
        Series × factors, or (lags + 1) × series × factors: ``"free"`` for a loading to estimate, and 0 for
        one fixed at zero. A DataFrame is matched by series, and its columns name the factors. By default all
        are free.
    demean
        Subtract each series' sample mean.
    intercepts
        Estimate the means with the rest instead. That matters for series with short samples.
    quarterly
        A DataFrame of quarterly series beside a monthly ``x``, both with dates; or the names of the columns
        of ``x`` that are quarterly, with their values in each quarter's last month.
    aggregation
        What a quarterly value is of its months: ``"growth"`` (Mariano and Murasawa 2003), ``"sum"``,
        ``"average"`` or ``"end"``. One for all, or by series, with growth for the others.
    blocks
        Each block's name and its series, or a DataFrame of series × blocks that is true for the members. A
        block has factors with a VAR of their own (Bańbura and Modugno 2014).
    exclude
        Periods to leave out of the estimation: a label, a slice of labels, a list of those, or a boolean for
        each period. Factors, residuals and forecasts still use their data.
    noise_floor
        The least variance of a series' noise shocks, as a share of the series' variance. A floor such as 0.2
        keeps a factor from following a few near copies. By default it is 1e-6, or 2e-3 in float32.
    penalty
        A JAX function. ``penalty(params, *args)``, such as minus a log prior, is subtracted from what is
        maximised, but not from ``fit.loglik``. It sees parameters like ``fit.params``. To differentiate the
        estimate in ``args``, give both to `jaxdfm.core.dfm.fit`.
    args
        The further arguments of ``penalty``.
    starts
        The number of starting points. By default one, and twelve if that fit shows signs of several maxima.
    start
        Parameters to start from, in place of any search.
    max_iterations
        The most steps for one start.
    tolerance
        Stop when a step promises less log-likelihood than this: 1e-8, or 1e-4 in float32.
    seed
        An integer or a JAX key, for the starts after the first.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DfmFit
        The estimates, the factors, and methods for forecasts, nowcasts and standard errors. A fit that did
        not converge or ended on a bound gives a `ConvergenceWarning`; outlying periods and doubtful means
        give a `DataWarning`.

    References
    ----------
    Hsu, Sim and Tsay (2023), "Testing for symmetric correlation matrices with applications to factor models",
    *Journal of Time Series Analysis*, for the model and its BIC. Bańbura and Modugno (2014) for gaps and
    blocks, and Mariano and Murasawa (2003) for quarterly series.

    Examples
    --------
    The two factors behind this panel are autoregressions with the coefficient 0.5.

    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> fit = jaxdfm.fit_dfm(x, 2)
    >>> fit.converged
    True
    >>> fit.dynamics.round(2)
        f1(-1)  f2(-1)
    f1    0.53    0.02
    f2    0.07    0.51
    >>> fit.forecast(2)[["x01", "x02"]].round(2)
              x01   x02
    2025-01 -0.57  0.29
    2025-02 -0.33  0.04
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
        intercepts=intercepts,
        quarterly=quarterly,
        aggregation=aggregation,
        blocks=blocks,
        exclude=exclude,
        noise_floor=noise_floor,
        dtype=dtype,
    )
    problem = replace(problem, prior=as_prior(penalty, args))
    if start is not None and starts is not None:
        raise InputError("Give either start or starts, not both.")
    if start is None:
        result = estimate(problem, effort)
    else:
        (result,) = refit([problem], [to_numpy(checked(start, model=problem.model))], effort)
        if not np.isfinite(result.loglik):
            raise InputError("The likelihood is not finite at start. Give finite, stationary parameters.")
    result._warn()
    return result


def estimate(problem: Problem, effort: Effort = _DEFAULT_EFFORT) -> DfmFit:
    """The best fit that a search finds, without warnings."""
    return _result(problem, *search(problem, effort))


def refit(
    problems: Sequence[Problem],
    starts: Sequence[Parameters],
    effort: Effort = _DEFAULT_EFFORT,
    progress: Progress | None = None,
) -> list[DfmFit]:
    """A fit from its start for each of some problems with the same series and model, without warnings."""
    found = refine(problems, starts, effort, progress=progress)
    return [_result(problem, one, 1) for problem, one in zip(problems, found, strict=True)]


def at_parameters(problem: Problem, params: Parameters, mean: Any = None, scale: Any = None) -> DfmFit:
    """A fit at given parameters. They describe (x − mean) / scale, by default the problem's."""
    problem = _in_units(
        problem, problem.mean if mean is None else mean, problem.scale if scale is None else scale
    )
    params = jax.tree.map(
        lambda leaf: np.asarray(leaf, problem.values.dtype), checked(params, model=problem.model)
    )
    report: tuple[Any, ...] = (States(problem, params, problem.sample).loglik, True, Status.CONVERGED, 0)
    return DfmFit(problem, Fit(params, *report, np.zeros(len(problem.series), bool)), 0)  # type: ignore[call-arg]


def load_dfm(path: str | os.PathLike[str]) -> DfmFit:
    """Read a fit that `DfmFit.save` wrote.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    DfmFit
        The fit with its data, as it was saved. Its `apply` takes newer data.

    Notes
    -----
    The file holds arrays and JSON only, and reading it runs no code. Files of earlier releases still load.

    Examples
    --------
    >>> import tempfile
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.npz")
    ...     loaded = jaxdfm.load_dfm(f"{folder}/model.npz")
    >>> loaded.forecast(1)["x01"].round(2).tolist()
    [-0.57]
    """
    return DfmFit(*_storage.read(path))


def checked_effort(starts: int | None, max_iterations: int, tolerance: float | None, seed: Seed) -> Effort:
    """The search settings of `fit_dfm`."""
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < np.inf):
        raise InputError(f"tolerance must be a positive number, not {tolerance!r}.")
    limit = min(integer("max_iterations", max_iterations), 2**30)
    effort = Effort(max_iterations=limit, tolerance=tolerance, seed=as_key(seed))
    return effort if starts is None else effort._replace(starts=integer("starts", starts), adaptive=False)


def _result(problem: Problem, found: Fit, starts: int) -> DfmFit:
    """Estimated intercepts become the means, which leaves the parameters of a model with mean zero."""
    if problem.prior is not None:
        with precision(problem.values.dtype):
            (added,) = np.asarray(log_priors(problem.prior, repeated(found.params, 1), problem.model))
        found = found._replace(loglik=found.loglik - added)
    if (intercepts := intercepts_of(found.params)) is not None:
        problem = _in_units(problem, problem.mean + problem.scale * intercepts, problem.scale)
    return DfmFit(problem, found._replace(params=with_intercepts(found.params, None)), starts)


def _in_units(problem: Problem, mean: Any, scale: Any) -> Problem:
    mean, scale = np.asarray(mean, float), np.asarray(scale, float)
    values = problem.values * (problem.scale / scale) + (problem.mean - mean) / scale
    return replace(problem, values=values.astype(problem.values.dtype), mean=mean, scale=scale)
