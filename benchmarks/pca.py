"""Principal components and the number of factors."""

from collections.abc import Callable
from functools import partial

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


def speed_pca() -> Speed:
    from sklearn.decomposition import PCA

    periods, series, factors = 500, 20_000, 5
    x = factor_panel(periods, series)
    ours = timed(lambda: jaxdfm.pca(x, factors, standardize=False))
    # The other solvers are far slower here: "full" takes a whole SVD, and "covariance_eigh" forms N × N.
    solvers = {
        "arpack": {"svd_solver": "arpack"},
        "randomized": {"svd_solver": "randomized"},
        "randomized, 3 iterations": {"svd_solver": "randomized", "iterated_power": 3},
        "randomized, 2 iterations": {"svd_solver": "randomized", "iterated_power": 2},
    }
    times = {}
    for name, options in solvers.items():
        peer = timed(partial(PCA(factors, random_state=0, **options).fit_transform, x), 2)
        scores = peer.value / peer.value.std(axis=0, ddof=1)
        if abs(abs(scores) - abs(ours.value.factors.to_numpy())).max() < 1e-8:
            times[name] = peer.warm
    assert "arpack" in times
    best = min(times, key=times.__getitem__)
    job = f"pca, N={series:,}, T={periods}, k={factors}"
    return Speed(job, f"scikit-learn ({best})", ours.first, ours.warm, times[best], "factors to 1e-8", 1)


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
