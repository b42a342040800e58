"""Every method on the device in use and on the CPU: whether they agree, and how long each takes."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxdfm
from jaxdfm._errors import InputError, collected
from jaxdfm._runtime import as_accelerator, devices, progress_bar
from jaxdfm.simulation.designs.demo import demo_panel

# Of the largest difference, over the largest value. A fit stops at a tolerance, and may stop a step later.
_DIRECT, _ITERATED = 1e-8, 1e-4


def _trial(key: jax.Array, periods: int) -> dict[str, jax.Array]:
    return {"largest": jnp.linalg.eigvalsh(jnp.cov(jax.random.normal(key, (4, periods))))[-1]}


def _bands(x: pd.DataFrame) -> list[Any]:
    fit = jaxdfm.fit_bands(x, 2)
    return [fit.loglik, fit.noise_spectrum, fit.white_noise_test().statistic]


def _spectrum(x: pd.DataFrame) -> list[Any]:
    def density(params: jax.Array, frequency: jax.Array) -> jax.Array:
        return jnp.diag(jnp.exp(params[:2] + params[2] * jnp.cos(frequency)))

    return [jaxdfm.fit_spectrum(density, np.zeros(3), x.iloc[:, :2]).params]


def _dfm(x: pd.DataFrame) -> list[Any]:
    fit = jaxdfm.fit_dfm(x.mask(np.eye(len(x), x.shape[1], -20, dtype=bool)), 2)
    return [fit.loglik, fit.common]


def _symmetry(x: Any, calibration: str) -> list[Any]:
    test = jaxdfm.symmetry_test(x, calibration=calibration)
    return [test.scores(1), test.per_lag["pvalue"]]


# What each method gives on the demo's panel or on a wide one, and how closely two devices must agree on it.
METHODS: dict[str, tuple[Callable[[pd.DataFrame, np.ndarray], list[Any]], float]] = {
    "fit_bands and its tests": (lambda x, wide: _bands(x), _ITERATED),
    "fit_spectrum": (lambda x, wide: _spectrum(x), _ITERATED),
    "fit_dfm with gaps": (lambda x, wide: _dfm(x), _ITERATED),
    "pca": (lambda x, wide: [jaxdfm.pca(wide, 2).loadings], _ITERATED),
    "dynamic_pca": (lambda x, wide: [jaxdfm.dynamic_pca(x, 2).to_frame().select_dtypes("number")], _ITERATED),
    "select_factors": (lambda x, wide: [jaxdfm.select_factors(wide).curves], _ITERATED),
    "select_dynamic_factors": (lambda x, wide: [jaxdfm.select_dynamic_factors(x).count], _DIRECT),
    "dominant_units": (
        lambda x, wide: [jaxdfm.dominant_units(x, 3).evidence["residual_variance"]],
        _ITERATED,
    ),
    "thresholded_covariance": (lambda x, wide: [jaxdfm.thresholded_covariance(wide)], _DIRECT),
    "symmetry_test, sign-flip": (lambda x, wide: _symmetry(wide, "sign-flip"), _DIRECT),
    "symmetry_test, bootstrap": (lambda x, wide: _symmetry(wide, "bootstrap"), _DIRECT),
    "symmetry_test, analytic": (lambda x, wide: _symmetry(wide, "analytic"), _DIRECT),
    "symmetry_test, wald": (lambda x, wide: _symmetry(wide[:, :8], "wald"), _DIRECT),
    "bootstrap": (
        lambda x, wide: [jaxdfm.bootstrap(lambda rows: rows.mean(axis=0), x, "stationary").standard_error],
        _DIRECT,
    ),
    "adjust_pvalues": (lambda x, wide: [jaxdfm.adjust_pvalues(np.exp(-(wide**2)), "hommel")], _DIRECT),
    "romano_wolf": (lambda x, wide: [jaxdfm.romano_wolf(wide[0], wide[1:]).adjusted], _DIRECT),
    "compare_forecasts": (
        lambda x, wide: [jaxdfm.compare_forecasts(x.iloc[:, :4]).to_frame().select_dtypes("number")],
        _DIRECT,
    ),
    "multivariate_chi_square": (
        lambda x, wide: [jaxdfm.multivariate_chi_square([1, 2, 3], "ar1", rho=0.5).quantile()],
        _ITERATED,
    ),
    "sweep": (lambda x, wide: [jaxdfm.sweep(_trial, {"periods": [50]}, 10_000).draws["largest"]], _DIRECT),
}


def check_device(periods: int = 500, series: int = 200) -> pd.DataFrame:
    """A row for each method, in float64. ``periods`` and ``series`` are those of the wide panel.

    On the CPU, the branches written for a GPU stand in for the device, and are not timed. Seconds are those
    of a second call; ``first_seconds``, on the device, include compilation.
    """
    accelerated = devices()[0].platform != "cpu"
    try:
        with jaxdfm.settings(device="cpu"):
            x = demo_panel(0)
    except InputError:
        raise InputError(
            "The check compares with the CPU, which JAX_PLATFORMS has left out. Unset it."
        ) from None
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(periods, 2)) @ rng.normal(size=(2, series)) + rng.normal(size=(periods, series))
    rows = []
    with progress_bar("Methods", len(METHODS)) as advance:
        for name, (method, tolerance) in METHODS.items():
            row = dict.fromkeys(["difference", "cpu_seconds", "device_seconds", "first_seconds"], np.nan)
            error = None
            try:
                ours, times = _run(jaxdfm.settings(device="cpu"), 2, method, x, wide)
                row["cpu_seconds"] = times[1]
                theirs, times = _run(as_accelerator(), 1 + accelerated, method, x, wide)
                row["difference"] = max(map(_difference, ours, theirs))
                if accelerated:
                    row["first_seconds"], row["device_seconds"] = times
            except Exception as failure:  # one method that fails must not hide the others
                error = f"{type(failure).__name__}: " + str(failure).strip().partition("\n")[0]
            agrees, speedup = row["difference"] <= tolerance, row["cpu_seconds"] / row["device_seconds"]
            rows.append(
                {
                    "method": name,
                    "agrees": agrees,
                    "tolerance": tolerance,
                    **row,
                    "speedup": speedup,
                    "error": error,
                }
            )
            advance(1)
    return pd.DataFrame(rows)


def _run(
    place: AbstractContextManager[None], calls: int, method: Callable[..., list[Any]], *panels: Any
) -> tuple[list[np.ndarray], list[float]]:
    times = []
    with place, jaxdfm.settings(progress=False), collected():
        for _ in range(calls):
            start = time.perf_counter()
            values = [np.asarray(value, float) for value in method(*panels)]
            times.append(time.perf_counter() - start)
    return values, times


def _difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    finite = np.isfinite(ours)
    if ours.shape != theirs.shape or (finite != np.isfinite(theirs)).any():
        return np.inf
    return float(abs(ours[finite] - theirs[finite]).max(initial=0) / (abs(ours[finite]).max(initial=0) or 1))
