"""Impulse responses and roots. They are small recursions, in NumPy so that no horizon compiles."""

from typing import Any

import numpy as np

from jaxdfm.core.dfm import AnyParameters


def companion(coefficients: np.ndarray, blocks: int) -> np.ndarray:
    """The transition matrix of (y_t, …, y_{t−blocks+1}), for VAR coefficients of shape (…, p, r, r)."""
    *batch, order, size, _ = coefficients.shape
    matrix = np.tile(np.eye(blocks * size, k=-size), (*batch, 1, 1))
    matrix[..., :size, : order * size] = side_by_side(coefficients)
    return matrix


def largest_roots(coefficients: np.ndarray) -> np.ndarray:
    """The largest modulus of an eigenvalue of the `companion` matrix. Stationarity means less than one."""
    if coefficients.shape[-3] == 0:
        return np.zeros(coefficients.shape[:-3])
    return abs(np.linalg.eigvals(companion(coefficients, coefficients.shape[-3]))).max(axis=-1)


def impulse_responses(params: AnyParameters, horizon: int, weights: Any = None) -> np.ndarray:
    """(…, horizon + 1, r, N): how each series responds to a unit shock to each factor.

    A quarterly series, which has ``weights``, responds as the aggregate that ends in each month.
    """
    lags, _, factors = params.loadings.shape[-3:]
    transition = companion(np.asarray(params.dynamics), max(lags, params.dynamics.shape[-3]))
    loadings = side_by_side(np.asarray(params.loadings))
    state, responses = np.eye(transition.shape[-1], factors), []
    for _ in range(horizon + 1):
        responses.append((loadings @ state[..., : lags * factors, :]).swapaxes(-1, -2))
        state = transition @ state
    monthly = np.stack(responses, axis=-3)
    if weights is not None:
        lagged = np.stack([np.eye(horizon + 1, k=-lag) for lag in range(5)])
        quarterly = monthly[..., -len(weights) :]
        quarterly[:] = np.einsum("ql,lht,...trq->...hrq", weights, lagged, quarterly, optimize=True)
    return monthly


def side_by_side(blocks: Any) -> np.ndarray:
    """[B_1 … B_lags], for blocks of shape (…, lags, rows, columns)."""
    *batch, count, rows, columns = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*batch, rows, count * columns)
