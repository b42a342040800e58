"""The decorator that every kernel is compiled with."""

import inspect
import sys
from collections.abc import Callable
from functools import partial, update_wrapper, wraps
from typing import Any, TypeVar, cast

import jax
from jax._src.config import disable_jit

from jaxdfm._fork import refuse_forked
from jaxdfm._runtime._identity import call_name, jax_settings
from jaxdfm._runtime._programs import Effort, Program, kept, load_or_compile
from jaxdfm._runtime._serial import DEADLOCKS, guarded
from jaxdfm._runtime._threads import in_background, outermost, stop_if_abandoned, wait_for
from jaxdfm._settings import current

F = TypeVar("F", bound=Callable[..., Any])
_BRIEF_VALUES = 1_000_000


def kernel(*static: str, quick_compile: bool = False, brief: bool = False) -> Callable[[F], F]:
    """``jax.jit`` with the named arguments static and with full-precision matrix products.

    Recent GPUs otherwise multiply float32 matrices in TF32, which keeps three decimal digits. A call that no
    JAX transformation surrounds is a whole program. It is kept by `_programs`, in memory and on disk, and can
    be given compiler options: on the CPU, ``quick_compile`` saves a third of the compilation, and can cost a
    quarter of the speed of element-wise loops.

    ``brief`` is for a kernel that runs a few times in an analysis. On small arrays it is left unoptimised,
    which saves seconds and costs milliseconds. That goes by shapes alone, so a call always rounds alike.
    """

    def decorate(function: F) -> F:
        effort = Effort.LEAST if brief else Effort.QUICK if quick_compile else Effort.FULL
        return cast(F, _Kernel(function, static, effort))

    return decorate


class _Kernel:
    # With slots, and methods on the class, `functools.wraps` copies none of them to a transformed kernel.
    __slots__ = ("__dict__", "__weakref__", "_effort", "_nested", "_places", "_precise", "_static")
    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...], effort: Effort) -> None:
        @wraps(function)
        def precise(*args: Any, **kwargs: Any) -> Any:
            with jax.default_matmul_precision("highest"):
                return function(*args, **kwargs)

        update_wrapper(self, function)
        self._precise, self._static, self._effort = precise, static, effort
        self._nested = jax.jit(guarded(precise, static), static_argnames=static, inline=DEADLOCKS)
        self._places = _places(function, static)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        stop_if_abandoned()
        if (found := self._find(args, kwargs)) is None:
            return self._nested(*args, **kwargs)
        program, leaves = found
        return jax.tree.unflatten(program.tree, wait_for(program.run(*leaves)))

    def lower(self, *args: Any, **kwargs: Any) -> Any:
        """As for a jitted function."""
        return self._nested.lower(*args, **kwargs)

    def prepare(self, *args: Any, **kwargs: Any) -> None:
        """Compile in the background for a later call. An array can be given as a ``ShapeDtypeStruct``."""
        if outermost():
            in_background(lambda: self._find(args, kwargs))

    def __reduce__(self) -> Any:
        name = getattr(self, "__qualname__", "")
        if self.__module__ != "__main__" and getattr(sys.modules.get(self.__module__), name, None) is self:
            return name
        return _Kernel, (self.__wrapped__, self._static, self._effort)

    def __repr__(self) -> str:
        return f"<kernel {self._precise.__module__}.{self._precise.__qualname__}>"

    def _find(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Program, list[Any]] | None:
        """The whole program for a call, and its arrays. None leaves the call to ``jax.jit``."""
        refuse_forked()
        if not outermost() or disable_jit.value or jax.debug_nans.value or jax.debug_infs.value:
            return None
        by_place = {place: args[place] for place in self._places if place < len(args)}
        by_name = {name: kwargs[name] for name in self._static if name in kwargs}
        leaves, tree = jax.tree.flatten(
            (
                [None if place in by_place else value for place, value in enumerate(args)],
                {name: value for name, value in kwargs.items() if name not in by_name},
            )
        )
        fixed = tuple((at, type(value), value) for at, value in (by_place | by_name).items())
        try:
            types = tuple(map(_array_type, leaves))
            hash(fixed)
        except (TypeError, OverflowError):
            return None

        def whole(*arrays: Any) -> Any:
            given, named = jax.tree.unflatten(tree, arrays)
            given = [by_place.get(place, value) for place, value in enumerate(given)]
            return self._precise(*given, **named, **by_name)

        def build() -> Program:
            whole.__name__ = self._precise.__name__
            large = sum(each.size for each in types) > _BRIEF_VALUES
            effort = max(self._effort, Effort.QUICK) if large else self._effort
            name = partial(call_name, self.__wrapped__, effort, fixed, tree, types)
            return load_or_compile(guarded(whole), types, effort, name)

        return kept((self, fixed, tree, types, jax_settings(), current().memory_budget), build), leaves


def _places(function: Callable[..., Any], static: tuple[str, ...]) -> list[int]:
    """The positions at which static arguments can be passed."""
    parameters = inspect.signature(function).parameters.values() if static else ()
    return [
        at for at, each in enumerate(parameters) if each.name in static and each.kind != each.KEYWORD_ONLY
    ]


def _array_type(leaf: Any) -> Any:
    if isinstance(leaf, jax.ShapeDtypeStruct):
        dtype = jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
        return jax.core.ShapedArray(leaf.shape, dtype, weak_type=leaf.weak_type)
    found = jax.typeof(leaf)
    if (
        isinstance(leaf, jax.core.Tracer)
        or type(found) is not jax.core.ShapedArray
        or getattr(leaf, "committed", False)
    ):
        raise TypeError("jax.jit follows an array to the devices on which its owner has placed it.")
    return found
