"""Forecasts, impulse responses and roots. They are small recursions, in NumPy so that no horizon compiles."""

import numpy as np

from jaxdfm.core.dfm import Parameters, Posterior, inner_gaps


def companion(coefficients: np.ndarray, blocks: int) -> np.ndarray:
    """The transition matrix of (y_t, …, y_{t−blocks+1}), for VAR coefficients of shape (…, p, r, r)."""
    *batch, order, size, _ = coefficients.shape
    matrix = np.tile(np.eye(blocks * size, k=-size), (*batch, 1, 1))
    matrix[..., :size, : order * size] = _side_by_side(coefficients)
    return matrix


def largest_roots(coefficients: np.ndarray) -> np.ndarray:
    """The largest modulus of an eigenvalue of the `companion` matrix. Stationarity means less than one."""
    if coefficients.shape[-3] == 0:
        return np.zeros(coefficients.shape[:-3])
    return abs(np.linalg.eigvals(companion(coefficients, coefficients.shape[-3]))).max(axis=-1)


def impulse_responses(params: Parameters, horizon: int) -> np.ndarray:
    """(…, horizon + 1, r, N): how each series responds to a unit shock to each factor."""
    lags, _, factors = params.loadings.shape[-3:]
    transition = companion(np.asarray(params.dynamics), max(lags, params.dynamics.shape[-3]))
    loadings = _side_by_side(np.asarray(params.loadings))
    state, responses = np.eye(transition.shape[-1], factors), []
    for _ in range(horizon + 1):
        responses.append((loadings @ state[..., : lags * factors, :]).swapaxes(-1, -2))
        state = transition @ state
    return np.stack(responses, axis=-3)


def forecast(
    params: Parameters, values: np.ndarray, posterior: Posterior, slots: int, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each series in the next periods, given the panel and the parameters."""
    loadings, dynamics, variance, noise_dynamics = (np.asarray(leaf, float) for leaf in params)
    lags, series, factors = loadings.shape
    moments = np.asarray(posterior.moments[-1], float)
    blocks = (len(moments) - 1) // (factors + slots)
    places = 1 + np.arange(blocks * (factors + slots)).reshape(blocks, -1)[:, :factors].ravel()
    state, spread = moments[0, places], _covariances(moments)[np.ix_(places, places)]
    transition, shocks = companion(dynamics, blocks), np.diag(np.arange(len(places)) < factors)
    rows = np.pad(_side_by_side(loadings), ((0, 0), (0, (blocks - lags) * factors)))

    # White noise is an AR(1) with coefficient zero, about whose last value nothing need be known.
    noise, noise_spread, cross = (
        np.zeros((series, 1)),
        np.zeros((series, 1, 1)),
        np.zeros((series, 1, len(moments))),
    )
    ended = np.full(series, len(values) - 1)
    if noise_dynamics.size:
        ended = len(values) - 1 - (~np.isnan(values[::-1])).argmax(axis=0)
        noise, noise_spread, cross = _last_noise(loadings, noise_dynamics.shape[1], values, posterior, ended)
    cross = cross[..., places]
    steps = companion(noise_dynamics[..., None, None], noise.shape[1])

    means, variances = [], []
    for period in range(ended.min() + 1, len(values) + horizon):
        due = ended < period
        noise[due] = (steps[due] @ noise[due, :, None])[..., 0]
        noise_spread[due] = steps[due] @ noise_spread[due] @ steps[due].swapaxes(1, 2)
        noise_spread[due, 0, 0] += variance[due]
        cross[due] = steps[due] @ cross[due]
        if period >= len(values):
            state, spread = transition @ state, transition @ spread @ transition.T + shocks
            cross = cross @ transition.T
            means.append(rows @ state + noise[:, 0])
            variances.append(((rows @ spread + 2 * cross[:, 0]) * rows).sum(axis=1) + noise_spread[:, 0, 0])
    return np.array(means), np.maximum(variances, 0)


def _last_noise(
    loadings: np.ndarray, order: int, values: np.ndarray, posterior: Posterior, ended: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each series' last ``order`` noise terms up to its last observation, given the panel.

    Returns their means, their covariances, and their covariances with the final window.
    """
    lags, series, factors = loadings.shape
    block, size = posterior.regression.shape[1], posterior.moments.shape[1]
    missing = np.isnan(values)
    slot = np.cumsum(inner_gaps(missing), axis=1) - 1
    # Each noise term is a linear function of the window in which its series ends.
    weights, everyone = np.zeros((series, order, size)), np.arange(series)
    for lag in range(order):
        gap, first = missing[ended - lag, everyone], 1 + lag * block
        weights[:, lag, 0] = np.where(gap, 0, values[ended - lag, everyone])
        weights[gap, lag, first + factors + slot[ended - lag, everyone][gap]] = 1
        for delay in range(lags):
            weights[:, lag, first + delay * block :][:, :factors] = -loadings[delay]

    means, spreads, cross = (
        np.zeros((series, order)),
        np.zeros((series, order, order)),
        np.zeros_like(weights),
    )
    with_final = _covariances(np.asarray(posterior.moments[-1], float))
    for period in range(len(values) - 1, ended.min() - 1, -1):
        moments, here = np.asarray(posterior.moments[period], float), ended == period
        means[here] = weights[here] @ moments[0]
        spreads[here] = weights[here] @ _covariances(moments) @ weights[here].swapaxes(1, 2)
        cross[here] = weights[here] @ with_final
        shared = np.delete(with_final, np.s_[1 : 1 + block], axis=0)
        with_final = np.concatenate([shared, posterior.regression[period - 1] @ shared])
    return means, spreads, cross


def _covariances(moments: np.ndarray) -> np.ndarray:
    return moments - np.outer(moments[0], moments[0])


def _side_by_side(blocks: np.ndarray) -> np.ndarray:
    *batch, count, rows, columns = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*batch, rows, count * columns)
