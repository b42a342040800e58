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
    """A statistic on many replicates of the data.

    Parameters
    ----------
    numbers
        The numbers of the d draws, such as ``np.arange(999)``. A draw depends on the key and its number
        alone.
    key
        A JAX key.
    x
        The data: an array, or a pytree of arrays, with a row for each observation.
    scheme
        How to draw a replicate.
    statistic
        A JAX function of the data; static.

    Returns
    -------
    PyTree
        ``statistic(replicate)`` for each draw, stacked on a new first axis.

    References
    ----------
    Efron (1979); Lee (2020), *Introduction to Econometrics II: Recitation 8*.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> key, x = jax.random.key(0), np.tile([-1.0, 1.0], 50)
    >>> means = resample.replicates(np.arange(999), key, x, resample.Scheme(), statistic=jax.numpy.mean)
    >>> print(f"{np.asarray(means).std():.1f}")
    0.1
    """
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
    """The bootstrap standard error of a statistic within each of the draws of `replicates`.

    Failed inner draws are left out. Moments accumulate, so memory does not grow with ``inner_draws``.

    Parameters
    ----------
    numbers
        The numbers of the d draws, such as ``np.arange(999)``. A draw depends on the key and its number
        alone.
    key
        A JAX key.
    x
        The data: an array, or a pytree of arrays, with a row for each observation.
    scheme
        How to draw a replicate.
    inner_draws
        The number of draws within each draw.
    statistic
        A JAX function of the data that returns an array; static.
    refit
        Gives each draw's fitted values, for the wild and residual schemes; static. By default least squares.

    Returns
    -------
    Array
        The standard errors, with a first axis over the draws, as `studentized_interval` takes them.

    Notes
    -----
    Each draw is itself bootstrapped under the same scheme, so the cost is d times ``inner_draws`` statistics.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> key, x, scheme = jax.random.key(0), np.tile([-1.0, 1.0], 50), resample.Scheme()
    >>> errors = resample.nested_errors(np.arange(3), key, x, scheme, 200, statistic=jax.numpy.mean)
    >>> print(np.asarray(errors).round(1))
    [0.1 0.1 0.1]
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
    """A statistic with each row of the data left out in turn.

    Parameters
    ----------
    numbers
        The d rows, or runs of rows, to leave out.
    x
        The data: an array, or a pytree of arrays, with a row for each observation.
    order
        An order of the rows in which to count them, (T,). By default their own.
    statistic
        A JAX function of the data; static.
    group
        Number i leaves out the i-th run of so many rows; static.
    sample
        If the items of ``x`` are independent samples, the number of the one that loses rows; static.

    Returns
    -------
    PyTree
        The statistic for each of ``numbers``, stacked on a new first axis.

    References
    ----------
    Efron (1987), for its use in `bca_interval`.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> resample.jackknife(np.arange(3), np.array([1.0, 2.0, 6.0]), statistic=jax.numpy.mean).tolist()
    [4.0, 3.5, 1.5]
    """
    (samples, join), place = ([x], lambda parts: parts[0]) if sample is None else samples_of(x), sample or 0
    kept = jnp.arange(len(jax.tree.leaves(samples[place])[0]) - group, dtype=jnp.int32)

    def leave_out(i: Array) -> Any:
        rows = kept + group * (kept >= group * i.astype(jnp.int32))
        shorter = take_rows(samples[place], rows if order is None else order[rows])
        return statistic(join([*samples[:place], shorter, *samples[place + 1 :]]))

    return jax.vmap(leave_out)(numbers)
