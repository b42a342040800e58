"""Solving stacks of small positive definite systems, real or complex."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, Inexact

# Up to this size a few array operations beat one LAPACK call for each matrix, in run and in compile time.
SMALL = 8


def solve_positive(
    matrix: Inexact[Array, "*batch d d"], right: Inexact[Array, "*batch d k"]
) -> tuple[Float[Array, "*batch"], Inexact[Array, "*batch d k"]]:
    """log det P and P⁻¹B. The determinant is NaN unless P is positive definite."""
    size = matrix.shape[-1]
    if size > SMALL:
        root = jnp.linalg.cholesky(matrix)
        logdet = 2 * jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1).real).sum(axis=-1)
        return logdet, cho_solve((root, True), right)

    def gauss_jordan(rows: Array, place: Array) -> tuple[Array, Array]:
        row = take(rows, place, 0)
        pivot = take(row, place, 1).real
        row = row * (1 / pivot)
        is_pivot = (jnp.arange(size) == place)[:, None, None]
        return jnp.where(is_pivot, row, rows - take(rows, place, 1) * row), pivot[0, 0]

    both = jnp.concatenate([matrix, right], axis=-1)
    # With the stack on the last axis, each step is one vectorised loop.
    rows = jnp.moveaxis(both.reshape(-1, *both.shape[-2:]), 0, -1)
    rows, pivots = jax.lax.scan(gauss_jordan, rows, jnp.arange(size))
    logdet = jnp.log(pivots).sum(axis=0).reshape(matrix.shape[:-2])
    return logdet, jnp.moveaxis(rows[:, size:], -1, 0).reshape(right.shape)


def solve_and_invert(
    matrix: Inexact[Array, "*batch d d"], right: Inexact[Array, "*batch d k"]
) -> tuple[Float[Array, "*batch"], Inexact[Array, "*batch d k"], Inexact[Array, "*batch d d"]]:
    """log det P, P⁻¹B and P⁻¹."""
    size = matrix.shape[-1]
    identity = jnp.broadcast_to(jnp.eye(size, dtype=matrix.dtype), matrix.shape)
    logdet, solved = solve_positive(matrix, jnp.concatenate([right, identity], axis=-1))
    return logdet, solved[..., :-size], solved[..., -size:]


def restricted(matrix: Float[Array, "*batch d d"], free: Array) -> Float[Array, "*batch d d"]:
    """The matrix with the identity in the rows and columns that are not ``free``."""
    identity = jnp.broadcast_to(jnp.eye(free.shape[-1], dtype=matrix.dtype), (*free.shape, free.shape[-1]))
    return jnp.where(free[..., :, None] & free[..., None, :], matrix, identity)


@jax.custom_jvp
def logdet_and_form(
    matrix: Inexact[Array, "*batch d d"], vector: Inexact[Array, "*batch d"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """log det P and bᴴP⁻¹b, for Hermitian P."""
    logdet, solved = solve_positive(matrix, vector[..., None])
    return logdet, (vector.conj() * solved[..., 0]).real.sum(axis=-1)


@logdet_and_form.defjvp
def _logdet_and_form_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (matrix, vector), (d_matrix, d_vector) = primals, tangents
    logdet, solved, inverse = solve_and_invert(matrix, vector[..., None])
    weights = solved[..., 0].conj()
    d_logdet = (inverse.conj() * d_matrix).real.sum(axis=(-2, -1))
    d_form = (weights * (2 * d_vector - (d_matrix * solved.mT).sum(axis=-1))).real.sum(axis=-1)
    return (logdet, (weights * vector).real.sum(axis=-1)), (d_logdet, d_form)


def take(array: Array, place: Array, axis: int) -> Array:
    """The slice at a traced position, keeping its axis."""
    return jax.lax.dynamic_index_in_dim(array, place, axis, allow_negative_indices=False)
