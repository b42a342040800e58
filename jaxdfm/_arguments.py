"""Checks of arguments, with messages that name them."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from jaxdfm._errors import InputError


def integer(name: str, value: Any, minimum: int = 1) -> int:
    """``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """``value`` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")
    return value


def require_matrix(name: str, value: Any, axes: str = "periods × series") -> None:
    """Refuse an array that has not two axes."""
    if getattr(value, "ndim", 2) != 2:
        raise InputError(f"{name} must be {axes}, but its shape is {value.shape}.")


def iteration_limit(max_iterations: Any, max_steps: Any, default: Any = None) -> Any:
    """The limit under either of its names. ``max_steps`` is the older, and is ``default`` unless given."""
    if max_iterations is None:
        return max_steps
    if max_steps is not default:
        raise InputError("max_steps is another name for max_iterations. Give only max_iterations.")
    return max_iterations
