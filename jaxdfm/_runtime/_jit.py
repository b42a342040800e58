"""The decorator that every kernel is compiled with."""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxdfm._runtime._devices import on_cpu
from jaxdfm._runtime._serial import call_serially

F = TypeVar("F", bound=Callable[..., Any])


def kernel(*static: str, quick_compile: bool = False) -> Callable[[F], F]:
    """``jax.jit`` with the named arguments static and with full-precision matrix products.

    Recent GPUs otherwise multiply float32 matrices in TF32, which keeps three decimal digits. A call on the
    CPU that no JAX transformation surrounds is a whole program, so it can also be guarded by `call_serially`
    and given compiler options: ``quick_compile`` saves a third of the compilation, and can cost a quarter
    of the speed of element-wise loops.
    """

    def decorate(function: F) -> F:
        @wraps(function)
        def precise(*args: Any, **kwargs: Any) -> Any:
            with jax.default_matmul_precision("highest"):
                return function(*args, **kwargs)

        @wraps(function)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            return call_serially(partial(precise, *args, **kwargs))

        nested = jax.jit(precise, static_argnames=static)

        @cache
        def whole() -> Any:
            options = _quick_options() if quick_compile else None
            return jax.jit(guarded, static_argnames=static, compiler_options=options)

        def chosen() -> Any:
            return whole() if _outermost() and on_cpu() else nested

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return chosen()(*args, **kwargs)

        call.lower = lambda *args, **kwargs: chosen().lower(*args, **kwargs)  # type: ignore[attr-defined]
        return cast(F, call)

    return decorate


def _outermost() -> bool:
    return bool(get_opaque_trace_state() == _untraced())


@cache
def _untraced() -> Any:
    with jax.core.eval_context():
        return get_opaque_trace_state()


@cache
def _quick_options() -> dict[str, Any] | None:
    """XLA's older CPU code generator, where it still exists."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda value: value).lower(np.float32(0)).compile(options)
    except jax.errors.JaxRuntimeError:
        return None
    return options
