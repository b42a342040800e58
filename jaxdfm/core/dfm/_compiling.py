"""Shorter compilation for the model's chunk kernels, which consist of several hundred small operations."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from jaxdfm.core._batching import is_traced
from jaxdfm.core._devices import on_cpu
from jaxdfm.core._jit import kernel

# XLA's older CPU code generator takes 40% less time on these kernels, and its code is as fast.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


def chunk_kernel(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`kernel`, for a function that is called only through `core._batching`.

    Only an outermost ``jit`` may have compiler options. The batching helper calls concrete chunks from its
    own threads, where no transformation is under way.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        plain = kernel(*static)(function)
        quick = jax.jit(plain, static_argnames=static, compiler_options=_OPTIONS)

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            usable = not is_traced(args) and on_cpu() and _options_exist()
            return (quick if usable else plain)(*args, **kwargs)

        return call

    return decorate


def each(function: Callable[[Any], Any], items: Any) -> Any:
    """Map over a chunk: in turn on a CPU, where no loop should wait for a slower one, else all at once."""
    if len(jax.tree.leaves(items)[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], items)))
    return jax.lax.map(function, items) if on_cpu() else jax.vmap(function)(items)


@cache
def _options_exist() -> bool:
    try:
        jax.jit(lambda value: value).lower(np.float32(0)).compile(dict(_OPTIONS))
    except jax.errors.JaxRuntimeError:
        return False
    return True
