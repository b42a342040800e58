"""The parametric bootstrap of the factor model, with each draw aligned to the estimate."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, warn
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory, stream
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm._labels import FreeParameters, flattened
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._projection import impulse_responses
from jaxdfm.analysis.dfm._shapes import shared_shape
from jaxdfm.core.dfm import (
    MAX_ITERATIONS,
    AnyParameters,
    Restrictions,
    Task,
    conformed,
    controls,
    fit_chunk_size,
    refit_each,
    replicate_chunk,
    with_intercepts,
)

# A draw's optimisation error is then about a hundredth of a standard error.
_TOLERANCE = 1e-4


@dataclass(frozen=True, repr=False, eq=False)
class DfmBootstrap(Result):
    """Estimates from panels that were simulated from a fit, from `DfmFit.bootstrap`.

    Parameters are labelled like the rows of `DfmFit.to_frame`, and are in its units.

    Attributes
    ----------
    estimate
        The fit's free parameters.
    replicates
        Draws × free parameters, for the draws that converged.
    standard_error
        By parameter, the standard deviation of the draws.
    bias
        By parameter, the mean of the draws less the estimate.
    params
        The same draws as `Parameters`, whose arrays have a leading axis of draws.
    converged
        Whether each draw converged.

    Notes
    -----
    This is the parametric bootstrap. Factors are identified only up to order, sign and rotation, so each draw
    is first aligned with the estimate, by least squares in the loadings.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
    >>> draws = fit.bootstrap(39)
    >>> draws.replicates.shape
    (39, 94)
    >>> print(f"{draws.standard_error['dynamics', 'f1', 'f1(-1)']:.2f}")
    0.04
    """

    estimate: pd.Series
    params: Any
    converged: np.ndarray
    _problem: Problem

    @property
    def replicates(self) -> pd.DataFrame:
        """Draws × free parameters, for the draws that converged."""
        values = FreeParameters(self._problem).values(self.params)
        return pd.DataFrame(
            values, pd.Index(np.flatnonzero(self.converged), name="draw"), self.estimate.index
        )

    @property
    def standard_error(self) -> pd.Series:
        """The standard deviation of the draws."""
        return self.replicates.std()

    @property
    def bias(self) -> pd.Series:
        """The mean of the draws less the estimate."""
        return self.replicates.mean() - self.estimate

    def confidence_interval(self, level: float = 0.95) -> tuple[pd.Series, pd.Series]:
        """Percentile intervals for the parameters.

        Parameters
        ----------
        level
            The coverage.

        Returns
        -------
        tuple of Series
            The lower and the upper ends, by parameter.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> low, high = fit.bootstrap(39).confidence_interval(0.9)
        >>> print(f"{low.iloc[0]:.2f} to {high.iloc[0]:.2f}")  # the first factor on its own lag
        0.45 to 0.59
        """
        low, high = _percentiles(self.replicates.to_numpy(), level)
        return pd.Series(low, self.estimate.index), pd.Series(high, self.estimate.index)

    def impulse_response_interval(
        self, h: int = 12, level: float = 0.95
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise percentile bands for `DfmFit.impulse_responses`.

        Parameters
        ----------
        h
            The last horizon.
        level
            The coverage.

        Returns
        -------
        tuple of DataFrame
            The lower and the upper ends, each with a row for each horizon and a column for each (shock,
            series).

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
        >>> low, high = fit.bootstrap(39).impulse_response_interval(2, level=0.9)
        >>> low["f2", "x01"].round(1).tolist(), high["f2", "x01"].round(1).tolist()
        ([-1.3, -0.7, -0.4], [-1.0, -0.5, -0.2])
        """
        h = integer("h", h, 0)
        needed = 24.0 * (h + 1) * self.params.loadings[:, 0].size
        require_memory(needed, "These bands", "Ask for a shorter horizon, or make fewer draws.")
        low, high = _percentiles(impulse_responses(self.params, h, self._problem.weights), level)
        return response_frame(self._problem, low), response_frame(self._problem, high)

    def to_frame(self) -> pd.DataFrame:
        """The bootstrap as a table.

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``bias``, ``standard_error``, and the 95% interval ``low`` to
            ``high``.
        """
        low, high = self.confidence_interval()
        columns = {"estimate": self.estimate, "bias": self.bias, "standard_error": self.standard_error}
        return pd.DataFrame(columns | {"low": low, "high": high})

    def _headline(self) -> str:
        return f"{len(self.converged)} parametric draws of {self._problem.describe()}"

    def _notes(self) -> list[str]:
        failed = int((~self.converged).sum())
        return (
            [f"{failed} of {len(self.converged)} draws did not converge and are left out."] if failed else []
        )


def parametric_bootstrap(
    problem: Problem, params: AnyParameters, draws: int, align: str, seed: Seed
) -> DfmBootstrap:
    """See `DfmFit.bootstrap`. Each draw is demeaned like the sample; the sample's scale is taken as given."""
    draws, rotate = integer("draws", draws), choice("align", align, ("signs", "rotation")) == "rotation"
    values, model, dtype = problem.sample, problem.model, problem.values.dtype
    params = conformed(params, model, dtype)
    require_memory(40.0 * draws * flattened(params).size, f"Keeping {draws:,} draws", "Make fewer draws.")
    shape, parts = shared_shape(problem, [values]), []
    with precision(dtype), progress_bar("Bootstrap", draws) as advance:
        plan = shape.plan(shape.panel(values))
        chunk = fit_chunk_size(shape.periods, shape.model, plan)
        numbers = (
            np.arange(first, min(first + chunk, draws), dtype=np.uint32) for first in range(0, draws, chunk)
        )
        weights, demean = problem.weights, np.array(problem.demeaned and not problem.intercepts)
        drawing = (as_key(seed), with_intercepts(params, None), weights, np.isnan(values), demean)
        task = Task(shape.panel(values), plan, shape.model, shape.params(params, dtype))
        batches = map(shape.panel, stream(replicate_chunk, numbers, *drawing, chunk=chunk))
        settings = controls(MAX_ITERATIONS, _TOLERANCE, dtype, shape.prior(problem))
        for found in refit_each(batches, task, settings, chunk):
            parts.append(found)
            advance(len(found.converged))
    found = shape.unpadded(jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts))
    usable = aligned(
        jax.tree.map(lambda leaf: leaf[found.converged], found.params), params, model, rotate=rotate
    )
    free = FreeParameters(problem)
    result = DfmBootstrap(
        pd.Series(free.values(params), free.labels), usable, np.asarray(found.converged), problem
    )
    for note in result._notes():
        warn(note, ConvergenceWarning)
    return result


def aligned(draws: Any, target: AnyParameters, model: Restrictions, *, rotate: bool) -> Any:
    """Each draw in the equivalent form whose loadings are nearest to the target's, in least squares.

    Factors with the same pattern may change places, and any factor its sign. With ``rotate``, those that the
    model lets rotate are turned by orthogonal Procrustes.
    """
    from scipy.optimize import linear_sum_assignment

    agreement = np.einsum("dlnr,lns->drs", draws.loadings, target.loadings)
    alike = np.asarray(model.nested & model.nested.T)
    turns = np.zeros_like(agreement)
    for turn, products in zip(turns, agreement, strict=True):
        pairs = linear_sum_assignment(np.where(alike, -abs(products), np.inf))
        turn[pairs] = np.where(products[pairs] < 0, -1, 1)
    if rotate:
        left, _, right = np.linalg.svd((turns.swapaxes(1, 2) @ agreement) * np.asarray(model.rotations))
        turns = turns @ (left @ right * np.asarray(model.rotations))
    turns = turns[:, None]
    return draws._replace(
        loadings=draws.loadings @ turns, dynamics=turns.swapaxes(2, 3) @ draws.dynamics @ turns
    )


def response_frame(problem: Problem, responses: np.ndarray) -> pd.DataFrame:
    """Label impulse responses of shape (horizons, r, N), and put them in the original units."""
    columns = pd.MultiIndex.from_product(
        [problem.factor_names, problem.series.to_flat_index()], names=["shock", "series"]
    )
    values = (responses * problem.scale).reshape(len(responses), -1)
    return pd.DataFrame(values, pd.RangeIndex(len(values), name="horizon"), columns)


def _percentiles(draws: np.ndarray, level: float) -> np.ndarray:
    tail = (1 - fraction("level", level)) / 2
    if len(draws) == 0:
        return np.full((2, *draws.shape[1:]), np.nan)
    return np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
