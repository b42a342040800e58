"""The decorator that every kernel is compiled with."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])


def kernel(*static: str) -> Callable[[F], F]:
    """``jax.jit`` with the named arguments static and with full-precision matrix products.

    Recent GPUs otherwise multiply float32 matrices in TF32, which keeps three decimal digits.
    """

    def decorate(function: F) -> F:
        @wraps(function)
        def precise(*args: Any, **kwargs: Any) -> Any:
            with jax.default_matmul_precision("highest"):
                return function(*args, **kwargs)

        return cast(F, jax.jit(precise, static_argnames=static))

    return decorate
