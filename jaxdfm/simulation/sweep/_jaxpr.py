"""What a traced trial tells without being run: a digest, a rough cost, and what needs no key."""

import hashlib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import DropVar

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


def has_integer_power(traced: Any) -> bool:
    """Whether an integer is raised to a traced integer, which JAX does by shifting a signed exponent."""
    shifts = (step for step in _all_steps(traced) if step.primitive.name == "shift_right_logical")
    return any(step.outvars[0].aval.dtype.kind == "i" for step in shifts)


def ignores_an_argument(traced: Any) -> bool:
    """Whether an input other than the first, the key, enters no step and no output."""
    jaxpr = traced.jaxpr
    used = {id(var) for step in jaxpr.eqns for var in step.invars} | set(map(id, jaxpr.outvars))
    return any(id(var) not in used for var in jaxpr.invars[1:])


def has_callback(traced: Any) -> bool:
    """Whether it calls back into Python, where the digest cannot see."""
    return any("callback" in step.primitive.name for step in _all_steps(traced))


def split_setup(traced: Any) -> tuple[Any, Any]:
    """Split off the costly steps that do not depend on the first input, the key: a design's factorisations.

    Returns a jaxpr from the other inputs to those steps' results, and one from all inputs and these results
    to the outputs. Cheap steps stay in both, where XLA fuses them or drops them.
    """
    jaxpr = traced.jaxpr
    random = {id(jaxpr.invars[0])}
    fixed, rest, results = [], [], []
    for step in jaxpr.eqns:
        if step.effects or any(id(var) in random for var in step.invars):
            random.update(map(id, step.outvars))
            rest.append(step)
            continue
        fixed.append(step)
        if _step_cost(step).work > _RANDOM_WEIGHT * sum(map(_size, step.outvars)):
            results += [var for var in step.outvars if not isinstance(var, DropVar)]
        else:
            rest.append(step)
    setup = jaxpr.replace(invars=jaxpr.invars[1:], outvars=results, eqns=fixed, effects=frozenset())
    return setup, jaxpr.replace(invars=[*jaxpr.invars, *results], eqns=rest)


def cost(traced: Any) -> Cost:
    """The work and memory of one evaluation, well enough to choose a chunk size."""
    jaxpr = getattr(traced, "jaxpr", traced)
    last_use = {id(var): place for place, step in enumerate(jaxpr.eqns) for var in step.invars}
    last_use |= {id(var): len(jaxpr.eqns) for var in jaxpr.outvars}
    freed = [0.0] * (len(jaxpr.eqns) + 1)
    work = live = peak = 0.0
    for place, step in enumerate(jaxpr.eqns):
        inner = _step_cost(step)
        work += inner.work
        for var in step.outvars:
            size = _size(var) * getattr(getattr(var.aval, "dtype", None), "itemsize", 8)
            live += size
            freed[last_use.get(id(var), place)] += size
        peak = max(peak, live + inner.peak_bytes)
        live -= freed[place]
    return Cost(work, peak)


def _step_cost(step: Any) -> Cost:
    parts = list(map(cost, _inner(step)))
    if not parts:
        return Cost(_work(step), 0)
    times = _WHILE_STEPS if step.primitive.name == "while" else step.params.get("length", 1)
    return Cost(times * sum(part.work for part in parts), max(part.peak_bytes for part in parts))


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


def _all_steps(traced: Any) -> Iterator[Any]:
    for step in getattr(traced, "jaxpr", traced).eqns:
        yield step
        for inner in _inner(step):
            yield from _all_steps(inner)


def _inner(step: Any) -> list[Any]:
    return [item for item in jax.tree.leaves(list(step.params.values())) if _is_jaxpr(item)]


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
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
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
    with np.errstate(over="ignore"):  # the largest float rounds up to infinity
        return np.ldexp(np.round(mantissa * 2**30) / 2**30, exponent)
