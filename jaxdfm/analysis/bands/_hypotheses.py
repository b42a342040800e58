"""Single tests on a band fit: any linear hypothesis, and goodness of fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, digamma, polygamma

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import (
    Seed,
    as_key,
    chunk_size,
    map_draws,
    precision,
    progress_bar,
    require_memory,
    to_numpy,
)
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._state import State
from jaxdfm.core.bands import linear_test, linear_test_draws


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquareTest(Result):
    """One test. ``at_bound`` says whether it involves a band in which a noise estimate is at its bound."""

    statistic: float
    df: int
    pvalue: float
    at_bound: bool
    _title: str
    _remarks: tuple[str, ...] = ()
    _by_band: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """The test in one row or, for goodness of fit, in one row for each band."""
        if self._by_band is not None:
            return self._by_band.copy()
        return pd.DataFrame(
            [{name: getattr(self, name) for name in ("statistic", "df", "pvalue", "at_bound")}]
        )

    def _headline(self) -> str:
        return f"{self._title}: statistic {self.statistic:.4g} on {self.df} df, p = {self.pvalue:.3g}"

    def _notes(self) -> list[str]:
        bound = "A noise estimate is at its bound, where the asymptotic theory does not hold."
        return [*self._remarks, *[bound] * self.at_bound]


def wald_test(
    state: State, at_bound: np.ndarray, contrast: Any, value: Any, calibration: str, draws: int, seed: Seed
) -> ChiSquareTest:
    """The work behind `BandFit.linear_test`."""
    calibration = choice("calibration", calibration, ("asymptotic", "bootstrap"))
    draws, key = integer("draws", draws), as_key(seed)
    matrix = _contrast_matrix(state, contrast)
    count, bands = len(matrix), len(state.sizes)
    try:
        target = np.broadcast_to(np.asarray(value, dtype=float), count)
    except (TypeError, ValueError):
        target = np.full(count, np.nan)
    if not np.isfinite(target).all():
        raise InputError(f"value must be one finite number, or {count}: one for each row of contrast.")
    require_memory(
        64 * bands * count * (count + len(state.free)), "This test", "Test fewer restrictions at once."
    )

    places, units = state.coordinates.layout()
    internal = np.zeros((count, bands, len(places)))
    internal[:, :, places[state.free]] = matrix.reshape(count, bands, -1) * units[state.free]
    size = abs(internal).max(axis=(1, 2))
    size[size == 0] = 1
    with precision(state.dtype) as real:
        test = to_numpy(
            linear_test(
                state.covariance, (internal / size[:, None, None]).astype(real), (target / size).astype(real)
            )
        )
        statistic, df = float(test.statistic), int(test.df)
        if df == 0 or not test.consistent:
            problem = (
                "restricts no parameter"
                if df == 0
                else "and value contradict themselves: rows that depend on others need the matching value"
            )
            raise InputError(f"contrast {problem}.")
        involved = internal.any(axis=(0, 2))
        if calibration == "asymptotic":
            pvalue = float(chdtrc(df, statistic))
        else:
            if df >= (np.array(state.sizes)[involved] - 1).sum():
                raise InputError(
                    f"The bootstrap needs more frequencies than the {df} restrictions. Use "
                    "calibration='asymptotic'."
                )
            chunk = chunk_size(32 * bands * count * (max(state.sizes) + count))
            with progress_bar("Bootstrap", draws) as advance:
                null = map_draws(
                    linear_test_draws, draws, key, test, chunk=chunk, progress=advance, sizes=state.sizes
                )
            pvalue = (1 + int((~(null < statistic)).sum())) / (1 + draws)
    return ChiSquareTest(
        statistic,
        df,
        pvalue,
        bool(at_bound[involved].any()),
        "Wald test",
        (f"Calibration: {calibration}.", *state.caveats(involved)),
    )


def _contrast_matrix(state: State, contrast: Any) -> np.ndarray:
    count = len(state.sizes) * int(state.free.sum())
    if isinstance(contrast, pd.DataFrame):
        contrast = [row for _, row in contrast.iterrows()]
    rows = [contrast] if isinstance(contrast, Mapping | pd.Series) else contrast
    try:
        if isinstance(rows, list | tuple) and all(isinstance(row, Mapping | pd.Series) for row in rows):
            place = {label: number for number, label in enumerate(state.labels())}
            place |= {label[:3]: number for label, number in place.items() if label[1] == "noise"}
            matrix = np.zeros((len(rows), count))
            for number, row in enumerate(rows):
                for label, weight in row.items():
                    matrix[number, place[label]] += weight
        else:
            matrix = np.atleast_2d(np.asarray(rows).astype(float, casting="same_kind"))
    except KeyError as error:
        raise InputError(f"contrast names {error}, which is not a label of fit.parameters.") from None
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if matrix.shape[1:] != (count,) or len(matrix) == 0 or not np.isfinite(matrix).all():
        raise InputError(
            f"contrast must be a finite real matrix with {count} columns, one for each "
            "entry of fit.parameters, "
            "or a list of dicts from its labels to weights."
        )
    return matrix


def likelihood_ratio_test(state: State, at_bound: np.ndarray, correction: bool) -> ChiSquareTest:
    """The work behind `BandFit.goodness_of_fit`."""
    sizes, series, factors = np.array(state.sizes), len(state.series), len(state.factors)
    df = series**2 - int(state.free.sum())
    defined = sizes > series
    if not defined.any():
        raise InputError(
            f"Goodness of fit needs a band with more frequencies than the {series} "
            "series, and the largest has "
            f"{sizes.max()}. Use fewer bands or series, or jaxdfm.symmetry_test, which suits wide panels."
        )
    if df == 0:
        raise InputError(f"{factors} factors fit any spectrum of {series} series exactly. Use fewer factors.")
    excess = state.objective - np.linalg.slogdet(state.spectra.astype(complex))[1] - series
    statistics = np.full(len(sizes), np.nan)
    for band in np.flatnonzero(defined):
        statistics[band] = 2 * sizes[band] * excess[band]
        if correction and series - factors > 1:
            statistics[band] = _matched(excess[band], sizes[band] - factors, series - factors, df)
    statistics = np.maximum(statistics, 0)
    table = {
        "statistic": statistics,
        "df": df,
        "pvalue": chdtrc(df, statistics),
        "at_bound": at_bound.any(axis=1),
    }
    remarks = ["A small p-value speaks against the model.", *state.caveats(defined)]
    if not defined.all():
        remarks.append(
            f"Left out, with no more frequencies than series: band {listed(np.flatnonzero(~defined))}."
        )
    total, total_df = float(statistics[defined].sum()), df * int(defined.sum())
    by_band = pd.DataFrame(table).rename_axis("band")
    bound = bool(at_bound[defined].any())
    return ChiSquareTest(
        total, total_df, float(chdtrc(total_df, total)), bound, "Goodness of fit", tuple(remarks), by_band
    )


def _matched(excess: float, size: int, series: int, df: int) -> float:
    """The excess discrepancy, shifted and scaled to the mean and variance of χ².

    It behaves like −log det of the coherency matrix of the N − k residual directions at n − k frequencies,
    whose moments are exact. Bartlett's factor is the first term of this, and fails as n nears N.
    """
    shapes, share = size - np.arange(series), df / (series * (series - 1))
    mean = share * (digamma(size) - digamma(shapes)).sum()
    variance = share * (polygamma(1, shapes) - polygamma(1, size)).sum()
    return df + (excess - mean) * np.sqrt(2 * df / variance)
