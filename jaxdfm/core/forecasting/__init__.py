"""Tests of forecast accuracy."""

from jaxdfm.core.forecasting._accuracy import (
    STATISTICS,
    ConfidenceSet,
    DieboldMariano,
    diebold_mariano,
    model_confidence_set,
    resampled_means,
)

__all__ = ["ConfidenceSet", "DieboldMariano", "diebold_mariano", "model_confidence_set"]
