"""The symmetry tests, each against the same estimator in NumPy, written with matrix products.

FRED-MD is found through ``JAXDFM_REFERENCE``.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxdfm
from benchmarks._harness import Speed, timed
from jaxdfm._runtime import as_key
from jaxdfm.core.symmetry import default_block_length
from jaxdfm.core.symmetry._bootstrap import resample_rows
from jaxdfm.core.symmetry._sign_flip import random_signs
from jaxdfm.simulation.designs.symmetry import symmetry_panel

SERIES, PERIODS, LAGS, RESAMPLES, FLIPS = 1000, 500, 3, 100, 999


def _panel(periods: int, series: int, seed: int = 0, case: str = "A") -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(symmetry_panel(as_key(seed), periods, series, case=case))


def _standardized(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(axis=0)) / x.std(axis=0)


def _algorithm_1(x: np.ndarray, resamples: np.ndarray) -> np.ndarray:
    """Scores as (lags, N, N), with running sums and one matrix product for each draw and lag."""

    def asymmetries(sample: np.ndarray) -> list[np.ndarray]:
        y = _standardized(sample)
        products = (y[lag:].T @ y[:-lag] for lag in range(1, LAGS + 1))
        return [product - product.T for product in products]

    total, squares = np.zeros((2, LAGS, x.shape[1], x.shape[1]))
    for rows in resamples:
        for lag, value in enumerate(asymmetries(x[rows])):
            total[lag] += value
            squares[lag] += np.square(value, out=value)
    variance = (squares - total**2 / RESAMPLES) / (RESAMPLES - 1)
    return np.stack(asymmetries(x)) / np.sqrt(variance + np.eye(x.shape[1]))


def _newey_west(x: np.ndarray, window: int) -> np.ndarray:
    """Scores as (lags, N, N), with two matrix products for each autocovariance of the asymmetries' terms."""
    y, scores = _standardized(x), []
    weights = 1 - abs(np.arange(1 - window, window)) / window
    for lag in range(1, LAGS + 1):
        now, then, half = y[lag:], y[:-lag], 0.0
        for gap in range(window):
            late, early = slice(gap, None), slice(0, len(now) - gap)
            same = (now[late] * now[early]).T @ (then[late] * then[early])
            same -= (now[late] * then[early]).T @ (then[late] * now[early])
            half += same * ((2 - (gap == 0)) * (1 - gap / window))
        reach = np.convolve(np.ones(len(now)), weights, "same")
        total, weighted = (product - product.T for product in (now.T @ then, (now.T * reach) @ then))
        mean = total / len(now)
        variance = half + half.T + mean * (mean * reach.sum() - 2 * weighted)
        scores.append(total / np.sqrt(variance + np.eye(len(total))))
    return np.stack(scores)


def _sign_flips(x: np.ndarray, length: int, signs: np.ndarray) -> tuple[np.ndarray, float]:
    """Scores as (lags, N, N) and the p-value, one series against all later ones at a time."""
    count = x.shape[1]
    y = np.pad(_standardized(x), ((LAGS, -len(x) % length), (0, 0)))
    scores, maxima = np.zeros((LAGS, count, count)), np.zeros(signs.shape[1])
    for lag in range(1, LAGS + 1):
        now, then = (y[LAGS - back : len(y) - back].reshape(-1, length, count) for back in (0, lag))
        left, right = np.concatenate([now, -then], axis=1), np.concatenate([then, now], axis=1)
        for i in range(count - 1):
            sums = (left[:, None, :, i] @ right[:, :, i + 1 :])[:, 0]
            unit = sums / np.sqrt(np.einsum("bp,bp->p", sums, sums))
            scores[lag - 1, i, i + 1 :] = unit.sum(axis=0)
            flipped = unit.T @ signs
            maxima = np.maximum(maxima, np.abs(flipped, out=flipped).max(axis=0))
    return scores - scores.mT, (1 + (maxima >= abs(scores).max()).sum()) / (1 + len(maxima))


def _race(calibration: str, x: np.ndarray, panel: str, target: float, repeats: int) -> Speed:
    (periods, count), length = x.shape, default_block_length(len(x))
    with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
        ours = timed(lambda: jaxdfm.symmetry_test(x, LAGS, calibration), repeats)
    # Operations count the pairs i < j only.
    one_set = LAGS * periods * count**2
    if calibration == "sign-flip":
        signs = np.asarray(
            random_signs(as_key(0), np.arange(FLIPS, dtype=np.uint32), -(-periods // length)), float
        )
        peer = timed(lambda: _sign_flips(x, length, signs), repeats - 1)
        expected, flops = peer.value[0], 2 * one_set + LAGS * count**2 * signs.size
        assert peer.value[1] == ours.value.pvalue
    elif calibration == "bootstrap":
        resamples = np.asarray(
            resample_rows(as_key(0), np.arange(RESAMPLES, dtype=np.uint32), periods, length)
        )
        peer = timed(lambda: _algorithm_1(x, resamples), repeats - 1)
        expected, flops = peer.value, one_set * (RESAMPLES + 1)
    else:
        peer = timed(lambda: _newey_west(x, length), repeats - 1)
        expected, flops = peer.value, one_set * (length + LAGS + 2)
    gap = abs(np.stack([ours.value.scores(lag) for lag in range(1, LAGS + 1)]) - expected).max()
    assert gap < 1e-8, gap
    job = f"Symmetry test, {calibration}, {panel}N={count:,}, T={periods}, {LAGS} lags"
    agreement = f"scores within {gap:.0e}" + ", the same p-value" * (calibration == "sign-flip")
    return Speed(
        job, "the same estimator in NumPy", ours.first, ours.warm, peer.warm, agreement, target, flops
    )


def speed_symmetry_sign_flip() -> Speed:
    return _race("sign-flip", _panel(PERIODS, SERIES), "", 1.5, 1)


def speed_symmetry_analytic() -> Speed:
    return _race("analytic", _panel(PERIODS, SERIES), "", 1.5, 3)


def speed_symmetry_bootstrap() -> Speed:
    return _race("bootstrap", _panel(PERIODS, SERIES), "", 1.5, 1)


if "JAXDFM_REFERENCE" in os.environ:

    def speed_symmetry_fred_md() -> Speed:
        path = Path(os.environ["JAXDFM_REFERENCE"]) / "data/as-downloaded/fredmd_2019-10.csv"
        with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
            x = jaxdfm.prepare(jaxdfm.read_panel(path), start="1960-01", end="2019-06").to_numpy()
        return _race("sign-flip", x, "FRED-MD, ", 1.5, 5)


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
