"""Forecasting in practice: vintages of data, backtests and comparisons of accuracy."""

from jaxdfm.analysis.forecasting._comparison import ForecastComparison, compare_forecasts

__all__ = ["ForecastComparison", "compare_forecasts"]
