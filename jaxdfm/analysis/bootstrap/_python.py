"""Statistics that are not compiled, but called on one replicate after another, as NumPy or pandas data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, JaxdfmWarning, warn
from jaxdfm.analysis.bootstrap._layout import flatten
from jaxdfm.analysis.bootstrap._program import OnData, Program, Untraceable, cause

_PANDAS = (pd.Series, pd.DataFrame)
_MEANING = "Pass x.to_numpy() or compiled=True to mean the arrays, or compiled=False to mean pandas."


@dataclass(frozen=True, eq=False)
class Interpreted:
    """A function of the data that runs in Python.

    Attributes:
        data: The checked arrays.
        forms: For each of them, the user's DataFrame or Series, or None to pass the array.
        example: The function's result on the data, as it returned it.
    """

    function: OnData
    data: Any
    forms: list[Any]
    example: Any

    @classmethod
    def of(cls, function: OnData, data: Any, forms: list[Any]) -> "Interpreted":
        """The function, once it is seen to work on the data."""
        found = cls(function, data, forms, function.call(_labelled(data, data, forms, False)))
        found.arrays(found.example)
        return found

    @property
    def output(self) -> Any:
        """The shapes and types of the result."""
        return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), self.arrays(self.example))

    @property
    def labels(self) -> list[Any] | None:
        """The names that pandas gives the components."""
        if isinstance(self.example, pd.DataFrame):
            names = [f"{row}, {column}" for row in self.example.index for column in self.example.columns]
        else:
            names = list(self.example.index) if isinstance(self.example, pd.Series) else []
        return names if names and len(set(names)) == len(names) else None

    def arrays(self, result: Any) -> Any:
        """A result as arrays. Labelled values go where their labels were on the data, as after sorting."""

        def aligned(example: Any, leaf: Any) -> Any:
            if isinstance(example, _PANDAS) and not all(map(pd.Index.equals, example.axes, leaf.axes)):
                return leaf.reindex_like(example)
            return leaf

        return self.function.checked(jax.tree.map(aligned, self.example, result), np)

    def evaluate(self, data: Any, numbered: bool = False) -> Any:
        """The result as NumPy arrays. If ``numbered``, ``data`` holds the numbers of the rows to take."""
        return self.arrays(self.function.call(_labelled(data, self.data, self.forms, numbered)))

    def each(self, data: Any, numbered: bool, advance: Callable[[int], None]) -> np.ndarray:
        """(count, components) results, for data sets that are stacked on a first axis."""
        leaves, structure = jax.tree.flatten(data)
        expected, results = [leaf.shape for leaf in jax.tree.leaves(self.output)], []
        for arrays in zip(*leaves, strict=True):
            try:
                result = self.evaluate(jax.tree.unflatten(structure, arrays), numbered)
            except Exception as error:
                error.add_note(
                    f"Raised by {self.function.name} on resampled data. Return NaN to count a failure."
                )
                raise
            if [leaf.shape for leaf in jax.tree.leaves(result)] != expected:
                raise InputError(
                    f"{self.function.name} must return the same shapes for resampled data as for x."
                )
            results.append(flatten(result))
            advance(1)
        return np.stack(results)


def prepared(function: OnData, data: Any, forms: list[Any], compiled: bool | None) -> Program | Interpreted:
    """The function compiled or, if that would fail or change its meaning, in Python and with a warning."""
    if compiled is False:
        return _interpreted(function, data, forms, "")
    try:
        program = function.trace(data)
    except Untraceable as error:
        if compiled:
            raise
        found = _interpreted(function, data, forms, f" Nor can JAX trace it ({error.cause}).")
        warn(
            f"JAX cannot trace {function.name} ({error.cause}), so it runs in Python on one replicate at a "
            "time, which is slower. Write it with jax.numpy, or pass compiled=False to accept that.",
            JaxdfmWarning,
        )
        return found
    if compiled or not any(isinstance(form, _PANDAS) for form in forms):
        return program
    try:
        direct = Interpreted.of(function, data, forms)
    except Exception:  # it was written for arrays
        return program
    ours, theirs = flatten(program.evaluate(data)), flatten(direct.arrays(direct.example))
    # On arrays, x.mean() pools the columns and keeps NaN; in pandas it does neither.
    if ours.shape != theirs.shape or (np.isfinite(theirs) > np.isfinite(ours)).any():
        warn(
            f"{function.name} treats the columns or the gaps of pandas data otherwise than those of arrays, "
            f"so it runs in Python on pandas data, one replicate at a time, which is slower. {_MEANING}",
            JaxdfmWarning,
        )
        return direct
    tolerance = np.finfo(ours.dtype).eps ** 0.5
    differing = ~np.isclose(
        ours, theirs, tolerance, tolerance * np.nan_to_num(abs(ours)).max() + tolerance**2, True
    )
    if differing.any():
        warn(
            f"{function.name} gives {ours[differing][0]:.6g} on arrays, which is used here, but "
            f"{theirs[differing][0]:.6g} on pandas data: pandas aligns labels, and its std and var divide by "
            f"n − 1. {_MEANING}"
        )
    return program


def _interpreted(function: OnData, data: Any, forms: list[Any], remark: str) -> Interpreted:
    """On the user's own kind of data if it takes that, and otherwise on NumPy arrays."""
    errors = []
    for kinds in (forms, [None] * len(forms))[: 1 + any(form is not None for form in forms)]:
        try:
            return Interpreted.of(function, data, kinds)
        except InputError:
            raise
        except Exception as error:
            errors.append(error)
    raise InputError(f"{function.name} fails on x ({cause(errors[0])}).{remark}") from errors[0]


def _labelled(drawn: Any, data: Any, forms: list[Any], numbered: bool) -> Any:
    """A data set as copies, which the function may change. A row that is drawn keeps its label."""

    def one(values: np.ndarray, array: np.ndarray, form: Any) -> Any:
        if numbered or (form is not None and np.array_equal(values, array, equal_nan=True)):
            rows = values if numbered else np.arange(len(array))
            return (
                array[rows] if form is None else form.take(rows) if isinstance(form, _PANDAS) else form[rows]
            )
        if isinstance(form, pd.Series):
            return pd.Series(values, form.index, name=form.name, copy=True)
        if isinstance(form, pd.DataFrame):
            return pd.DataFrame(values, form.index, form.columns, copy=True)
        return np.array(values) if form is None else type(form)(values, schema=form.columns, orient="row")

    leaves, structure = jax.tree.flatten(drawn)
    return jax.tree.unflatten(structure, map(one, leaves, jax.tree.leaves(data), forms))
