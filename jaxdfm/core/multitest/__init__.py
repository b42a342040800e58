"""Multiple testing: adjusted p-values, step-up-down tests and the step-down max-statistic test."""

from jaxdfm.core.multitest._adjust import METHODS, adjust_pvalues, simes_pvalue, step_up_down
from jaxdfm.core.multitest._stepdown import romano_wolf, stepdown_exceedances, stepdown_pvalues

__all__ = [
    "METHODS",
    "adjust_pvalues",
    "romano_wolf",
    "simes_pvalue",
    "step_up_down",
    "stepdown_exceedances",
    "stepdown_pvalues",
]
