"""One step of the maximum-likelihood fit of S = LLᴴ + Ψ to a coherency matrix R, over lanes.

With A = Ψ^(-1/2) R Ψ^(-1/2), any orthonormal N × k basis V and H = VᴴAV, the best loadings in V's span give

    log det S + tr S⁻¹R = Σ log ψ + tr A + log det H − tr H + k,

which is least when V spans A's top k eigenvectors. A step improves V by subspace iteration and ψ by Fisher
scoring, so it needs products with R alone: no eigendecomposition, and no N × N array if R comes as a root.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdfm.core.bands._lanes import Split, log_determinant, orthonormal, product, real_product, total

# The unwanted eigenvalues of A lie around 1. Iterating on A − I/2 damps them faster than A does, and
# no eigenvalue in [0, 1] can then overtake one above 1.
_SHIFT = 0.5
_SWEEPS = 3
_CONJUGATE_STEPS = 3
_LARGEST_FALL = 0.8
_LONGEST_STEP = 16
_SETTLED = 1e-4
_WARM_UP_STEPS = 6


class State(NamedTuple):
    """The best point so far and the step proposed from it. The last axis of every field is the lanes."""

    noise: Array  # (N,)
    basis: Split  # (N, k): V
    inner: Split  # (k, k): H
    span: Split  # (N, k): where the next subspace iteration starts
    direction: Array  # (N,): relative change of the noise
    length: Array
    objective: Array
    decrement: Array  # the fall of the objective that the gradient still promises
    steps: Array


def initial(noise: Array, span: Split) -> State:
    """The state before the first step."""
    one = jnp.ones_like(noise[0])
    inner = span.part(slice(span.re.shape[1]), slice(None)).scaled(jnp.nan)
    return State(noise, span, inner, span, 0 * noise, one, jnp.inf * one, jnp.inf * one, 0 * one)


def step(data: Split, state: State, floor: Array) -> State:
    """Try the proposed step. Take it if the objective falls, and otherwise shorten it.

    ``data`` is R, or a root Z with fewer rows than columns and R = ZᴴZ.
    """
    change = jnp.maximum(state.length[None] * state.direction, -_LARGEST_FALL)
    noise = jnp.clip(state.noise * (1 + change), floor, 1)
    basis, image, span = _iterate_subspace(data, noise, state.span)
    inner = product(basis.adjoint(), image)
    residual = image.minus(product(basis, inner))
    ritz = jnp.stack([inner.re[j, j] for j in range(len(inner.re))])
    objective = total(jnp.log(noise) + 1 / noise) + log_determinant(inner) - total(ritz - 1)

    # The gradient in log ψ, as the diagonal of P(I − A)P with P = I − VVᴴ: of its equivalent forms,
    # this one suffers least from an inexact V.
    leverage = total(basis.squared(), 1)
    explained = total((image.re + residual.re) * basis.re + (image.im + residual.im) * basis.im, 1)
    gradient = 1 - leverage - 1 / noise + explained
    direction = _scoring_direction(basis, leverage, gradient, free=(noise > floor) | (gradient < 0))
    unsettled = total(total(residual.squared()) / ritz)
    decrement = unsettled - total(gradient * direction)

    # V starts at random, and ψ waits for it: moving sooner can lead to a poorer local optimum.
    moving = (total(abs(state.direction)) > 0) | (unsettled < _SETTLED) | (state.steps >= _WARM_UP_STEPS)
    direction *= moving[None]
    # Where the information misjudges the curvature, a step leaves much of its slope unused, or overshoots.
    # The next one then gets the length that would have suited this one, as Barzilai and Borwein's does.
    unused = -total(gradient * state.direction) / state.decrement
    length = jnp.clip(state.length / jnp.maximum(1 - unused, 1 / 3), 0.25, _LONGEST_STEP)
    taken = State(noise, basis, inner, span, direction, length, objective, decrement, state.steps + 1)
    kept = state._replace(length=state.length / 4, steps=state.steps + 1)
    better = objective <= state.objective + 16 * jnp.finfo(noise.dtype).eps * total(ritz)
    return jax.tree.map(
        lambda new, old: lax.select(jnp.broadcast_to(better, new.shape), new, old), taken, kept
    )


def _iterate_subspace(data: Split, noise: Array, span: Split) -> tuple[Split, Split, Split]:
    """The basis V, its image AV and the next span."""
    weight = lax.rsqrt(noise)[:, None]
    deviation = noise[:, None] * weight

    def once(_: int, carry: tuple[Split, Split, Split]) -> tuple[Split, Split, Split]:
        basis = orthonormal(carry[2].scaled(weight))
        image = product(data, basis.scaled(weight))
        if len(data.re) < len(noise):
            image = product(data.adjoint(), image)
        image = image.scaled(weight)
        return basis, image, image.minus(basis.scaled(_SHIFT)).scaled(deviation)

    return lax.fori_loop(0, _SWEEPS, once, (span, span, span))


def information_features(re: Array, im: Array) -> Array:
    """Q of shape (N, k², …) with QQᵀ = |VVᴴ|², element by element, from V's real and imaginary parts."""
    features = (re + im)[:, :, None] * re[:, None] + (im - re)[:, :, None] * im[:, None]
    return features.reshape(len(re), -1, *re.shape[2:])


def _scoring_direction(basis: Split, leverage: Array, gradient: Array, free: Array) -> Array:
    """Solve |I − VVᴴ|² d = −gradient over the free series, by a few conjugate-gradient steps."""
    features = information_features(*basis)
    tiny = jnp.finfo(gradient.dtype).eps
    inverse_diagonal = jnp.where(free, 1 / ((1 - leverage) ** 2 + tiny), 0)

    def improve(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, search, norm = carry
        low_rank = real_product(features, real_product(features.swapaxes(0, 1), search[:, None]))[:, 0]
        image = (1 - 2 * leverage + 8 * tiny) * search + low_rank
        curvature = total(search * image)
        length = jnp.where(curvature > 0, norm / curvature, 0)[None]
        residual -= length * image
        new_norm = total(inverse_diagonal * residual**2)
        memory = jnp.where(norm > 0, new_norm / norm, 0)[None]
        return solution + length * search, residual, inverse_diagonal * residual + memory * search, new_norm

    first = (0 * gradient, -gradient, -inverse_diagonal * gradient, total(inverse_diagonal * gradient**2))
    return lax.fori_loop(0, _CONJUGATE_STEPS, improve, first)[0]
