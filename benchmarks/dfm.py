"""The parametric factor model beside statsmodels.

``python -m benchmarks.dfm`` compares the maxima of the two on simulated panels, which takes some minutes.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxdfm
from benchmarks._harness import Speed, timed


def simulated(
    N: int, T: int, factors: int, seed: int = 0, *, noise_slope: float = 0.0, gaps: float = 0.0
) -> np.ndarray:
    """A standardised panel with coupled VAR(1) factors and normal loadings."""
    rng = np.random.default_rng(seed)
    dynamics = np.diag(np.linspace(0.7, 0.3, factors)) + 0.1 * np.eye(factors, k=1)
    paths = rng.normal(size=(T + 100, factors))
    for period in range(1, len(paths)):
        paths[period] += dynamics @ paths[period - 1]
    noise = lfilter([1], [1, -noise_slope], rng.normal(size=(T + 100, N)), axis=0) * rng.uniform(0.7, 1.3, N)
    x = (paths @ rng.normal(size=(factors, N)) + noise)[100:]
    x[rng.random(x.shape) < gaps] = np.nan
    return (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0, ddof=1)


def _smoothed_fit(x: np.ndarray, factors: int) -> Any:
    """Both peers also smooth the factors when they fit."""
    fit = jaxdfm.fit_dfm(x, factors)
    assert fit.converged and len(fit.factors) == len(x)
    return fit


def _dynamic_factor(x: np.ndarray, factors: int, order: int = 1, noise_order: int = 0) -> Any:
    from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

    with warnings.catch_warnings(action="ignore"):
        model = DynamicFactor(x, factors, order, error_order=noise_order)
        return model.fit(maxiter=1000, disp=False, cov_type="none")


def speed_dynamic_factor() -> Speed:
    import statsmodels.tsa.statespace.dynamic_factor  # noqa: F401  (so that the import is not timed)

    x = simulated(20, 300, 2)
    ours, peer = timed(lambda: _smoothed_fit(x, 2), 10), timed(lambda: _dynamic_factor(x, 2), 0)
    gain = ours.value.loglik - peer.value.llf
    assert -1e-3 < gain < 1
    job, agreement = "Exact factor model, N=20, T=300, r=2", f"log-likelihood higher by {gain:.1e}"
    return Speed(job, "statsmodels DynamicFactor", ours.first, ours.warm, peer.warm, agreement, 200)


def speed_dynamic_factor_mq() -> Speed:
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    x = simulated(100, 500, 3)

    def peer_fit() -> Any:
        # Its default, AR(1) noise, is a larger model and far slower.
        model = DynamicFactorMQ(
            x, factors=1, factor_multiplicities=3, idiosyncratic_ar1=False, standardize=False
        )
        return model, model.fit(disp=False)

    ours, peer = timed(lambda: _smoothed_fit(x, 3), 10), timed(peer_fit, 1)
    # Its EM also fits the initial state, so its estimate is judged by the stationary likelihood, like ours.
    model, fitted = peer.value
    gain = ours.value.loglik - model.loglike(fitted.params)
    assert 0 <= gain < 10
    job, agreement = "Exact factor model, N=100, T=500, r=3", f"log-likelihood higher by {gain:.2g}"
    return Speed(job, "statsmodels DynamicFactorMQ", ours.first, ours.warm, peer.warm, agreement, 30)


def scale_wide() -> None:
    """Exact factor model, N=2,000, T=500, r=3"""
    _smoothed_fit(simulated(2000, 500, 3), 3)


def scale_long() -> None:
    """Exact factor model, N=50, T=35,000, r=3"""
    _smoothed_fit(simulated(50, 35_000, 3), 3)


def scale_standard_errors() -> None:
    """Information and sandwich standard errors of the factor model, N=250, T=500, r=3"""
    fit = jaxdfm.fit_dfm(simulated(250, 500, 3), 3)
    assert all(fit.to_frame(kind).notna().all(axis=None) for kind in ("information", "sandwich"))


def _fit_job(N: int, T: int) -> Callable[[], Any]:
    x = simulated(N, T, 2)
    return lambda: _smoothed_fit(x, 2)


def _errors_job(N: int, T: int) -> Callable[[], Any]:
    x = simulated(N, T, 2)
    return lambda: jaxdfm.fit_dfm(x, 2).standard_errors()


def _bootstrap_job(N: int, T: int, draws: int) -> Callable[[], Any]:
    fit = jaxdfm.fit_dfm(simulated(N, T, 2), 2)
    return lambda: fit.bootstrap(draws)


GROWTH = {
    "fit_dfm": (_fit_job, {"N": 100, "T": 300}),
    "fit_dfm, standard errors": (_errors_job, {"N": 20, "T": 300}),
    "fit_dfm, bootstrap": (_bootstrap_job, {"N": 20, "T": 300, "draws": 99}),
}


def float32_decisions() -> list[tuple[str, int, int]]:
    """How often float32 decides otherwise than float64, on 60 simulated panels."""
    decisions: dict[str, list[Any]] = {"float64": [], "float32": []}
    with warnings.catch_warnings(action="ignore", category=jaxdfm.JaxdfmWarning):
        for seed in range(60):
            x = simulated(20, 200, 2, seed)
            for dtype, made in decisions.items():
                fit = jaxdfm.fit_dfm(x, 2, dtype=dtype)
                made.append((fit.converged, fit.diagonal_dynamics_test().pvalue < 0.05))
    differing = np.not_equal(*decisions.values()).sum(axis=0)
    names = ("fit_dfm converges", "Diagonal factor dynamics rejected at 5%")
    return [(name, int(count), 60) for name, count in zip(names, differing, strict=True)]


def compare_maxima(panels: int = 5) -> pd.DataFrame:
    """Our maximum less DynamicFactor's from its own start, over simulated panels of each design."""
    designs = {
        "N=8, 2 factors": ((8, 2), (2, 1, 0), {}),
        "N=8, 2 factors, 15% missing": ((8, 2), (2, 1, 0), {"gaps": 0.15}),
        "N=8, 2 factors fitted to 1": ((8, 1), (2, 1, 0), {}),
        "N=8, 2 factors fitted to 3": ((8, 3), (2, 1, 0), {}),
        "N=4, 2 factors, VAR(2)": ((4, 2), (2, 2, 0), {}),
        "N=5, 1 factor, AR(1) noise": ((5, 1), (1, 1, 1), {"noise_slope": 0.5}),
    }
    rows = {}
    for name, ((N, true_factors), (factors, order, noise_order), options) in designs.items():
        gains = []
        for seed in range(panels):
            x = simulated(N, 120, true_factors, seed, **options)
            with warnings.catch_warnings(action="ignore", category=jaxdfm.JaxdfmWarning):
                ours = jaxdfm.fit_dfm(x, factors, order, noise_order=noise_order)
            gains.append(ours.loglik - _dynamic_factor(x, factors, order, noise_order).llf)
        rows[name] = {"panels": panels, "least gain": min(gains), "largest gain": max(gains)}
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    print(compare_maxima().to_string(float_format="{:.1e}".format))
