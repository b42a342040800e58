"""The precision matrix of a panel's observed cells, applied to many vectors on one factorisation.

Minus the joint log density is a quadratic form in the data and the latent windows. Minus the log-likelihood
is, up to a constant, its minimum over the windows. So the precision matrix times the data is the form's
derivative in the data at the windows' means, and those take only a solve with the filter's factor.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdfm._runtime import kernel
from jaxdfm.core.dfm import _chain
from jaxdfm.core.dfm._kalman import prepared
from jaxdfm.core.dfm._parameters import AnyParameters
from jaxdfm.core.dfm._potentials import density, regular_terms, row_errors
from jaxdfm.core.dfm._schedule import Schedule


@kernel(quick_compile=True)
def precision_times(
    vectors: Float[Array, "k T N"], params: AnyParameters, plan: Schedule
) -> Float[Array, "k T N"]:
    """Var(x)⁻¹ times each vector, over the cells that ``plan`` takes as observed. The others must be zero."""
    params, data = prepared(params, jnp.zeros_like(vectors[0]), plan)
    joint, factors = density(params, data), params.loadings.shape[2]
    steps, block = len(joint.potentials), joint.block
    blocks = (joint.potentials.shape[1] - 1) // block
    potentials = _chain.closed(joint.potentials, block)
    _, regression, spread = _chain.step_terms(potentials, _chain.filter_rows(potentials, block, block))

    def form(x: Array, windows: Array) -> Array:
        """The terms that hold the data."""
        data = prepared(params, x, plan)[1]
        filters, cross = regular_terms(params, data)[:2]
        paths = windows.reshape(steps, blocks, block)[:, : cross.shape[1] // factors, :factors]
        squares = (data.inputs * filters[None]).sum(axis=1) ** 2 / params.noise_variance[None]
        total = 0.5 * squares.sum() + (cross * paths.reshape(steps, -1)).sum()
        if plan.rows is not None and joint.rows is not None:
            rows, variances = row_errors(params, data, block - factors, blocks)
            errors = rows[..., 0] + jnp.einsum("gbn,gn->gb", joint.rows[..., 1:], windows[plan.rows.step])
            total += 0.5 * (errors**2 / variances).sum()
        return total

    origin = jnp.zeros((steps, blocks * block), vectors.dtype)
    slopes = jax.vmap(jax.grad(form, 1), (0, None), 2)(vectors, origin)
    means = _solved(regression[..., 1:], spread, -jnp.pad(slopes, ((0, blocks - 1), (0, 0), (0, 0))))
    return jax.vmap(jax.grad(form), (0, 2))(vectors, means[:steps])


def _solved(
    regression: Float[Array, "steps d n-d"],
    spread: Float[Array, "steps d d"],
    terms: Float[Array, "steps n k"],
) -> Float[Array, "steps n k"]:
    """The windows' means, given each step's linear term: elimination forwards, substitution backwards."""
    block = spread.shape[1]

    def eliminate(carried: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        slopes, variance, term = step
        whole = term + jnp.pad(carried, ((block, 0), (0, 0)))
        return whole[:-block] + slopes.T @ whole[-block:], variance @ whole[-block:]

    def substitute(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        slopes, offset = step
        window = jnp.concatenate([later, offset + slopes @ later])
        return window[block:], window

    zeros = jnp.zeros_like(terms[0, block:])
    offsets = jax.lax.scan(eliminate, zeros, (regression, spread, terms))[1]
    return jax.lax.scan(substitute, zeros, (regression, offsets), reverse=True)[1]
