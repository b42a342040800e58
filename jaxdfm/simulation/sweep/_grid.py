"""The cells of a grid, and the text by which a cell is known to the random keys and to the store."""

import dataclasses
import enum
import functools
import hashlib
import inspect
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed

Grid: TypeAlias = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | pd.DataFrame


class Cell(NamedTuple):
    """One design. ``identity`` is JSON that depends on its names and values, and not on their order."""

    values: dict[str, Any]
    identity: str

    @property
    def label(self) -> str:
        return ", ".join(f"{name}={shown(value)}" for name, value in self.values.items()) or "the only cell"

    def key_data(self, seed: Sequence[int]) -> np.ndarray:
        """The two words of the cell's threefry key: the start of SHA-256 of the seed and the identity."""
        digest = hashlib.sha256(f"{list(seed)}{self.identity}".encode()).digest()
        return np.frombuffer(digest[:8], ">u4").astype(np.uint32)


def make_cell(values: Mapping[str, Any]) -> Cell:
    """The cell with these values. NumPy and JAX scalars become Python's."""
    plain = {}
    for name, value in values.items():
        if not isinstance(name, str):
            raise InputError(f"The names in grid must be strings, the trial's argument names; got {name!r}.")
        numeric = isinstance(value, np.generic | np.ndarray | jax.Array) and not _is_key(value)
        plain[name] = value.item() if numeric and value.ndim == 0 else value
    return Cell(plain, identity(plain))


def read_grid(grid: Grid) -> list[Cell]:
    """Every combination of a mapping's lists, the last name varying fastest, or the cells as listed."""
    if isinstance(grid, pd.DataFrame):
        rows = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        columns = [_column(name, values) for name, values in grid.items()]
        rows = [dict(zip(grid, values, strict=True)) for values in itertools.product(*columns)]
    elif isinstance(grid, list | tuple) and all(isinstance(row, Mapping) for row in grid):
        rows = list(grid)
    else:
        raise InputError("grid must be a dict of lists, such as {'n': [50, 100]}, or a list of dicts.")
    if not rows:
        raise InputError("grid has no cell. Give at least one.")
    for row in rows:
        if row.keys() != rows[0].keys():
            raise InputError(
                f"Every cell needs the same names, but one has {listed(rows[0])} and another {listed(row)}. "
                "Give None for a value that a cell does not use."
            )
    cells = [make_cell({name: row[name] for name in rows[0]}) for row in rows]
    times = Counter(cell.identity for cell in cells)
    for cell in cells:
        if times[cell.identity] > 1:
            raise InputError(
                f"grid holds the cell {cell.label} twice, which would repeat its draws. Drop one."
            )
    return cells


def identity(value: Any) -> str:
    """JSON that is the same for equal values in any process. 1 and 1.0 are equal."""
    return json.dumps(_describe(value), sort_keys=True)


def is_plain(value: Any) -> bool:
    """Whether JSON gives the value back as it is."""
    return value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def shown(value: Any) -> Any:
    """The value as a table shows it: numbers and text as they are, anything else by a short name."""
    if value is None or isinstance(value, int | float | str):
        return value
    name = getattr(value, "__name__", None)
    if isinstance(value, np.ndarray | jax.Array):
        return f"array{value.shape} {_short_hash(identity(value).encode())[:6]}"
    if callable(value) and (name is None or name == "<lambda>" or getattr(value, "__closure__", None)):
        return f"{name or type(value).__name__} {_short_hash(identity(value).encode())[:6]}"
    return name or str(value)


def _column(name: str, values: Any) -> list[Any]:
    scalar = not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    if scalar or isinstance(values, str | bytes | Mapping | Set):
        raise InputError(f"grid[{name!r}] must be a list of values, not {values!r}. Put one value in [ ].")
    column = list(values)
    if not column:
        raise InputError(f"grid[{name!r}] is empty. Give at least one value.")
    return column


def _describe(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, enum.Enum):
        return {"enum": f"{type(value).__name__}.{value.name}"}
    if is_plain(value):
        return value
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if isinstance(value, Set):
        return {"set": sorted(map(identity, value))}
    if isinstance(value, Mapping):
        return {str(name): _describe(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | jax.Array | pd.Series | pd.DataFrame):
        return _describe_array(np.asarray(jax.random.key_data(value) if _is_key(value) else value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: _describe(fields)}
    if isinstance(value, functools.partial):
        return {"partial": _describe([value.func, value.args, value.keywords])}
    if callable(value) and hasattr(value, "__name__"):
        return _describe_function(value)
    if " at 0x" in repr(value):
        raise InputError(
            f"The grid value {value!r} would not be recognised in another run. Put a name for it in the "
            "grid, and look the object up inside the trial."
        )
    return {"repr": repr(value)}


def _describe_array(array: np.ndarray) -> Any:
    if array.dtype.kind not in "biufc":
        return _describe(array.tolist())
    wide = array.astype("<c16" if array.dtype.kind == "c" else "<f8")
    return {"array": _short_hash(wide.tobytes()), "shape": list(array.shape)}


def _describe_function(function: Any) -> Any:
    """Its name and, since lambdas and closures share names, the plain values and code that set it apart."""
    details: list[Any] = []
    if inspect.isfunction(function) and "<" in function.__qualname__:
        held = [*(function.__defaults__ or ()), *(slot.cell_contents for slot in function.__closure__ or ())]
        details = [getattr(item, "__name__", None) or _describe(item) for item in held]
        if function.__name__ == "<lambda>":
            code = function.__code__
            details += [code.co_code.hex(), code.co_names, [c for c in code.co_consts if is_plain(c)]]
    return {"function": function.__name__} | (
        {"detail": _short_hash(repr(details).encode())} if details else {}
    )


def _is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
