"""From the p-values of a family to its error rate."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincc

from jaxdfm._advice import option
from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm.analysis.multitest import adjust_pvalues
from jaxdfm.core.robust import FlipTest

CALIBRATIONS = ("robust", "asymptotic", "bootstrap", "refit")
_STEPWISE = ("holm", "bonferroni", "sidak", "hochberg", "hommel")
ERROR_RATES = dict.fromkeys(("step-down", *_STEPWISE), "family-wise error") | {
    "bh": "false discovery rate",
    "by": "false discovery rate",
    "none": "error per test",
}
_FEW_EXCEEDANCES = 10


class Outcome(NamedTuple):
    """The tests of a family along the last axis. ``stepped`` needs ``draws``."""

    statistic: np.ndarray
    df: np.ndarray
    pvalues: np.ndarray
    stepped: np.ndarray | None
    draws: int

    def adjusted(self, adjust: str) -> np.ndarray:
        if adjust == "step-down":
            assert self.stepped is not None
            return self.stepped
        return self.pvalues if adjust == "none" else adjust_pvalues(self.pvalues, adjust)

    def too_few_draws(self, adjust: str, level: float) -> list[str]:
        """Says so if no test could reach the level."""
        smallest = np.isfinite(self.pvalues).sum() if adjust in _STEPWISE else 1
        if not self.draws or smallest / (1 + self.draws) <= level:
            return []
        return [
            f"{self.draws} draws are too few for a single test to reach the level. Use more draws, with "
            f"{option('adjust', 'step-down')}."
        ]


def chosen_adjustment(adjust: Any, calibration: str) -> str:
    adjust = choice("adjust", adjust or ("holm" if calibration == "asymptotic" else "step-down"), ERROR_RATES)
    if adjust == "step-down" and calibration == "asymptotic":
        raise InputError(
            f"{option('adjust', adjust)} needs draws, and {option('calibration', calibration)} has none."
        )
    return adjust


def flip_outcome(test: FlipTest, draws: int, lags: int = 1) -> Outcome:
    """A robust test whose smallest p-values, which few draws reach, come from Hotelling's law.

    That law is the one for normal terms, and heavier tails make it conservative. ``lags`` is the number of
    statistics that each is the largest of.
    """
    statistic, df, drawn, stepped, terms = map(np.asarray, test)
    count, df = terms[..., None], df.astype(int)
    tail = lags * betaincc(df / 2, (count - df) / 2, np.minimum(statistic.astype(float) / count, 1))
    drawn, stepped = (
        np.round(values.astype(float) * (1 + draws)) / (1 + draws) for values in (drawn, stepped)
    )
    pvalues = np.where(drawn * (1 + draws) < _FEW_EXCEEDANCES, np.minimum(tail, drawn), drawn)
    return Outcome(statistic, df, pvalues, stepped, draws)
