"""The coordinates that the optimiser moves in.

Likelihoods of real panels often peak where a noise variance is zero, or where the factors' shocks are
linearly dependent. With unit shocks the second lies at infinity, at the end of a narrow, curved valley. So
the optimiser leaves the shocks' covariance free, and writes it and the noise variances as squares plus a
floor. Both boundaries are then ordinary maxima, at a root of zero.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxdfm.core.dfm._parameters import AnyParameters, P, changed, stationary_covariance
from jaxdfm.core.dfm._restrictions import Restrictions, gram

_LEAST_REACH = 0.01  # keeps the floor finite for a factor that no series loads on


class Coordinates(NamedTuple):
    """Parameters for series and factors of about unit variance, and the root of the shocks' covariance.

    In ``free``, ``noise_variance`` holds the root of what the variance has above its floor.
    """

    free: AnyParameters
    shock_root: Float[Array, "r r"]


def variance_floor(dtype: Any) -> float:
    """The least variance of a shock, as a share of the series'. Scores have errors of eps / floor²."""
    return 1e-6 if dtype == jnp.float64 else 2e-3


def noise_floor(model: Restrictions, dtype: Any) -> Float[Array, ""]:
    """The floor of the noise variances: the model's, or else the one that the precision sets."""
    return jnp.maximum(jnp.asarray(model.noise_floor, dtype), variance_floor(dtype))


def to_coordinates(params: AnyParameters, model: Restrictions) -> Coordinates:
    """Coordinates for the parameters, or for a point just inside the boundary if they are on it."""
    factors, floor = len(model.nested), noise_floor(model, params.loadings.dtype)
    covariance = stationary_covariance(params.dynamics, max(len(params.dynamics), 1))[:factors, :factors]
    params, shock_root = whitened(params, jnp.where(model.rotations, covariance, 0))
    noise_root = jnp.sqrt(jnp.maximum(params.noise_variance - floor, floor / 100))
    return Coordinates(changed(params, noise_variance=noise_root), shock_root)


def expanded(point: Coordinates, model: Restrictions) -> tuple[AnyParameters, Float[Array, "r r"]]:
    """The parameters for factors whose shocks are not of unit variance, and the shocks' covariance."""
    free, root = point
    params = changed(free, noise_variance=noise_floor(model, root.dtype) + free.noise_variance**2)
    # The floor is on the shocks as they reach the series. Any other could be evaded by rescaling the factors.
    identity = jnp.eye(len(root), dtype=root.dtype)
    reach = jnp.where(model.rotations, gram(params), 0) + _LEAST_REACH * identity
    return params, root @ root.T + variance_floor(root.dtype) * cho_solve(
        (jnp.linalg.cholesky(reach), True), identity
    )


def to_parameters(point: Coordinates, model: Restrictions) -> AnyParameters:
    """The parameters, with unit shocks."""
    return whitened(*expanded(point, model))[0]


def whitened(params: P, covariance: Float[Array, "r r"]) -> tuple[P, Float[Array, "r r"]]:
    """The loadings and dynamics of the factors L⁻¹f, where LLᵀ is the covariance; and L⁻¹."""
    root = jnp.linalg.cholesky(covariance)
    inverse = solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
    dynamics = jnp.einsum("ar,prs,sb->pab", inverse, params.dynamics, root)
    return changed(params, loadings=params.loadings @ root, dynamics=dynamics), inverse
