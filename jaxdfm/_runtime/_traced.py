"""A user's function, traced once and run from that trace, with other constants if need be.

``jax.jit`` knows a function by its address. It would compile again for each new lambda, and would return
stale numbers for a function that reads a variable which has since changed. So a user's function is traced
at every call, and its fingerprint decides whether compiled code is reused.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxdfm._runtime._cost import Cost, all_steps, cost, split_setup
from jaxdfm._runtime._fingerprint import CALLS, Fingerprint, Place, fingerprint


@dataclass(frozen=True)
class Traced:
    """A function that equals any other which does the same to arguments of the traced shapes.

    One that calls back into Python equals only itself.
    """

    fingerprint: Fingerprint
    _own: Any
    _jaxpr: Any = field(compare=False, repr=False)
    output: Any = field(compare=False)  # the shapes and types of the result

    def __call__(self, *arguments: Any, constants: Mapping[Place, Any] | None = None) -> Any:
        """The result, with ``constants`` in the place of the function's own."""
        # The fingerprint has copies of the arrays that the function holds, which their owner may change.
        held = {(name,): part.value for name, part in self.fingerprint.parts.items() if name[0] == "held"}
        values = _evaluate(self._jaxpr, held | dict(constants or {}), *jax.tree.leaves(arguments))
        shapes, structure = jax.tree.flatten(self.output)
        return jax.tree.unflatten(structure, map(jnp.asarray, values, [shape.dtype for shape in shapes]))

    def uses(self, *operations: str) -> bool:
        """Whether it has one of these operations, such as ``"while"``, at any depth."""
        return any(step.primitive.name in operations for step in all_steps(self._jaxpr))

    def computes_in(self, dtype: str) -> bool:
        """Whether any step has a result of this type."""
        results = (var.aval for step in all_steps(self._jaxpr) for var in step.outvars)
        return any(str(getattr(result, "dtype", "")) == dtype for result in results)

    def costs(self) -> tuple[Cost, Cost]:
        """Of the setup that `with_setup` does once, and of the rest."""
        setup, rest = split_setup(self._jaxpr)
        return cost(setup), cost(rest)


def trace(function: Callable[..., Any], *arguments: Any) -> Traced:
    """Call ``function`` afresh on abstract arguments like these."""
    with jax.default_matmul_precision("highest"):
        jaxpr, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    output = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), shapes)
    # The last of these changes the random numbers, and does not show in a jaxpr.
    labels = jax.tree.structure(arguments), jax.tree.structure(output), jax.threefry_partitionable.value
    found = fingerprint(jaxpr, *labels)
    return Traced(found, (*labels, object() if found.opaque else None), jaxpr, output)


def with_setup(function: Callable[..., Any], first: Any, *others: Any) -> Callable[[Any], Any]:
    """Do the costly steps that do not depend on the array ``first``, and return the function of it alone."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(first, *others)
    setup, rest = split_setup(jaxpr)
    given = jax.tree.leaves(others)
    ready = jax.core.eval_jaxpr(setup, jaxpr.consts, *given)
    structure = jax.tree.structure(shapes)
    return lambda value: jax.tree.unflatten(
        structure, jax.core.eval_jaxpr(rest, jaxpr.consts, value, *given, *ready)
    )


def _evaluate(program: Any, constants: Mapping[Place, Any], *arguments: Any) -> list[Any]:
    jaxpr = getattr(program, "jaxpr", program)
    held = [constants.get((("held", i),), value) for i, value in enumerate(getattr(program, "consts", ()))]
    values = dict(zip(map(id, [*jaxpr.constvars, *jaxpr.invars]), [*held, *arguments], strict=True))
    entered = {place[0][0] for place in constants if place[1:]}

    def read(step: Any, variables: Any) -> list[Any]:
        return [
            constants.get(((step, position),), var.val) if hasattr(var, "val") else values[id(var)]
            for position, var in enumerate(variables)
        ]

    def inner(number: int, name: str, position: int = 0) -> Callable[..., list[Any]]:
        found = jaxpr.eqns[number].params[name]
        within = {
            place[1:]: value for place, value in constants.items() if place[0] == (number, name, position)
        }
        return partial(_evaluate, found[position] if isinstance(found, tuple) else found, within)

    for number, step in enumerate(jaxpr.eqns):
        operands = read(number, step.invars)
        with step.ctx.manager:
            if number in entered:
                results = _rebuilt(step, partial(inner, number), operands)
            else:
                results = step.primitive.bind(*operands, **step.primitive.get_bind_params(step.params))
        results = results if step.primitive.multiple_results else [results]
        values.update(zip(map(id, step.outvars), results, strict=True))
    return read("result", jaxpr.outvars)


def _rebuilt(step: Any, inner: Callable[..., Any], operands: list[Any]) -> list[Any]:
    """A call, branch or loop, traced anew around bodies that have other constants."""
    name, options = step.primitive.name, step.params
    if name in CALLS:
        return inner("jaxpr" if "jaxpr" in options else "call_jaxpr")(*operands)
    if name == "cond":
        branches = [inner("branches", position) for position in range(len(options["branches"]))]
        return jax.lax.switch(operands[0], branches, *operands[1:])
    if name == "while":
        tested, fixed = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]
        return jax.lax.while_loop(
            lambda state: inner("cond_jaxpr")(*operands[:tested], *state)[0],
            lambda state: inner("body_jaxpr")(*operands[tested:fixed], *state),
            operands[fixed:],
        )
    # JAX's releases describe a scan's operands differently. Those scanned over have one more axis outside.
    body = options["jaxpr"].jaxpr
    whole, carried = (
        sum(outside.aval.ndim == inside.aval.ndim for outside, inside in zip(*pair, strict=True))
        for pair in ((step.invars, body.invars), (step.outvars, body.outvars))
    )

    def advance(state: list[Any], items: list[Any]) -> tuple[list[Any], list[Any]]:
        results = inner("jaxpr")(*operands[: whole - carried], *state, *items)
        return results[:carried], results[carried:]

    loop = {name: options[name] for name in ("length", "reverse", "unroll")}
    state, stacked = jax.lax.scan(advance, operands[whole - carried : whole], operands[whole:], **loop)
    return [*state, *stacked]
