"""Principal components and the number of factors."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxdfm
from benchmarks._harness import Speed, timed


def factor_panel(periods: int, series: int, factors: int = 5, seed: int = 0) -> np.ndarray:
    """Normal factors, loadings and noise. It is built in place, so that peak memory is the method's."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((periods, series))
    loadings = rng.standard_normal((factors, series))
    for row in x:
        row += rng.standard_normal(factors) @ loadings
    return x


def _beside_scikit_learn(
    job: str, x: Any, factors: int, standardize: bool, solvers: dict, repeats: int
) -> Speed:
    """Against the fastest of these solvers that agrees. NumPy standardises faster than StandardScaler."""
    from sklearn.decomposition import PCA

    def theirs(options: dict) -> np.ndarray:
        values = np.asarray(x)
        values = values / values.std(axis=0, ddof=1) if standardize else values
        return PCA(factors, random_state=0, **options).fit_transform(values)

    ours, times = timed(lambda: jaxdfm.pca(x, factors, standardize), repeats), {}
    for name, options in solvers.items():
        peer = timed(partial(theirs, options), repeats)
        scores = peer.value / peer.value.std(axis=0, ddof=1)
        if abs(abs(scores) - abs(ours.value.factors.to_numpy())).max() < 1e-8:
            times[name] = peer.warm
    assert "arpack" in times
    best = min(times, key=times.__getitem__)
    return Speed(job, f"scikit-learn ({best})", ours.first, ours.warm, times[best], "factors to 1e-8", 2)


def speed_pca() -> Speed:
    # The other solvers are far slower here: "full" takes a whole SVD, and "covariance_eigh" forms N × N.
    solvers = {
        "arpack": {"svd_solver": "arpack"},
        "randomized": {"svd_solver": "randomized"},
        "randomized, 3 iterations": {"svd_solver": "randomized", "iterated_power": 3},
        "randomized, 2 iterations": {"svd_solver": "randomized", "iterated_power": 2},
    }
    return _beside_scikit_learn("pca, N=20,000, T=500, k=5", factor_panel(500, 20_000), 5, False, solvers, 3)


if "JAXDFM_REFERENCE" in os.environ:

    def speed_real_pca() -> Speed:
        file = Path(os.environ["JAXDFM_REFERENCE"]) / "data/as-downloaded/fredmd_2019-10.csv"
        x = jaxdfm.prepare(jaxdfm.read_panel(file), start="1960-01", end="2019-06")
        solvers = {name: {"svd_solver": name} for name in ("arpack", "covariance_eigh", "full")}
        return _beside_scikit_learn("pca, FRED-MD (714 × 122), k=8", x, 8, True, solvers, 50)


def scale_growing_windows() -> None:
    """pca on 100 growing windows, N=10, T=200 to 299, compilation included"""
    x = factor_panel(299, 10)
    assert all(jaxdfm.pca(x[:periods], 2).converged for periods in range(200, 300))


def scale_pca() -> None:
    """pca, N=100,000, T=500, k=5 (under 3 GB)"""
    assert jaxdfm.pca(factor_panel(500, 100_000), 5).explained.sum() > 0.7


def _job(method: str, *arguments: int) -> Callable[..., Callable[[], object]]:
    return lambda N, T: partial(getattr(jaxdfm, method), factor_panel(T, N), *arguments)


def _fill_job(N: int, T: int) -> Callable[[], object]:
    x = factor_panel(T, N)
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    return partial(jaxdfm.pca, x, 5, missing="em")


GROWTH = {
    "pca": (_job("pca", 5), {"N": 200, "T": 200}),
    "pca with EM fill": (_fill_job, {"N": 200, "T": 200}),
    "select_factors": (_job("select_factors"), {"N": 200, "T": 200}),
    "dynamic_pca": (_job("dynamic_pca", 3), {"N": 100, "T": 200}),
    "select_dynamic_factors": (_job("select_dynamic_factors"), {"N": 100, "T": 200}),
}


def float32_decisions() -> list[tuple[str, int, int]]:
    rng, static, dynamic = np.random.default_rng(0), [], []
    for seed in range(200):
        # Factors weak enough that the criteria are often in doubt.
        x = factor_panel(100, 50, 3, seed) + rng.uniform(2, 6) * rng.standard_normal((100, 50))
        counts = [jaxdfm.select_factors(x, dtype=dtype).counts for dtype in ("float64", "float32")]
        static += list(counts[0] != counts[1])
        if seed < 40:
            found = [jaxdfm.select_dynamic_factors(x, dtype=dtype).count for dtype in ("float64", "float32")]
            dynamic.append(found[0] != found[1])
    return [
        ("number of static factors, six criteria", sum(static), len(static)),
        ("number of dynamic factors", sum(dynamic), len(dynamic)),
    ]
