"""How a band fit moves with its spectrum, by the implicit function theorem.

The fit minimises the objective of `_scoring` over log ψ and over the span of V. Its gradient stays zero, so
these move by −H⁻¹ times the gradient's change. Conjugate gradients apply H⁻¹ through products with the
spectrum alone, so a root gives rise to no N × N array.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxdfm._runtime import kernel
from jaxdfm.core._iterative import conjugate_gradients
from jaxdfm.core.bands._search import FactorFit, leading_entries, power


@kernel()
def fit_tangent(fitted: FactorFit, inputs: Any, tangents: Any) -> tuple[Array, Array, Array]:
    """The changes in loadings, noise and objective when (spectra, floor) change by ``tangents``."""
    tangent = _one_tangent
    for _ in fitted.objective.shape:
        tangent = jax.vmap(tangent, (0, (0, None), (0, None)))
    return tangent(fitted, tuple(inputs), tuple(tangents))


def _one_tangent(fitted: FactorFit, inputs: Any, tangents: Any) -> tuple[Array, Array, Array]:
    whitened = fitted.loadings * lax.rsqrt(fitted.noise)[:, None]
    strength = _squared(whitened).sum(0)
    basis, roots = whitened * lax.rsqrt(strength)[None], 1 + strength
    series, factors = basis.shape
    identity = jnp.eye(factors, dtype=roots.dtype)
    # These units give H about a unit diagonal.
    noise_unit = ~fitted.at_bound / jnp.maximum(1 - _squared(basis).sum(1), jnp.finfo(roots.dtype).eps)
    span_unit = jnp.sqrt(roots / 2) / strength
    diagonal, floor = power(inputs[0]), jnp.where(fitted.at_bound, inputs[1], 1)

    def moved(point: Array, given: Any) -> tuple[Array, Array, Array, Array, Array]:
        """ψ, a basis Y, YᴴY − I and YᴴAY − Λ near the fit, and what moves in no direction of the model."""
        spectrum = given[0]
        own, re, im = jnp.split(point, [1, 1 + factors], axis=1)
        change = lax.complex(re, im)
        within = basis.conj().T @ change
        ratio = power(spectrum) / diagonal * jnp.where(fitted.at_bound, given[1] / floor, 1)
        ratio *= jnp.exp(noise_unit * own[:, 0])
        noise = fitted.noise * ratio
        span = (basis + (change - basis @ within) * span_unit[None]) * lax.rsqrt(ratio)[:, None]
        weights = span * lax.rsqrt(noise)[:, None]
        image = spectrum @ weights
        inner = (image if len(spectrum) < series else weights).conj().T @ image
        idle = _squared(within).sum() + (fitted.at_bound * own[:, 0] ** 2).sum()
        return (
            noise,
            span,
            span.conj().T @ span - identity,
            (inner + inner.conj().T) / 2 - jnp.diag(roots),
            idle,
        )

    def objective(point: Array, given: Any) -> Array:
        # log det K − log det G − tr G⁻¹K with G = YᴴY and K = YᴴAY, to second order, which needs no solve.
        noise, _, gram, inner, idle = moved(point, given)
        first = (jnp.diagonal(inner).real / roots - jnp.diagonal(gram).real) @ (1 - roots)
        second = _squared(gram) * (0.5 - roots)[None] - _squared(inner) / (2 * jnp.outer(roots, roots))
        second += (gram.conj() * inner).real
        return (jnp.log(noise) + power(given[0]) / noise).sum() + first + second.sum() + idle / 2

    def results(point: Array, given: Any) -> tuple[Array, Array]:
        # The eigenvectors of A in Y's span, to first order. Tied axes have no direction to turn in.
        noise, span, gram, inner, _ = moved(point, given)
        change = inner - gram * (roots[None] + roots[:, None]) / 2
        gaps = roots[None] - roots[:, None]
        tied = abs(gaps) <= 16 * jnp.finfo(gaps.dtype).eps * roots[0]
        axes = span @ (identity - gram / 2 + change * (~tied / jnp.where(tied, 1, gaps)))
        return jnp.sqrt(noise)[:, None] * axes * jnp.sqrt(strength + jnp.diagonal(change).real)[None], noise

    origin = jnp.zeros((series, 1 + 2 * factors), roots.dtype)
    (_, _), (d_objective, push) = jax.jvp(
        lambda given: jax.value_and_grad(objective)(origin, given), (inputs,), (tangents,)
    )
    curvature = jax.linearize(lambda point: jax.grad(objective)(point, inputs), origin)[1]
    step = -conjugate_gradients(curvature, push)
    d_loadings, d_noise = jax.jvp(results, (origin, inputs), (step, tangents))[1]
    turn = (leading_entries(d_loadings, whitened) / leading_entries(fitted.loadings, whitened)).imag
    return d_loadings - 1j * turn * fitted.loadings, d_noise, d_objective


def _squared(array: Array) -> Array:
    return array.real**2 + array.imag**2
