"""Inference in dynamic factor models, on JAX.

Functions take a panel of periods × series and return a `Result`, which has ``summary()``, ``to_frame()`` and
mostly ``plot()``. Start with `read_panel`, `prepare` and `select_factors`; then `pca`, `fit_bands` or
`fit_dfm`. `jaxdfm.core` has the same methods as pure JAX functions.

Names are imported on first use, so ``import jaxdfm`` loads neither JAX nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdfm._errors import ConvergenceWarning, DataWarning, InputError, JaxdfmWarning
from jaxdfm._settings import settings

__version__ = "0.1.0"

_HOMES = {
    "Backtest": "analysis.forecasting",
    "BandFit": "analysis.bands",
    "BandTests": "analysis.bands",
    "BootstrapResult": "analysis.bootstrap",
    "ChiSquareTest": "analysis.bands",
    "DfmBootstrap": "analysis.dfm",
    "DfmFit": "analysis.dfm",
    "DfmSelection": "analysis.dfm",
    "DominantSensitivityResult": "analysis.dominant",
    "DominantUnitsResult": "analysis.dominant",
    "DynamicFactorNumberResult": "analysis.dynamic_pca",
    "DynamicPCAResult": "analysis.dynamic_pca",
    "DynamicsTest": "analysis.dfm",
    "FactorNumberResult": "analysis.factor_number",
    "ForecastComparison": "analysis.forecasting",
    "LeadLagTest": "analysis.bands",
    "MultivariateChiSquare": "analysis.chisquare",
    "News": "analysis.dfm",
    "Nowcast": "analysis.dfm",
    "NowcastPath": "analysis.dfm",
    "PCAResult": "analysis.pca",
    "Placebo": "analysis.bands",
    "Result": "analysis",
    "RollingDominantResult": "analysis.dominant",
    "RotatedFactors": "analysis.rotation",
    "RotationBootstrap": "analysis.rotation",
    "SharedNoise": "analysis.bands",
    "SpectrumResult": "analysis.dfm",
    "StepDownResult": "analysis.stepdown",
    "StudyResult": "simulation.studies",
    "SweepResult": "simulation.sweep",
    "SymmetryTest": "analysis.symmetry",
    "Vintage": "analysis.forecasting",
    "adjust_pvalues": "analysis.multitest",
    "backtest": "analysis.forecasting",
    "bootstrap": "analysis.bootstrap",
    "compare_forecasts": "analysis.forecasting",
    "dominant_sensitivity": "analysis.dominant",
    "dominant_units": "analysis.dominant",
    "dynamic_pca": "analysis.dynamic_pca",
    "fit_bands": "analysis.bands",
    "fit_dfm": "analysis.dfm",
    "fit_spectrum": "analysis.dfm",
    "load_dfm": "analysis.dfm",
    "load_sweep": "simulation.sweep",
    "multivariate_chi_square": "analysis.chisquare",
    "optimal_block_length": "analysis.block_length",
    "pca": "analysis.pca",
    "prepare": "analysis.prepare",
    "read_panel": "data.read",
    "read_vintage": "analysis.forecasting",
    "rolling_dominant_units": "analysis.dominant",
    "romano_wolf": "analysis.stepdown",
    "select_dfm": "analysis.dfm",
    "select_dynamic_factors": "analysis.dynamic_pca",
    "select_factors": "analysis.factor_number",
    "simes_pvalue": "analysis.multitest",
    "step_up_down": "analysis.multitest",
    "sweep": "simulation.sweep",
    "symmetry_test": "analysis.symmetry",
    "thresholded_covariance": "analysis.dominant",
}

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "JaxdfmWarning", "settings", *_HOMES]

if TYPE_CHECKING:
    from jaxdfm import core as core
    from jaxdfm import simulation as simulation
    from jaxdfm.analysis import Result as Result
    from jaxdfm.analysis.bands import BandFit as BandFit
    from jaxdfm.analysis.bands import BandTests as BandTests
    from jaxdfm.analysis.bands import ChiSquareTest as ChiSquareTest
    from jaxdfm.analysis.bands import LeadLagTest as LeadLagTest
    from jaxdfm.analysis.bands import Placebo as Placebo
    from jaxdfm.analysis.bands import SharedNoise as SharedNoise
    from jaxdfm.analysis.bands import fit_bands as fit_bands
    from jaxdfm.analysis.block_length import optimal_block_length as optimal_block_length
    from jaxdfm.analysis.bootstrap import BootstrapResult as BootstrapResult
    from jaxdfm.analysis.bootstrap import bootstrap as bootstrap
    from jaxdfm.analysis.chisquare import MultivariateChiSquare as MultivariateChiSquare
    from jaxdfm.analysis.chisquare import multivariate_chi_square as multivariate_chi_square
    from jaxdfm.analysis.dfm import DfmBootstrap as DfmBootstrap
    from jaxdfm.analysis.dfm import DfmFit as DfmFit
    from jaxdfm.analysis.dfm import DfmSelection as DfmSelection
    from jaxdfm.analysis.dfm import DynamicsTest as DynamicsTest
    from jaxdfm.analysis.dfm import News as News
    from jaxdfm.analysis.dfm import Nowcast as Nowcast
    from jaxdfm.analysis.dfm import NowcastPath as NowcastPath
    from jaxdfm.analysis.dfm import SpectrumResult as SpectrumResult
    from jaxdfm.analysis.dfm import fit_dfm as fit_dfm
    from jaxdfm.analysis.dfm import fit_spectrum as fit_spectrum
    from jaxdfm.analysis.dfm import load_dfm as load_dfm
    from jaxdfm.analysis.dfm import select_dfm as select_dfm
    from jaxdfm.analysis.dominant import DominantSensitivityResult as DominantSensitivityResult
    from jaxdfm.analysis.dominant import DominantUnitsResult as DominantUnitsResult
    from jaxdfm.analysis.dominant import RollingDominantResult as RollingDominantResult
    from jaxdfm.analysis.dominant import dominant_sensitivity as dominant_sensitivity
    from jaxdfm.analysis.dominant import dominant_units as dominant_units
    from jaxdfm.analysis.dominant import rolling_dominant_units as rolling_dominant_units
    from jaxdfm.analysis.dominant import thresholded_covariance as thresholded_covariance
    from jaxdfm.analysis.dynamic_pca import DynamicFactorNumberResult as DynamicFactorNumberResult
    from jaxdfm.analysis.dynamic_pca import DynamicPCAResult as DynamicPCAResult
    from jaxdfm.analysis.dynamic_pca import dynamic_pca as dynamic_pca
    from jaxdfm.analysis.dynamic_pca import select_dynamic_factors as select_dynamic_factors
    from jaxdfm.analysis.factor_number import FactorNumberResult as FactorNumberResult
    from jaxdfm.analysis.factor_number import select_factors as select_factors
    from jaxdfm.analysis.forecasting import Backtest as Backtest
    from jaxdfm.analysis.forecasting import ForecastComparison as ForecastComparison
    from jaxdfm.analysis.forecasting import Vintage as Vintage
    from jaxdfm.analysis.forecasting import backtest as backtest
    from jaxdfm.analysis.forecasting import compare_forecasts as compare_forecasts
    from jaxdfm.analysis.forecasting import read_vintage as read_vintage
    from jaxdfm.analysis.multitest import adjust_pvalues as adjust_pvalues
    from jaxdfm.analysis.multitest import simes_pvalue as simes_pvalue
    from jaxdfm.analysis.multitest import step_up_down as step_up_down
    from jaxdfm.analysis.pca import PCAResult as PCAResult
    from jaxdfm.analysis.pca import pca as pca
    from jaxdfm.analysis.prepare import prepare as prepare
    from jaxdfm.analysis.rotation import RotatedFactors as RotatedFactors
    from jaxdfm.analysis.rotation import RotationBootstrap as RotationBootstrap
    from jaxdfm.analysis.stepdown import StepDownResult as StepDownResult
    from jaxdfm.analysis.stepdown import romano_wolf as romano_wolf
    from jaxdfm.analysis.symmetry import SymmetryTest as SymmetryTest
    from jaxdfm.analysis.symmetry import symmetry_test as symmetry_test
    from jaxdfm.data.read import read_panel as read_panel
    from jaxdfm.simulation.studies import StudyResult as StudyResult
    from jaxdfm.simulation.sweep import SweepResult as SweepResult
    from jaxdfm.simulation.sweep import load_sweep as load_sweep
    from jaxdfm.simulation.sweep import sweep as sweep
else:

    def __getattr__(name: str) -> Any:
        if name in ("core", "simulation"):
            return import_module(f"jaxdfm.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxdfm' has no attribute {name!r}")
        return getattr(import_module(f"jaxdfm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "core", "simulation"])
