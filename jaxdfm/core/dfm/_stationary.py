"""A smooth one-to-one map between unrestricted arrays and stationary parameters.

Each r × r matrix Z becomes a partial autocorrelation P = chol(I + ZZᵀ)⁻¹ Z, whose singular values are below
one, and Whittle's recursion turns p of them into a stationary VAR(p). The map is Ansley and Kohn's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdfm._runtime import kernel
from jaxdfm.core.dfm._parameters import Parameters, checked, stationary_covariance


class Unconstrained(NamedTuple):
    """Arrays in the shapes of `Parameters`, any real values of which stand for a stationary model.

    Attributes
    ----------
    loadings
        (s + 1, N, r), as they are.
    dynamics
        (p, r, r): the factors' partial autocorrelations, stretched over the real line.
    log_noise_variance
        (N,).
    noise_dynamics
        (N, q): the noise's partial autocorrelations, stretched likewise.
    """

    loadings: Float[Array, "s+1 N r"]
    dynamics: Float[Array, "p r r"]
    log_noise_variance: Float[Array, " N"]
    noise_dynamics: Float[Array, "N q"]


class _Predictors(NamedTuple):
    """The forward and backward autoregressions of some order, and the Cholesky factors of their errors."""

    forward: list[Array]
    backward: list[Array]
    forward_root: Array
    backward_root: Array


@kernel(quick_compile=True)
def constrain(free: Unconstrained) -> Parameters:
    """Turn any real arrays into stationary parameters, for an optimiser or a sampler without bounds.

    Parameters
    ----------
    free
        An `Unconstrained`, with any real values.

    Returns
    -------
    Parameters
        Stationary, with positive variances. Diagonal dynamics stay diagonal.

    References
    ----------
    The map goes through partial autocorrelations, and is Ansley and Kohn's.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> free = dfm.Unconstrained(np.ones((1, 2, 1)), np.full((1, 1, 1), 5.0), np.zeros(2), np.zeros((2, 0)))
    >>> round(dfm.constrain(free).dynamics.item(), 2)
    0.98
    """
    noise = jax.vmap(_to_coefficients)(free.noise_dynamics[..., None, None])[..., 0, 0]
    return Parameters(free.loadings, _to_coefficients(free.dynamics), jnp.exp(free.log_noise_variance), noise)


@kernel(quick_compile=True)
def unconstrain(params: Parameters) -> Unconstrained:
    """The inverse of `constrain`.

    Parameters
    ----------
    params
        The model. See `parameters`.

    Returns
    -------
    Unconstrained
        Arrays in the same shapes. Parameters that are not stationary give NaN.

    References
    ----------
    The map goes through partial autocorrelations, and is Ansley and Kohn's.

    Examples
    --------
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> round(dfm.unconstrain(params).dynamics.item(), 2)  # 0.6 / √(1 − 0.6²)
    0.75
    """
    noise = jax.vmap(_to_free)(checked(params).noise_dynamics[..., None, None])[..., 0, 0]
    return Unconstrained(params.loadings, _to_free(params.dynamics), jnp.log(params.noise_variance), noise)


def _to_coefficients(free: Array) -> Array:
    if len(free) == 0:
        return free
    identity = jnp.eye(free.shape[1], dtype=free.dtype)
    state = _Predictors([], [], identity, identity)
    for matrix in free:
        state = _extended(state, _divided(jnp.linalg.cholesky(identity + matrix @ matrix.T), matrix))
    # So far the process has unit variance; this change of basis gives it unit shocks.
    return jnp.stack([_divided(state.forward_root, slope) @ state.forward_root for slope in state.forward])


def _to_free(dynamics: Array) -> Array:
    order, size, _ = dynamics.shape
    if order == 0:
        return dynamics
    identity = jnp.eye(size, dtype=dynamics.dtype)
    covariances = jnp.split(stationary_covariance(dynamics, order + 1)[:size], order + 1, axis=1)
    root = jnp.linalg.cholesky(covariances[0])
    state, free = _Predictors([], [], root, root), []
    for lag in range(1, order + 1):
        explained = sum(slope @ covariances[lag - 1 - j] for j, slope in enumerate(state.forward))
        partial = _divided(
            state.backward_root, _divided(state.forward_root, covariances[lag] - explained).T
        ).T
        free.append(_divided(jnp.linalg.cholesky(identity - partial @ partial.T), partial))
        state = _extended(state, partial)
    return jnp.stack(free)


def _extended(state: _Predictors, partial: Array) -> _Predictors:
    """The predictors of the next order, given its partial autocorrelation."""

    def update(
        own: list[Array], other: list[Array], root: Array, other_root: Array, partial: Array
    ) -> tuple[list[Array], Array]:
        last = solve_triangular(other_root, (root @ partial).T, lower=True, trans="T").T
        slopes = [slope - last @ mirrored for slope, mirrored in zip(own, other[::-1], strict=True)]
        left = jnp.eye(len(partial), dtype=partial.dtype) - partial @ partial.T
        return [*slopes, last], root @ jnp.linalg.cholesky(left)

    forward, forward_root = update(*state, partial)
    backward, backward_root = update(
        state.backward, state.forward, state.backward_root, state.forward_root, partial.T
    )
    return _Predictors(forward, backward, forward_root, backward_root)


def _divided(lower: Array, matrix: Array) -> Array:
    return solve_triangular(lower, matrix, lower=True)
