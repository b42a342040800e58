"""The parameters of the dynamic factor model, and the moments and filters that they imply."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._errors import InputError


class Parameters(NamedTuple):
    """The model, with N series, r factors and independent Gaussian shocks u and v::

        x_t  = Λ_0 f_t + … + Λ_s f_{t−s} + e_t
        f_t  = A_1 f_{t−1} + … + A_p f_{t−p} + u_t,          Var u_t = I
        e_it = ρ_i1 e_{i,t−1} + … + ρ_iq e_{i,t−q} + v_it,   Var v_it = σ²_i

    `parameters` builds one from arrays of looser shapes.

    Attributes:
        loadings: Λ_0 … Λ_s.
        dynamics: A_1 … A_p.
        noise_variance: σ².
        noise_dynamics: ρ.
    """

    loadings: Float[Array, "s+1 N r"]
    dynamics: Float[Array, "p r r"]
    noise_variance: Float[Array, " N"]
    noise_dynamics: Float[Array, "N q"]


def parameters(loadings: Any, dynamics: Any, noise_variance: Any, noise_dynamics: Any = None) -> Parameters:
    """Build `Parameters` from arrays or lists. It can be traced and differentiated.

    Args:
        loadings: (N,) for one factor, (N, r), or (s + 1, N, r) with lags.
        dynamics: A number or (r,) for a diagonal VAR(1), (r, r) for a VAR(1), or (p, r, r).
        noise_variance: A number for all series, or (N,).
        noise_dynamics: None for white noise, a number or (N,) for AR(1), or (N, q).
    """
    given = [jnp.asarray(value) for value in (loadings, dynamics, noise_variance)]
    given.append(jnp.zeros((1, 0), bool) if noise_dynamics is None else jnp.asarray(noise_dynamics))
    dtype = jnp.result_type(*given, float)
    loadings, dynamics, variance, noise = (value.astype(dtype) for value in given)
    if loadings.ndim in (1, 2):
        loadings = loadings.reshape(1, len(loadings), -1)
    if loadings.ndim == 3:
        _, series, factors = loadings.shape
        if dynamics.shape in ((), (factors,)):
            dynamics = jnp.diag(jnp.broadcast_to(dynamics, (factors,)))
        if noise.shape in ((), (series,), (1, 0)):
            noise = jnp.broadcast_to(
                noise if noise.ndim == 2 else noise[..., None], (series, min(noise.size, 1))
            )
        dynamics = dynamics[None] if dynamics.ndim == 2 else dynamics
        variance = jnp.broadcast_to(variance, (series,)) if variance.ndim == 0 else variance
    return checked(Parameters(loadings, dynamics, variance, noise))


def checked(params: Parameters, x: Any = None, model: Any = None) -> Parameters:
    """The parameters, once their shapes are known to agree with each other, the panel and the model."""
    if not isinstance(params, Parameters):
        raise InputError(
            f"params is a {type(params).__name__}. Build it with jaxdfm.core.dfm.parameters(...), or take "
            "the params of a fit."
        )
    shapes = loadings, dynamics, variance, noise = tuple(jnp.shape(leaf) for leaf in params)
    if (
        len(loadings) != 3
        or 0 in loadings
        or dynamics[1:] != (loadings[2],) * 2
        or variance != loadings[1:2]
        or noise[:-1] != variance
    ):
        found = ", ".join(f"{name} {shape}" for name, shape in zip(params._fields, shapes, strict=True))
        raise InputError(
            f"The shapes of the parameters disagree: {found}. They must be (s + 1, N, r), (p, r, r), (N,) "
            "and (N, q)."
        )
    if x is not None and (jnp.shape(x)[1:] != variance or len(x) == 0):
        raise InputError(
            f"x must be periods × {variance[0]} series, like the loadings, but its shape is {jnp.shape(x)}. "
            "For several panels, use jax.vmap."
        )
    if model is not None:
        wanted = (model.loadings.shape, model.dynamics.shape, model.noise_dynamics.shape)
        if (loadings, dynamics, noise) != wanted:
            raise InputError(
                f"The model's loadings, dynamics and noise_dynamics have the shapes {wanted}, but those of "
                f"the parameters are {(loadings, dynamics, noise)}."
            )
    return params


def as_array(x: Any) -> Any:
    """A JAX array as it is, and a DataFrame or a list as a NumPy array."""
    return x if isinstance(x, jax.Array) else np.asarray(x)


def promoted(params: Parameters, x: Float[ArrayLike, "T N"]) -> tuple[Parameters, Float[Array, "T N"]]:
    """The parameters and the panel in their common floating-point type."""
    dtype = jnp.result_type(x, *params, float)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), (params, x))


def memory(params: Parameters) -> int:
    """L, the number of past factors that the density of (x_t, f_t) given the past depends on."""
    return max(len(params.dynamics), len(params.loadings) - 1 + params.noise_dynamics.shape[1], 1)


def side_by_side(blocks: Float[Array, "lags rows r"], count: int) -> Float[Array, "rows count*r"]:
    """[B_1 … B_lags 0 … 0], with ``count`` blocks."""
    _, rows, factors = blocks.shape
    padded = jnp.pad(blocks, ((0, count - len(blocks)), (0, 0), (0, 0)))
    return padded.swapaxes(0, 1).reshape(rows, count * factors)


def shock_rows(dynamics: Float[Array, "p r r"], blocks: int) -> Float[Array, "r blocks*r"]:
    """[I −A_1 … −A_p 0 …], which turns (f_t, f_{t−1}, …) into u_t."""
    identity = jnp.eye(dynamics.shape[1], dtype=dynamics.dtype)
    return side_by_side(jnp.concatenate([identity[None], -dynamics]), blocks)


def stationary_covariance(
    dynamics: Float[Array, "p r r"], blocks: int, shocks: Float[Array, "r r"] | None = None
) -> Float[Array, "blocks*r blocks*r"]:
    """Var(f_t, …, f_{t−blocks+1}) for ``blocks`` ≥ p, or NaN if the dynamics are not stationary.

    It solves Γ − FΓFᵀ = Q for the companion matrix F, and is differentiated through that equation.
    ``shocks`` is Var u_t, by default the identity.
    """
    factors, dtype = dynamics.shape[1], dynamics.dtype
    size = blocks * factors
    companion = jnp.concatenate([side_by_side(dynamics, blocks), jnp.eye(size - factors, size, dtype=dtype)])
    return jax.lax.custom_linear_solve(
        lambda covariance: covariance - companion @ covariance @ companion.T,
        jnp.pad(jnp.eye(factors, dtype=dtype) if shocks is None else shocks, (0, size - factors)),
        lambda _, shocks: _sum_of_powers(companion, shocks),
        lambda _, shocks: _sum_of_powers(companion.T, shocks),
    )


def _sum_of_powers(transition: Array, shocks: Array) -> Array:
    """Σ_k F^k Q F^kᵀ, doubling the number of terms in each step. NaN if the powers do not die out."""
    negligible = jnp.finfo(shocks.dtype).eps ** 0.5 / 100
    most = 32 if shocks.dtype == jnp.float64 else 20

    def double(state: tuple[Array, ...]) -> tuple[Array, ...]:
        total, power, _, count = state
        squared = power @ power
        return total + power @ total @ power.T, squared, abs(squared).sum() < negligible, count + 1

    start: tuple[Array, ...] = (shocks, transition, jnp.array(False), jnp.int32(0))
    total, _, died, _ = jax.lax.while_loop(lambda state: ~state[2] & (state[3] < most), double, start)
    return total * jnp.where(died, 1, jnp.nan)


def noise_filters(params: Parameters) -> tuple[Float[Array, "q+1 N q+1"], Float[Array, "q+1 N"]]:
    """Each series' prediction-error filter (1, −ρ_1, …) and error variance, given 0, 1, …, q past values.

    This is the Durbin–Levinson recursion run downwards. A variance is negative or infinite if the noise
    is not stationary.
    """
    coefficients, variance = params.noise_dynamics, params.noise_variance
    order = coefficients.shape[1]
    filters, variances = [], []
    for age in range(order, -1, -1):
        filters.append(
            jnp.pad(jnp.pad(-coefficients, ((0, 0), (1, 0)), constant_values=1), ((0, 0), (0, order - age)))
        )
        variances.append(variance)
        if age:
            partial, rest = coefficients[:, -1:], coefficients[:, :-1]
            coefficients = (rest + partial * rest[:, ::-1]) / (1 - partial**2)
            variance = variance / (1 - partial[:, 0] ** 2)
    return jnp.stack(filters[::-1]), jnp.stack(variances[::-1])


def filtered_loadings(
    loadings: Float[Array, "s+1 N r"], filters: Float[Array, "ages N q+1"]
) -> Float[Array, "ages N (s+q+1)*r"]:
    """The loadings on (f_t, …, f_{t−s−q}) of the series after they have passed through their filters."""
    ages, series, taps = filters.shape
    factors = loadings.shape[2]
    flat = side_by_side(loadings, len(loadings))
    if taps == 1:
        return jnp.broadcast_to(flat, (ages, series, flat.shape[1]))
    delayed = [jnp.pad(flat, ((0, 0), (lag * factors, (taps - 1 - lag) * factors))) for lag in range(taps)]
    return (filters[..., None] * jnp.stack(delayed, axis=1)[None]).sum(axis=2)


def delays(values: Float[Array, "T ..."], count: int) -> Float[Array, "count T ..."]:
    """The values delayed by 0 … count − 1 periods, with zeros before the start."""
    padded = jnp.pad(values, [(count - 1, 0)] + [(0, 0)] * (values.ndim - 1))
    return jnp.stack([padded[count - 1 - lag :][: len(values)] for lag in range(count)])
