"""What a jaxpr tells without being run: a rough cost, and which steps need no key."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
from jax.extend.core import DropVar

# A while loop's length is unknown, so it counts as a typical iterative fit.
_WHILE_STEPS = 30
_RANDOM_WEIGHT = 8
_FACTORISATIONS = frozenset({"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve"})


class Cost(NamedTuple):
    work: float  # array elements produced, a stand-in for time
    peak_bytes: float  # before XLA fuses anything, so usually too high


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


def all_steps(traced: Any) -> Iterator[Any]:
    """The steps of a jaxpr, and of those within it."""
    for step in getattr(traced, "jaxpr", traced).eqns:
        yield step
        for inner in _inner(step):
            yield from all_steps(inner)


def _inner(step: Any) -> list[Any]:
    return [item for item in jax.tree.leaves(list(step.params.values())) if hasattr(item, "eqns")]
