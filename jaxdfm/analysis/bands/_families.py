"""Testing a whole family of hypotheses about a band fit, with a stated error rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._plots import bands as plots
from jaxdfm._runtime import (
    Seed,
    as_key,
    chunk_size,
    kernel,
    precision,
    progress_bar,
    require_memory,
    stream,
    to_numpy,
)
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._state import State
from jaxdfm.analysis.multitest import adjust_pvalues
from jaxdfm.core.bands import (
    STATISTICS,
    FamilyTest,
    default_statistic,
    family_test,
    fit_bytes,
    normal_scores,
    pseudo_sample_draws,
    refit_draws,
)
from jaxdfm.core.multitest import stepdown_exceedances, stepdown_pvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxdfm.analysis.bands._result import BandFit

CALIBRATIONS = ("asymptotic", "bootstrap", "refit")
_FAMILY_WISE = ("step-down", "holm", "bonferroni", "sidak", "hochberg", "hommel")
ERROR_RATES = dict.fromkeys(_FAMILY_WISE, "family-wise error") | {
    "bh": "false discovery rate",
    "by": "false discovery rate",
    "none": "error per test",
}
_FINDINGS = {
    "noise": "series have coloured noise",
    "complete": "loadings are not instantaneous",
    "modulus": "loadings change in size between bands",
}


@dataclass(frozen=True, repr=False, eq=False)
class BandTests(Result):
    """One test for each series, or for each series and factor. Fixed loadings are not tested and not listed.

    Attributes:
        statistic, df, pvalues: Each test on its own.
        adjusted, rejected: With the family's error rate held at ``level``.
        at_bound: Whether the test rests on a noise estimate at its bound: the series' own, or an anchor's.
        draws, failed: Bootstrap replicates that were used, and that were left out because a fit failed.
    """

    statistic: pd.Series
    df: pd.Series
    pvalues: pd.Series
    adjusted: pd.Series
    rejected: pd.Series
    at_bound: pd.Series
    level: float
    calibration: str
    adjust: str
    statistic_name: str
    draws: int
    failed: int
    _family: str
    _caveats: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row for each hypothesis."""
        columns = {
            "statistic": self.statistic,
            "df": self.df,
            "pvalue": self.pvalues,
            "adjusted": self.adjusted,
        }
        return pd.DataFrame(columns | {"rejected": self.rejected, "at_bound": self.at_bound})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The adjusted p-values of the most significant hypotheses."""
        return plots.tests(ax, self._shown(), self.level)

    def _headline(self) -> str:
        found = f"{self.rejected.sum()} of {len(self.rejected)} {_FINDINGS[self._family]}"
        return f"{found} ({ERROR_RATES[self.adjust]} {100 * self.level:g}%)"

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().sort_values(["adjusted", "statistic"], ascending=[True, False])

    def _notes(self) -> list[str]:
        draws = f" with {self.draws} draws" if self.draws else ""
        notes = [
            f"Statistic: {self.statistic_name}. Calibration: {self.calibration}{draws}. "
            f"Adjustment: {self.adjust}."
        ]
        if self.calibration == "asymptotic" and self.statistic_name.endswith("wald"):
            notes.append("Wald statistics reject too often under χ² unless the bands are very long.")
        if self.failed:
            notes.append(f"{self.failed} further replicates were left out because a refit failed.")
        if self.at_bound.any():
            notes.append(
                f"{self.at_bound.sum()} tests, {(self.at_bound & self.rejected).sum()} of "
                "them rejections, involve "
                "a noise estimate at its bound (column at_bound), where the asymptotic theory does not hold."
            )
        return [*notes, *self._caveats]


def run_family(
    fit: "BandFit",
    family: str,
    level: float,
    calibration: str | None,
    adjust: str | None,
    draws: int,
    seed: Seed,
    statistic: str | None,
    bands: Any,
) -> BandTests:
    """The work behind `BandFit.white_noise_test` and `BandFit.instantaneous_test`."""
    state = fit._state
    level, draws, key = fraction("level", level), integer("draws", draws), as_key(seed)
    calibration = choice("calibration", calibration or "asymptotic", CALIBRATIONS)
    adjust = choice("adjust", adjust or ("holm" if calibration == "asymptotic" else "step-down"), ERROR_RATES)
    if adjust == "step-down" and calibration == "asymptotic":
        raise InputError("adjust='step-down' needs draws: choose calibration='bootstrap' or 'refit'.")
    statistic = choice(
        "statistic", statistic or default_statistic(state.covariance, family), STATISTICS[family]
    )
    if statistic == "score" and state.pattern is not None:
        raise InputError("statistic='score' needs anchors. With a pattern, use statistic='wald'.")

    labels, places, tested, at_bound = _hypotheses(fit, family, bands)
    internal: Any = np.zeros(
        (len(state.sizes), len(state.series) * (1 if family == "noise" else len(state.factors))), bool
    )
    internal[:, places] = tested
    with precision(state.dtype):
        test = to_numpy(family_test(state.covariance, internal, family, statistic))
        if calibration == "asymptotic":
            pvalues, stepped, used = chdtrc(test.df, test.statistic.astype(float)), test.statistic, 0
        else:
            pvalues, stepped, used = _bootstrap(
                state, test, internal, family, statistic, calibration, draws, key
            )
    pvalues = pvalues[places]
    if adjust in ("step-down", "none"):
        adjusted = stepped[places] if adjust == "step-down" else pvalues
    else:
        adjusted = adjust_pvalues(pvalues, adjust)

    failed = 0 if calibration == "asymptotic" else draws - used
    caveats = []
    if np.isnan(pvalues).any():
        caveats.append(
            f"No test could be computed for {listed(labels[np.isnan(pvalues)])}. Try fewer factors."
        )
    # A few failed refits cannot move a p-value, so the summary alone reports them.
    if failed > 0.01 * draws:
        caveats.append(f"{failed} of {draws} refits failed, so the calibration is in doubt.")
    if used and (len(labels) if adjust in _FAMILY_WISE[1:] else 1) / (1 + used) > level:
        caveats.append(
            f"{used} draws are too few for a single test to reach the level. Use more "
            "draws, with adjust='step-down'."
        )
    for caveat in caveats:
        warn(caveat, ConvergenceWarning)
    caveats += state.caveats(tested.any(axis=1))
    if family != "noise":
        caveats += fit._weak_anchor_notes()
    columns = (
        test.statistic[places].astype(float),
        test.df[places],
        pvalues,
        adjusted,
        adjusted <= level,
        at_bound,
    )
    names = ("statistic", "df", "pvalue", "adjusted", "rejected", "at_bound")
    table = [pd.Series(column, labels, name=name) for column, name in zip(columns, names, strict=True)]
    details: list[Any] = [level, calibration, adjust, statistic, used, failed, family, tuple(caveats)]
    return BandTests(*table, *details)


def _hypotheses(
    fit: "BandFit", family: str, bands: Any
) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """Their labels, their internal places, the bands that each covers, and whether it involves a bound."""
    state = fit._state
    at_bound = fit.at_bound
    if family == "noise":
        rows, places = np.arange(len(state.series)), state.coordinates.places
        labels = state.series.to_flat_index().rename("series")
    else:
        rows, columns = np.nonzero(state.free_loadings)
        places = state.coordinates.places[rows] * len(state.factors) + columns
        levels = [state.series.to_flat_index()[rows], state.factors.to_flat_index()[columns]]
        labels = pd.MultiIndex.from_arrays(levels, names=["series", "factor"])
        at_bound = at_bound | at_bound[:, ~state.free_loadings.any(axis=1)].any(axis=1, keepdims=True)
    if len(labels) == 0:
        raise InputError("The pattern fixes every loading, so there is none to test.")

    count, fewest = len(state.sizes), 1 if family == "complete" else 2
    if count < fewest:
        raise InputError(
            "This test compares bands, and the fit has only one. Fit again with bands=2 or more."
        )
    tested = np.ones((count, len(labels)), bool)
    subsets = bands.items() if isinstance(bands, Mapping) else [] if bands is None else [(slice(None), bands)]
    by_series = labels.get_level_values(0)
    for label, subset in subsets:
        if isinstance(label, slice):
            which = label
        elif label in by_series or (isinstance(label, tuple) and label in labels):
            which = by_series.isin([label]) if label in by_series else labels.isin([label])
        else:
            raise InputError(f"bands names {label!r}, which is not among the hypotheses: {listed(labels)}.")
        chosen = set(subset) if pd.api.types.is_list_like(subset) else set()
        if len(chosen) < fewest or not chosen <= set(range(count)):
            raise InputError(
                f"bands must list at least {fewest} of the band numbers 0 to {count - 1}; got {subset!r}."
            )
        tested[:, which] = np.isin(np.arange(count), list(chosen))[:, None]
    return labels, places, tested, (at_bound[:, rows] & tested).any(axis=0)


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
    require_memory(item, "One bootstrap replicate", "Use calibration='asymptotic'.")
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


@kernel("family", "statistic", "calibration", "sizes")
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
    valid = (jax.numpy.isfinite(null) | jax.numpy.isnan(test.statistic)[None]).all(axis=1)
    return (
        null >= test.statistic[None],
        stepdown_exceedances(_scores(test), normal_scores(null, test.df)),
        valid,
    )
