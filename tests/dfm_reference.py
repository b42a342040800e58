"""The factor model in plain NumPy and in statsmodels, to check jaxdfm against."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

from jaxdfm._runtime._jit import kernel
from jaxdfm.core.dfm import Parameters

compiled = kernel(quick_compile=True)


def random_parameters(seed, series, factors, order=1, lags=0, noise_order=0):
    rng = np.random.default_rng(seed)
    return Parameters(
        rng.normal(size=(lags + 1, series, factors)),
        rng.uniform(-0.9, 0.9, (order, factors, factors)) / max(order * factors, 1),
        rng.uniform(0.5, 1.5, series),
        rng.uniform(-0.9, 0.9, (series, noise_order)) / max(noise_order, 1),
    )


def state_space(params):
    """(Z, F, Q) for the state of all factor lags followed by all noise lags."""
    loadings, dynamics, variance, noise = (np.asarray(leaf, float) for leaf in params)
    lags, series, factors = loadings.shape
    first, second = max(lags, len(dynamics)) * factors, max(noise.shape[1], 1) * series
    transition = np.zeros((first + second,) * 2)
    transition[:first, :first], transition[first:, first:] = (
        np.eye(first, k=-factors),
        np.eye(second, k=-series),
    )
    for lag, matrix in enumerate(dynamics):
        transition[:factors, lag * factors :][:, :factors] = matrix
    for lag, column in enumerate(noise.T):
        transition[first : first + series, first + lag * series :][:, :series] = np.diag(column)
    design = np.hstack([*loadings, np.zeros((series, first - lags * factors)), np.eye(series, second)])
    shocks = np.r_[np.ones(factors), np.zeros(first - factors), variance, np.zeros(second - series)]
    return design, transition, np.diag(shocks)


def joint_covariance(params, periods):
    """The covariance of (x_1, f_1, x_2, f_2, …), as an array (T, N + r, T, N + r)."""
    design, transition, shocks = state_space(params)
    design = np.vstack([design, np.eye(params.loadings.shape[2], len(transition))])
    state, lagged = solve_discrete_lyapunov(transition, shocks), []
    for _ in range(periods):
        lagged.append(design @ state @ design.T)
        state = transition @ state
    blocks = [[lagged[t - u] if t >= u else lagged[u - t].T for u in range(periods)] for t in range(periods)]
    return np.array(blocks).swapaxes(1, 2)


def conditioned(params, x):
    """The log density of the observed values, and the means and variances of (x_t, f_t) given them."""
    values = np.pad(x, ((0, 0), (0, params.loadings.shape[2])), constant_values=np.nan)
    covariance, seen = joint_covariance(params, len(x)).reshape(values.size, -1), ~np.isnan(values.ravel())
    observed, inner = values.ravel()[seen], covariance[seen][:, seen]
    weights = np.linalg.solve(inner, covariance[seen]).T
    loglik = -0.5 * (np.linalg.slogdet(2 * np.pi * inner)[1] + observed @ np.linalg.solve(inner, observed))
    variances = np.diag(covariance) - (weights * covariance[:, seen]).sum(axis=1)
    return loglik, (weights @ observed).reshape(values.shape), variances.reshape(values.shape)


def draw(params, periods, seed):
    design, transition, shocks = state_space(params)
    noise = np.random.default_rng(seed).normal(size=(periods + 100, len(shocks))) * np.sqrt(np.diag(shocks))
    for period in range(1, len(noise)):
        noise[period] += transition @ noise[period - 1]
    return noise[100:] @ design.T


def with_gaps(x, seed, share=0.1):
    """Scattered gaps, an empty row, a late start and two early ends."""
    x = np.where(np.random.default_rng(seed).random(x.shape) < share, np.nan, x)
    x[len(x) // 2], x[:4, 0], x[-3:, 1], x[-1, 2] = np.nan, np.nan, np.nan, np.nan
    return x


def in_statsmodels(params, x):
    """The same model as a DynamicFactor, and the parameters as its vector."""
    loadings, dynamics, variance, noise = (np.asarray(leaf, float) for leaf in params)
    model = DynamicFactor(np.asarray(x), loadings.shape[2], len(dynamics), error_order=noise.shape[1])
    return model, np.r_[loadings.ravel(), variance, np.hstack(dynamics).ravel(), noise.ravel()]
