"""The data of a bootstrap: one array, or a tuple or dict of arrays whose rows belong together."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError
from jaxdfm._runtime import is_traced
from jaxdfm.analysis._panel import _labelled

_FEWEST_ROWS = 2


def as_data(x: Any, dtype: np.dtype, *, ordered: bool) -> Any:
    """A checked copy of ``x`` with NumPy leaves. ``ordered`` says that the scheme relies on time order."""
    if is_traced(x):
        raise InputError("x must be concrete. Inside jit, vmap or grad, use jaxdfm.core.resample.replicates.")
    found, structure = jax.tree.flatten_with_path(x, is_leaf=lambda node: isinstance(node, list))
    given = {"x" + jax.tree_util.keystr(path): leaf for path, leaf in found}
    arrays = {name: as_array(name, leaf, dtype) for name, leaf in given.items()}
    lengths = {len(array) for array in arrays.values()}
    if len(lengths) > 1:
        counts = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise InputError(f"Paired arrays need the same number of rows, but {counts}. Align them first.")
    if max(lengths, default=0) < _FEWEST_ROWS:
        raise InputError(f"x needs at least {_FEWEST_ROWS} rows, one for each observation.")
    _check_indexes(
        [leaf.index for leaf in given.values() if isinstance(leaf, pd.Series | pd.DataFrame)], ordered
    )
    return jax.tree.unflatten(structure, arrays.values())


def as_array(name: str, given: Any, dtype: np.dtype) -> np.ndarray:
    """A copy in the working precision. Integer and boolean arrays keep their kind, to index and mask with."""
    if isinstance(given, list) and any(hasattr(item, "shape") and item.shape for item in given):
        raise InputError(
            f"{name} is a list of arrays. Pass a tuple to resample them in pairs, or stack them as rows."
        )
    if isinstance(given, pd.Series | pd.DataFrame) or hasattr(given, "get_columns"):
        values = _labelled(given).values.reshape(given.shape)
    elif isinstance(given, np.ma.MaskedArray):
        values = np.ma.filled(given.astype(float), np.nan)
    else:
        try:
            values = np.asarray(given)
        except ValueError:
            raise InputError(f"{name} must be rectangular, but its rows differ in length.") from None
    if values.dtype.kind not in "fiub" or values.ndim == 0:
        raise InputError(
            f"{name} must be an array of real numbers with a row for each observation, but it has type "
            f"{values.dtype} and shape {values.shape}."
        )
    kind = {"f": dtype, "b": np.dtype(bool)}.get(values.dtype.kind, np.dtype(f"i{dtype.itemsize}"))
    with np.errstate(over="ignore"):
        converted = values.astype(kind, order="C")
    if (lost := np.isinf(converted) if kind == dtype else converted != values).any():
        raise InputError(
            f"{name} has a value that is infinite or too large for {kind}, first in row "
            f"{np.argwhere(lost)[0][0]}. Correct, rescale or remove it."
        )
    return converted


def rows(data: Any) -> int:
    """The number of observations."""
    return len(jax.tree.leaves(data)[0])


def first_gap(data: Any) -> str | None:
    """Where the first NaN is, in words."""
    for path, array in jax.tree.leaves_with_path(data):
        if (missing := np.isnan(array)).any():
            row, *column = np.unravel_index(missing.argmax(), array.shape)
            return f"row {row}{f', column {column[0]}' if column else ''} of x{jax.tree_util.keystr(path)}"
    return None


def _check_indexes(indexes: list[pd.Index], ordered: bool) -> None:
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("The paired pandas objects have different indexes. Align them first.")
    dated = [index for index in indexes if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)]
    if ordered and dated and not dated[0].is_monotonic_increasing:
        raise InputError("The periods are not in time order. Sort them with x.sort_index().")
