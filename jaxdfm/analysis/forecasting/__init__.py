"""Forecasting in practice: vintages of data, backtests and comparisons of accuracy."""

from jaxdfm.analysis.forecasting._comparison import ForecastComparison, compare_forecasts
from jaxdfm.analysis.forecasting._vintage import Vintage, read_vintage

__all__ = ["ForecastComparison", "Vintage", "compare_forecasts", "read_vintage"]
