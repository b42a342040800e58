"""What a traced trial tells without being run: a digest of what it computes, and a rough cost."""

import hashlib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

# A while loop's length is unknown, so it counts as a typical iterative fit.
_WHILE_STEPS = 30
_RANDOM_WEIGHT = 8
_FACTORISATIONS = frozenset({"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve"})
_LABELS = frozenset({"name", "debug_info"})


class Digest(NamedTuple):
    exact: str
    portable: str  # ignores the last bits of constants, which NumPy computes differently on other machines


class Cost(NamedTuple):
    work: float  # array elements produced, a stand-in for time
    peak_bytes: float  # before XLA fuses anything, so usually too high


def digest(traced: Any) -> Digest:
    """Hashes of a jaxpr's operations and constants. Names, comments and source lines play no part."""
    exact, portable = hashlib.sha256(), hashlib.sha256()
    for token in _tokens(traced):
        if isinstance(token, str):
            exact.update(token.encode())
            portable.update(token.encode())
        else:
            exact.update(token.tobytes())
            portable.update(_rounded(token).tobytes())
    return Digest(exact.hexdigest(), portable.hexdigest())


def cost(traced: Any) -> Cost:
    """The work and memory of one evaluation, well enough to choose a chunk size."""
    jaxpr = getattr(traced, "jaxpr", traced)
    last_use = {id(var): place for place, step in enumerate(jaxpr.eqns) for var in step.invars}
    last_use |= {id(var): len(jaxpr.eqns) for var in jaxpr.outvars}
    freed = [0.0] * (len(jaxpr.eqns) + 1)
    work = live = peak = 0.0
    for place, step in enumerate(jaxpr.eqns):
        inner = [cost(item) for item in jax.tree.leaves(list(step.params.values())) if _is_jaxpr(item)]
        if inner:
            times = _WHILE_STEPS if step.primitive.name == "while" else step.params.get("length", 1)
            work += times * sum(part.work for part in inner)
        else:
            work += _work(step)
        for var in step.outvars:
            size = _size(var) * getattr(getattr(var.aval, "dtype", None), "itemsize", 8)
            live += size
            freed[last_use.get(id(var), place)] += size
        peak = max(peak, live + max((part.peak_bytes for part in inner), default=0))
        live -= freed[place]
    return Cost(work, peak)


def _work(step: Any) -> float:
    size, name = sum(map(_size, step.outvars)), step.primitive.name
    if name == "dot_general":
        (axes, _), _ = step.params["dimension_numbers"]
        return size * (1 + math.prod(step.invars[0].aval.shape[axis] for axis in axes) / 16)
    if name in _FACTORISATIONS:
        return size * min(step.invars[0].aval.shape[-2:])
    if name.startswith("random_") or name in ("sort", "igamma", "igammac"):
        return size * _RANDOM_WEIGHT
    return size


def _size(var: Any) -> int:
    return math.prod(getattr(var.aval, "shape", ()))


def _is_jaxpr(value: Any) -> bool:
    return hasattr(value, "eqns")


def _tokens(value: Any) -> Iterator[str | np.ndarray]:
    if _is_jaxpr(value):
        yield from _jaxpr_tokens(value)
    elif isinstance(value, list | tuple):
        yield "("
        for item in value:
            yield from _tokens(item)
        yield ")"
    elif hasattr(value, "__array__") and not isinstance(value, type):
        is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(value) if is_key else value)
    elif callable(value) and not isinstance(value, type):
        # Derivative rules are callables too, but only a host callback changes what is computed.
        yield getattr(getattr(value, "callback_func", None), "__qualname__", "")
    else:
        yield re.sub("0x[0-9a-f]+", "", repr(value)) + ","


def _jaxpr_tokens(traced: Any) -> Iterator[str | np.ndarray]:
    jaxpr = getattr(traced, "jaxpr", traced)
    places = {id(var): place for place, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(variables: Any) -> Iterator[str | np.ndarray]:
        for var in variables:
            yield np.asarray(var.val) if hasattr(var, "val") else f"%{places[id(var)]}"

    yield from _tokens(list(getattr(traced, "consts", ())))
    for step in jaxpr.eqns:
        yield f";{step.primitive.name}"
        yield from operands(step.invars)
        for name in sorted(step.params.keys() - _LABELS):
            yield from _tokens(step.params[name])
        for var in step.outvars:
            places[id(var)] = len(places)
            yield f"{getattr(var.aval, 'dtype', '')}{getattr(var.aval, 'shape', '')}"
    yield from operands(jaxpr.outvars)


def _rounded(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag])
    if array.dtype != np.float64:
        return array
    magnitude = np.abs(array)
    noise = 1e-14 * magnitude.max(initial=0, where=np.isfinite(array))
    mantissa, exponent = np.frexp(np.where(magnitude <= noise, 0, array))
    return np.ldexp(np.round(mantissa * 2**30) / 2**30, exponent)
