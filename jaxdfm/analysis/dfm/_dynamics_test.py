"""The likelihood-ratio test of diagonal against full factor dynamics."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxdfm._errors import ConvergenceWarning, InputError, warn
from jaxdfm._runtime import Seed, as_key
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._search import Effort, search
from jaxdfm.core.dfm import Fit, parameter_count


@dataclass(frozen=True, repr=False, eq=False)
class DynamicsTest(Result):
    """The test that the factors are independent autoregressions, from `DfmFit.diagonal_dynamics_test`.

    Without lagged loadings, that null makes all cross-correlations symmetric. A small p-value says that some
    factors lead others. The χ² limit needs factors whose own dynamics differ.

    Attributes
    ----------
    statistic
        Twice the gain in log-likelihood from the full VAR.
    df
        The difference in dimension: p r (r − 1), less the rotations that only the full VAR leaves free.
    pvalue
        From the χ² distribution.
    loglik_full
        The maximum with a full VAR.
    loglik_diagonal
        The maximum with independent factors.
    converged
        Whether both fits converged.

    References
    ----------
    Hsu, Sim and Tsay (2023), "Testing for symmetric correlation matrices with applications to factor models",
    *Journal of Time Series Analysis*. They count p r (r − 1) degrees of freedom, which holds if the null also
    keeps the loadings orthogonal.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_dfm(demo_panel(0), 2)
    >>> test = fit.diagonal_dynamics_test()
    >>> round(test.statistic, 1), test.df, round(test.pvalue, 2)
    (1.1, 1, 0.3)
    """

    statistic: float
    df: int
    pvalue: float
    loglik_full: float
    loglik_diagonal: float
    converged: bool

    def to_frame(self) -> pd.DataFrame:
        """The test as a table.

        Returns
        -------
        DataFrame
            One row, with a column for each attribute.
        """
        return pd.DataFrame(vars(self), index=["diagonal dynamics"])

    def _headline(self) -> str:
        figures = f"LR = {self.statistic:.2f}, df = {self.df}, p = {self.pvalue:.3g}"
        return f"Diagonal against full factor dynamics: {figures}"

    def _notes(self) -> list[str]:
        return (
            []
            if self.converged
            else [
                "A fit did not converge, so the test of diagonal dynamics is unreliable. Fit a smaller model."
            ]
        )


def compare_dynamics(problem: Problem, fitted: Fit, seed: Seed) -> DynamicsTest:
    """Fit whichever of the two models ``fitted`` is not, and compare them."""
    from scipy.special import chdtrc

    if problem.prior is not None:
        raise InputError("A likelihood-ratio test does not hold under a penalty. Test a fit without one.")
    null, alternative = replace(problem, dynamics="diagonal"), replace(problem, dynamics="full")
    if np.array_equal(null.model.dynamics, alternative.model.dynamics):
        raise InputError(
            "Diagonal and full dynamics differ only with at least 2 factors (in one block) and an order of "
            "at least 1."
        )
    effort = Effort(seed=as_key(seed))
    diagonal = fitted if problem.dynamics == "diagonal" else search(null, effort)[0]
    full = fitted
    if problem.dynamics == "diagonal" or diagonal.loglik > fitted.loglik:
        # A start at the null's estimate keeps the statistic from being negative.
        full = search(alternative, effort, known=[diagonal.params])[0]
    statistic = max(2 * float(full.loglik - diagonal.loglik), 0.0)
    df = parameter_count(alternative.model) - parameter_count(null.model)
    converged = bool(full.converged and diagonal.converged)
    result = DynamicsTest(
        statistic, df, float(chdtrc(df, statistic)), float(full.loglik), float(diagonal.loglik), converged
    )
    for note in result._notes():
        warn(note, ConvergenceWarning)
    return result
