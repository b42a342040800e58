"""The forecasts that a model has to beat: an autoregression, and the mean."""

import numpy as np

_MOST_LAGS = 4
_ROWS_PER_COEFFICIENT = 4


def autoregression(values: np.ndarray, length: int, order: int | None) -> np.ndarray:
    """The series continued to ``length`` periods, with every gap replaced by its iterated forecast.

    The autoregression has a constant and is fitted by least squares to the periods that have all their lags.
    Without an ``order``, BIC chooses one from 0 to 4 on a common sample, and it is then fitted to its own.
    A sample that is too short for an order takes the next lower.
    """
    mean = np.nanmean(values)
    path = np.full(max(length, len(values)), np.nan)
    path[: len(values)] = values - mean
    most = _MOST_LAGS if order is None else order
    while most and len(_rows(path, most)) < _ROWS_PER_COEFFICIENT * (most + 1):
        most -= 1
    if order is None and most:
        rows = _rows(path, most)
        # With the response last, the triangle's last column holds what each further lag explains.
        explained = np.asarray(np.linalg.qr(rows, mode="r"))[1:, -1] ** 2
        squares = np.maximum(explained[::-1].cumsum()[::-1], np.finfo(float).tiny)
        most = int(np.argmin(len(rows) * np.log(squares) + np.log(len(rows)) * np.arange(most + 1)))
    rows = _rows(path, most)
    constant, *slopes = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    path = np.r_[np.zeros(most), path]
    for gap in np.flatnonzero(np.isnan(path)):
        path[gap] = constant + path[gap - most : gap][::-1] @ slopes
    return mean + path[most:]


def _rows(values: np.ndarray, order: int) -> np.ndarray:
    """(1, x_{t−1}, …, x_{t−order}, x_t) for each period that has them all."""
    count = max(len(values) - order, 0)
    lags = [values[order - lag :][:count] for lag in (*range(1, order + 1), 0)]
    rows = np.column_stack([np.ones(count), *lags])
    return rows[~np.isnan(rows).any(axis=1)]
