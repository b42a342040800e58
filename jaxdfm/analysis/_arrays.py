"""Arrays that are not panels: p-values, statistics and matrices, with or without pandas labels."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError


def as_numbers(name: str, given: Any) -> np.ndarray:
    """Real numbers in float64, with NaN for whatever marks a missing value. Never write to the result."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.to_numpy(dtype=float, na_value=np.nan)
        if isinstance(given, np.ma.MaskedArray):
            return np.ma.filled(given.astype(float), np.nan)
        if given is not None and (values := np.asarray(given)).dtype.kind in "fiuO":
            return values.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers, with NaN for a missing one.")


def labelled_like(given: Any, values: np.ndarray) -> Any:
    """``values`` with the labels of ``given``, if it has any."""
    if isinstance(given, pd.DataFrame):
        return pd.DataFrame(values, given.index, given.columns)
    return pd.Series(values, given.index, name=given.name) if isinstance(given, pd.Series) else values
