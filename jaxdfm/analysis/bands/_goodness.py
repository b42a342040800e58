"""Whether the factors account for everything that the series share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, digamma, polygamma

from jaxdfm._advice import advice
from jaxdfm._arguments import choice, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory, to_numpy
from jaxdfm.analysis.bands._gaussian import ASSUMPTIONS
from jaxdfm.analysis.bands._hypotheses import ChiSquareTest
from jaxdfm.analysis.bands._state import State
from jaxdfm.core import robust


def goodness_of_fit(
    state: State, at_bound: np.ndarray, correction: bool | None, calibration: Any, draws: int, seed: Seed
) -> ChiSquareTest:
    """The work behind `BandFit.goodness_of_fit`."""
    gaussian = correction is not None or state.pattern is not None
    calibration = calibration or ("asymptotic" if gaussian else "robust")
    if choice("calibration", calibration, ("robust", "asymptotic")) == "robust" and gaussian:
        raise InputError("correction= and the test of a pattern belong to calibration='asymptotic'.")
    draws, key = integer("draws", draws) * (calibration == "robust"), as_key(seed)
    sizes, series, factors = np.array(state.sizes), len(state.series), len(state.factors)
    df, defined = series**2 - int(state.free.sum()), sizes > series
    if not defined.any():
        instead = advice(", or see which series share noise with shared_noise()", "")
        raise InputError(
            f"Goodness of fit needs a band with more frequencies than the {series} series, and the largest "
            f"has {sizes.max()}. Use fewer bands or series{instead}."
        )
    if df == 0:
        raise InputError(f"{factors} factors fit any spectrum of {series} series exactly. Use fewer factors.")

    remarks = ["A small p-value speaks against the model."]
    if calibration == "robust":
        statistics, pvalues, converged = _worst_pair(state, defined, draws, key)
        remarks.append(
            "The statistic is that of the pair of series that shares most beyond the factors. Calibration: "
            f"robust with {draws} draws."
        )
        if not converged:
            remarks.append("The fit behind this test did not converge, so the result is unreliable.")
            warn(remarks[-1], ConvergenceWarning)
    else:
        statistics = _likelihood_ratios(state, defined, df, correction in (None, True))
        statistics = np.append(statistics, statistics.sum())
        pvalues = chdtrc(df * np.append(np.ones(defined.sum()), defined.sum()), statistics)
        remarks += [ASSUMPTIONS, *state.caveats(defined)]
    if not defined.all():
        remarks.append(
            f"Left out, with no more frequencies than series: band {listed(np.flatnonzero(~defined))}."
        )
    by_band = pd.DataFrame(
        {"statistic": np.nan, "df": df, "pvalue": np.nan, "at_bound": at_bound.any(axis=1)}
    )
    by_band.loc[defined, ["statistic", "pvalue"]] = np.column_stack([statistics, pvalues])[:-1]
    return ChiSquareTest(
        float(statistics[-1]),
        df * int(defined.sum()),
        float(pvalues[-1]),
        bool(at_bound[defined].any()),
        "Goodness of fit",
        tuple(remarks),
        by_band.rename_axis("band"),
        calibration,
        draws,
    )


def _worst_pair(
    state: State, defined: np.ndarray, draws: int, key: Any
) -> tuple[np.ndarray, np.ndarray, bool]:
    edges = tuple(band for band, used in zip(state.edges, defined, strict=True) if used)
    needed = 32 * robust.BLOCKS * (len(edges) + 2) * len(state.series) ** 2
    require_memory(needed, "This test", "Use fewer series, or calibration='asymptotic'.")
    x: Any = state.values
    with precision(state.dtype), progress_bar("Sign flips", draws) as advance:
        options: dict[str, Any] = {"noise_floor": state.noise_floor, "draws": draws, "progress": advance}
        test = to_numpy(robust.goodness_of_fit(key, x, len(state.factors), edges, **options))
    pvalues = np.round(test.pvalues.astype(float) * (1 + draws)) / (1 + draws)
    return test.statistic.astype(float), pvalues, bool(test.converged.all())


def _likelihood_ratios(state: State, defined: np.ndarray, df: int, correction: bool) -> np.ndarray:
    sizes, series, factors = np.array(state.sizes)[defined], len(state.series), len(state.factors)
    excess = state.objective[defined] - np.linalg.slogdet(state.spectra[defined].astype(complex))[1] - series
    if correction and series - factors > 1:
        pairs = zip(excess, sizes - factors, strict=True)
        return np.maximum([_matched(*pair, series - factors, df) for pair in pairs], 0)
    return np.maximum(2 * sizes * excess, 0)


def _matched(excess: float, size: int, series: int, df: int) -> float:
    """The excess discrepancy, shifted and scaled to the mean and variance of χ².

    It behaves like −log det of the coherency matrix of the N − k residual directions at n − k frequencies,
    whose moments are exact. Bartlett's factor is the first term of this, and fails as n nears N.
    """
    shapes, share = size - np.arange(series), df / (series * (series - 1))
    mean = share * (digamma(size) - digamma(shapes)).sum()
    variance = share * (polygamma(1, shapes) - polygamma(1, size)).sum()
    return df + (excess - mean) * np.sqrt(2 * df / variance)
