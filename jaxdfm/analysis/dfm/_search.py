"""Finding the highest maximum: one start where the factors are clear, and a race of several where not."""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._runtime import Progress, precision, progress_bar, quiet_blas
from jaxdfm.analysis.dfm._guesses import guesses
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._shapes import shared_shape
from jaxdfm.core.dfm import (
    MAX_ITERATIONS,
    SWEEPS,
    AnyParameters,
    Fit,
    Restrictions,
    Run,
    Status,
    Task,
    climb_each,
    controls,
    default_probes,
    repeated,
    stacked,
    starting_values,
    window_posterior,
    with_intercepts,
)

# With a clear gap after the r-th eigenvalue and a likelihood near its quadratic model, both loops end early.
_CLEAR_SWEEPS, _CLEAR_ITERATIONS = 12, 20
_FIRST_ROUND, _RACE_TOLERANCE = 2, 1e-3  # steps; each later round doubles their total
# A run that has not converged may yet gain this many times what it gained in the last round, and this much.
_OPTIMISM, _REACH = 4.0, 2.0
_FINALISTS = 2
# On a panel with fewer values than this, steps cost less than rounds do, and the first round is longer.
_SMALL_PANEL, _LONG_FIRST_ROUND = 20_000, 40


class Effort(NamedTuple):
    """How hard to search. With ``adaptive``, the starts after the first are tried only if needed."""

    starts: int = 12
    adaptive: bool = True
    max_iterations: int = MAX_ITERATIONS
    tolerance: float | None = None
    seed: Any = 0


def search(
    problem: Problem,
    effort: Effort,
    *,
    model: Restrictions | None = None,
    known: Sequence[AnyParameters] = (),
) -> tuple[Fit, int]:
    """The best fit found, and the number of starts tried.

    ``model`` stands in for the problem's own, to give it larger shapes. ``known`` are further starts, which
    the result is at least as good as.
    """
    race = _Race(problem, model, effort)
    free = np.asarray(race.model.loadings[0])
    with (
        precision(problem.values.dtype),
        quiet_blas(problem.values.size),
        progress_bar("Fitting", effort.starts + len(known)) as advance,
    ):
        sweeps = race.enter(default_probes(len(problem.values), free.shape[1])[None], [SWEEPS])
        first_use = next(_uses(race.shape[:3], race.x.dtype, free.shape, problem.describe())) == 0
        if first_use and model is None and race.plan is not None and not problem.aggregation:
            # Nearly every use of a fit needs the smoother, and a core is free while the steps compile.
            window_posterior.prepare(with_intercepts(race.starts[0], None), race.x, race.plan)  # type: ignore[attr-defined]
        plain = problem.pattern is None and not problem.loading_lags and problem.dynamics == "full"
        clear = effort.adaptive and plain and not problem.aggregation and sweeps[0] <= _CLEAR_SWEEPS
        if clear:
            (first,) = race.run([0], _CLEAR_ITERATIONS, effort.tolerance)
            clear = bool(first.converged and not first.at_bound.any())
            if clear and not known:
                return race.shape.unpadded(first), 1
        if effort.starts > 1 and not clear:
            static = problem.noise == "diagonal"
            race.enter(*guesses(problem.sample, free, effort.starts - 1, effort.seed, static=static))
        advance(effort.starts - len(race.starts))
        race.starts += [race.shape.params(start, problem.values.dtype) for start in known]
        leader = race.leader(advance)
        (found,) = race.run([leader], effort.max_iterations, effort.tolerance)
    if not np.isfinite(found.loglik):
        raise InputError(
            "The likelihood cannot be evaluated at any starting point. Fit a smaller model, standardise the "
            "series, or use dtype='float64'."
        )
    return race.shape.unpadded(found), len(race.starts)


@lru_cache(maxsize=256)
def _uses(*sizes: Any) -> Iterator[int]:
    """Counts the searches of these sizes. Only the first has anything to compile."""
    return itertools.count()


def refine(
    problems: Sequence[Problem],
    starts: Sequence[AnyParameters],
    effort: Effort,
    model: Restrictions | None = None,
    progress: Progress | None = None,
) -> list[Fit]:
    """The maximum that each start leads to, for problems with the same series and model, in one batch."""
    dtype = problems[0].values.dtype
    shape = shared_shape(problems[0], [problem.sample for problem in problems], model)
    panels = [shape.panel(problem.sample) for problem in problems]
    with precision(dtype):
        tasks = Task(
            stacked(panels),
            stacked([shape.plan(panel) for panel in panels]),
            repeated(shape.model, len(panels)),
            stacked([shape.params(start, dtype) for start in starts]),
        )
        found = climb_each(
            tasks,
            None,
            controls(effort.max_iterations, effort.tolerance, dtype, shape.prior(problems[0])),
            progress,
        ).fit
    return _unstacked(shape.unpadded(found), len(panels))


class _Race:
    """Runs from several starts on one panel. Each keeps its optimiser's state from round to round."""

    def __init__(self, problem: Problem, model: Restrictions | None, effort: Effort) -> None:
        self.shape, self.effort = shared_shape(problem, [problem.sample], model), effort
        self.x, self.prior = self.shape.panel(problem.sample), self.shape.prior(problem)
        with precision(self.x.dtype):
            self.plan = self.shape.plan(self.x)
        self.values, self.model = problem.sample.astype(float), problem.model if model is None else model
        self.starts: list[AnyParameters] = []
        self.runs: dict[int, Run] = {}

    def enter(self, probes: np.ndarray, sweeps: Sequence[int]) -> list[int]:
        """Add a start for each set of probes, and return the sweeps that they took."""
        found = [starting_values(self.values, self.model, *one) for one in zip(probes, sweeps, strict=True)]
        self.starts += [self.shape.params(start, self.x.dtype) for start, _ in found]
        return [taken for _, taken in found]

    def run(self, numbers: Sequence[int], limit: int, tolerance: float | None) -> list[Fit]:
        """Take these runs to ``limit`` steps in all."""
        settings = controls(min(limit, self.effort.max_iterations), tolerance, self.x.dtype, self.prior)
        shared = repeated((self.x, self.plan, self.shape.model), len(numbers))
        tasks = Task(*shared, stacked([self.starts[number] for number in numbers]))  # type: ignore[call-arg]
        states = [self.runs[number].ascent if number in self.runs else None for number in numbers]
        runs = climb_each(tasks, states, settings)
        self.runs.update(zip(numbers, _unstacked(runs, len(numbers)), strict=True))
        return [self.runs[number].fit for number in numbers]

    def leader(self, progress: Progress) -> int:
        """Drop, round by round, the runs that cannot catch up, and return the last one left."""
        small = self.x.size < _SMALL_PANEL and self.model.weights is None
        numbers, most = np.arange(len(self.starts)), len(self.starts)
        limit = _LONG_FIRST_ROUND if small else _FIRST_ROUND
        before, last = np.full(most, -np.inf), self.effort.max_iterations
        while len(numbers) > 1:
            fits = self.run(numbers.tolist(), limit, _RACE_TOLERANCE)
            now = np.nan_to_num([float(fit.loglik) for fit in fits], nan=-1e300)
            going = np.array([fit.status == Status.ITERATION_LIMIT for fit in fits]) & (limit < last)
            hope = now + np.where(going, _OPTIMISM * (now - before) + _REACH, 0)
            hope[now.argmax()] = np.inf
            kept = np.argsort(-hope, kind="stable")[:most]
            kept = kept[hope[kept] > now.max()]
            progress(len(numbers) - len(kept))
            numbers, before, limit, most = numbers[kept], now[kept], 2 * limit, max(most * 2 // 3, _FINALISTS)
        return int(numbers[0])


def _unstacked(tree: Any, count: int) -> list[Any]:
    return [jax.tree.map(lambda leaf, place=place: leaf[place], tree) for place in range(count)]
