"""A user's function, checked for tracing and identified by what it computes.

``jax.jit`` identifies a function by its address. It would compile again for each new lambda, and would
return stale numbers for a function that reads a variable which has since changed. So the function is traced
at every call, and the text of its program decides whether compiled code is reused.
"""

import hashlib
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._runtime import devices, kernel, require_memory, to_numpy

_HOW_TO_TRACE = (
    "It is given JAX arrays, not DataFrames. Write it with jax.numpy in place of NumPy, SciPy or pandas; use "
    "jnp.where in place of `if` and of boolean indexing; and do not convert with float() or .item(). Code "
    "that cannot be rewritten can be wrapped in jax.pure_callback(..., vmap_method='sequential')."
)


@dataclass(frozen=True)
class Program:
    """A function that equals any other which does the same with arguments of the traced shapes."""

    identity: tuple[Any, ...]
    function: Callable[..., Any] = field(compare=False)
    lowered: Any = field(compare=False)
    has_loops: bool = field(compare=False)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def output(self) -> Any:
        """The shapes and types of the result."""
        return shapes(self.lowered.out_info)

    def evaluate(self, *arguments: Any) -> Any:
        """The result as NumPy arrays."""
        require_memory(self.working_bytes(), "One call of the function", "Make its arrays smaller.")
        return to_numpy(_compiled(self)(*arguments))

    def working_bytes(self) -> int:
        """The memory of one evaluation, with its arguments and intermediate arrays."""
        ends = jax.tree.leaves((self.lowered.in_avals, self.output))
        intermediate = getattr(_compiled(self).memory_analysis(), "temp_size_in_bytes", 0)
        return intermediate + sum(math.prod(end.shape) * end.dtype.itemsize for end in ends)


@lru_cache(maxsize=64)
def _compiled(program: Program) -> Any:
    return program.lowered.compile()


def trace(name: str, function: Callable[..., Any], *arguments: Any) -> Program:
    """The program of ``function`` for arguments like these, or an error that says how to make one."""

    def fresh(*given: Any) -> Any:
        return function(*given)

    try:
        lowered = kernel()(fresh).lower(*shapes(arguments))  # type: ignore[attr-defined]
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"JAX cannot trace {name} ({type(error).__name__}: {cause}). {_HOW_TO_TRACE}"
        ) from error
    text = lowered.as_text()
    # The text does not say which Python function a callback runs.
    owner = function if "callback" in text else None
    structure = (lowered.in_tree, lowered.out_tree, tuple(jax.tree.leaves(lowered.in_avals)))
    identity = (hashlib.sha256(text.encode()).digest(), structure, owner, devices()[0])
    return Program(identity, function, lowered, "stablehlo.while" in text or owner is not None)


def shapes(tree: Any) -> Any:
    """The shapes and types of a pytree of arrays."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


def accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether ``function`` can take this many positional arguments, as far as its signature shows."""
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:
        pass
    return True


def _spreads(function: Callable[..., Any], count: int) -> bool:
    """Whether ``count`` arrays are meant for as many arguments, as in ``corrcoef(x, y=None)``.

    In ``statistic(pair, scale=1.0)``, the second argument is a setting that an array must not overwrite.
    """
    if not accepts(function, count):
        return False
    try:
        later = list(inspect.signature(function).parameters.values())[1:count]
    except ValueError:
        return True
    settings = (each.default is not None and each.default is not each.empty for each in later)
    return not (accepts(function, 1) and any(settings))


@dataclass(frozen=True)
class OnData:
    """A user's function of the data, with real arrays of ``dtype`` as its result.

    A plain tuple is spread over the function's arguments, unless it takes just one besides settings.
    """

    name: str
    function: Callable[..., Any]
    dtype: np.dtype

    def __post_init__(self) -> None:
        if not callable(self.function):
            kind = type(self.function).__name__
            raise InputError(f"{self.name} must be a function of the data, such as jnp.mean, not a {kind}.")

    def __hash__(self) -> int:
        # A callable object need not be hashable.
        return id(self.function)

    def __call__(self, data: Any) -> Any:
        spread = type(data) is tuple and _spreads(self.function, len(data))
        result = self.function(*data) if spread else self.function(data)
        leaves = jax.tree.leaves(result)
        if any(jnp.iscomplexobj(leaf) for leaf in leaves):
            raise InputError(f"{self.name} returns complex numbers. Return real and imaginary parts apart.")
        if not any(jnp.size(leaf) for leaf in leaves):
            raise InputError(f"{self.name} returns nothing. Return a number, an array or a pytree of them.")
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, self.dtype), result)

    def trace(self, data: Any) -> Program:
        """The program for data of this shape."""
        return trace(self.name, self, data)
