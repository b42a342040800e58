"""Products of small matrices with the batch on the last axis, which is called the lanes.

Thousands of tiny matrices are quickest when every operation is element-wise over the lanes: it then
vectorises and needs no LAPACK call. XLA vectorises neither complex numbers nor short reductions, so short
sums are written out, and a complex matrix is a real array of shape (rows, 2, columns, lanes) that holds each
row's real and imaginary part. Larger matrices go to the usual routines, which take that layout uncopied.
"""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxdfm.core._small import take

SHORT = 24  # the longest sum that is written out
FEW = 3  # the most rows that are factorised by written-out formulas


def is_tiny(series: int, factors: int) -> bool:
    """Whether a model is small enough for all its algebra to be written out."""
    return series <= SHORT and factors <= FEW


def parts(matrices: Complex[Array, "lanes m n"]) -> Float[Array, "m 2 n lanes"]:
    """Complex matrices in the layout of this module."""
    return jnp.moveaxis(jnp.stack([matrices.real, matrices.imag], axis=2), 0, -1)


def joined(matrices: Float[Array, "m 2 n lanes"]) -> Complex[Array, "lanes m n"]:
    """The inverse of `parts`."""
    return jnp.moveaxis(lax.complex(matrices[:, 0], matrices[:, 1]), -1, 0)


def stored(array: Array) -> Array:
    """The same finite values, computed once.

    XLA repeats a chain of sums and products for every element that reads it, but never a division.
    Before JAX 0.12 it ignores ``optimization_barrier`` here.
    """
    return array / (1 + 0 * array)


def _written_out(length: int, lanes: int) -> bool:
    return length <= SHORT and lanes > 1


def total(array: Array, axis: int = 0) -> Array:
    """The sum over an axis other than the lanes."""
    if not _written_out(array.shape[axis], array.shape[-1]):
        return array.sum(axis)
    return lax.squeeze(reduce(lax.add, _slices(array, axis)), [axis])


def _slices(array: Array, axis: int) -> Sequence[Array]:
    return lax.split(array, [1] * array.shape[axis], axis)


def squared(matrix: Float[Array, "m 2 n lanes"]) -> Float[Array, "m n lanes"]:
    """The squared moduli."""
    return total(matrix**2, 1)


def real_product(left: Float[Array, "m j lanes"], right: Float[Array, "j n lanes"]) -> Array:
    """The matrix product in every lane."""
    if _written_out(*right.shape[::2]):
        return reduce(lax.add, map(lax.mul, _slices(left, 1), _slices(right, 0)))
    if right.shape[-1] == 1:
        return (left[..., 0] @ right[..., 0])[..., None]
    return jnp.einsum("ijl,jkl->ikl", left, right)


def product(left: Float[Array, "m 2 j lanes"], right: Array, *, adjoint: bool = False) -> Array:
    """The complex product in every lane, with ``right`` or with its adjoint."""
    rows, _, length, lanes = left.shape
    signs = np.array([1, -1] if adjoint else [-1, 1], left.dtype)[None, :, None, None]
    if _written_out(length, lanes):
        right = right.swapaxes(0, 2) if adjoint else right
        factors = [*_slices(left, 2), *_slices(left[:, ::-1] * signs, 2)]
        entries = [row for part in _slices(right, 1) for row in _slices(part, 0)]
        return reduce(lax.add, map(lax.mul, factors, entries))
    right = right.reshape(-1, length, lanes).swapaxes(0, 1) if adjoint else right.reshape(length, -1, lanes)
    four = real_product(left.reshape(-1, length, lanes), right)
    by_real, by_imaginary = (
        jnp.unstack(four.reshape(rows, 2, -1, 2, lanes), axis=3)
        if adjoint
        else jnp.unstack(four.reshape(rows, 2, 2, -1, lanes), axis=2)
    )
    return by_real + by_imaginary[:, ::-1] * signs


def orthonormal(matrix: Float[Array, "m 2 n lanes"]) -> Float[Array, "m 2 n lanes"]:
    """Orthonormal rows, of which the first j span the first j rows given."""
    if len(matrix) > FEW:
        return parts(jnp.linalg.qr(joined(matrix).mT)[0].mT)
    done: list[Array] = []
    for row in _slices(matrix, 0):
        for earlier in done:
            row = stored(row - product(stored(product(row, earlier, adjoint=True)), earlier))
        done.append(row * lax.rsqrt(total(squared(row), 1))[:, None, None])
    return jnp.concatenate(done)


def log_determinant(matrix: Float[Array, "m 2 m lanes"]) -> Float[Array, " lanes"]:
    """Of Hermitian positive definite matrices."""
    if len(matrix) > FEW:
        root = jnp.linalg.cholesky(joined(matrix))
        return 2 * jnp.log(jnp.diagonal(root, axis1=1, axis2=2).real).sum(1)
    determinant = matrix[0, 0, 0]
    while len(matrix) > 1:
        column = matrix[1:, :, :1]
        matrix = matrix[1:, :, 1:] - product(column / matrix[:1, :1, :1], column, adjoint=True)
        determinant *= matrix[0, 0, 0]
    return jnp.log(determinant)


def inverse_diagonal(matrix: Float[Array, "m 2 m lanes"]) -> Float[Array, "m lanes"]:
    """The diagonal of the inverse of Hermitian positive definite matrices."""
    size, _, _, lanes = matrix.shape
    if not _written_out(size, lanes):
        return jnp.diagonal(jnp.linalg.inv(joined(matrix)), axis1=1, axis2=2).real.T

    def sweep(pivot: Array, matrix: Array) -> Array:
        # Goodnight's sweep keeps the matrix Hermitian and ends at minus its inverse. This form leaves each
        # pivot too large by 2, and no later sweep reads it.
        row = take(matrix, pivot, 0)
        unit = (jnp.arange(2 * size) == pivot).reshape(1, 2, size, 1)
        scaled, row = (row - unit) / take(row[:, :1], pivot, 2), stored(row - unit)
        return matrix - product(
            row.swapaxes(0, 2) * np.array([1, -1], row.dtype)[None, :, None, None], scaled
        )

    return 2 - jnp.diagonal(lax.fori_loop(0, size, sweep, matrix)[:, 0]).T
