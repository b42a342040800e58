"""One step of the maximum-likelihood fit of S = LLᴴ + Ψ to a coherency matrix R, over lanes.

With A = Ψ^(-1/2) R Ψ^(-1/2), any orthonormal N × k basis V and H = VᴴAV, the best loadings in V's span give

    log det S + tr S⁻¹R = Σ log ψ + tr A + log det H − tr H + k,

which is least when V spans A's top k eigenvectors. A step improves V by subspace iteration and ψ by Fisher
scoring, so it needs products with R alone: no eigendecomposition, and no N × N array if R comes as a root.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdfm.core._lanes import log_determinant, orthonormal, product, real_product, squared, stored, total

# The unwanted eigenvalues of A lie around 1. Iterating on A − I/2 damps them faster than A does, and
# no eigenvalue in [0, 1] can then overtake one above 1.
_SHIFT = 0.5
_SWEEPS = 3
_CONJUGATE_STEPS = 3
_LARGEST_FALL = 0.8
_LONGEST_STEP = 16
_SHORTEST_STEP = 1e-7
_SETTLED = 1e-4
_WARM_UP_STEPS = 6


class State(NamedTuple):
    """The best point so far and the step proposed from it. In `step`, every field ends in the lanes."""

    noise: Array  # (N,)
    basis: Array  # (k, 2, N): Vᴴ
    image: Array  # (k, 2, N): VᴴA
    direction: Array  # (N,): relative change of the noise
    length: Array
    objective: Array
    decrement: Array  # the fall of the objective that the gradient still promises
    steps: Array

    def unfinished(self, enough: Any, max_iterations: Any) -> Array:
        return ~(self.decrement < enough) & (self.length > _SHORTEST_STEP) & (self.steps < max_iterations)


def initial(noise: Any, factors: int) -> State:
    """The states before the first step, from a row of noise for each. NumPy arrays stay NumPy arrays."""
    xp = noise.__array_namespace__()
    span = np.random.default_rng(0).standard_normal((2, noise.shape[1], factors)).transpose(2, 0, 1)
    image = (span * [[1], [-1]]).astype(noise.dtype, order="C")[None] / xp.sqrt(noise)[:, None, None]
    one = xp.ones_like(noise[:, 0])
    length = xp.where(xp.isnan(noise[:, 0]), 0, one)
    return State(noise, xp.zeros_like(image), image, 0 * noise, length, np.inf * one, np.inf * one, 0 * one)


def step(data: Array, state: State, floor: Array) -> State:
    """Try the proposed step. Take it if the objective falls, and otherwise shorten it.

    ``data`` is R, or a root Z with fewer rows than columns and R = ZᴴZ.
    """
    change = jnp.maximum(state.length[None] * state.direction, -_LARGEST_FALL)
    noise = jnp.clip(state.noise * (1 + change), floor, 1)
    inverse = 1 / noise
    basis, image = _iterate_subspace(data, state, inverse)
    inner = stored(product(image, basis, adjoint=True))
    residual = stored(image - product(inner, basis))
    ritz = jnp.stack([inner[j, 0, j] for j in range(len(inner))])
    objective = stored(total(jnp.log(noise) + inverse) + log_determinant(inner) - total(ritz - 1))

    # The gradient in log ψ, as the diagonal of P(I − A)P with P = I − VVᴴ: of its equivalent forms,
    # this one suffers least from an inexact V.
    leverage = stored(total(squared(basis)))
    gradient = stored(1 - leverage - inverse + total(total((image + residual) * basis, 1)))
    direction = _scoring_direction(basis, leverage, gradient, free=(noise > floor) | (gradient < 0))
    unsettled = stored(total(total(squared(residual), 1) / ritz))
    decrement = unsettled - total(gradient * direction)

    # V starts at random, and ψ waits for it: moving sooner can lead to a poorer local optimum.
    moving = (total(abs(state.direction)) > 0) | (unsettled < _SETTLED) | (state.steps >= _WARM_UP_STEPS)
    direction *= stored(moving.astype(noise.dtype))[None]
    # Where the information misjudges the curvature, a step leaves much of its slope unused, or overshoots.
    # The next one then gets the length that would have suited this one, as Barzilai and Borwein's does.
    unused = -total(gradient * state.direction) / state.decrement
    length = jnp.clip(state.length / jnp.maximum(1 - unused, 1 / 3), 0.25, _LONGEST_STEP)
    taken = State(noise, basis, image, direction, length, objective, decrement, state.steps + 1)
    kept = state._replace(length=state.length / 4, steps=state.steps + 1)
    better = objective <= state.objective + 16 * jnp.finfo(noise.dtype).eps * total(ritz)
    better = stored(better.astype(noise.dtype)) > 0
    return jax.tree.map(
        lambda new, old: lax.select(jnp.broadcast_to(better, new.shape), new, old), taken, kept
    )


def _iterate_subspace(data: Array, state: State, inverse: Array) -> tuple[Array, Array]:
    """Vᴴ and VᴴA at the noise 1 / ``inverse``."""
    weight = jnp.sqrt(inverse)[None, None]

    def once(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        basis = orthonormal(carry[1] - _SHIFT * carry[0])
        image = stored(basis * weight)
        if len(data) < len(inverse):
            image = stored(product(image, data, adjoint=True))
        return basis, product(image, data) * weight

    # The last step's subspace is carried over in the units of the series.
    carried = jnp.sqrt(state.noise * inverse)[None, None]
    return lax.fori_loop(0, _SWEEPS, once, (state.basis * carried, state.image * carried))


def information_features(re: Array, im: Array, axis: int = 1) -> Array:
    """Q, N × k², with QQᵀ = |VVᴴ|² element by element, from V's parts, whose ``axis`` is the factors."""
    features = sum(
        jnp.expand_dims(left, axis + 1) * jnp.expand_dims(right, axis)
        for left, right in ((re + im, re), (im - re, im))
    )
    return jnp.reshape(features, (*re.shape[:axis], -1, *re.shape[axis + 1 :]))


def _scoring_direction(basis: Array, leverage: Array, gradient: Array, free: Array) -> Array:
    """Solve |I − VVᴴ|² d = −gradient over the free series, by a few conjugate-gradient steps."""
    features = information_features(basis[:, 0], basis[:, 1], axis=0)
    tiny = jnp.finfo(gradient.dtype).eps
    inverse_diagonal = free / ((1 - leverage) ** 2 + tiny)

    def improve(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, search, norm = carry
        weights = stored(real_product(features, search[:, None]))
        image = stored(
            (1 - 2 * leverage + 8 * tiny) * search + real_product(weights.swapaxes(0, 1), features)[0]
        )
        curvature = total(search * image)
        length = (norm / jnp.where(curvature > 0, curvature, jnp.inf))[None]
        residual -= length * image
        new_norm = total(inverse_diagonal * residual**2)
        memory = (new_norm / jnp.where(norm > 0, norm, jnp.inf))[None]
        return solution + length * search, residual, inverse_diagonal * residual + memory * search, new_norm

    first = (0 * gradient, -gradient, -inverse_diagonal * gradient, total(inverse_diagonal * gradient**2))
    return lax.fori_loop(0, _CONJUGATE_STEPS, improve, first)[0]
