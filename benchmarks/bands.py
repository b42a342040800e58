"""The band model against SciPy. FRED-MD is found through ``JAXDFM_REFERENCE``."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import jaxdfm
from benchmarks._band_peers import (
    complex_normal,
    deviance_and_pooled_noise,
    panel_spectra,
    scipy_fit,
    simulated_spectra,
    white_noise_deviance,
)
from benchmarks._harness import Speed, Timing, timed
from jaxdfm.core import bands
from jaxdfm.simulation.designs.bands import simulate


def _panel(periods: int, series: int, factors: int, seed: int = 0, **planted: Any) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(simulate(jax.random.key(seed), periods, series, factors, **planted)[0])


def _peer(loop: Callable[[], Any]) -> Timing:
    """One run of a SciPy loop, with one BLAS thread: on such small matrices more threads slow it down."""
    with threadpool_limits(1, "blas"):
        return timed(loop, 0)


def _beside_scipy(job: str, spectra: np.ndarray, factors: int) -> Speed:
    with jax.enable_x64(True):
        ours = timed(lambda: bands.fit(spectra, factors), 5)
    peer = _peer(lambda: np.array([scipy_fit(spectrum, factors)[0] for spectrum in spectra]))
    # Both run from one start, so either may end in a poorer local optimum.
    excess = np.asarray(ours.value.objective) - peer.value
    worse, better = int((excess > 1e-6).sum()), int((excess < -1e-6).sum())
    assert np.mean(np.asarray(ours.value.converged)) > 0.999 and worse <= better + 0.01 * len(spectra)
    agreement = f"same optimum but for {worse} worse, {better} better"
    return Speed(job, "SciPy L-BFGS-B loop", ours.first, ours.warm, peer.warm, agreement, 50)


def speed_fits() -> Speed:
    return _beside_scipy("4,000 band fits, N=10, k=2", simulated_spectra(4000, 10, 2, 62), 2)


def speed_refit_bootstrap() -> Speed:
    return _refit_bootstrap("T=500, N=10, k=2, B=4", _panel(500, 10, 2))


def _refit_bootstrap(name: str, x: np.ndarray) -> Speed:
    """For ten series, two factors and four bands."""
    draws = 999

    def whole() -> Any:
        return jaxdfm.fit_bands(x, 2, 4).white_noise_test(calibration="refit", draws=draws)

    ours, fit = timed(whole), jaxdfm.fit_bands(x, 2, 4)
    sizes = fit.bands["frequencies"].to_numpy()
    roots = fit.loadings @ np.linalg.cholesky(fit.factor_spectrum)

    def loop() -> np.ndarray:
        observed, pooled = deviance_and_pooled_noise(panel_spectra(x, 4), sizes, 2)
        random, deviation = np.random.default_rng(0), np.sqrt(pooled)[:, None]
        counts = np.zeros(10)
        for _ in range(draws):
            z = [
                root @ complex_normal(random, 2, n) + deviation * complex_normal(random, 10, n)
                for root, n in zip(roots, sizes, strict=True)
            ]
            counts += (
                white_noise_deviance([one @ one.conj().T / one.shape[1] for one in z], sizes, 2) >= observed
            )
        return (1 + counts) / (1 + draws)

    peer = _peer(loop)
    gap = abs(ours.value.pvalues.to_numpy() - peer.value).max()
    assert gap < 4 * np.sqrt(0.5 / draws)
    job = f"Refit bootstrap, {name}, 999 draws"
    return Speed(
        job, "SciPy L-BFGS-B loop", ours.first, ours.warm, peer.warm, f"p-values within {gap:.3f}", 40
    )


def _fred_md() -> np.ndarray:
    file = Path(os.environ["JAXDFM_REFERENCE"]) / "data/as-downloaded/fredmd_2019-10.csv"
    return jaxdfm.prepare(jaxdfm.read_panel(file), start="1960-01", end="2019-06").to_numpy()


if "JAXDFM_REFERENCE" in os.environ:

    def speed_real_fits() -> Speed:
        with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
            x, random = _fred_md(), np.random.default_rng(0)
        groups = [random.choice(x.shape[1], 10, replace=False) for _ in range(500)]
        spectra = np.concatenate([panel_spectra(x[:, group], 4) for group in groups])
        return _beside_scipy("2,000 band fits to groups of 10 FRED-MD series, k=2", spectra, 2)

    def speed_real_refit_bootstrap() -> Speed:
        with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
            return _refit_bootstrap("every 13th FRED-MD series, N=10, k=2, B=4", _fred_md()[:, ::13])

    def speed_fred_md() -> Speed:
        with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
            x = _fred_md()
            ours = timed(lambda: jaxdfm.fit_bands(x, 8, 4))
        random, spectra = np.random.default_rng(0), panel_spectra(x, 4)
        starts = random.uniform(0.05, 1, (4, x.shape[1]))
        peer = _peer(lambda: [min(scipy_fit(band, 8, start)[0] for start in starts) for band in spectra])
        sizes = ours.value.bands["frequencies"].to_numpy()
        gain = (ours.value.loglik + sizes * (peer.value + x.shape[1] * np.log(np.pi))).sum()
        assert gain > -1e-3
        job, name = "fit_bands, FRED-MD, k=8, B=4, 64 starts", "SciPy L-BFGS-B loop, scaled from 4 starts"
        agreement = f"log-likelihood {gain:.1f} above the best of those 4"
        return Speed(job, name, ours.first, ours.warm, peer.warm * 16, agreement, 50)


def scale_wide_fit() -> None:
    """fit_bands and white_noise_test, N=5,000, T=500, k=3"""
    fit = jaxdfm.fit_bands(_panel(500, 5000, 3), 3)
    assert fit.converged.all() and fit.white_noise_test().pvalues.notna().all()


def _fit_and_test(N: int, T: int) -> Callable[[], Any]:
    x = _panel(T, N, 2)
    return lambda: jaxdfm.fit_bands(x, 2, 4).instantaneous_test()


def _calibrated(calibration: str) -> Callable[..., Callable[[], Any]]:
    def job(N: int, T: int, draws: int) -> Callable[[], Any]:
        fit = jaxdfm.fit_bands(_panel(T, N, 2), 2, 4)
        return lambda: fit.white_noise_test(calibration=calibration, draws=draws)

    return job


GROWTH = {
    "fit_bands and a test": (_fit_and_test, {"N": 40, "T": 500}),
    "band test, pseudo-sample bootstrap": (_calibrated("bootstrap"), {"N": 10, "T": 500, "draws": 999}),
    "band test, refit bootstrap": (_calibrated("refit"), {"N": 10, "T": 500, "draws": 999}),
}


def float32_decisions() -> list[tuple[str, int, int]]:
    # The departures are weak, so that many decisions are close.
    panels = [_panel(500, 10, 2, seed, noise_ar=0.2 * (np.arange(10) < 3)) for seed in range(200)]
    fits = [[jaxdfm.fit_bands(x, 2, 4, dtype=dtype) for dtype in ("float64", "float32")] for x in panels]
    rows = []
    for test in ("white_noise_test", "instantaneous_test"):
        differing = sum(not getattr(a, test)().rejected.equals(getattr(b, test)().rejected) for a, b in fits)
        rows.append((f"{test}: panels with another set of rejections", differing, len(panels)))
    return rows
