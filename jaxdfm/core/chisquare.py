"""The multivariate χ² distribution of Dickhaus and Pauly (Definition 2 and section 2.1).

Q_k = Σ_{ℓ ≤ ν_k} Z_kℓ², where the layers Z_·ℓ are independent normal vectors with one correlation matrix.
Each Q_k is χ² with ν_k degrees of freedom, and Cov(Q_j, Q_k) = 2 min(ν_j, ν_k) ρ_jk².
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._arguments import choice
from jaxdfm._errors import MissingArgumentError
from jaxdfm._runtime import kernel
from jaxdfm.core.resample import random_normals

__all__ = ["STRUCTURES", "Distribution", "correlation_matrix", "distribution", "sample"]

STRUCTURES = ("ar1", "compound", "toeplitz", "unstructured")
_LAYERS = 4  # drawn at a time
_NARROWEST = 16


class Distribution(NamedTuple):
    """A distribution made ready for `sample`, with its m components by descending degrees of freedom.

    Attributes
    ----------
    factor
        Upper triangular, (m, m). factorᵀ factor is the correlation matrix.
    df
        The degrees of freedom, (m,).
    place
        Where each of the original components stands, (m,).
    """

    factor: Float[Array, "m m"]  # upper triangular; factorᵀ factor is the correlation matrix
    df: Int[Array, "m"]
    place: Int[Array, "m"]  # where each of the original components stands


@kernel("structure", "size", "dtype")
def correlation_matrix(
    structure: str,
    size: int,
    *,
    rho: ArrayLike = 0.0,
    key: PRNGKeyArray | None = None,
    dtype: DTypeLike = float,
) -> Float[Array, "size size"]:
    """One of the paper's four correlation structures. The first two use ``rho``, the others ``key``.

    - ``"ar1"``: ρ^|i − j|.
    - ``"compound"``: ρ off the diagonal.
    - ``"toeplitz"``: each off-diagonal uniform on [0.1, 0.9]. Beyond a few rows that is seldom a correlation
      matrix, so negative eigenvalues are set to zero and the diagonal is scaled back to one.
    - ``"unstructured"``: a Wishart matrix with ``size`` degrees of freedom and diagonal expectation, scaled
      to a unit diagonal. The scaling cancels the expectation.

    Parameters
    ----------
    structure
        One of those four; static.
    size
        The number of rows; static.
    rho
        The correlation ρ.
    key
        A JAX key.
    dtype
        That of the result; static.

    Returns
    -------
    Array
        The correlation matrix, (size, size).

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*, section 2.1.

    Examples
    --------
    >>> from jaxdfm.core import chisquare
    >>> chisquare.correlation_matrix("ar1", 3, rho=0.5).tolist()
    [[1.0, 0.5, 0.25], [0.5, 1.0, 0.5], [0.25, 0.5, 1.0]]
    """
    choice("structure", structure, STRUCTURES)
    index = jnp.arange(size)
    distance = abs(index[:, None] - index[None, :])
    if structure in ("ar1", "compound"):
        rho = jnp.asarray(rho, dtype)
        return jnp.where(distance == 0, 1, rho**distance if structure == "ar1" else rho)
    if key is None:
        raise MissingArgumentError(f"The {structure!r} structure is random, so it needs a key.")
    if structure == "toeplitz":
        root = _root(jax.random.uniform(key, (size,), dtype, 0.1, 0.9).at[0].set(1)[distance])
    else:
        root = _unit_columns(jax.random.normal(key, (size, size), dtype))
    return root.T @ root


@kernel()
def distribution(df: Int[ArrayLike, "m"], correlation: Float[ArrayLike, "m m"]) -> Distribution:
    """Prepare a multivariate χ² distribution for `sample`, by factorising once for many draws.

    Q_k = Σ_{ℓ ≤ ν_k} Z_kℓ², where the layers Z_·ℓ are independent normal vectors. A layer holds the
    components that still have degrees of freedom left, with their own rows and columns of ``correlation``.
    The paper gives every layer the leading submatrix: for that, pass ``df`` descending.

    Parameters
    ----------
    df
        The degrees of freedom ν of each component, (m,).
    correlation
        That of the normal vectors, (m, m). It is positive semi-definite, and may be singular.

    Returns
    -------
    Distribution
        What `sample` takes.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*, Definition 2.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import chisquare
    >>> chisquare.distribution(np.array([2, 5]), np.eye(2)).df.tolist()
    [5, 2]
    """
    df = jnp.asarray(df, jnp.int32)
    order = jnp.argsort(-df, stable=True)
    factor = jnp.linalg.qr(_root(jnp.asarray(correlation))[:, order], mode="r")
    # Fixed signs make this the Cholesky factor, so that draws do not depend on the linear algebra library.
    factor = jnp.where(jnp.diagonal(factor)[:, None] < 0, -factor, factor)
    return Distribution(factor, df[order], jnp.argsort(order))


@kernel()
def sample(key: PRNGKeyArray, law: Distribution) -> Float[Array, "m"]:
    """One draw of Q; map over keys for more. Other degrees of freedom compile nothing.

    A triangular factor needs no normals for the components that are complete, so later layers are narrower.
    The normals have 24 bits in either precision, so tail probabilities below about 1e-6 are not resolved.

    Parameters
    ----------
    key
        A JAX key.
    law
        What `distribution` returned.

    Returns
    -------
    Array
        The draw, (m,), with the components in their original order.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*, Definition 2.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import chisquare
    >>> law = chisquare.distribution(np.array([2, 5]), np.eye(2))
    >>> draws = jax.vmap(chisquare.sample, (0, None))(jax.random.split(jax.random.key(0), 2000), law)
    >>> np.asarray(draws).mean(axis=0).round().tolist()
    [2.0, 5.0]
    """

    def add_layers(width: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, total = state
        layers = done + jnp.arange(_LAYERS)[:, None]
        normals = random_normals(key, layers * len(total) + jnp.arange(width)[None, :]).astype(total.dtype)
        wanted = layers < law.df[None, :width]
        squares = jnp.where(wanted, (normals @ law.factor[:width, :width]) ** 2, 0).sum(axis=0)
        return done + _LAYERS, total + jnp.pad(squares, (0, len(total) - width))

    def unfinished(component: int, state: tuple[Array, Array]) -> Array:
        return state[0] < law.df[component]

    width = len(law.df)
    state = (jnp.zeros((), jnp.int32), jnp.zeros(width, law.factor.dtype))
    while width:
        narrower = width // 2 if width > _NARROWEST else 0
        state = jax.lax.while_loop(partial(unfinished, narrower), partial(add_layers, width), state)
        width = narrower
    return state[1][law.place]


def _root(correlation: Float[Array, "m m"]) -> Float[Array, "m m"]:
    values, vectors = jnp.linalg.eigh(correlation)
    return _unit_columns(jnp.sqrt(jnp.maximum(values, 0))[:, None] * vectors.T)


def _unit_columns(matrix: Float[Array, "m m"]) -> Float[Array, "m m"]:
    return matrix / jnp.linalg.norm(matrix, axis=0, keepdims=True)
