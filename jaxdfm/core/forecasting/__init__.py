"""Tests of forecast accuracy, and the batches behind news and backtests."""

from jaxdfm.core.forecasting._accuracy import (
    STATISTICS,
    ConfidenceSet,
    DieboldMariano,
    diebold_mariano,
    model_confidence_set,
    resampled_means,
)
from jaxdfm.core.forecasting._news import expectations_each, nowcast_each

__all__ = ["ConfidenceSet", "DieboldMariano", "diebold_mariano", "model_confidence_set"]
