"""The robust calibration of the two families, on a fit's own panel or on another like it."""

from typing import Any

import jax
import numpy as np

from jaxdfm._advice import advice
from jaxdfm._errors import listed, warn
from jaxdfm._runtime import Progress, Seed, as_key, precision, require_memory, to_numpy
from jaxdfm.analysis.bands._adjust import Outcome, flip_outcome
from jaxdfm.analysis.bands._state import State
from jaxdfm.core import robust
from jaxdfm.core.bands import FAMILIES, Family

_PERSISTENT = 0.9  # the first autocorrelation
_PLANTED_SHARE = 5
PLANTED_AUTOCORRELATION = 0.3


def pattern_of(state: State) -> np.ndarray:
    """The internal loadings that define the factors, with NaN for the free ones."""
    if state.pattern is not None:
        return np.asarray(state.pattern.loadings, state.dtype)
    fixed = np.asarray(state.covariance.model.loadings)[0].real
    return np.where(state.free_loadings[state.coordinates.order], np.nan, fixed).astype(state.dtype)


def obstacle(state: State, family: Family) -> str | None:
    """Why there is no robust test of this family, if there is none."""
    series, factors = state.free_loadings.shape
    if not family.robust:
        return "The modulus form has no robust test."
    if (series - factors) ** 2 < series:
        return f"The robust tests use principal components, and {series} series do not identify {factors}."
    if family.of_loadings and (~state.free_loadings).sum(axis=0).min() < factors:
        return f"The robust test needs a pattern that fixes {factors} loadings of each factor."
    return None


def persistence_caveat(state: State) -> list[str]:
    """What must be said, and is warned of, about tests of timing under very persistent noise."""
    values: Any = state.values
    with precision(state.dtype):
        residual = to_numpy(robust.principal_space(values, len(state.factors))).residual
    persistent = (residual[1:] * residual[:-1]).sum(axis=0) > _PERSISTENT * (residual**2).sum(axis=0)
    if not persistent.any():
        return []
    text = (
        f"The noise of {listed(state.series[persistent[state.coordinates.places]], 3)} is very persistent. "
        "The tests of timing can then raise false alarms about twice as often as stated. "
        f"{advice('placebo()', '--placebo')} measures how often."
    )
    warn(text)
    return [text]


def robust_family(
    state: State,
    family: Family,
    tested: np.ndarray,
    draws: int,
    key: jax.Array,
    progress: Progress | None = None,
    values: np.ndarray | None = None,
) -> Outcome:
    """The test of `core.robust`, with hypotheses in their internal order."""
    x: Any = state.values if values is None else values
    options: dict[str, Any] = {"tested": tested, "draws": draws, "progress": progress}
    needed = 64 * len(state.sizes) * (state.values.size + 80 * tested.shape[1])
    require_memory(needed, "This test", "Use fewer bands or series.")
    if family.of_loadings:
        pattern: Any = pattern_of(state)
        test = robust.instantaneous_test(
            key, x, pattern, state.edges, anchored=state.pattern is None, **options
        )
    else:
        test = robust.white_noise_test(key, x, len(state.factors), state.edges, **options)
    return flip_outcome(test, draws)


def planted_power(
    state: State, name: str, tested: np.ndarray, draws: int, seed: Seed, adjust: str, level: float
) -> float:
    """The share of every fifth series in which the test finds a planted delay, or planted coloured noise."""
    family, key = FAMILIES[name], as_key(seed)
    by_series = tested.any(axis=0).reshape(len(state.series), -1)
    planted = np.flatnonzero(by_series.any(axis=1))[::_PLANTED_SHARE]
    with precision(state.dtype):
        values: Any = state.values
        panel, factors, loadings, _ = map(np.array, robust.principal_space(values, len(state.factors)))
        common = factors @ loadings[planted].T
        noise = panel[:, planted] - common
        if family.of_loadings:
            common = np.roll(common, 1, axis=0)
        else:
            for period in range(1, len(noise)):
                noise[period] += PLANTED_AUTOCORRELATION * noise[period - 1]
        panel[:, planted] = common + noise
        found = robust_family(state, family, tested, draws, key, values=panel).adjusted(adjust) <= level
    return float(found.reshape(by_series.shape)[planted].any(axis=1).mean())
