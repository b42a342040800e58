"""The symmetry tests against Hsu, Sim and Tsay's Algorithm 1 in NumPy."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import jaxdfm
from benchmarks._harness import Speed, Timing, timed
from jaxdfm._runtime._calls import as_key
from jaxdfm.core.symmetry._bootstrap import resample_rows
from jaxdfm.simulation.designs.symmetry import symmetry_panel

SERIES, PERIODS, LAGS, BLOCK, DRAWS = 1000, 500, 3, 8, 100
PEER = f"Algorithm 1 in NumPy, {DRAWS} draws"
TRIANGLE_FLOPS = LAGS * PERIODS * SERIES**2  # of one set of asymmetries, for the pairs i < j only


def _panel(periods: int, series: int, seed: int = 0, case: str = "A") -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(symmetry_panel(as_key(seed), periods, series, case=case))


def _algorithm_1(x: np.ndarray, resamples: np.ndarray) -> np.ndarray:
    """Scores as (lags, N, N), with running sums and one matrix product for each draw and lag."""

    def asymmetries(sample: np.ndarray) -> list[np.ndarray]:
        y = (sample - sample.mean(axis=0)) / sample.std(axis=0)
        products = (y[lag:].T @ y[:-lag] for lag in range(1, LAGS + 1))
        return [product - product.T for product in products]

    total, squares = np.zeros((2, LAGS, SERIES, SERIES))
    for rows in resamples:
        for lag, value in enumerate(asymmetries(x[rows])):
            total[lag] += value
            squares[lag] += np.square(value, out=value)
    variance = (squares - total**2 / DRAWS) / (DRAWS - 1)
    return np.stack(asymmetries(x)) / np.sqrt(variance + np.eye(SERIES))


def _race(calibration: str, repeats: int) -> tuple[Timing, Timing, np.ndarray]:
    x = _panel(PERIODS, SERIES)
    ours = timed(lambda: jaxdfm.symmetry_test(x, LAGS, calibration, block_length=BLOCK), repeats)
    resamples = np.asarray(resample_rows(as_key(0), np.arange(DRAWS, dtype=np.uint32), PERIODS, BLOCK))
    peer = timed(lambda: _algorithm_1(x, resamples), 0)
    return ours, peer, np.stack([ours.value.scores(lag) for lag in range(1, LAGS + 1)])


def speed_symmetry_analytic() -> Speed:
    ours, peer, scores = _race("analytic", 3)
    correlation = np.corrcoef(scores.ravel(), peer.value.ravel())[0, 1]
    assert correlation > 0.98 and abs(scores.std() / peer.value.std() - 1) < 0.05
    job = f"Symmetry test, analytic, N={SERIES:,}, T={PERIODS}, {LAGS} lags"
    agreement = f"the scores of the two estimators correlate at {correlation:.3f}"
    flops = TRIANGLE_FLOPS * (BLOCK + LAGS + 2)
    return Speed(job, PEER, ours.first, ours.warm, peer.warm, agreement, 10, flops)


def speed_symmetry_bootstrap() -> Speed:
    ours, peer, scores = _race("bootstrap", 2)
    gap = abs(scores - peer.value).max()
    assert gap < 1e-9
    job = f"Symmetry test, bootstrap, N={SERIES:,}, T={PERIODS}, {LAGS} lags"
    agreement = f"scores within {gap:.0e} on the same resamples"
    return Speed(job, PEER, ours.first, ours.warm, peer.warm, agreement, 1.5, TRIANGLE_FLOPS * (DRAWS + 1))


def scale_symmetry() -> None:
    """The default symmetry test, N=1,000, T=500, 3 lags, 999 draws."""
    result = jaxdfm.symmetry_test(_panel(PERIODS, SERIES, case="B"))
    assert 0 < result.pvalue <= 1 and result.rejected == (len(result.pairs) > 0)


def _job(calibration: str, N: int, T: int, draws: int | None = None) -> Callable[[], object]:
    return partial(jaxdfm.symmetry_test, _panel(T, N), LAGS, calibration, draws=draws)


GROWTH = {
    "symmetry_test, sign-flip": (partial(_job, "sign-flip"), {"N": 60, "T": 300, "draws": 999}),
    "symmetry_test, bootstrap": (partial(_job, "bootstrap"), {"N": 60, "T": 300, "draws": 100}),
    "symmetry_test, analytic": (partial(_job, "analytic"), {"N": 100, "T": 300}),
    "symmetry_test, wald": (partial(_job, "wald"), {"N": 4, "T": 300}),
}


def float32_decisions() -> list[tuple[str, int, int]]:
    panels = [_panel(300, 20, seed, case) for seed in range(50) for case in "AB"]
    rows = []
    for calibration in ("sign-flip", "bootstrap", "analytic", "wald"):
        differing = 0
        for x in panels:
            test = partial(jaxdfm.symmetry_test, x[:, :5] if calibration == "wald" else x, LAGS, calibration)
            differing += test().rejected != test(dtype="float32").rejected
        rows.append((f"symmetry_test, {calibration}: rejection at 5%", differing, len(panels)))
    return rows
