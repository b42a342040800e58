"""A statistic on many replicates. Each kernel takes the numbers of the draws, such as ``jnp.arange(999)``.

Draw i depends on the key and on i alone, so the draws can be made in any chunks.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, Integer, PRNGKeyArray, PyTree

from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.resample._schemes import Scheme, resample, take_rows


@kernel("statistic")
def replicates(
    numbers: Integer[Array, "d"],
    key: PRNGKeyArray,
    x: PyTree,
    scheme: Scheme,
    *,
    statistic: Callable[..., Any],
) -> PyTree:
    """``statistic(replicate)`` for each draw, stacked on a new first axis."""
    return jax.vmap(lambda own, i: statistic(resample(own, x, scheme, i)))(draw_keys(key, numbers), numbers)


@kernel("statistic", "refit")
def nested_errors(
    numbers: Integer[Array, "d"],
    key: PRNGKeyArray,
    x: PyTree,
    scheme: Scheme,
    inner_draws: ArrayLike,
    *,
    statistic: Callable[..., Array],
    refit: Callable[..., Array] | None = None,
) -> Float[Array, "d ..."]:
    """The bootstrap standard error of an array statistic within each of the draws of `replicates`.

    The wild and residual schemes take each draw's fitted values from ``refit``, by default least squares.
    Failed inner draws are left out. Moments accumulate, so memory does not grow with ``inner_draws``.
    """

    def error(own: PRNGKeyArray) -> Array:
        data = resample(own, x, scheme)
        inner = replace(scheme, fitted=None if refit is None else refit(data))
        centre = statistic(data)
        # A user's sampler may split its key, so the inner keys descend from a branch far from those.
        branch = jax.random.fold_in(own, 2**31 - 1)

        def add(i: Array, moments: Array) -> Array:
            shift = statistic(resample(jax.random.fold_in(branch, i), data, inner)) - centre
            return moments + jnp.where(jnp.isfinite(shift)[None], jnp.stack([shift**0, shift, shift**2]), 0)

        start = jnp.zeros((3, *centre.shape), centre.dtype)
        count, total, squares = jax.lax.fori_loop(0, inner_draws, add, start)
        return jnp.sqrt(jnp.maximum(squares - total**2 / count, 0) / (count - 1))

    return jax.vmap(error)(draw_keys(key, numbers))


@kernel("statistic", "group")
def jackknife(
    numbers: Integer[Array, "d"],
    x: PyTree,
    order: Int[Array, "T"] | None = None,
    *,
    statistic: Callable[..., Any],
    group: int = 1,
) -> PyTree:
    """The statistic without row i, for each i; or without the i-th run of ``group`` rows of ``order``."""
    kept = jnp.arange(len(jax.tree.leaves(x)[0]) - group, dtype=jnp.int32)

    def leave_out(i: Array) -> Any:
        rows = kept + group * (kept >= group * i.astype(jnp.int32))
        return statistic(take_rows(x, rows if order is None else order[rows]))

    return jax.vmap(leave_out)(numbers)
