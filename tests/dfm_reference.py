"""The factor model in plain NumPy and in statsmodels, to check jaxdfm against."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

from jaxdfm._runtime import kernel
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


def joint_covariance(params, periods, weights=None):
    """The covariance of (x_1, f_1, x_2, f_2, …), as an array (T, N + r, T, N + r)."""
    if weights is not None:
        monthly = joint_covariance(params, periods + 4)
        series, size = len(params.noise_variance), monthly.shape[1]
        every = np.tile(np.eye(1, 5), (size, 1))
        every[series - len(weights) : series] = weights
        sums = np.einsum("il,ltu->itu", every, [np.eye(periods, periods + 4, 4 - lag) for lag in range(5)])
        return np.einsum("itu,uivj,jsv->tisj", sums, monthly, sums, optimize=True)
    design, transition, shocks = state_space(params)
    design = np.vstack([design, np.eye(params.loadings.shape[2], len(transition))])
    state, lagged = solve_discrete_lyapunov(transition, shocks), []
    for _ in range(periods):
        lagged.append(design @ state @ design.T)
        state = transition @ state
    blocks = [[lagged[t - u] if t >= u else lagged[u - t].T for u in range(periods)] for t in range(periods)]
    return np.array(blocks).swapaxes(1, 2)


def conditioned(params, x, weights=None):
    """The log density of the observed values, and the means and variances of (x_t, f_t) given them."""
    values = np.pad(x, ((0, 0), (0, params.loadings.shape[2])), constant_values=np.nan)
    covariance = joint_covariance(params, len(x), weights).reshape(values.size, -1)
    seen = ~np.isnan(values.ravel())
    observed, inner = values.ravel()[seen], covariance[seen][:, seen]
    slopes = np.linalg.solve(inner, covariance[seen]).T
    loglik = -0.5 * (np.linalg.slogdet(2 * np.pi * inner)[1] + observed @ np.linalg.solve(inner, observed))
    variances = np.diag(covariance) - (slopes * covariance[:, seen]).sum(axis=1)
    return loglik, (slopes @ observed).reshape(values.shape), variances.reshape(values.shape)


def draw(params, periods, seed):
    design, transition, shocks = state_space(params)
    noise = np.random.default_rng(seed).normal(size=(periods + 100, len(shocks))) * np.sqrt(np.diag(shocks))
    for period in range(1, len(noise)):
        noise[period] += transition @ noise[period - 1]
    return noise[100:] @ design.T


def by_quarter(x, weights, first=2):
    """The last series as aggregates in every third month from ``first``, and missing otherwise."""
    x = np.array(x)
    for column, row in zip(x.T[-len(weights) :], weights, strict=True):
        column[:] = np.where(np.arange(len(x)) % 3 == first, np.convolve(column, row)[: len(x)], np.nan)
    return x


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


def in_dynamic_factor_mq(fit):
    """The fit's model as a DynamicFactorMQ of ``fit.data``, and the parameters as its vector."""
    problem, params, loadings = fit._problem, fit.params, fit.loadings
    names, series = list(map(str, loadings.columns)), list(map(str, loadings.index))
    owners = np.array(problem.factor_blocks or [0] * len(names))
    orders = np.array(problem.factor_orders or [problem.order] * len(names))
    free = dict(zip(series, problem.model.loadings[0], strict=True))
    model = DynamicFactorMQ(
        fit.data.set_axis(series, axis=1),
        k_endog_monthly=len(series) - len(problem.aggregation),
        factors={one: np.array(names)[free[one]].tolist() for one in series},
        factor_orders={
            tuple(np.array(names)[owners == block].tolist()): int(orders[owners == block][0])
            for block in np.unique(owners)
        },
        idiosyncratic_ar1=bool(problem.noise_order),
        standardize=False,
    )
    model.ssm.tolerance = 0
    values = {}
    for j, factor in enumerate(names):
        values |= {f"loading.{factor}->{one}": params.loadings[0, i, j] for i, one in enumerate(series)}
        for lag, matrix in enumerate(params.dynamics):
            values |= {f"L{lag + 1}.{factor}->{other}": matrix[k, j] for k, other in enumerate(names)}
        for block in range(len(names)):
            values |= {f"fb({block}).cov.chol[{j + 1},{k + 1}]": float(j == k) for k in range(j + 1)}
    for one, variance, slopes in zip(series, params.noise_variance, params.noise_dynamics, strict=True):
        values |= {f"sigma2.{one}": variance} | {f"L1.eps_{kind}.{one}": slopes.sum() for kind in "MQ"}
    return model, np.array([values[name] for name in model.param_names], float)
