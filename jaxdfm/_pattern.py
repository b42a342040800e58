"""The one spelling of a pattern of loadings: "free" for an estimated loading, a number for a fixed one."""

import math
from typing import Any

import numpy as np

from jaxdfm._errors import InputError

SPELLING = '"free" for an estimated loading and a finite real number for a fixed one'


def fixed_values(pattern: Any) -> np.ndarray | None:
    """The value of each fixed loading, and NaN for a free one.

    None if no entry is "free". Such a pattern may be in the older spelling of its model, in which
    `fit_bands` takes NaN for a free loading, and `fit_dfm` takes 1.
    """
    if getattr(getattr(pattern, "dtype", None), "kind", "O") not in "OUT":
        return None
    try:
        entries = np.asarray(pattern, object)
    except ValueError:
        return None
    free = np.array([isinstance(entry, str) and entry == "free" for entry in entries.flat], bool)
    if not free.any():
        return None
    values = np.full(entries.size, np.nan)
    values[~free] = [_number(entry) for entry in entries.ravel()[~free]]
    return values.reshape(entries.shape)


def _number(entry: Any) -> float:
    # NumPy, and a CSV reader, turn the numbers beside a word into text.
    try:
        value = math.nan if isinstance(entry, bool | np.bool_ | complex) else float(entry)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"pattern must hold {SPELLING}, but one entry is {entry!r}.")
    return value
