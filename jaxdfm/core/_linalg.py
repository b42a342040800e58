"""Leading eigenpairs of symmetric positive semi-definite matrices. JAX has no partial ``eigh``."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import on_cpu

_GRAM_BLOCKS, _GRAM_TILE = 5, 1000
_KRYLOV_DEPTH = 8
_LANCZOS_RESTARTS = 200
_SPARE_VECTORS = 3


class Eigenpairs(NamedTuple):
    """Eigenvalues, largest first, and orthonormal eigenvectors in columns."""

    values: Float[Array, " k"]
    vectors: Float[Array, "n k"]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


def default_tolerance(dtype: np.dtype) -> float:
    """The relative residual at which iterative solvers stop."""
    return 1e-10 if dtype == np.float64 else 1e-5


def rounding_level(largest: Array, size: int) -> Array:
    """The value below which an eigenvalue of a ``size`` × ``size`` Gram matrix cannot be told from zero."""
    return largest * jnp.finfo(largest.dtype).eps * 4 * size**0.5


def gram(rows: Float[Array, "n m"]) -> Float[Array, "n n"]:
    """``rows @ rows.T``. For long rows on the CPU it forms one triangle only, which XLA cannot do itself."""
    size, length = rows.shape
    if size < 50 * _GRAM_BLOCKS or length < 4 * _GRAM_TILE or not on_cpu():
        return rows @ rows.T
    edges = list(pairwise(size * block // _GRAM_BLOCKS for block in range(_GRAM_BLOCKS + 1)))
    pairs = [(i, j) for i in range(_GRAM_BLOCKS) for j in range(i + 1)]

    def add(tile: Array, sums: dict[tuple[int, int], Array]) -> dict[tuple[int, int], Array]:
        blocks = [
            lax.dynamic_slice(rows, (top, tile * _GRAM_TILE), (bottom - top, _GRAM_TILE))
            for top, bottom in edges
        ]
        return {(i, j): sums[i, j] + blocks[i] @ blocks[j].T for i, j in pairs}

    tiles = length // _GRAM_TILE
    rest = rows[:, tiles * _GRAM_TILE :] @ rows[:, tiles * _GRAM_TILE :].T
    sums = lax.fori_loop(0, tiles, add, {(i, j): rest[slice(*edges[i]), slice(*edges[j])] for i, j in pairs})
    blocks = range(_GRAM_BLOCKS)
    return jnp.block([[sums[i, j] if j <= i else sums[j, i].T for j in blocks] for i in blocks])


def dense_eigenpairs(matrix: Float[Array, "n n"], count: int) -> Eigenpairs:
    """The ``count`` leading eigenpairs, from a full decomposition. Only the lower triangle is read."""
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    return Eigenpairs(values, vectors, jnp.isfinite(values).all(), jnp.int32(0))


def start_vectors(size: int, count: int, dtype: np.dtype) -> Float[Array, "size count"]:
    """Fixed vectors with no pattern, so that iterative solvers need no seed."""
    return jnp.asarray(np.random.default_rng(0).standard_normal((size, count)), dtype)


def krylov_size(count: int) -> int:
    """How many vectors `krylov_eigenpairs` holds. The matrix must be at least that large."""
    return _KRYLOV_DEPTH * (count + _SPARE_VECTORS)


def krylov_eigenpairs(
    multiply: Callable[[Array], Array],
    size: int,
    count: int,
    dtype: np.dtype,
    tolerance: Array | float,
    max_iterations: Array | int,
) -> Eigenpairs:
    """The ``count`` leading eigenpairs of the matrix G that ``multiply`` applies to a block of columns.

    Block Lanczos with full reorthogonalisation, restarted from its leading Ritz vectors. It stops once
    ‖Gv − λv‖ ≤ tolerance · √(λ λ₁) for every pair, which is a residual of ``tolerance`` times the largest
    singular value for the matrix whose Gram matrix is G.
    """
    width = count + _SPARE_VECTORS
    noise = start_vectors((_KRYLOV_DEPTH + 1) * size, width, dtype).reshape(-1, size, width)

    def extend(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, images, block = state
        # Where the block has lost rank, noise of the size of rounding error gives QR new directions.
        block += noise[step] * (abs(block).max() * jnp.finfo(dtype).eps)
        block = lax.fori_loop(0, 2, lambda _, b: jnp.linalg.qr(b - basis @ (basis.T @ b))[0], block)
        image = multiply(block)
        basis = lax.dynamic_update_slice_in_dim(basis, block, step * width, axis=1)
        return basis, lax.dynamic_update_slice_in_dim(images, image, step * width, axis=1), image

    def cycle(state: Eigenpairs) -> Eigenpairs:
        empty = jnp.zeros((size, krylov_size(count)), dtype)
        basis, images, _ = lax.fori_loop(0, _KRYLOV_DEPTH, extend, (empty, empty, state.vectors))
        values, rotation, *_ = dense_eigenpairs(basis.T @ images, width)
        vectors = basis @ rotation
        residuals = jnp.linalg.norm(images @ rotation - vectors * values[None, :], axis=0)
        allowed = tolerance * jnp.sqrt(abs(values * values[0])) + rounding_level(values[0], width)
        return Eigenpairs(values, vectors, (residuals <= allowed)[:count].all(), state.iterations + 1)

    def unfinished(state: Eigenpairs) -> Array:
        return ~state.converged & (state.iterations < max_iterations) & jnp.isfinite(state.values[0])

    start = Eigenpairs(jnp.zeros(width, dtype), noise[-1], jnp.bool(False), jnp.int32(0))
    found = lax.while_loop(unfinished, cycle, start)
    return found._replace(values=found.values[:count], vectors=found.vectors[:, :count])


class _Lanczos(NamedTuple):
    basis: Array  # orthonormal rows, then rows of zeros
    small: Array  # the lower triangle of the matrix in that basis
    fresh: Array  # the next row, before it is normalised
    square: Array


def lanczos_eigenpairs(matrix: Float[Array, "n n"], count: int, wanted: Array, start: Array) -> Eigenpairs:
    """The ``count`` leading eigenpairs of a matrix that fits in cache, of which ``wanted`` are made accurate.

    Thick-restart Lanczos (Wu and Simon 2000) from ``start``, to ‖Gv − λv‖ ≤ 1e-8 λ (float32: 1e-5).
    It costs a few dozen matrix-vector products, a fraction of a full decomposition. Vectors are held in
    rows, which is the layout that XLA multiplies fastest.
    """
    size, dtype = len(matrix), matrix.dtype
    kept, length = count + _SPARE_VECTORS, 2 * count + 14
    if size <= 2 * length:
        return dense_eigenpairs(matrix, count)
    tolerance = 1e-8 if dtype == jnp.float64 else 1e-5
    # Noise of the size of rounding error gives a new direction when the Krylov space is exhausted.
    noise = start_vectors(length, size, dtype) * (jnp.trace(matrix) * jnp.finfo(dtype).eps / size)

    def extend(row: Array, state: _Lanczos) -> _Lanczos:
        vector = state.fresh * lax.rsqrt(state.square)
        basis = lax.dynamic_update_index_in_dim(state.basis, vector, row, 0, allow_negative_indices=False)
        fresh = matrix @ vector + lax.dynamic_index_in_dim(noise, row, 0, False, allow_negative_indices=False)
        overlaps = basis @ fresh
        fresh -= overlaps @ basis
        fresh -= (basis @ fresh) @ basis
        small = lax.dynamic_update_index_in_dim(state.small, overlaps, row, 0, allow_negative_indices=False)
        return _Lanczos(basis, small, fresh, fresh @ fresh)

    def cycle(state: tuple[_Lanczos, Array, Array]) -> tuple[_Lanczos, Array, Array]:
        krylov, _, cycles = state
        krylov = lax.fori_loop(jnp.where(cycles == 0, 0, kept), length, extend, krylov)
        values, rotation, *_ = dense_eigenpairs(krylov.small, length)
        residuals = abs(rotation[-1]) * jnp.sqrt(krylov.square)
        close = residuals <= tolerance * values + rounding_level(values[0], length)
        places = jnp.arange(length)
        basis = jnp.where(places[:, None] < kept, rotation.T, 0) @ krylov.basis
        krylov = krylov._replace(basis=basis, small=jnp.diag(values))
        return krylov, (close | (places >= wanted)).all(), cycles + 1

    def unfinished(state: tuple[_Lanczos, Array, Array]) -> Array:
        krylov, converged, cycles = state
        return ~converged & (cycles < _LANCZOS_RESTARTS) & jnp.isfinite(krylov.square)

    first = _Lanczos(
        jnp.zeros((length, size), dtype), jnp.zeros((length, length), dtype), start, start @ start
    )
    last, converged, cycles = lax.while_loop(unfinished, cycle, (first, wanted <= 0, jnp.int32(0)))
    return Eigenpairs(jnp.diag(last.small)[:count], last.basis[:count].T, converged, cycles)
