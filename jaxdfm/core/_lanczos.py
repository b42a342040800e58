"""Leading eigenpairs of symmetric positive semi-definite matrices. JAX has no partial ``eigh``."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxdfm.core._linalg import Eigenpairs, dense_eigenpairs, rounding_level

_BLOCKS = 8
_RESTARTS = 200
_SPARE_VECTORS = 3


class _Krylov(NamedTuple):
    basis: Array  # orthonormal rows, then rows of zeros; that is the layout which XLA multiplies fastest
    small: Array  # the lower triangle of the matrix in that basis
    fresh: Array  # the next rows, before they are normalised


def start_vectors(size: int, count: int, dtype: np.dtype) -> Float[Array, "size count"]:
    """Fixed vectors with no pattern, so that iterative solvers need no seed."""
    return jnp.asarray(np.random.default_rng(0).standard_normal((size, count)), dtype)


def krylov_size(count: int) -> int:
    """How many vectors `block_eigenpairs` holds. The matrix must be at least that large."""
    return _BLOCKS * (count + _SPARE_VECTORS)


def block_eigenpairs(
    multiply: Callable[[Array], Array],
    size: int,
    count: int,
    dtype: np.dtype,
    tolerance: Array | float | None,
    max_iterations: Array | int,
) -> Eigenpairs:
    """The ``count`` leading eigenpairs of the matrix G by which ``multiply`` multiplies a block of rows.

    A block wider than ``count`` finds every copy of a repeated eigenvalue. It stops once
    ‖Gv − λv‖ ≤ tolerance · √(λ λ₁) for every pair (1e-10; float32: 1e-5), which is a residual of
    ``tolerance`` times the largest singular value for the matrix whose Gram matrix is G.
    """
    start = start_vectors(size, count + _SPARE_VECTORS, dtype).T
    allowed = _singular_residual(dtype, tolerance)
    return _lanczos(multiply, start, krylov_size(count), count, count, allowed, max_iterations)


def checked_eigenpairs(
    matrix: Float[Array, "n n"], count: int, tolerance: Array | float | None, max_iterations: Array | int
) -> Eigenpairs:
    """`block_eigenpairs` for a matrix at hand, from a single vector, which takes far fewer products.

    That can miss a copy of a repeated eigenvalue. Without the pairs found, G must lie below the last of them;
    a Cholesky factorisation proves it, and otherwise G is decomposed in full.
    """
    start = start_vectors(len(matrix), 1, matrix.dtype)[:, 0]
    allowed = _singular_residual(matrix.dtype, tolerance)
    found = _lanczos(lambda row: matrix @ row, start, _length(count), count, count, allowed, max_iterations)
    rest = matrix - (found.vectors * found.values[None, :]) @ found.vectors.T
    margin = found.values[-1] * jnp.eye(len(matrix), dtype=matrix.dtype) - rest
    missed = found.converged & jnp.isnan(jnp.linalg.cholesky(margin, symmetrize_input=False)[-1, -1])
    return lax.cond(missed, lambda: dense_eigenpairs(matrix, count), lambda: found)


def lanczos_eigenpairs(matrix: Float[Array, "n n"], count: int, wanted: Array, start: Array) -> Eigenpairs:
    """The ``count`` leading eigenpairs of a matrix that fits in cache, of which ``wanted`` are made accurate.

    It goes from the one vector ``start`` to ‖Gv − λv‖ ≤ 1e-8 λ (float32: 1e-5), and costs a few dozen
    matrix-vector products, a fraction of a full decomposition.
    """
    length, limit = _length(count), 1e-8 if matrix.dtype == jnp.float64 else 1e-5
    if len(matrix) <= 2 * length:
        return dense_eigenpairs(matrix, count)
    return _lanczos(
        lambda row: matrix @ row, start, length, count, wanted, lambda values: limit * values, _RESTARTS
    )


def _length(count: int) -> int:
    return 2 * count + 14


def _singular_residual(dtype: np.dtype, tolerance: Array | float | None) -> Callable[[Array], Array]:
    limit = (1e-10 if dtype == np.float64 else 1e-5) if tolerance is None else tolerance
    return lambda values: limit * jnp.sqrt(abs(values * values[0]))


def _lanczos(
    multiply: Callable[[Array], Array],
    start: Float[Array, "*width n"],
    length: int,
    count: int,
    wanted: Array | int,
    allowed: Callable[[Array], Array],
    restarts: Array | int,
) -> Eigenpairs:
    """Thick-restart Lanczos (Wu and Simon 2000) with full reorthogonalisation, from a vector or a block."""
    (width, size), dtype = jnp.atleast_2d(start).shape, start.dtype
    kept, places = count + _SPARE_VECTORS, jnp.arange(length)
    # The first of the fixed vectors may be ``start`` itself.
    noise = start_vectors(length + 1, size, dtype)[1:].reshape(-1, *start.shape)
    noise *= 16 * jnp.finfo(dtype).eps / size**0.5

    def put(array: Array, rows: Array, step: Array) -> Array:
        rows = jnp.atleast_2d(rows)
        return lax.dynamic_update_slice_in_dim(array, rows, step * width, 0, allow_negative_indices=False)

    def extend(step: Array, state: _Krylov) -> _Krylov:
        rows = _orthonormal(state.fresh, state.basis)
        basis, fresh = put(state.basis, rows, step), multiply(rows)
        overlaps, level = jnp.inner(fresh, basis), jnp.linalg.norm(fresh) + state.small[0, 0] / 64
        fresh -= overlaps @ basis
        # Noise just above rounding error gives new directions when the Krylov space is exhausted.
        fresh += level * lax.dynamic_index_in_dim(noise, step, 0, False, allow_negative_indices=False)
        fresh -= jnp.inner(fresh, basis) @ basis
        return _Krylov(basis, put(state.small, overlaps, step), fresh)

    def cycle(state: tuple[_Krylov, Array, Array]) -> tuple[_Krylov, Array, Array]:
        krylov, _, cycles = state
        krylov = lax.fori_loop(jnp.where(cycles == 0, 0, kept // width), length // width, extend, krylov)
        values, rotation, *_ = dense_eigenpairs(krylov.small, length)
        residuals = jnp.linalg.norm(rotation[-width:, :count].T @ jnp.atleast_2d(krylov.fresh), axis=1)
        close = residuals <= allowed(values[:count]) + rounding_level(values[0], length)
        basis = jnp.where(places[:, None] < kept, rotation.T, 0) @ krylov.basis
        krylov = krylov._replace(basis=basis, small=jnp.diag(values))
        return krylov, (close | (places[:count] >= wanted)).all(), cycles + 1

    def unfinished(state: tuple[_Krylov, Array, Array]) -> Array:
        krylov, converged, cycles = state
        return ~converged & (cycles < restarts) & jnp.isfinite(krylov.small[0, 0])

    first = _Krylov(jnp.zeros((length, size), dtype), jnp.zeros((length, length), dtype), start)
    last, converged, cycles = lax.while_loop(
        unfinished, cycle, (first, jnp.asarray(wanted <= 0), jnp.int32(0))
    )
    return Eigenpairs(jnp.diag(last.small)[:count], last.basis[:count].T, converged, cycles)


def _orthonormal(rows: Array, basis: Array) -> Array:
    """Orthonormal rows that span ``rows``, which are orthogonal to ``basis``."""
    if rows.ndim == 1:
        return rows * lax.rsqrt(rows @ rows)
    # QR of a block that has nearly lost rank magnifies what is left of the basis in it.
    return lax.fori_loop(0, 2, lambda _, b: jnp.linalg.qr(b - basis.T @ (basis @ b))[0], rows.T).T
