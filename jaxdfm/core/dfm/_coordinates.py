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

from jaxdfm.core.dfm._parameters import Parameters, stationary_covariance
from jaxdfm.core.dfm._restrictions import Restrictions, gram

_LEAST_REACH = 0.01  # keeps the floor finite for a factor that no series loads on


class Coordinates(NamedTuple):
    """`Parameters` for series and factors of about unit variance, with roots in place of variances."""

    loadings: Float[Array, "s+1 N r"]
    dynamics: Float[Array, "p r r"]
    noise_root: Float[Array, " N"]
    noise_dynamics: Float[Array, "N q"]
    shock_root: Float[Array, "r r"]


def variance_floor(dtype: Any) -> float:
    """The least variance of a shock, as a share of the series'. Scores have errors of eps / floor²."""
    return 1e-6 if dtype == jnp.float64 else 2e-3


def to_coordinates(params: Parameters, model: Restrictions) -> Coordinates:
    """Coordinates for the parameters, or for a point just inside the boundary if they are on it."""
    factors, floor = len(model.nested), variance_floor(params.loadings.dtype)
    covariance = stationary_covariance(params.dynamics, max(len(params.dynamics), 1))[:factors, :factors]
    params, shock_root = whitened(params, jnp.where(model.rotations, covariance, 0))
    noise_root = jnp.sqrt(jnp.maximum(params.noise_variance - floor, floor / 100))
    return Coordinates(params.loadings, params.dynamics, noise_root, params.noise_dynamics, shock_root)


def expanded(point: Coordinates, model: Restrictions) -> tuple[Parameters, Float[Array, "r r"]]:
    """The parameters for factors whose shocks are not of unit variance, and the shocks' covariance."""
    root, floor = point.shock_root, variance_floor(point.loadings.dtype)
    params = Parameters(point.loadings, point.dynamics, floor + point.noise_root**2, point.noise_dynamics)
    # The floor is on the shocks as they reach the series. Any other could be evaded by rescaling the factors.
    identity = jnp.eye(len(root), dtype=root.dtype)
    reach = jnp.where(model.rotations, gram(params), 0) + _LEAST_REACH * identity
    return params, root @ root.T + floor * cho_solve((jnp.linalg.cholesky(reach), True), identity)


def to_parameters(point: Coordinates, model: Restrictions) -> Parameters:
    """The parameters, with unit shocks."""
    return whitened(*expanded(point, model))[0]


def whitened(params: Parameters, covariance: Float[Array, "r r"]) -> tuple[Parameters, Float[Array, "r r"]]:
    """The loadings and dynamics of the factors L⁻¹f, where LLᵀ is the covariance; and L⁻¹."""
    root = jnp.linalg.cholesky(covariance)
    inverse = solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
    dynamics = jnp.einsum("ar,prs,sb->pab", inverse, params.dynamics, root)
    return params._replace(loadings=params.loadings @ root, dynamics=dynamics), inverse
