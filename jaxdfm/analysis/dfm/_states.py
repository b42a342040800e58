"""What a panel says about the factors and about its own future, at given parameters."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxdfm._runtime import precision, to_numpy
from jaxdfm.analysis.dfm._problem import Problem
from jaxdfm.analysis.dfm._projection import companion, side_by_side
from jaxdfm.analysis.dfm._shapes import shared_shape
from jaxdfm.core import dfm


class States:
    """The smoother, the filter and the forecasts of one panel, each computed when first asked for."""

    def __init__(self, problem: Problem, params: dfm.AnyParameters, values: np.ndarray) -> None:
        self.values, self.params, self.weights = values, params, problem.weights
        shape = shared_shape(problem, [values], exact=True)
        if self.weights is not None and shape.layout is not None:
            # Forecasts between the ends of quarters need the months before the oldest pivot too.
            reach, slots, groups, size = shape.layout
            shape = shape._replace(layout=dfm.Layout(reach + 2, slots, groups + 2 * len(self.weights), size))
        self._shape = shape._replace(model=shape.model._replace(intercepts=None))

    @cached_property
    def arguments(self) -> tuple[Any, ...]:
        """The parameters, the panel and its schedule, in their shared shape."""
        panel = self._shape.panel(self.values)
        with precision(panel.dtype):
            return self._shape.params(self.params, panel.dtype), panel, self._shape.plan(panel)

    @cached_property
    def _windows(self) -> tuple[float, dfm.Posterior]:
        with precision(self.values.dtype):
            loglik, (moments, regression) = to_numpy(dfm.window_posterior(*self.arguments))
        steps = len(moments) - self._shape.periods + len(self.values)
        return float(loglik), dfm.Posterior(moments[:steps], regression[:steps])

    @property
    def loglik(self) -> float:
        return self._windows[0]

    @cached_property
    def smoothed(self) -> dfm.Smoothed:
        return dfm.summarise_windows(self.params.loadings, self._windows[1], self.weights, len(self.values))

    @cached_property
    def filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """The filtered factors, and the one-step prediction errors."""
        with precision(self.values.dtype):
            factors, errors = to_numpy(dfm.filtered(*self.arguments))
        return factors[: len(self.values)], errors[: len(self.values), self._shape.extra :]

    def forecast(self, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and the variance of each series in the next periods, and the mean of the factors.

        It is a small recursion, in NumPy so that no horizon compiles.
        """
        loadings, dynamics, variance, noise_dynamics = (np.asarray(leaf, float) for leaf in self.params[:4])
        (lags, series, factors), posterior = loadings.shape, self._windows[1]
        moments, steps = np.asarray(posterior.moments[-1], float), len(posterior.moments)
        places = np.arange(1, len(moments)).reshape(-1, posterior.regression.shape[1])[:, :factors]
        blocks, places = len(places), places.ravel()
        state, spread = moments[0, places], _covariances(moments)[np.ix_(places, places)]
        transition, shocks = companion(dynamics, blocks), np.diag(np.arange(len(places)) < factors)

        # A series is a weighted sum of its last monthly values: for a monthly one, of just the last.
        count = max(noise_dynamics.shape[1], 1 if self.weights is None else 5)
        sums, rows = np.tile(np.eye(1, count), (series, 1)), np.zeros((series, len(places)))
        if self.weights is not None:
            sums[-len(self.weights) :, :5] = self.weights
        for lag in np.flatnonzero(sums.any(axis=0)):
            rows[:, lag * factors : (lag + lags) * factors] += sums[:, lag, None] * side_by_side(loadings)
        moves = companion(noise_dynamics[..., None, None], count)
        ended, noise, noise_spread, cross = self._last_noise(moves, blocks)
        cross = cross[..., places]

        means, variances, paths = [], [], []
        for step in range(ended.min() + 1, steps + horizon):
            due = ended < step
            noise[due] = (moves[due] @ noise[due, :, None])[..., 0]
            noise_spread[due] = moves[due] @ noise_spread[due] @ moves[due].swapaxes(1, 2)
            noise_spread[due, 0, 0] += variance[due]
            cross[due] = moves[due] @ cross[due]
            if step >= steps:
                state, spread = transition @ state, transition @ spread @ transition.T + shocks
                cross = cross @ transition.T
                shared, own = (np.einsum("nl,nlk->nk", sums, array) for array in (cross, noise_spread))
                means.append(rows @ state + (sums * noise).sum(axis=1))
                variances.append(((rows @ spread + 2 * shared) * rows).sum(axis=1) + (own * sums).sum(axis=1))
                paths.append(state[:factors])
        return np.array(means), np.maximum(variances, 0), np.array(paths)

    def _last_noise(self, moves: np.ndarray, blocks: int) -> tuple[np.ndarray, ...]:
        """Each series' last step, and its noise there and before, given the panel.

        Returns the steps, and the noise's means, covariances, and covariances with the final window.
        """
        (series, count, _), posterior, plan = moves.shape, self._windows[1], self.arguments[2]
        (steps, size, _), block = posterior.moments.shape, posterior.regression.shape[1]
        means, spreads = np.zeros((series, count)), np.zeros((series, count, count))
        cross = np.zeros((series, count, size))
        if plan.rows is None:  # nothing need be known about white noise
            return np.full(series, steps - 1), means, spreads, cross
        ended, known, functions = dfm.last_noise(self.params, self.values, plan, count, blocks)
        for short in np.flatnonzero(~known[:, : self.params.noise_dynamics.shape[1]].all(axis=1)):
            # Its noise from before it began is predicted from what there is.
            lyapunov = np.eye(count**2) - np.kron(moves[short], moves[short])
            stationary = self.params.noise_variance[short] * np.linalg.inv(lyapunov)[:, 0].reshape(
                count, count
            )
            given = stationary[known[short]]
            slopes = np.linalg.solve(given[:, known[short]], given).T
            functions[short], spreads[short] = (
                slopes @ functions[short, known[short]],
                stationary - slopes @ given,
            )

        with_final = _covariances(np.asarray(posterior.moments[-1], float))
        for step in range(steps - 1, ended.min() - 1, -1):
            moments, here = np.asarray(posterior.moments[step], float), ended == step
            means[here] = functions[here] @ moments[0]
            spreads[here] += functions[here] @ _covariances(moments) @ functions[here].swapaxes(1, 2)
            cross[here] = functions[here] @ with_final
            shared = np.delete(with_final, np.s_[1 : 1 + block], axis=0)
            with_final = np.concatenate([shared, posterior.regression[step - 1] @ shared])
        return ended, means, spreads, cross


def _covariances(moments: np.ndarray) -> np.ndarray:
    return moments - np.outer(moments[0], moments[0])
