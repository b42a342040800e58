"""A user's function of the data, traced for compilation."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._runtime import Traced, devices, kernel, require_memory, to_numpy, trace


class Untraceable(InputError):
    """JAX cannot trace a function, for the reason in ``cause``."""

    cause = ""


@dataclass(frozen=True)
class Program:
    """A function that equals any other which does the same with arguments of the traced shapes."""

    traced: Traced
    function: Callable[..., Any] = field(compare=False)
    arguments: Any = field(compare=False)

    @classmethod
    def of(cls, name: str, function: Callable[..., Any], *arguments: Any) -> "Program":
        """The program for arguments like these, or an error that says how to make one."""
        like, advice = shapes(arguments), "use jnp.where in place of `if`, boolean indexing and float()"
        try:
            traced = trace(function, *like)
            # What NumPy draws while JAX traces would be the same in every replicate.
            if trace(function, *like).fingerprint == traced.fingerprint:
                return cls(traced, function, like)
            source, reason = None, "it computes something else each time that it is called"
            advice = "draw with jax.random alone, since a draw from NumPy would be made only once"
        except InputError:
            raise
        except Exception as error:
            source, reason = error, cause(error)
        refusal = Untraceable(f"JAX cannot trace {name} ({reason}). Write it with jax.numpy, and {advice}.")
        refusal.cause = reason
        raise refusal from source

    def __call__(self, *arguments: Any) -> Any:
        # A sampler's draws may have another type than the data.
        return (self.traced if shapes(arguments) == self.arguments else self.function)(*arguments)

    @property
    def output(self) -> Any:
        """The shapes and types of the result."""
        return self.traced.output

    def evaluate(self, *arguments: Any) -> Any:
        """The result as NumPy arrays."""
        require_memory(self.working_bytes(), "One call of the function", "Make its arrays smaller.")
        return to_numpy(_compiled(self, devices()[0])(*arguments))

    def working_bytes(self) -> int:
        """The memory of one evaluation, with its arguments and intermediate arrays."""
        ends = jax.tree.leaves((self.arguments, self.output))
        intermediate = getattr(_compiled(self, devices()[0]).memory_analysis(), "temp_size_in_bytes", 0)
        return intermediate + sum(math.prod(end.shape) * end.dtype.itemsize for end in ends)


@lru_cache(maxsize=64)
def _compiled(program: Program, device: Any) -> Any:
    def evaluate(*arguments: Any) -> Any:
        return program(*arguments)

    return kernel()(evaluate).lower(*program.arguments).compile()  # type: ignore[attr-defined]


def cause(error: Exception) -> str:
    """An error in one line."""
    return f"{type(error).__name__}: " + str(error).strip().partition("\n")[0].rstrip(".")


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


@dataclass(frozen=True, eq=False)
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

    @cached_property
    def _spreads(self) -> Callable[[int], bool]:
        return cache(partial(_spreads, self.function))

    def __call__(self, data: Any) -> Any:
        return self.checked(self.call(data), jnp)

    def call(self, data: Any) -> Any:
        """What the function itself returns."""
        return (
            self.function(*data) if type(data) is tuple and self._spreads(len(data)) else self.function(data)
        )

    def checked(self, result: Any, xp: Any) -> Any:
        """The result as real arrays of NumPy or JAX."""
        leaves = jax.tree.leaves(result)
        if any(xp.iscomplexobj(leaf) for leaf in leaves):
            raise InputError(f"{self.name} returns complex numbers. Return real and imaginary parts apart.")
        if not any(xp.size(leaf) for leaf in leaves):
            raise InputError(f"{self.name} returns nothing. Return a number, an array or a pytree of them.")
        return jax.tree.map(lambda leaf: xp.asarray(leaf, self.dtype), result)

    def trace(self, data: Any) -> Program:
        """The program for data of this shape."""
        return Program.of(self.name, self, data)
