"""A mixed panel with known truth, and nowcasts and news from the joint covariance of all its values."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov, toeplitz
from scipy.signal import lfilter

GROWTH = [1, 2, 3, 2, 1]
BLOCKS = {"all": [*"abcdef", "gdp"], "real": [*"abc", "gdp"]}


def economy(months=120, seed=0):
    """Six monthly series and one quarterly, each in units of its own, from a global and a real factor."""
    rng = np.random.default_rng(seed)
    factors = lfilter([1], [1, -0.7], rng.normal(size=(months + 50, 2)), axis=0)
    loadings = np.array([[1, 0.8, 0.6, 0.9, 0.7, -0.8, 0.7], [0.7, -0.6, 0.8, 0, 0, 0, 0.5]])
    values = factors @ loadings + lfilter([0.8], [1, -0.3], rng.normal(size=(months + 50, 7)), axis=0)
    values[:, -1] = lfilter(GROWTH, [3], values[:, -1])
    index = pd.period_range("2000-01", periods=months, freq="M")
    table = pd.DataFrame(values[50:] * [1, 10, 0.1, 2, 3, 5, 0.5] + np.arange(7), index, BLOCKS["all"])
    quarterly = table.loc[index.month % 3 == 0, ["gdp"]]
    return table.iloc[:, :-1], quarterly.set_axis(quarterly.index.asfreq("Q"))


def on_grid(monthly, quarterly, months):
    """Both frequencies in one table with these rows."""
    return monthly.join(quarterly.set_axis(quarterly.index.asfreq("M", "end")), how="outer").reindex(months)


def covariance(params, periods, quarterly=1):
    """Of all values in row-major order, for VAR(1) factors and AR(1) noise."""
    (loadings,), (dynamics,), variances, slopes = (np.asarray(leaf) for leaf in params)
    count, length = len(loadings), periods + 4
    state = solve_discrete_lyapunov(dynamics, np.eye(len(dynamics)))
    ahead = [loadings @ np.linalg.matrix_power(dynamics, lag) @ state @ loadings.T for lag in range(length)]
    latent = np.array(
        [[ahead[t - s] if t >= s else ahead[s - t].T for s in range(length)] for t in range(length)]
    )
    for i, (variance, (slope,)) in enumerate(zip(variances, slopes, strict=True)):
        latent[:, :, i, i] += variance / (1 - slope**2) * toeplitz(slope ** np.arange(length))
    taps = [GROWTH if i >= count - quarterly else [1] for i in range(count)]
    filters = np.array([lfilter(one, [1], np.eye(length), axis=0)[4:] for one in taps])
    joint = np.einsum("itu,uvij,jsv->tisj", filters, latent, filters, optimize=True)
    return joint.reshape(periods * count, -1)


def conditional(fit, table):
    """Every value's mean in its own units, and the covariance of all, given those that the table has."""
    scale = np.tile(fit.scale.to_numpy(), len(table))
    joint = covariance(fit.params, len(table)) * np.outer(scale, scale)
    values = (table - fit.mean).to_numpy().ravel()
    seen = ~np.isnan(values)
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[seen]).T
    means = pd.DataFrame((gain @ values[seen]).reshape(table.shape), table.index, table.columns)
    return means + fit.mean, joint - gain @ joint[seen]
