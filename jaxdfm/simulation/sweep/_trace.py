"""Tracing a trial.

The trial is called with each cell's own Python values, so it computes what a direct call does. Cells whose
traces differ in constants alone share one compiled program, which takes those constants as arguments.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import Fingerprint, Place, Traced, trace
from jaxdfm.simulation.sweep._grid import Cell, identity, is_plain

Trial = Callable[..., Mapping[str, Any]]
FLAG = "failed"


class Output(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(eq=False)
class Program:
    """What the cells that share a compilation have in common."""

    traced: Traced  # of the first of them, from a key's two words and the traced values to the outputs
    source: Any  # the trial's code, which a closure that is made afresh keeps
    varied: set[Place]  # the constants in which the cells differ

    @property
    def outputs(self) -> dict[str, Output]:
        return {name: Output(leaf.shape, np.dtype(leaf.dtype)) for name, leaf in self.traced.output.items()}


class Design(NamedTuple):
    """A cell, ready to run."""

    cell: Cell
    program: Program
    fingerprint: Fingerprint  # holds the cell's own constants
    arguments: dict[str, np.ndarray]  # the values that the user asked to have traced


class Tracer:
    """Turns cells into designs.

    Args:
        static: Names of which each value gets a compilation of its own.
        traced: Names that the trial takes as JAX arrays, so that one trace serves all their values.
    """

    def __init__(self, trial: Trial, static: Collection[str] = (), traced: Collection[str] = ()) -> None:
        if not callable(trial):
            raise InputError(f"trial must be a function trial(key, **cell), not {trial!r}.")
        self.trial, self.static, self.traced = trial, static, traced
        function = trial.func if isinstance(trial, partial) else trial
        self._source = getattr(function, "__code__", type(function))
        self._programs: dict[Any, Program] = {}
        self._calls: dict[Any, Design] = {}

    def design(self, cell: Cell) -> Design:
        """The design of a cell. The trial is called unless it was for the same Python values."""
        arguments = {name: _argument(name, cell.values[name]) for name in self.traced}
        call = tuple(
            (arguments[name].shape, arguments[name].dtype, type(value))
            if name in arguments
            else (repr(value) if is_plain(value) else id(value))
            for name, value in cell.values.items()
        )
        if call not in self._calls:
            traced = self._trace(cell, arguments)
            found = traced.fingerprint
            family = (
                call if found.opaque else found.structure,
                *(identity(cell.values[name]) for name in self.static),
            )
            program = self._programs.setdefault(family, Program(traced, self._source, set()))
            program.varied |= found.differences(program.traced.fingerprint)
            self._calls[call] = Design(cell, program, found, arguments)
        return self._calls[call]._replace(cell=cell, arguments=arguments)

    def designs(self, cells: list[Cell]) -> list[Design]:
        """The designs of a grid, for a trial that is seen to draw from its key alone."""
        self._check_signature(cells[0])
        designs = list(map(self.design, cells))
        # One call more for each program, and for each value that is no real number, covers most branches.
        again: dict[Any, Design] = {None: designs[0]}
        for design in designs:
            choices = [(n, identity(v)) for n, v in design.cell.values.items() if type(v) is not float]
            again |= dict.fromkeys([design.program, *choices], design)
        for design in {id(design.fingerprint): design for design in again.values()}.values():
            if self._trace(design.cell, design.arguments).fingerprint != design.fingerprint:
                raise InputError(
                    "The trial computes something else each time that it is called with the same arguments. "
                    "If it draws from NumPy, every repetition would get the same numbers: draw from its key."
                )
        return designs

    def _trace(self, cell: Cell, arguments: dict[str, np.ndarray]) -> Traced:
        def call(words: jax.Array, given: dict[str, jax.Array]) -> dict[str, jax.Array]:
            return _checked(
                self.trial(jax.random.wrap_key_data(words, impl="threefry2x32"), **cell.values | given)
            )

        # Weak types make a traced number promote as the Python number would.
        types = {
            name: jax.ShapeDtypeStruct(
                value.shape, value.dtype, weak_type=type(cell.values[name]) in (int, float)
            )
            for name, value in arguments.items()
        }
        try:
            return trace(call, np.zeros(2, np.uint32), types)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            asked = f", or a value named in traced= ({listed(arguments)})," if arguments else ""
            raise InputError(
                f"JAX cannot trace the trial for {cell.label}: it hands a random array{asked} to NumPy or to "
                "Python's `if` or `float`. Use jax.numpy, jnp.where and the kernels in jaxdfm.core. "
                f"({str(error).splitlines()[0]})"
            ) from error
        except InputError:
            raise
        except Exception as error:
            error.add_note(f"Raised by the trial for {cell.label}.")
            raise

    def _check_signature(self, cell: Cell) -> None:
        try:
            inspect.signature(self.trial).bind(None, **cell.values)
        except TypeError as error:
            raise InputError(
                f"The trial is called as trial(key, {listed(f'{name}=...' for name in cell.values)}), which "
                f"fails: {error}. Make the grid's names match its arguments."
            ) from None


def compiled_in(designs: list[Design], static: Collection[str]) -> tuple[str, ...]:
    """The names of which no two values share a compilation. One real number alone is not counted."""

    def shares(name: str) -> bool:
        pairs = {(design.program, identity(design.cell.values[name])) for design in designs}
        if len({value for _, value in pairs}) == 1:
            first = designs[0]
            return name in first.arguments or isinstance(
                first.cell.values[name], float | np.ndarray | jax.Array
            )
        return len(pairs) > len({program for program, _ in pairs})

    return tuple(name for name in designs[0].cell.values if name in static or not shares(name))


def _argument(name: str, value: Any) -> np.ndarray:
    if isinstance(value, int | float | np.ndarray) or getattr(getattr(value, "dtype", None), "kind", None):
        array = np.asarray(value)
        if array.dtype.kind in "biufc":
            narrow = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
            if array.dtype.kind in "fc" or (narrow == array).all():
                return narrow
    raise InputError(f"traced= takes numbers and arrays that fit the precision, but {name} is {value!r}.")


def _checked(returned: Any) -> dict[str, jax.Array]:
    if not isinstance(returned, Mapping) or not returned.keys() - {FLAG}:
        raise InputError(
            "The trial must return a dict with at least one array, such as {'rejected': p < 0.05}; "
            f"it returned {'no array' if isinstance(returned, Mapping) else type(returned).__name__}."
        )
    outputs = {}
    for name, value in returned.items():
        if not isinstance(name, str) or not name.isprintable() or name[:1] in ("", "_"):
            raise InputError(f"The trial's outputs need names that do not start with '_'; got {name!r}.")
        try:
            outputs[name] = jnp.asarray(value)
        except (TypeError, ValueError):
            raise InputError(f"The trial's output {name!r} must be one array or number.") from None
        if getattr(outputs[name].dtype, "kind", "O") not in "biuf":
            raise InputError(
                f"The trial's output {name!r} has dtype {outputs[name].dtype}. Return booleans, integers or "
                "real floats; for complex numbers, the two parts."
            )
    return outputs
