"""Finding the highest maximum: one start where the factors are clear, and a race of several where not."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._runtime import Progress, as_key, precision, progress_bar, require_memory
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.core.dfm import (
    MAX_ITERATIONS,
    SWEEPS,
    Fit,
    Parameters,
    Restrictions,
    Status,
    controls,
    default_probes,
    fit_each,
    start_each,
    working_bytes,
)

# With a clear gap after the r-th eigenvalue and a likelihood near its quadratic model, both loops end early.
_CLEAR_SWEEPS, _CLEAR_ITERATIONS = 12, 20
_HEAT_ITERATIONS, _HEAT_TOLERANCE = 80, 1e-3
_FINALISTS = 2
_REACH = 2.0  # how far behind the leader, in log-likelihood, an unfinished run is still worth finishing
_SAME, _BETTER = 1e-2, 1e-4  # a run no further below or above another is taken for the same maximum


class Effort(NamedTuple):
    """How hard to search. With ``adaptive``, the starts after the first are tried only if needed."""

    starts: int = 12
    adaptive: bool = True
    max_iterations: int = MAX_ITERATIONS
    tolerance: float | None = None
    seed: Any = 0


def search(
    problem: Problem, effort: Effort, *, model: Restrictions | None = None, known: Sequence[Parameters] = ()
) -> tuple[Fit, int]:
    """The best fit found, and the number of starts tried.

    ``model`` stands in for the problem's own, to give it larger shapes. ``known`` are further starts, which
    the result is at least as good as.
    """
    runs = _Runs(problem, problem.model if model is None else model, effort)
    periods, factors = len(problem.values), len(runs.model.nested)
    heat = min(_HEAT_ITERATIONS, effort.max_iterations)
    with precision(problem.values.dtype), progress_bar("Fitting", effort.starts + len(known)) as advance:
        start, sweeps = runs.starts(default_probes(periods, factors)[None], [SWEEPS])
        found = runs.climb(start, heat, effort.tolerance, advance, warm_up=True)
        plain = problem.pattern is None and not problem.loading_lags and problem.dynamics == "full"
        clear = found[0].converged and found[0].iterations <= _CLEAR_ITERATIONS and sweeps[0] <= _CLEAR_SWEEPS
        if effort.starts > 1 and not (effort.adaptive and plain and clear and not found[0].at_bound.any()):
            starts = runs.starts(*_probes(problem.values, runs.model, effort))[0]
            found += runs.climb(starts, heat, _HEAT_TOLERANCE, advance, warm_up=True)
        advance(effort.starts - len(found))
        if known:
            found += runs.climb(_stacked(known), heat, _HEAT_TOLERANCE, advance, warm_up=False)
        return _final(runs, found, heat), len(found)


def refine(problem: Problem, start: Parameters, effort: Effort, model: Restrictions | None = None) -> Fit:
    """The maximum that is reached from ``start``."""
    runs = _Runs(problem, problem.model if model is None else model, effort)
    with precision(problem.values.dtype):
        return runs.climb(_stacked([start]), effort.max_iterations, effort.tolerance, None, warm_up=False)[0]


class _Runs:
    """Starts and fits for one panel and model, spread over the cores."""

    def __init__(self, problem: Problem, model: Restrictions, effort: Effort) -> None:
        self.problem, self.model, self.effort = problem, model, effort
        remedy = "Use fewer factors or lags."
        if problem.slots:
            remedy = "With AR noise every gap inside a series is a state. Use noise_order=0, or fewer gaps."
        require_memory(working_bytes(len(problem.values), model, problem.slots), "This fit", remedy)

    def starts(self, probes: np.ndarray, sweeps: Sequence[int]) -> tuple[Parameters, np.ndarray]:
        probes = probes.astype(self.problem.values.dtype)
        return start_each(*self._repeated(len(probes)), probes, np.array(sweeps, np.int32))

    def climb(
        self,
        starts: Parameters,
        limit: int,
        tolerance: float | None,
        progress: Progress | None,
        *,
        warm_up: bool,
    ) -> list[Fit]:
        problem, count = self.problem, len(starts.loadings)
        dtype = problem.values.dtype
        starts = Parameters(*(leaf.astype(dtype) for leaf in starts))
        settings = controls(problem.likelihood, limit, tolerance, dtype, warm_up=warm_up)
        found = fit_each(*self._repeated(count), starts, settings, problem.slots, progress)
        return [jax.tree.map(lambda leaf, place=place: leaf[place], found) for place in range(count)]

    def _repeated(self, count: int) -> tuple[np.ndarray, Restrictions]:
        return jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, (count, *leaf.shape)), (self.problem.values, self.model)
        )


def _final(runs: _Runs, heats: list[Fit], heat: int) -> Fit:
    """Take the most promising runs to full precision. Only the first heat was run to that precision."""
    first, effort = heats[0], runs.effort
    ranked = sorted((run for run in heats if np.isfinite(run.loglik)), key=lambda run: -run.loglik)
    if not ranked:
        raise InputError(
            "The likelihood cannot be evaluated at any starting point. Fit a smaller model, standardise the "
            "series, or use dtype='float64'."
        )
    done = [first] if first.converged else []
    leader = ranked[0].loglik
    finalists: list[Fit] = []
    for run in ranked:
        repeat = any(-_SAME < run.loglik - other.loglik < _BETTER for other in done + finalists)
        reach = _SAME if run.converged else _REACH
        if not repeat and run.loglik > leader - reach and len(finalists) < _FINALISTS:
            finalists.append(run)
    if finalists:
        limit = effort.max_iterations - heat
        ends = runs.climb(
            _stacked([run.params for run in finalists]), limit, effort.tolerance, None, warm_up=False
        )
        for run, end in zip(finalists, ends, strict=True):
            # At the very edge of the stationary region, rounding can put a restart outside it.
            lost = run._replace(converged=np.False_, status=np.int32(Status.STALLED))  # type: ignore[arg-type]
            done.append(
                end._replace(iterations=run.iterations + end.iterations) if np.isfinite(end.loglik) else lost
            )
    return max(done, key=lambda run: float(run.loglik))


def _probes(values: np.ndarray, model: Restrictions, effort: Effort) -> tuple[np.ndarray, list[int]]:
    """Guesses at the factors that do not depend on the order of the columns, and the sweeps to give each.

    They take turns: single series, which find the maxima where a factor follows a few series; random
    mixtures of the leading components; and noise, from which the dynamics decide.
    """
    rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(effort.seed))))
    values = np.nan_to_num(values)
    support = np.asarray(model.loadings[0])
    probes = rng.standard_normal((effort.starts - 1, len(values), support.shape[1]))
    sweeps = [int(number % 4 == 1) for number in range(len(probes))]
    for probe in probes[::2]:
        closeness = np.where(support, abs(values.T @ probe) / np.linalg.norm(values, axis=0)[:, None], -1)
        for factor in range(support.shape[1]):
            chosen = closeness[:, factor].argmax()
            probe[:, factor], closeness[chosen] = values[:, chosen], np.minimum(closeness[chosen], 0)
    return probes, sweeps


def _stacked(starts: Sequence[Parameters]) -> Parameters:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
