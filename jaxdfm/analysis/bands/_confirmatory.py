"""Checking and fitting a pattern of fixed and free loadings."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm._pattern import SPELLING, fixed_values
from jaxdfm._runtime import kernel, map_threads, precision, require_memory, to_numpy
from jaxdfm.analysis.bands._state import Coordinates
from jaxdfm.core.bands import (
    PATTERN_STEPS,
    DenseCovariance,
    FactorFit,
    Pattern,
    PatternFit,
    dense_covariance,
    fit_pattern,
    unidentified,
)


def as_pattern(pattern: Any, series: pd.Index, factors: int) -> pd.DataFrame:
    """The pattern as a table of floats, with one row for each series, in their order."""
    values = fixed_values(pattern)
    try:
        given = np.asarray(pattern if values is None else values)
        if given.dtype.kind in "bc":
            raise TypeError
        values = np.where(pd.isna(given), np.nan, given).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"pattern must hold {SPELLING}.") from None
    if values.shape != (len(series), factors) or np.isinf(values).any():
        raise InputError(
            f"pattern must have shape {(len(series), factors)}, series × factors, with {SPELLING}; "
            f"its shape is {values.shape}."
        )
    if not isinstance(pattern, pd.DataFrame):
        return pd.DataFrame(values, series)
    if absent := [name for name in series if name not in pattern.index]:
        raise InputError(f"pattern has no row for these series: {listed(absent)}. Label its rows by series.")
    if pattern.columns.has_duplicates:
        raise InputError("The factors' names, which are the columns of pattern, repeat. Rename them.")
    return pd.DataFrame(values, pattern.index, pattern.columns).loc[series]


def fit_confirmatory(
    table: pd.DataFrame,
    diagonal: bool,
    order: np.ndarray,
    scale: np.ndarray,
    spectra: np.ndarray,
    sizes: np.ndarray,
    unrestricted: FactorFit,
    starts: int,
    noise_floor: float,
    max_iterations: int | None,
) -> tuple[Coordinates, Pattern, PatternFit, DenseCovariance]:
    """Fit every band, once the pattern has proved identified."""
    series, factors = table.shape
    parameters = series * (2 * factors + 1) + factors**2
    needed = 8 * parameters**2 * (len(sizes) + 12) + 160 * parameters * series * factors
    require_memory(needed, "The information matrix of this pattern", "Use anchors in place of a pattern.")
    standardised = table.to_numpy() / scale[:, None]
    # Each factor takes the units that make its largest fixed loading 1.
    fixed = np.nan_to_num(standardised)
    largest = fixed[abs(fixed).argmax(axis=0), np.arange(factors)]
    if (unscaled := largest == 0).any():
        raise InputError(
            "The pattern is not identified: nothing fixes the scale and phase of factor "
            f"{listed(table.columns[unscaled])}. "
            "Fix one loading on each factor to a value other than 0."
        )
    coordinates = Coordinates(order, scale, 1 / largest)
    correlated = np.eye(factors, dtype=bool) if diagonal else np.ones((factors, factors), bool)
    pattern: Any = Pattern((standardised / largest)[order], correlated)  # type: ignore[arg-type]
    _refuse_unidentified(pattern, coordinates, table)
    pattern = pattern._replace(loadings=pattern.loadings.astype(spectra.real.dtype))
    bands = to_numpy((spectra, unrestricted, sizes))

    def fit_band(band: int) -> tuple[PatternFit, DenseCovariance]:
        spectrum, start, size = jax.tree.map(lambda field: field[band], bands)
        limit = max_iterations or PATTERN_STEPS
        fitted = fit_pattern(
            spectrum, pattern, start, starts=starts, noise_floor=noise_floor, max_iterations=limit
        )
        return fitted, _covariance(fitted, pattern, size)

    fitted, covariance = jax.tree.map(
        lambda *fields: np.stack(fields), *map_threads(fit_band, range(len(sizes)))
    )
    return coordinates, pattern, fitted, covariance


@kernel(brief=True)
def _covariance(fitted: PatternFit, pattern: Pattern, size: Any) -> DenseCovariance:
    return dense_covariance(fitted.model, pattern.free(), size)


def _refuse_unidentified(pattern: Pattern, coordinates: Coordinates, table: pd.DataFrame) -> None:
    # A rank needs double precision, whatever the fit uses.
    with precision("float64"):
        loose = np.asarray(unidentified(pattern))[coordinates.layout()[0]]
    if loose.any():
        loadings = loose[: 2 * table.size].reshape(2, *table.shape).any(axis=(0, 1))
        parts = {
            f"the loadings on factor {listed(table.columns[loadings])}": loadings.any(),
            "the factors' spectrum": loose[2 * table.size : -len(table)].any(),
            f"the noise of {listed(table.index[loose[-len(table) :]])}": loose[-len(table) :].any(),
        }
        raise InputError(
            "The pattern is not identified: its information matrix is singular, so that "
            f"{' and '.join(part for part, moves in parts.items() if moves)} can change without changing the "
            "spectrum. Fix more loadings (k on each factor if Φ is free), or use fewer factors."
        )
