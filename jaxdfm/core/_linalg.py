"""Products and decompositions of large matrices, arranged as the device does them fastest."""

from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import on_cpu

_GRAM_BLOCKS, _GRAM_TILE = 5, 1000


class Eigenpairs(NamedTuple):
    """Eigenvalues, largest first, and orthonormal eigenvectors in columns."""

    values: Float[Array, " k"]
    vectors: Float[Array, "n k"]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


def rounding_level(largest: Array, size: Array | int) -> Array:
    """The value below which an eigenvalue of a ``size`` × ``size`` Gram matrix cannot be told from zero."""
    return largest * jnp.finfo(largest.dtype).eps * 4 * size**0.5


def tile_size() -> int:
    """The side of the largest block of a covariance matrix that is held at once."""
    return 512 if on_cpu() else 4096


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
