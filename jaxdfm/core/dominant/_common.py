"""What the detection kernels share."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import on_cpu


class Status(IntEnum):
    """How a detection ended. Unless it is ``OK``, no unit is selected.

    Attributes
    ----------
    OK
        The method ran to its end.
    DEGENERATE
        The panel is not finite, has a constant series, or leaves no noise to measure.
    NOT_CONVERGED
        The principal components did not converge.
    """

    OK = 0
    DEGENERATE = 1  # the panel is not finite, has a constant series, or leaves no noise to measure
    NOT_CONVERGED = 2


def length(x: Float[Array, "T N"], periods: Array | int | None) -> Float[Array, ""]:
    """How many rows of x are periods: all, or the first ``periods``. Others only pad it to a shared shape."""
    require_matrix("x", x)
    return jnp.asarray(len(x) if periods is None else periods, x.dtype)


def centred_rows(x: Float[Array, "T N"], periods: Array) -> Float[Array, "N T"]:
    """Demeaned series in rows. A constant series becomes exactly zero, whatever the rounding of its mean."""
    real = (jnp.arange(len(x)) < periods.astype(jnp.int32))[:, None]
    shifted = jnp.where(real, x - x[:1], 0)
    return jnp.where(real, shifted - shifted.sum(axis=0, keepdims=True) / periods, 0).T


def unit_rows(rows: Float[Array, "N T"]) -> Float[Array, "N T"]:
    """Each row divided by its length."""
    return rows / jnp.linalg.norm(rows, axis=1, keepdims=True)


def one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """On the CPU, turn ``vmap`` of a function into a loop.

    A panel then stays in cache, and its loops end when it is done and not when the slowest panel is.
    """
    return sequential_vmap(function) if on_cpu() else function
