"""The Kalman filter and smoother in information form, for a Gaussian chain with finite memory.

The chain has latent blocks z_t of length d. Step t contributes exp(−½ w_tᵀ J_t w_t), a *potential* on the
window w_t = (1, z_t, z_{t−1}, …, z_{t−L}). The filter adds what it carries to J_t and integrates out the
oldest block, so each step factorises a d × d matrix only: it is a Cholesky factorisation of the banded
precision matrix of all blocks. The last L blocks must be independent standard normal fillers: see `closed`.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdfm.core._small import SMALL, solve_and_invert, solve_positive, take
from jaxdfm.core.dfm._doubling import either, filter_by_doubling, moments_by_doubling

_TINY_WINDOW = 16  # up to this size, a pass over the whole window for each variable is the quickest way


class Posterior(NamedTuple):
    """The distribution of the blocks given all potentials.

    Attributes:
        moments: E[w_t w_tᵀ]. The first row holds the means.
        regression: E[z_{t−L} | all later blocks] is ``regression[t]`` times (1, z_t, …, z_{t−L+1}).
    """

    moments: Float[Array, "steps n n"]
    regression: Float[Array, "steps d n-d"]


def closed(potentials: Float[Array, "T n n"], block: int) -> Float[Array, "T+L n n"]:
    """Append the L steps that push the last real blocks out of the window, and change no integral."""
    size = potentials.shape[-1]
    filler = np.diag((np.arange(size) >= 1) & (np.arange(size) <= block)).astype(potentials.dtype)
    return jnp.concatenate([potentials, jnp.broadcast_to(filler, ((size - 1) // block - 1, size, size))])


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def log_integral(potentials: Float[Array, "steps n n"], block: int) -> Float[Array, ""]:
    """log ∫ Π_t exp(−½ w_tᵀ J_t w_t) Π dz / √(2π). Its derivative is −½ E[w_t w_tᵀ], from the smoother."""
    return step_terms(potentials, filter_rows(potentials, block, block))[0].sum()


@log_integral.defjvp
def _log_integral_jvp(block: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, found = posterior(primals[0], block)
    return value, -0.5 * (found.moments * tangents[0]).sum()


def posterior(potentials: Float[Array, "steps n n"], block: int) -> tuple[Float[Array, ""], Posterior]:
    """`log_integral`, and the smoothed moments by the backward recursion of Takahashi, Fagan and Chen."""
    terms, regression, spread = step_terms(potentials, filter_rows(potentials, block, block))
    moments = either(moments_by_doubling, _moments_in_turn, regression, spread)
    return terms.sum(), Posterior(moments, regression)


def _moments_in_turn(regression: Array, spread: Array) -> Array:
    block, size = regression.shape[1], sum(regression.shape[1:])
    # Seen from step t − 1, the newest block of step t is in the future.
    earlier = np.r_[0, block + 1 : size]

    def step(later: Array, conditional: tuple[Array, Array]) -> tuple[Array, Array]:
        slopes, variance = conditional
        cross = _product(slopes, later)
        oldest = variance + _product(cross, slopes.T)
        # The recursion damps symmetric errors only: an asymmetric one can grow from step to step.
        moments = jnp.block([[later, cross.T], [cross, (oldest + oldest.T) / 2]])
        return _submatrix(moments, earlier), moments

    fillers = jnp.eye(size - block, dtype=spread.dtype)
    return jax.lax.scan(step, fillers, (regression, spread), reverse=True)[1]


def running_log_integrals(potentials: Float[Array, "T n n"], block: int) -> Float[Array, " T"]:
    """The increase in the log integral from each potential: prediction-error terms. It needs no fillers."""
    windows = filter_rows(potentials, block, potentials.shape[-1])
    eliminated = step_terms(potentials, windows[:, -block:])[0]
    logdet, solved = solve_positive(windows[:, 1:, 1:], windows[:, 1:, :1])
    whole = -0.5 * (logdet + potentials[:, 0, 0] - (windows[:, 1:, 0] * solved[..., 0]).sum(axis=1))
    return whole - jnp.pad((whole - eliminated)[:-1], (1, 0))


def filter_rows(potentials: Array, block: int, rows: int) -> Array:
    """The last ``rows`` rows of each step's potential plus what the earlier steps carry over."""
    in_turn = partial(_filter_in_turn, block=block, rows=rows)
    return either(partial(filter_by_doubling, in_turn, block), in_turn, potentials)


def _filter_in_turn(potentials: Array, block: int, rows: int) -> Array:
    size, dtype = potentials.shape[-1], potentials.dtype
    kept = size - block
    if size <= _TINY_WINDOW:
        return _filter_in_place(potentials, block, rows)

    def step(carried: Array, potential: Array) -> tuple[Array, Array]:
        # The new block comes in after the constant.
        tall = jnp.concatenate([carried[:1], jnp.zeros((block, kept), dtype), carried[1:]])
        window = potential + jnp.concatenate([tall[:, :1], jnp.zeros((size, block), dtype), tall[:, 1:]], 1)
        return window[:kept, :kept] - _explained(window[kept:]), window[-rows:]

    return jax.lax.scan(step, jnp.zeros((kept, kept), dtype), potentials)[1]


def _filter_in_place(potentials: Array, block: int, rows: int) -> Array:
    size = potentials.shape[-1]
    kept = size - block
    # The eliminated rows are zero, so moving them to the front opens the place for the next block.
    shifted = np.r_[0, kept:size, 1:kept]

    def eliminate(place: Array, window: Array) -> Array:
        row = take(window, place, 0)
        return window - row.T * row / take(row, place, 1)

    def step(carried: Array, potential: Array) -> tuple[Array, Array]:
        window = potential + _submatrix(carried, shifted) * occupied
        return jax.lax.fori_loop(kept, size, eliminate, window), window[-rows:]

    # Rounding leaves traces in the eliminated rows, which would act as information on the next block.
    occupied = np.outer(shifted < kept, shifted < kept).astype(potentials.dtype)
    return jax.lax.scan(step, jnp.zeros_like(potentials[0]), potentials)[1]


def _explained(rows: Array) -> Array:
    """BᵀD⁻¹B for the rows [B D] of the oldest block."""
    kept = rows.shape[1] - len(rows)
    if len(rows) > SMALL:
        root = jnp.linalg.cholesky(rows[:, kept:])
        half = jax.lax.linalg.triangular_solve(root, rows[:, :kept], left_side=True, lower=True)
        return half.T @ half
    done: list[tuple[Array, Array]] = []
    for place in range(kept, kept + len(rows)):
        row = rows[place - kept]
        for earlier, scaled in done:
            row = row - earlier[place] * scaled
        # Without the barrier, XLA would compute each row again inside all later ones.
        row = jax.lax.optimization_barrier(row)
        done.append((row, row / row[place]))
    return reduce(jnp.add, (row[:kept, None] * scaled[None, :kept] for row, scaled in done))


def step_terms(potentials: Array, rows: Array) -> tuple[Array, Array, Array]:
    """Each step's share of the log integral, and the oldest block's regression and residual variance."""
    block = rows.shape[1]
    logdet, solved, spread = solve_and_invert(rows[..., -block:], rows[..., :-block])
    explained = (rows[..., 0] * solved[..., 0]).sum(axis=1)
    return -0.5 * (logdet + potentials[:, 0, 0] - explained), -solved, spread


def _submatrix(matrix: Array, places: np.ndarray) -> Array:
    flat = places[:, None] * len(matrix) + places[None, :]
    return matrix.ravel().at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _product(left: Array, right: Array) -> Array:
    # A tiny product is quicker as a fused loop than as a call to the matrix-multiply library.
    return left @ right if len(left) > SMALL else (left[:, :, None] * right[None]).sum(axis=1)
