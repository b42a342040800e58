"""The Romano–Wolf step-down test, from any matrix of null draws."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import fraction
from jaxdfm._errors import ConvergenceWarning, InputError, warn
from jaxdfm._runtime import chunk_size, kernel, precision, stream
from jaxdfm.analysis._arrays import as_numbers
from jaxdfm.analysis._result import Result
from jaxdfm.core import multitest

__all__ = ["StepDownResult", "romano_wolf"]


@dataclass(frozen=True, repr=False, eq=False)
class StepDownResult(Result):
    """A family of tests from `romano_wolf`, labelled by hypothesis.

    Attributes
    ----------
    statistic
        The observed statistics.
    pvalues
        The p-value of each hypothesis on its own.
    adjusted
        The smallest family-wise level at which each is rejected.
    rejected
        Whether each is rejected at ``level``.
    level
        The chance, at most, of any false rejection.
    draws
        The number of null draws that were used.
    failed
        The number that were left out for holding a NaN.

    References
    ----------
    Romano and Wolf (2005).

    Examples
    --------
    >>> import jaxdfm
    >>> import numpy as np
    >>> import pandas as pd
    >>> t = pd.Series({"output": 3.1, "prices": 2.1, "wages": 0.4})
    >>> rng = np.random.default_rng(0)
    >>> null = 0.8 * rng.normal(size=(9999, 1)) + 0.6 * rng.normal(size=(9999, 3))
    >>> result = jaxdfm.romano_wolf(abs(t), abs(null))
    >>> result.rejected.to_dict()
    {'output': True, 'prices': False, 'wages': False}
    """

    statistic: pd.Series
    pvalues: pd.Series
    adjusted: pd.Series
    level: float
    draws: int
    failed: int

    @property
    def rejected(self) -> pd.Series:
        """Whether each hypothesis is rejected."""
        return (self.adjusted <= self.level).rename("rejected")

    def to_frame(self) -> pd.DataFrame:
        """The tests as a table.

        Returns
        -------
        DataFrame
            By hypothesis: ``statistic``, ``pvalue``, ``adjusted`` and ``rejected``.
        """
        return pd.concat([self.statistic, self.pvalues, self.adjusted, self.rejected], axis=1)

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().sort_values("statistic", ascending=False, kind="stable")

    def _headline(self) -> str:
        return (
            f"{self.rejected.sum()} of {self.adjusted.count()} rejected at family-wise level {self.level:g}"
        )

    def _notes(self) -> list[str]:
        notes = [f"Step-down on the maximum of {self.draws:,} null draws; {self.failed:,} more failed."]
        if (1 + self.draws) * self.level < 1:
            notes.append("With so few draws, no p-value can reach the level.")
        return notes


def romano_wolf(
    statistics: Any, null_draws: Any, level: float = 0.05, *, dtype: Any = "float64"
) -> StepDownResult:
    """Test many hypotheses at once, using draws under the null to allow for their dependence.

    Each statistic is compared with the largest draw among the hypotheses that are no more significant than
    it. That bounds the chance of any false rejection, and has more power than Holm's test where the
    statistics move together.

    Parameters
    ----------
    statistics
        One for each hypothesis, on a common scale, large values being significant. For two-sided tests, pass
        absolute values here and in the draws. A NaN is not a test.
    null_draws
        Draws × hypotheses, from the statistics' joint distribution under the null. A draw with a NaN for any
        test is left out, with a warning.
    level
        The family-wise error rate.
    dtype
        ``"float64"`` or ``"float32"``, in which draws are compared with the statistics.

    Returns
    -------
    StepDownResult
        By hypothesis: ``pvalues``, ``adjusted`` and ``rejected``.

    References
    ----------
    Romano and Wolf (2005).

    Examples
    --------
    >>> import jaxdfm
    >>> import numpy as np
    >>> import pandas as pd
    >>> t = pd.Series({"output": 3.1, "prices": 2.1, "wages": 0.4})
    >>> rng = np.random.default_rng(0)
    >>> null = 0.8 * rng.normal(size=(9999, 1)) + 0.6 * rng.normal(size=(9999, 3))
    >>> result = jaxdfm.romano_wolf(abs(t), abs(null))
    >>> result.to_frame().round(2)
            statistic  pvalue  adjusted  rejected
    output        3.1    0.00      0.01      True
    prices        2.1    0.03      0.06     False
    wages         0.4    0.69      0.69     False
    """
    level = fraction("level", level)
    observed, draws = as_numbers("statistics", statistics), as_numbers("null_draws", null_draws)
    if observed.ndim != 1 or draws.shape[1:] != observed.shape or not len(draws):
        raise InputError(
            f"statistics must be (m,) and null_draws (draws, m), not {observed.shape} and {draws.shape}."
        )
    labels = _labels(statistics, null_draws, len(observed))
    usable = ~(np.isnan(draws) & ~np.isnan(observed)).any(axis=1)
    if not usable.any():
        raise InputError("Every null draw has a NaN. To leave a hypothesis out, set its statistic to NaN.")
    if failed := int((~usable).sum()):
        warn(f"{failed:,} of {len(draws):,} null draws have a NaN, and are left out.", ConvergenceWarning)
        draws = draws[usable]
    return StepDownResult(
        pd.Series(observed, labels, name="statistic", copy=True),
        pd.Series(marginal_pvalues(observed, draws), labels, name="pvalue"),
        pd.Series(_adjusted(observed, draws, dtype), labels, name="adjusted"),
        level,
        len(draws),
        failed,
    )


def marginal_pvalues(observed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(1 + count) / (1 + draws) for each column, among its draws that are not NaN."""
    usable = (~np.isnan(draws)).sum(axis=0)
    return np.where(
        np.isnan(observed) | (usable == 0), np.nan, (1 + (draws >= observed).sum(axis=0)) / (1 + usable)
    )


@kernel()
def _exceedances(draws: jax.Array, observed: jax.Array) -> jax.Array:
    return multitest.stepdown_exceedances(observed, draws)


def _adjusted(observed: np.ndarray, draws: np.ndarray, dtype: Any) -> np.ndarray:
    with precision(dtype) as resolved:
        if not observed.size:
            return observed
        chunk = chunk_size(6 * draws[0].nbytes)
        pieces = (draws[start : start + chunk].astype(resolved) for start in range(0, len(draws), chunk))
        counts = sum(
            part.sum(axis=0) for part in stream(_exceedances, pieces, observed.astype(resolved), chunk=chunk)
        )
    # In float32, 50 / 1000 would lie above the level 0.05.
    with precision("float64"):
        return np.asarray(multitest.stepdown_pvalues(observed, counts, len(draws)))


def _labels(statistics: Any, null_draws: Any, count: int) -> pd.Index:
    columns = null_draws.columns if isinstance(null_draws, pd.DataFrame) else None
    if not isinstance(statistics, pd.Series):
        return pd.RangeIndex(count) if columns is None else columns
    if columns is not None and not columns.equals(statistics.index):
        raise InputError("null_draws has other labels than statistics. Pass null_draws[statistics.index].")
    return statistics.index
