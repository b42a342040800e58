"""The Wald test of any linear hypothesis Cϑ = ξ about the parameters of all bands."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core.bands._covariance import Covariance, contrast_covariance
from jaxdfm.core.bands._model import flatten


class WaldTest(NamedTuple):
    statistic: Float[Array, ""]
    df: Int[Array, ""]
    consistent: Bool[Array, ""]  # False if the restrictions contradict each other or a fixed parameter
    shares: Float[Array, "B r r"]  # each band's part of the covariance, on axes where the total is 1 or 0


@kernel(brief=True)
def linear_test(
    covariance: Covariance, contrasts: Float[Array, "r B d"], value: Float[Array, " r"]
) -> WaldTest:
    """(Cϑ̂ − ξ)ᵀ (CV̂Cᵀ)⁺ (Cϑ̂ − ξ), with ϑ laid out as `flatten` does: Dickhaus and Pauly's (3.7)."""
    gap = jnp.einsum("rbd,bd->r", contrasts, jax.vmap(flatten)(covariance.model)) - value
    parts = jax.vmap(contrast_covariance, (0, 1))(covariance, contrasts)
    variances = jnp.diagonal(parts.sum(0))
    # On the scale of correlations, the rank does not depend on the units of the restrictions.
    scale = jnp.where(variances > 0, lax.rsqrt(variances), 1)
    values, vectors = jnp.linalg.eigh(parts.sum(0) * jnp.outer(scale, scale))
    eps = jnp.finfo(values.dtype).eps
    kept = values > eps**0.7 * values[-1]
    along = (scale * gap) @ vectors
    whiten = scale[:, None] * vectors * jnp.where(kept, lax.rsqrt(values), 0)[None]
    consistent = jnp.where(kept, 0, abs(along)).max() <= eps**0.3 * (1 + abs(along).max())
    return WaldTest(((gap @ whiten) ** 2).sum(), kept.sum(), consistent, whiten.T @ parts @ whiten)
