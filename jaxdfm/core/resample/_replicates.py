"""A statistic on many replicates. Each kernel takes the numbers of the draws, such as ``jnp.arange(999)``.

Draw i depends on the key and on i alone, whichever other draws are made with it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, Integer, PRNGKeyArray, PyTree

from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.resample._schemes import Scheme, resample, samples_of, take_rows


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


@kernel("refit")
def nested_design(
    number: ArrayLike,
    key: PRNGKeyArray,
    x: PyTree,
    scheme: Scheme,
    *,
    refit: Callable[..., Array] | None,
) -> tuple[PRNGKeyArray, PyTree, Scheme]:
    """The key, the data and the scheme with which one draw of `replicates` is itself bootstrapped."""
    own = jax.random.fold_in(key, number)
    data = resample(own, x, scheme)
    # A user's sampler may split its key, so the inner keys descend from a branch far from those.
    return (
        jax.random.fold_in(own, 2**31 - 1),
        data,
        replace(scheme, fitted=None if refit is None else refit(data)),
    )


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

    def error(number: Array) -> Array:
        branch, data, inner = nested_design(number, key, x, scheme, refit=refit)
        centre = statistic(data)

        def add(i: Array, moments: Array) -> Array:
            shift = statistic(resample(jax.random.fold_in(branch, i), data, inner)) - centre
            return moments + jnp.where(jnp.isfinite(shift)[None], jnp.stack([shift**0, shift, shift**2]), 0)

        start = jnp.zeros((3, *centre.shape), centre.dtype)
        count, total, squares = jax.lax.fori_loop(0, inner_draws, add, start)
        return jnp.sqrt(jnp.maximum(squares - total**2 / count, 0) / (count - 1))

    return jax.vmap(error)(numbers)


@kernel("statistic", "group", "sample")
def jackknife(
    numbers: Integer[Array, "d"],
    x: PyTree,
    order: Int[Array, "T"] | None = None,
    *,
    statistic: Callable[..., Any],
    group: int = 1,
    sample: int | None = None,
) -> PyTree:
    """The statistic without row i, for each i; or without the i-th run of ``group`` rows of ``order``.

    If the items of ``x`` are independent samples, ``sample`` is the number of the one that loses rows.
    """
    (samples, join), place = ([x], lambda parts: parts[0]) if sample is None else samples_of(x), sample or 0
    kept = jnp.arange(len(jax.tree.leaves(samples[place])[0]) - group, dtype=jnp.int32)

    def leave_out(i: Array) -> Any:
        rows = kept + group * (kept >= group * i.astype(jnp.int32))
        shorter = take_rows(samples[place], rows if order is None else order[rows])
        return statistic(join([*samples[:place], shorter, *samples[place + 1 :]]))

    return jax.vmap(leave_out)(numbers)
