"""The parametric dynamic factor model: fitting, model selection, inference, forecasts and storage."""

from jaxdfm.analysis.dfm._bootstrap import DfmBootstrap
from jaxdfm.analysis.dfm._dynamics_test import DynamicsTest
from jaxdfm.analysis.dfm._estimate import at_parameters, checked_effort, estimate, fit_dfm, load_dfm, refit
from jaxdfm.analysis.dfm._news import News, NowcastPath, labelled_vintages, monthly_and_quarterly
from jaxdfm.analysis.dfm._nowcast import Nowcast
from jaxdfm.analysis.dfm._problem import Problem, on_other_data, pose
from jaxdfm.analysis.dfm._result import DfmFit
from jaxdfm.analysis.dfm._search import Effort
from jaxdfm.analysis.dfm._selection import DfmSelection, select_dfm
from jaxdfm.analysis.dfm._spectrum import SpectrumResult, fit_spectrum
from jaxdfm.analysis.dfm._target import as_period, column_of, common_calendar, is_quarterly, period_at

__all__ = [
    "DfmBootstrap",
    "DfmFit",
    "DfmSelection",
    "DynamicsTest",
    "News",
    "Nowcast",
    "NowcastPath",
    "SpectrumResult",
    "fit_dfm",
    "fit_spectrum",
    "load_dfm",
    "select_dfm",
]
