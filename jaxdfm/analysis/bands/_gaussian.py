"""The calibrations that assume Gaussian noise of constant variance, independent between series."""

from typing import Any

import jax
import numpy as np
from scipy.special import chdtrc

from jaxdfm._advice import option
from jaxdfm._runtime import chunk_size, kernel, precision, progress_bar, require_memory, stream, to_numpy
from jaxdfm.analysis.bands._adjust import Outcome
from jaxdfm.analysis.bands._state import State
from jaxdfm.core.bands import (
    FamilyTest,
    family_test,
    fit_bytes,
    normal_scores,
    pseudo_sample_draws,
    refit_draws,
)
from jaxdfm.core.multitest import stepdown_exceedances, stepdown_pvalues

ASSUMPTIONS = (
    "This assumes Gaussian noise of constant variance that is uncorrelated between series. Real panels "
    "seldom have that, and false alarms are then far more frequent than stated."
)


def gaussian_family(
    state: State,
    tested: Any,
    family: str,
    statistic: str,
    calibration: str,
    draws: int,
    key: jax.Array,
) -> Outcome:
    """The statistics of the band fit, under χ² or one of the two bootstraps."""
    test = to_numpy(family_test(state.covariance, tested, family, statistic))
    if calibration == "asymptotic":
        return Outcome(test.statistic, test.df, chdtrc(test.df, test.statistic.astype(float)), None, 0)
    return Outcome(
        test.statistic, test.df, *_bootstrap(state, test, tested, family, statistic, calibration, draws, key)
    )


def _bootstrap(
    state: State,
    test: FamilyTest,
    tested: np.ndarray,
    family: str,
    statistic: str,
    calibration: str,
    draws: int,
    key: jax.Array,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Single and step-down p-values, and the number of replicates behind them."""
    series, factors, bands, rows = len(state.series), len(state.factors), len(state.sizes), max(state.sizes)
    if calibration == "bootstrap":
        item = 64 * bands * rows * len(state.free)
    else:
        item = bands * (fit_bytes(min(rows, series), series, factors) + 200 * series * factors**2)
        item += 0 if state.pattern is None else 100 * bands * len(state.free) ** 2
    require_memory(item, "One bootstrap replicate", f"Use {option('calibration', 'robust')}.")
    chunk = chunk_size(item, cpu_limit=int(np.clip(2**24 // item, 1, 128 if state.pattern is None else 16)))
    pieces = (
        np.arange(start, min(start + chunk, draws), dtype=np.uint32) for start in range(0, draws, chunk)
    )
    shared = (key, test, state.covariance, tested, state.noise_floor, state.pattern)
    static = {"family": family, "statistic": statistic, "calibration": calibration, "sizes": state.sizes}
    single, joint, used = np.zeros(tested.shape[1]), np.zeros(tested.shape[1]), 0
    with progress_bar("Bootstrap", draws) as advance:
        for alone, together, valid in stream(_exceedances, pieces, *shared, chunk=chunk, **static):
            single += alone[valid].sum(axis=0)
            joint += together[valid].sum(axis=0)
            used += int(valid.sum())
            advance(len(valid))
    with precision("float64"):
        stepped = np.asarray(stepdown_pvalues(_scores(test), joint, used))
    return np.where(np.isnan(test.statistic), np.nan, (1 + single) / (1 + used)), stepped, used


@kernel()
def _scores(test: FamilyTest) -> jax.Array:
    return normal_scores(test.statistic.astype(float), test.df)


def _exceedances(
    numbers: jax.Array,
    key: jax.Array,
    test: FamilyTest,
    covariance: Any,
    tested: jax.Array,
    floor: jax.Array,
    pattern: Any,
    family: str,
    statistic: str,
    calibration: str,
    sizes: tuple[int, ...],
) -> tuple[jax.Array, jax.Array, jax.Array]:
    if calibration == "bootstrap":
        null = pseudo_sample_draws(numbers, key, covariance, tested, family, sizes)
    else:
        null = refit_draws(numbers, key, covariance, tested, floor, pattern, family, statistic, sizes)
    return _counts(null, test)


@kernel(quick_compile=True)
def _counts(null: jax.Array, test: FamilyTest) -> tuple[jax.Array, jax.Array, jax.Array]:
    valid = (jax.numpy.isfinite(null) | jax.numpy.isnan(test.statistic)[None]).all(axis=1)
    return (
        null >= test.statistic[None],
        stepdown_exceedances(_scores(test), normal_scores(null, test.df)),
        valid,
    )
