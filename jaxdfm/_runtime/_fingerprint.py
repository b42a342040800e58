"""What a traced function computes, as hashes. Names, comments and source lines play no part."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import jax
import numpy as np

Place = tuple[Any, ...]  # the way to a constant, through the calls and loops around it
# The steps into which `_traced` can pass a constant from outside.
CALLS = frozenset({"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"})
_ENTERED = CALLS | {"scan", "while", "cond"}
_LABELS = frozenset({"name", "debug_info"})
_ADDRESS = re.compile(" at 0x[0-9a-f]+")

_constants: "WeakValueDictionary[str, Constant]" = WeakValueDictionary()
_inner_prints: "WeakKeyDictionary[Any, Fingerprint]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Constant:
    """A copy of a number or an array that a function holds."""

    value: np.ndarray
    exact: str

    @cached_property
    def portable(self) -> str:
        return hashed(_rounded(self.value).tobytes())

    @property
    def scalars(self) -> str:
        return self.portable if self.value.ndim == 0 and self.value.dtype.kind == "f" else ""


@dataclass(frozen=True)
class Fingerprint:
    """Equal for two functions that do the same to arguments of the traced shapes, unless they are opaque.

    Attributes:
        structure: A hash of the operations and shapes, without the values of the constants.
        exact: A hash of the operations, shapes and constants.
        opaque: Whether the function calls back into Python, where no hash can see.
    """

    structure: str
    exact: str
    opaque: bool = field(compare=False)
    parts: dict[Any, Any] = field(compare=False, repr=False)  # constants, and fingerprints of inner programs

    @cached_property
    def portable(self) -> str:
        """``exact`` without the last bits of constants, which differ between machines' NumPy."""
        return hashed(self.structure, *(part.portable for part in self.parts.values()))

    @cached_property
    def scalars(self) -> str:
        """A hash of the real numbers alone, such as levels and coefficients, without their last bits."""
        return hashed(*(part.scalars for part in self.parts.values()))

    def differences(self, other: "Fingerprint") -> set[Place]:
        """Where a function of the same structure has another constant."""
        found = set()
        for name, part in self.parts.items():
            if part.exact != other.parts[name].exact:
                inner = part.differences(other.parts[name]) if isinstance(part, Fingerprint) else {()}
                found |= {(name, *place) for place in inner}
        return found

    def constant(self, place: Place) -> np.ndarray:
        """The value at a place that `differences` gave."""
        part = self.parts[place[0]]
        return part.constant(place[1:]) if place[1:] else part.value


def hashed(*parts: Any) -> str:
    """SHA-256 of bytes, and of anything else as text."""
    content = b"\n".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    return hashlib.sha256(content).hexdigest()


def fingerprint(program: Any, *labels: Any) -> Fingerprint:
    """The fingerprint of a jaxpr. ``labels`` become part of its structure."""
    jaxpr = getattr(program, "jaxpr", program)
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    numbers = {id(var): number for number, var in enumerate(inputs)}
    words: list[Any] = [*labels, *map(_type, inputs)]
    parts: dict[Any, Any] = {}
    opaque = False

    def hold(name: Any, value: Any, var: Any) -> None:
        if jax.dtypes.issubdtype(var.aval.dtype, jax.dtypes.prng_key):
            words.append(np.asarray(jax.random.key_data(value)).tobytes())
        else:
            parts[name] = _constant(np.asarray(value, var.aval.dtype))

    def read(step: Any, variables: Any) -> None:
        for position, var in enumerate(variables):
            words.append(_type(var) if hasattr(var, "val") else numbers[id(var)])
            if hasattr(var, "val"):
                hold((step, position), var.val, var)

    for position, value in enumerate(getattr(program, "consts", ())):
        hold(("held", position), value, jaxpr.constvars[position])
    for number, step in enumerate(jaxpr.eqns):
        words.append(step.primitive.name)
        opaque |= "callback" in step.primitive.name
        read(number, step.invars)
        entered = step.primitive.name in _ENTERED and not step.params.get("branches_platforms")
        for name in sorted(step.params.keys() - _LABELS):
            for position, item in enumerate(_flattened(step.params[name])):
                if not hasattr(item, "eqns"):
                    words.append(_word(item))
                    continue
                # `jit` hands out the same jaxpr again, so a large kernel is read once for all its callers.
                if (inner := _inner_prints.get(item)) is None:
                    inner = _inner_prints[item] = fingerprint(item)
                opaque |= inner.opaque
                words.append(inner.structure if entered else inner.exact)
                if entered:
                    parts[number, name, position] = inner
        for var in step.outvars:
            numbers[id(var)] = len(numbers)
            words.append(_type(var))
    read("result", jaxpr.outvars)
    structure = hashed(*words)
    return Fingerprint(structure, hashed(structure, *(part.exact for part in parts.values())), opaque, parts)


def _constant(value: np.ndarray) -> Constant:
    exact = hashed(value.dtype, value.shape, value.tobytes())
    return _constants.get(exact) or _constants.setdefault(exact, Constant(value.copy(), exact))


def _flattened(value: Any) -> Iterator[Any]:
    """A parameter's jaxprs one by one, or else the parameter whole."""
    if isinstance(value, list | tuple) and any(hasattr(item, "eqns") for item in jax.tree.leaves(value)):
        for item in value:
            yield from _flattened(item)
    else:
        yield value


def _word(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_word(item) for item in value]
    if isinstance(value, np.ndarray | jax.Array):
        return _constant(np.asarray(value)).exact
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    # Rules for derivatives and batches are callables, and do not change what is computed.
    return "" if callable(value) and not isinstance(value, type) else _ADDRESS.sub("", repr(value))


def _type(var: Any) -> str:
    return f"{getattr(var.aval, 'dtype', '')}{getattr(var.aval, 'shape', '')}"


def _rounded(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag])
    if array.dtype != np.float64:
        return array
    magnitude = np.abs(array)
    noise = 1e-14 * magnitude.max(initial=0, where=np.isfinite(array))
    mantissa, exponent = np.frexp(np.where(magnitude <= noise, 0, array))
    with np.errstate(over="ignore"):  # the largest float rounds up to infinity
        return np.ldexp(np.round(mantissa * 2**30) / 2**30, exponent)
