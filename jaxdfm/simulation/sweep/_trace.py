"""Tracing a trial, and finding out which grid values it can take as traced arguments."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._errors import InputError, listed
from jaxdfm.simulation.sweep._grid import Cell, identity
from jaxdfm.simulation.sweep._jaxpr import (
    Cost,
    Digest,
    cost,
    digest,
    has_integer_power,
    ignores_an_argument,
    split_setup,
)

Trial = Callable[..., Mapping[str, Any]]
# How each traced value is passed: as "float", "int" or "array". Any other value is compiled in.
Kinds = dict[str, str]
FLAG = "failed"
_EXACT_IN_FLOAT32 = 2**24


class Output(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


class Program(NamedTuple):
    """The trial with its static values fixed. All cells that share these share one compilation."""

    trial: Trial
    kinds: Kinds
    jaxpr: Any  # from a key's two words and the traced values to the outputs
    outputs: dict[str, Output]
    digest: Digest
    setup: Cost  # of the work that needs no key, done once a call
    cost: Cost  # of one repetition

    def arguments(self, cell: Cell) -> dict[str, np.ndarray]:
        return _arguments(cell, self.kinds)

    def repetition(self, arguments: dict[str, jax.Array]) -> Callable[[jax.Array], dict[str, jax.Array]]:
        """Do the costly work that needs no key, and return the function from a key's words to the outputs."""
        setup, rest = split_setup(self.jaxpr)
        given = jax.tree.leaves(arguments)
        ready = jax.core.eval_jaxpr(setup, self.jaxpr.consts, *given)

        def outputs(words: jax.Array) -> dict[str, jax.Array]:
            values = jax.core.eval_jaxpr(rest, self.jaxpr.consts, words, *given, *ready)
            return {
                name: jnp.asarray(value, self.outputs[name].dtype)
                for name, value in zip(self.outputs, values, strict=True)
            }

        return outputs


def trace(trial: Trial, cell: Cell, kinds: Kinds) -> Program:
    """The program of a cell. Tracing afresh notices a changed global or closure, which ``jit`` does not."""
    static = {name: value for name, value in cell.values.items() if name not in kinds}
    jaxpr, shapes = _jaxpr(trial, static, kinds, _arguments(cell, kinds))
    if "int" in kinds.values() and has_integer_power(jaxpr):
        raise TypeError("JAX's integer power is not Python's: it makes 10 ** -k a whole number.")
    outputs = {name: Output(shape.shape, np.dtype(shape.dtype)) for name, shape in shapes.items()}
    return Program(
        trial, kinds, jaxpr, outputs, digest([jaxpr, list(outputs)]), *map(cost, split_setup(jaxpr))
    )


def plan(trial: Trial, cells: list[Cell], static: Collection[str]) -> list[Program]:
    """The program of each cell, with as many values traced as the trial allows."""
    _check_signature(trial, cells[0])
    families: dict[str, list[Kinds]] = {}
    found: dict[str, Program] = {}
    programs = []
    for cell in cells:
        options = {name: [] if name in static else _options(value) for name, value in cell.values.items()}
        family = _signature(cell, {name: "" for name in options if options[name]})
        known = families.setdefault(family, [])
        usable = [kinds for kinds in known if all(kind in options[name] for name, kind in kinds.items())]
        program = next((found[s] for kinds in usable if (s := _signature(cell, kinds)) in found), None)
        if program is None:
            program = _first_working(trial, cell, usable) or _discover(trial, cell, options)
            found[_signature(cell, program.kinds)] = program
            if program.kinds not in known:
                known.append(program.kinds)
        programs.append(program)
    if trace(trial, cells[0], programs[0].kinds).digest != programs[0].digest:
        raise InputError(
            "The trial computes something else each time that it is called with the same arguments. If it "
            "draws from NumPy, every repetition would get the same numbers: draw from its key."
        )
    return programs


def _discover(trial: Trial, cell: Cell, options: dict[str, list[str]]) -> Program:
    """Start from Python values, where an error is the trial's own, and trace one more value at a time."""
    try:
        program = trace(trial, cell, {})
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"JAX cannot trace the trial for {cell.label}: it hands a random array to NumPy or to Python's "
            "`if` or `float`. Use jax.numpy, jnp.where and the kernels in jaxdfm.core. "
            f"({str(error).splitlines()[0]})"
        ) from error
    except InputError:
        raise
    except Exception as error:
        error.add_note(f"Raised by the trial for {cell.label}.")
        raise
    for name, kinds in options.items():
        wider = _first_working(trial, cell, [program.kinds | {name: kind} for kind in kinds], program)
        program = wider or program
    return program


def _first_working(
    trial: Trial, cell: Cell, guesses: list[Kinds], like: Program | None = None
) -> Program | None:
    for kinds in guesses:
        # A value that is needed concretely shows as almost any exception, depending on who needs it.
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FutureWarning)
                program = trace(trial, cell, kinds)
        except Exception:
            continue
        unsafe_cast = any(issubclass(item.category, FutureWarning) for item in caught)
        # A value that seems unused may have been read by isinstance or str, which a tracer answers wrongly.
        if ignores_an_argument(program.jaxpr):
            continue
        if not unsafe_cast and (like is None or _shapes(program) == _shapes(like)):
            return program
    return None


def _shapes(program: Program) -> dict[str, tuple[int, ...]]:
    return {name: output.shape for name, output in program.outputs.items()}


def _options(value: Any) -> list[str]:
    if type(value) is float:
        return ["float"]
    if type(value) is int:
        # As a float, an integer keeps Python's arithmetic: 10 ** -k is not 0, and n ** 3 does not overflow.
        return ["float", "int"] if abs(value) <= _EXACT_IN_FLOAT32 else []
    if isinstance(value, np.ndarray | jax.Array) and getattr(value.dtype, "kind", "O") in "biufc":
        return ["array"]
    return []


def _arguments(cell: Cell, kinds: Kinds) -> dict[str, np.ndarray]:
    arguments = {}
    for name, kind in kinds.items():
        value = np.asarray(cell.values[name], {"float": float, "int": int}.get(kind))
        arguments[name] = value.astype(jax.dtypes.canonicalize_dtype(value.dtype))
    return arguments


def _signature(cell: Cell, kinds: Kinds) -> str:
    parts = []
    for name, value in cell.values.items():
        if name not in kinds:
            parts.append(f"{type(value).__name__} {identity(value)}")
        else:
            parts.append(f"{kinds[name]} {getattr(value, 'shape', '')} {getattr(value, 'dtype', '')}")
    return "\n".join(parts)


def _check_signature(trial: Trial, cell: Cell) -> None:
    if not callable(trial):
        raise InputError(f"trial must be a function trial(key, **cell), not {trial!r}.")
    try:
        inspect.signature(trial).bind(None, **cell.values)
    except TypeError as error:
        raise InputError(
            f"The trial is called as trial(key, {listed(f'{name}=...' for name in cell.values)}), which "
            f"fails: {error}. Make the grid's names match its arguments."
        ) from None


def _jaxpr(
    trial: Trial, static: dict[str, Any], kinds: Kinds, arguments: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    def call(words: jax.Array, traced: dict[str, jax.Array]) -> dict[str, jax.Array]:
        return _evaluate(trial, jax.random.wrap_key_data(words, impl="threefry2x32"), static | traced)

    # Weak types make a traced number promote as the Python number would.
    types = {
        name: jax.ShapeDtypeStruct(value.shape, value.dtype, weak_type=kinds[name] != "array")
        for name, value in arguments.items()
    }
    with jax.default_matmul_precision("highest"):
        return jax.make_jaxpr(call, return_shape=True)(np.zeros(2, np.uint32), types)


def _evaluate(trial: Trial, key: jax.Array, values: dict[str, Any]) -> dict[str, jax.Array]:
    returned = trial(key, **values)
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
