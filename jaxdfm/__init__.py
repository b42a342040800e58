"""Inference in dynamic factor models, on JAX.

Names are imported on first use, so ``import jaxdfm`` loads neither JAX nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdfm._errors import ConvergenceWarning, DataWarning, InputError, JaxdfmWarning
from jaxdfm._settings import settings

__version__ = "0.1.0"

_HOMES = {
    "adjust_pvalues": "analysis.multitest",
    "bootstrap": "analysis.bootstrap",
    "dominant_sensitivity": "analysis.dominant",
    "dominant_units": "analysis.dominant",
    "dynamic_pca": "analysis.dynamic_pca",
    "fit_bands": "analysis.bands",
    "fit_dfm": "analysis.dfm",
    "fit_spectrum": "analysis.dfm",
    "load_dfm": "analysis.dfm",
    "multivariate_chi_square": "analysis.chisquare",
    "optimal_block_length": "analysis.block_length",
    "pca": "analysis.pca",
    "prepare": "analysis.prepare",
    "read_panel": "data.read",
    "rolling_dominant_units": "analysis.dominant",
    "romano_wolf": "analysis.stepdown",
    "select_dynamic_factors": "analysis.dynamic_pca",
    "select_dfm": "analysis.dfm",
    "select_factors": "analysis.factor_number",
    "simes_pvalue": "analysis.multitest",
    "step_up_down": "analysis.multitest",
    "sweep": "simulation.sweep",
    "symmetry_test": "analysis.symmetry",
    "thresholded_covariance": "analysis.dominant",
}

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "JaxdfmWarning", "settings", *_HOMES]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("core", "simulation"):
            return import_module(f"jaxdfm.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxdfm' has no attribute {name!r}")
        return getattr(import_module(f"jaxdfm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "core", "simulation"])
