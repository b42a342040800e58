"""Complex matrix algebra with the batch on the last axis, which is called the lanes.

Thousands of tiny matrices are quickest when every operation is element-wise over the lanes: it then
vectorises and needs no LAPACK call. XLA vectorises neither complex numbers nor short reductions, so real
and imaginary parts are held apart and short sums are written out. Larger matrices go to the usual routines.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

SHORT = 24  # the longest sum that is written out
FEW = 3  # the most columns that are factorised by written-out formulas


class Split(NamedTuple):
    """Complex matrices of shape (rows, columns, lanes)."""

    re: Array
    im: Array

    def scaled(self, factor: Array | float) -> "Split":
        return Split(self.re * factor, self.im * factor)

    def minus(self, other: "Split") -> "Split":
        return Split(self.re - other.re, self.im - other.im)

    def adjoint(self) -> "Split":
        return Split(self.re.swapaxes(0, 1), -self.im.swapaxes(0, 1))

    def part(self, rows: slice, columns: slice) -> "Split":
        return Split(self.re[rows, columns], self.im[rows, columns])

    def squared(self) -> Array:
        return self.re**2 + self.im**2


def split(matrices: Array) -> Split:
    """From complex (lanes, rows, columns)."""
    return Split(jnp.moveaxis(matrices.real, 0, -1), jnp.moveaxis(matrices.imag, 0, -1))


def join(matrices: Split) -> Array:
    """To complex (lanes, rows, columns)."""
    return jnp.moveaxis(lax.complex(*matrices), -1, 0)


def _written_out(length: int, lanes: int) -> bool:
    return length <= SHORT and lanes > 1


def total(array: Array, axis: int = 0) -> Array:
    """The sum over an axis other than the lanes."""
    length = array.shape[axis]
    if not _written_out(length, array.shape[-1]):
        return array.sum(axis)
    return reduce(add, (lax.index_in_dim(array, i, axis, keepdims=False) for i in range(length)))


def real_product(left: Array, right: Array) -> Array:
    """The matrix product in every lane."""
    length = right.shape[0]
    if not _written_out(length, right.shape[-1]):
        return jnp.einsum("ijl,jkl->ikl", left, right)
    columns, rows = jnp.split(left, length, axis=1), jnp.split(right, length)
    return reduce(add, map(jnp.multiply, columns, rows))


def product(left: Split, right: Split) -> Split:
    """The complex matrix product in every lane."""
    return Split(
        real_product(left.re, right.re) - real_product(left.im, right.im),
        real_product(left.re, right.im) + real_product(left.im, right.re),
    )


def orthonormal(basis: Split) -> Split:
    """The Q of a QR decomposition."""
    count = basis.re.shape[1]
    if count > FEW:
        return split(jnp.linalg.qr(join(basis))[0])
    done: list[Split] = []
    for j in range(count):
        column = basis.part(slice(None), slice(j, j + 1))
        for earlier in done:
            column = column.minus(product(earlier, product(earlier.adjoint(), column)))
        done.append(column.scaled(lax.rsqrt(total(column.squared()))[None]))
    return Split(*(jnp.concatenate(parts, axis=1) for parts in zip(*done, strict=True)))


def log_determinant(matrix: Split) -> Array:
    """Of Hermitian positive definite matrices: shape (lanes,)."""
    count = matrix.re.shape[0]
    if count > FEW:
        return 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(join(matrix)), axis1=1, axis2=2).real).sum(1)
    determinant = matrix.re[0, 0]
    first, rest = slice(1), slice(1, None)
    for _ in range(count - 1):
        column = matrix.part(rest, first)
        update = product(column, column.adjoint()).scaled(1 / matrix.re[:1, :1])
        matrix = matrix.part(rest, rest).minus(update)
        determinant *= matrix.re[0, 0]
    return jnp.log(determinant)


def is_tiny(series: int, factors: int) -> bool:
    """Whether a model is small enough for all its algebra to be written out."""
    return series <= SHORT and factors <= FEW


def inverse_diagonal(matrix: Split) -> Array:
    """The diagonal of the inverse of Hermitian positive definite matrices: shape (rows, lanes)."""
    size, _, lanes = matrix.re.shape
    if not _written_out(size, lanes):
        return jnp.diagonal(jnp.linalg.inv(join(matrix)), axis1=1, axis2=2).real.T

    def sweep(pivot: Array, matrix: Split) -> Split:
        # Goodnight's sweep keeps the matrix Hermitian and ends at minus its inverse. This form leaves each
        # pivot too large by 2, and no later sweep reads it.
        re, im = (lax.dynamic_index_in_dim(part, pivot, 1) for part in matrix)
        weight = 1 / lax.dynamic_index_in_dim(re, pivot)
        column = Split(re - (jnp.arange(size) == pivot)[:, None, None], im)
        return matrix.minus(product(column.scaled(weight), column.adjoint()))

    return 2 - jnp.diagonal(lax.fori_loop(0, size, sweep, matrix).re).T
