"""Keeps XLA's CPU thread pool from deadlocking on batched factorisations and Fourier transforms.

jaxlib 0.10.0 to 0.11.0 splits a large batch over the pool and blocks the calling thread until the parts are
done (``ParallelBatchMap`` in its LAPACK kernels). The caller is often a thread of that pool, so once as many
such calls overlap as there are cores, nothing is left to do the parts. A batch that is small, or a single
matrix, runs in the calling thread. So kernels are rewritten to loop over batches of that size.

That has to happen after every ``vmap`` and derivative, a user's too, which is while the program is lowered.
A jitted function keeps its name through all transformations, and the name marks it as a kernel. Other
functions, and all functions under other versions of jaxlib, are lowered as ever.
"""

import math
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import jaxlib.version
from jax._src import core

DEADLOCKS = jaxlib.version.__version_info__ < (0, 11, 1)
_MARK = "jaxdfm_"
_FACTORISATIONS = frozenset(
    {"cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu", "ormqr"}
    | {"qr", "schur", "svd", "triangular_solve", "tridiagonal"}
)
# jaxlib splits from 200,000 operations on. This allows 40 for each unit of rows × columns × the larger.
_INLINE_VOLUME = 5000
_INLINE_POINTS = 4000


def guarded(function: Callable[..., Any], static: tuple[str, ...] = ()) -> Callable[..., Any]:
    """The function, for ``jax.jit``. Its large batches become loops wherever it is lowered for the CPU."""
    if not DEADLOCKS:
        return function

    @wraps(function)
    def marked(*args: Any, **kwargs: Any) -> Any:
        return function(*args, **kwargs)

    marked.__name__ = _MARK + marked.__name__
    inner = jax.jit(marked, static_argnames=static)

    # A lowering rule sees only calls within a program, so the marked function must never be the outermost.
    @wraps(function)
    def outer(*args: Any, **kwargs: Any) -> Any:
        _register_rule()
        return inner(*args, **kwargs)

    return outer


@cache
def _register_rule() -> None:
    from jax._src import pjit
    from jax._src.interpreters import mlir

    def rule(context: Any, *args: Any, name: str, jaxpr: Any, **params: Any) -> Any:
        jaxpr = _rewritten(jaxpr) if name.startswith(_MARK) else jaxpr
        return pjit._pjit_lowering(context, *args, name=name, jaxpr=jaxpr, **params)

    mlir.register_lowering(pjit.jit_p, rule, platform="cpu", cacheable=False)


def _rewritten(part: Any) -> Any:
    """A program, an equation or a parameter of one, and the very same object if nothing in it changes."""
    if isinstance(part, core.Jaxpr):
        equations = _rewritten(part.eqns)
        return part if equations is part.eqns else part.replace(eqns=equations)
    if isinstance(part, core.ClosedJaxpr):
        inner = _rewritten(part.jaxpr)
        return part if inner is part.jaxpr else part.replace(jaxpr=inner)
    if isinstance(part, core.JaxprEqn):
        if part.primitive.name in _FACTORISATIONS or part.primitive.name == "fft":
            return _looped(part)
        values = list(part.params.values())
        changed = _rewritten(values)
        return (
            part if changed is values else part.replace(params=dict(zip(part.params, changed, strict=True)))
        )
    if isinstance(part, list | tuple):
        items = [_rewritten(item) for item in part]
        if any(new is not old for new, old in zip(items, part, strict=True)):
            return getattr(type(part), "_make", type(part))(items)
    return part


def _looped(equation: Any) -> Any:
    shapes = [operand.aval.shape for operand in equation.invars]
    if equation.primitive.name == "fft":
        split = len(shapes[0]) - len(equation.params["fft_lengths"])
        group = _INLINE_POINTS // max(math.prod(equation.params["fft_lengths"]), 1)
    else:
        split = len(shapes[0]) - 2
        group = _INLINE_VOLUME // max(1, *(math.prod(shape[split:]) * max(shape[split:]) for shape in shapes))
    batch = shapes[0][:split]
    if math.prod(batch) <= max(group, 1):
        return equation
    # A group that divides the batch leaves no remainder, whose code would be compiled a second time.
    group = next((size for size in range(group, group // 3, -1) if math.prod(batch) % size == 0), group)

    @jax.jit
    def loop(*operands: jax.Array) -> Any:
        flat = [operand.reshape(math.prod(batch), *operand.shape[split:]) for operand in operands]
        results = jax.lax.map(
            lambda item: equation.primitive.bind(*item, **equation.params),
            flat,
            batch_size=group if group > 1 else None,
        )
        return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)

    with equation.ctx.manager:
        call = jax.make_jaxpr(loop)(*(operand.aval for operand in equation.invars)).eqns[0]
    return equation.replace(primitive=call.primitive, params=call.params)
