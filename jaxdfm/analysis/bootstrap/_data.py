"""The data of a bootstrap: one array, or a tuple or dict of paired arrays or of independent samples."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError
from jaxdfm._runtime import is_traced
from jaxdfm.analysis import unchecked_panel
from jaxdfm.core.resample import samples_of

_FEWEST_ROWS = 2


class Data(NamedTuple):
    """A checked copy of ``x`` with NumPy leaves, and for each leaf the user's DataFrame or Series, if any."""

    arrays: Any
    forms: list[Any]
    independent: bool


def as_data(x: Any, dtype: np.dtype, *, ordered: bool, paired: bool | None) -> Data:
    """``ordered`` says that the scheme relies on time order."""
    if is_traced(x):
        raise InputError("x must be concrete. Inside jit, vmap or grad, use jaxdfm.core.resample.replicates.")
    found, structure = jax.tree.flatten_with_path(x, is_leaf=lambda node: isinstance(node, list))
    given = {"x" + jax.tree_util.keystr(path): leaf for path, leaf in found}
    arrays = {name: as_array(name, leaf, dtype) for name, leaf in given.items()}
    if min(map(len, arrays.values()), default=0) < _FEWEST_ROWS:
        raise InputError(f"x needs at least {_FEWEST_ROWS} rows, one for each observation.")
    names = jax.tree.unflatten(structure, arrays)
    samples = [jax.tree.leaves(sample) for sample in samples_of(names)[0]]
    if paired is False and len(samples) < 2:
        raise InputError("paired=False needs a tuple or dict of at least two samples as x.")
    # In (y, X, z), two lengths that agree beside one that does not are more likely a slip than three samples.
    sizes = {len(arrays[sample[0]]) for sample in samples if sample}
    independent = paired is False or (paired is None and len(sizes) == len(samples) > 1)
    for group in samples if independent else [list(arrays)]:
        if len({len(arrays[name]) for name in group}) != 1:
            counts = ", ".join(f"{name} has {len(arrays[name])}" for name in group)
            raise InputError(
                f"Paired arrays need the same number of rows, but {counts}. Align them, or pass independent "
                "samples as x=(first, second) with paired=False, where each may be a tuple of paired arrays."
            )
        _check_indexes(
            [given[n].index for n in group if isinstance(given[n], pd.Series | pd.DataFrame)], ordered
        )
    return Data(jax.tree.unflatten(structure, arrays.values()), list(map(_form, given.values())), independent)


def _form(given: Any) -> Any:
    if isinstance(given, pd.Series | pd.DataFrame):
        return given.copy()
    return given.clone() if hasattr(given, "get_columns") else None


def as_array(name: str, given: Any, dtype: np.dtype) -> np.ndarray:
    """A copy in the working precision. Integer and boolean arrays keep their kind, to index and mask with."""
    if isinstance(given, list) and any(hasattr(item, "shape") and item.shape for item in given):
        raise InputError(
            f"{name} is a list of arrays. Pass a tuple to resample them in pairs, or stack them as rows."
        )
    if isinstance(given, pd.Series | pd.DataFrame) or hasattr(given, "get_columns"):
        values = unchecked_panel(given).values.reshape(given.shape)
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
    """The number of observations, in the smallest sample if there are several."""
    return min(leaf.shape[0] for leaf in jax.tree.leaves(data))


def first_gap(data: Any) -> str | None:
    """Where the first NaN is, in words."""
    for path, array in jax.tree.leaves_with_path(data):
        if (missing := np.isnan(array)).any():
            row, *column = np.unravel_index(missing.argmax(), array.shape)
            return f"row {row}{f', column {column[0]}' if column else ''} of x{jax.tree_util.keystr(path)}"
    return None


def _check_indexes(indexes: list[pd.Index], ordered: bool) -> None:
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "The paired pandas objects have different indexes. Align them, or pass paired=False."
        )
    dated = [index for index in indexes if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)]
    if ordered and dated and not dated[0].is_monotonic_increasing:
        raise InputError("The periods are not in time order. Sort them with x.sort_index().")
