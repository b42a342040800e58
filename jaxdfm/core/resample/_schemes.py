"""How one replicate of the data is drawn.

Data are an array or a pytree of arrays with one row per observation. The wild and residual schemes redraw
the first array, the response, and hold the others fixed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxdfm._arguments import choice
from jaxdfm._errors import MissingArgumentError
from jaxdfm._runtime import kernel
from jaxdfm.core.resample import _indices
from jaxdfm.core.resample._random import random_events, random_normals

BLOCKS = {
    "moving": _indices.moving_block_indices,
    "circular": _indices.circular_block_indices,
    "stationary": _indices.stationary_indices,
}
SMALLER = ("m-out-of-n", "subsample", "contiguous-subsample")
MODELLED = ("wild", "residual")
SCHEMES = ("iid", *BLOCKS, *MODELLED, "parametric", *SMALLER)
WEIGHTS = ("rademacher", "mammen", "gaussian")
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scheme:
    """A resampling scheme, as a pytree whose leaves are ``block_length`` and ``fitted``.

    Attributes
    ----------
    name
        One of `SCHEMES`.
    block_length
        For the block schemes. Runs of this length also share a wild weight, or stay together as residuals.
    fitted
        The response's fitted values, for the wild and residual schemes; see `least_squares_fit`.
    size
        Rows in a replicate, for m out of n and subsampling.
    weights
        One of `WEIGHTS`, for the wild scheme.
    sampler
        ``sampler(key, x)`` draws a data set, for the parametric scheme.
    exhaustive
        Draw i of contiguous subsampling starts at row i instead of a random row.
    independent
        The items of the data are samples of their own, whose rows are drawn apart.
    """

    name: str = field(default="iid", metadata=_STATIC)
    block_length: ArrayLike = 1
    fitted: ArrayLike | None = None
    size: int | None = field(default=None, metadata=_STATIC)
    weights: str = field(default="rademacher", metadata=_STATIC)
    sampler: Callable[..., Any] | None = field(default=None, metadata=_STATIC)
    exhaustive: bool = field(default=False, metadata=_STATIC)
    independent: bool = field(default=False, metadata=_STATIC)


def samples_of(x: PyTree) -> tuple[list[PyTree], Callable[[list[PyTree]], PyTree]]:
    """The items of a tuple or dict, and the function that puts such items together again."""
    items, structure = jax.tree.flatten(x, is_leaf=lambda node: node is not x)
    return items, partial(jax.tree.unflatten, structure)


def default_size(name: str, periods: int) -> int:
    """Rows in a smaller replicate: √n if they are contiguous, otherwise n^(2/3)."""
    return int(periods ** (1 / 2 if name == "contiguous-subsample" else 2 / 3) + 1e-9)


def rescaling(
    scheme: Scheme, periods: int, rate: Callable[[float], float] = math.sqrt
) -> tuple[float, float]:
    """What takes θ* − θ̂ to the whole sample, τ(r) / τ(n), and the same if studentised, τ(r) / τ(m).

    r is m for m out of n. A subsample shares its rows with the sample, so it deviates from it as if it had
    r = mn / (n − m) rows: the finite-population correction.
    """
    size = scheme.size
    if size is None:
        return 1.0, 1.0
    effective = rate(size if scheme.name == "m-out-of-n" else size * periods / (periods - size))
    return effective / rate(periods), effective / rate(size)


@kernel("periods", "weights", "dtype")
def wild_weights(
    key: PRNGKeyArray,
    periods: int,
    weights: str = "rademacher",
    *,
    block_length: ArrayLike = 1,
    dtype: DTypeLike = float,
) -> Float[Array, "periods"]:
    """The random weights of the wild bootstrap, of mean 0 and variance 1.

    Parameters
    ----------
    key
        A JAX key.
    periods
        The number of rows T in the sample; static.
    weights
        ``"rademacher"`` (±1), ``"mammen"``, whose third moment is 1, or ``"gaussian"``; static.
    block_length
        Runs of this many rows share a weight.
    dtype
        That of the result; static.

    Returns
    -------
    Array
        A weight for each row, (T,).

    References
    ----------
    Mammen (1993); Lee (2020), *Introduction to Econometrics II: Recitation 8*.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.core import resample
    >>> resample.wild_weights(jax.random.key(0), 6, block_length=2).tolist()
    [1.0, 1.0, 1.0, 1.0, -1.0, -1.0]
    """
    choice("weights", weights, WEIGHTS)
    blocks = jax.lax.div(jnp.arange(periods, dtype=jnp.int32), jnp.asarray(block_length).astype(jnp.int32))
    if weights == "gaussian":
        return random_normals(key, blocks).astype(dtype)
    high = 1.0 if weights == "rademacher" else (1 + math.sqrt(5)) / 2
    return jnp.where(random_events(key, blocks, 1 / (1 + high**2)), high, -1 / high).astype(dtype)


@kernel()
def least_squares_fit(x: PyTree) -> Float[Array, "T ..."]:
    """Fitted values of the first array on a constant and all columns of the others, even collinear ones.

    Parameters
    ----------
    x
        A pytree of arrays with T rows each, such as ``(y, X)``. The response comes first.

    Returns
    -------
    Array
        The fitted values, in the shape of the response.

    Notes
    -----
    These are the fitted values that the wild and residual schemes use by default.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> y, regressor = np.array([1.0, 3.0, 2.0]), np.array([0.0, 1.0, 2.0])
    >>> print(np.asarray(resample.least_squares_fit((y, regressor))).round(1))
    [1.5 2.  2.5]
    """
    response, *others = jax.tree.leaves(x)
    columns = response.reshape(len(response), -1)
    fitted = jnp.broadcast_to(columns.mean(axis=0), columns.shape)
    if others:
        design = jnp.hstack([other.reshape(len(other), -1).astype(columns.dtype) for other in others])
        # Shifting by a row first turns a constant column into exact zeros.
        design = design - design[:1]
        design = design - design.mean(axis=0, keepdims=True)
        design = design / jnp.maximum(abs(design).max(axis=0, keepdims=True), jnp.finfo(design.dtype).tiny)
        cutoff = 100 * jnp.finfo(design.dtype).eps
        fitted = fitted + design @ jnp.linalg.lstsq(design, columns - fitted, rcond=float(cutoff))[0]
    return fitted.reshape(response.shape)


@kernel()
def resample(key: PRNGKeyArray, x: PyTree, scheme: Scheme, number: ArrayLike = 0) -> PyTree:
    """One replicate of the data.

    The wild and residual schemes redraw the first array, the response, and hold the others fixed.

    Parameters
    ----------
    key
        A JAX key.
    x
        The data: an array, or a pytree of arrays, with a row for each observation.
    scheme
        How to draw a replicate.
    number
        The draw's number. Only exhaustive subsampling looks at it.

    Returns
    -------
    PyTree
        Data with the structure of ``x``.

    References
    ----------
    Lee (2020), *Introduction to Econometrics II: Recitation 8*.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import resample
    >>> resample.resample(jax.random.key(0), np.arange(6.0), resample.Scheme("circular", 3)).tolist()
    [1.0, 2.0, 3.0, 3.0, 4.0, 5.0]
    """
    choice("scheme", scheme.name, SCHEMES)
    if scheme.name == "parametric":
        if scheme.sampler is None:
            raise MissingArgumentError("The parametric scheme needs a sampler.")
        return scheme.sampler(key, x)
    if scheme.independent:
        (samples, join), alone = samples_of(x), replace(scheme, independent=False)
        return join(
            [resample(jax.random.fold_in(key, i), item, alone, number) for i, item in enumerate(samples)]
        )
    (response, *others), structure = jax.tree.flatten(x)
    periods = len(response)
    if scheme.name not in MODELLED:
        return take_rows(x, _rows(key, periods, scheme, number))
    fitted = least_squares_fit(x) if scheme.fitted is None else jnp.asarray(scheme.fitted)
    residuals = response - fitted
    if scheme.name == "wild":
        weights = wild_weights(
            key, periods, scheme.weights, block_length=scheme.block_length, dtype=residuals.dtype
        )
        errors = residuals * weights.reshape(-1, *[1] * (residuals.ndim - 1))
    else:
        rows = _indices.circular_block_indices(key, periods, scheme.block_length)
        errors = take_rows(residuals - jnp.nanmean(residuals, axis=0, keepdims=True), rows)
    return jax.tree.unflatten(structure, [fitted + errors, *others])


def take_rows(x: PyTree, rows: Array) -> PyTree:
    """The same rows of every array."""
    # Fused into the gather, the random numbers would be computed one by one instead of in vectors.
    rows = jax.lax.optimization_barrier(rows)
    return jax.tree.map(lambda array: jnp.take(array, rows, axis=0, mode="clip"), x)


def _rows(key: PRNGKeyArray, periods: int, scheme: Scheme, number: ArrayLike) -> Array:
    if scheme.name in BLOCKS:
        return BLOCKS[scheme.name](key, periods, scheme.block_length)
    if scheme.name == "iid":
        return _indices.iid_indices(key, periods)
    if scheme.size is None:
        raise MissingArgumentError(f"The {scheme.name} scheme needs a size.")
    if scheme.name == "m-out-of-n":
        return _indices.iid_indices(key, periods, size=scheme.size)
    if scheme.name == "subsample":
        return _indices.subsample_indices(key, periods, scheme.size)
    if scheme.exhaustive:
        return jnp.asarray(number).astype(jnp.int32) + jnp.arange(scheme.size, dtype=jnp.int32)
    return _indices.moving_block_indices(key, periods, scheme.size, size=scheme.size)
