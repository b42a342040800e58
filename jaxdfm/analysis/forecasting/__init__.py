"""Forecasting in practice: vintages of data, backtests and comparisons of accuracy."""

from jaxdfm.analysis.forecasting._backtest import backtest
from jaxdfm.analysis.forecasting._backtest_result import Backtest
from jaxdfm.analysis.forecasting._comparison import ForecastComparison, compare_forecasts
from jaxdfm.analysis.forecasting._spec import read_spec
from jaxdfm.analysis.forecasting._vintage import Vintage, read_vintage

__all__ = ["Backtest", "ForecastComparison", "Vintage", "backtest", "compare_forecasts", "read_vintage"]
