"""The parameters of the dynamic factor model, and the moments and filters that they imply."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError

# A quarterly value as a sum of the monthly ones at lags 0 … 4. Growth is Mariano and Murasawa's (2003).
AGGREGATIONS = {
    "growth": (1, 2, 3, 2, 1),
    "sum": (1, 1, 1, 0, 0),
    "average": (1 / 3, 1 / 3, 1 / 3, 0, 0),
    "end": (1, 0, 0, 0, 0),
}


class Parameters(NamedTuple):
    """The parameters of the dynamic factor model. `parameters` builds them from arrays of looser shapes.

    With N series, r factors and independent Gaussian shocks u and v:

    ```text
    x_t  = Λ_0 f_t + … + Λ_s f_{t−s} + e_t
    f_t  = A_1 f_{t−1} + … + A_p f_{t−p} + u_t,          Var u_t = I
    e_it = ρ_i1 e_{i,t−1} + … + ρ_iq e_{i,t−q} + v_it,   Var v_it = σ²_i
    ```

    Attributes
    ----------
    loadings
        (s + 1, N, r): Λ_0 … Λ_s.
    dynamics
        (p, r, r): A_1 … A_p.
    noise_variance
        (N,): σ².
    noise_dynamics
        (N, q): ρ.
    """

    loadings: Float[Array, "s+1 N r"]
    dynamics: Float[Array, "p r r"]
    noise_variance: Float[Array, " N"]
    noise_dynamics: Float[Array, "N q"]


class ExtendedParameters(NamedTuple):
    """`Parameters`, which programs unpack into four, and after them what only some models have.

    Code reads fields by name and changes them with ``_replace``, so a further field passes through all that
    does not concern it.

    Attributes
    ----------
    loadings
        (s + 1, N, r).
    dynamics
        (p, r, r).
    noise_variance
        (N,).
    noise_dynamics
        (N, q).
    intercepts
        (N,): each series' mean.
    """

    loadings: Float[Array, "s+1 N r"]
    dynamics: Float[Array, "p r r"]
    noise_variance: Float[Array, " N"]
    noise_dynamics: Float[Array, "N q"]
    intercepts: Float[Array, " N"]


AnyParameters = Parameters | ExtendedParameters
P = TypeVar("P", bound=AnyParameters)
# Each field's axis of series, and the power of the series' unit that it is measured in.
BY_SERIES = {"loadings": (1, 1), "noise_variance": (0, 2), "noise_dynamics": (0, 0), "intercepts": (0, 1)}


def intercepts_of(params: AnyParameters) -> Any:
    """The intercepts, or None."""
    return getattr(params, "intercepts", None)


def with_intercepts(params: AnyParameters, intercepts: Any) -> AnyParameters:
    """The parameters with these intercepts or, given None, without any."""
    return Parameters(*params[:4]) if intercepts is None else ExtendedParameters(*params[:4], intercepts)


def changed(params: P, **fields: Any) -> P:
    """The parameters with new values for those of the fields that they have."""
    known: dict[str, Any] = {name: value for name, value in fields.items() if name in params._fields}
    return params._replace(**known)  # type: ignore[return-value]


def rescaled(params: P, scales: Float[Array, " N"]) -> P:
    """The parameters of the panel whose series are multiplied by ``scales``."""
    fields = params._asdict()
    for name, (axis, power) in BY_SERIES.items():
        if name in fields and power:
            shape = [-1 if other == axis else 1 for other in range(fields[name].ndim)]
            fields[name] = fields[name] * scales.reshape(shape) ** power
    return changed(params, **fields)


def aggregation_weights(kinds: Sequence[str]) -> np.ndarray | None:
    """The weights with which each quarterly series sums its last five months.

    Parameters
    ----------
    kinds
        For each of the Q quarterly series, ``"growth"``, ``"sum"``, ``"average"`` or ``"end"``.

    Returns
    -------
    ndarray or None
        (Q, 5), the latest month first, for the ``weights`` of the other kernels. None if Q is 0.

    References
    ----------
    Mariano and Murasawa (2003) for growth rates.

    Examples
    --------
    >>> from jaxdfm.core import dfm
    >>> dfm.aggregation_weights(["growth", "end"]).tolist()
    [[1.0, 2.0, 3.0, 2.0, 1.0], [1.0, 0.0, 0.0, 0.0, 0.0]]
    """
    rows = [AGGREGATIONS[choice("aggregation", kind, AGGREGATIONS)] for kind in kinds]
    return np.array(rows, float) if rows else None


def aggregated(monthly: Any, weights: Any) -> Any:
    """Monthly values (T, N), with the last Q series summed over their lags, in NumPy or in JAX."""
    if weights is None:
        return monthly
    xp, count = monthly.__array_namespace__(), monthly.shape[1] - len(weights)
    lagged = xp.pad(monthly[:, count:], ((4, 0), (0, 0)))
    sums: Any = sum(weights[None, :, lag] * lagged[4 - lag :][: len(monthly)] for lag in range(5))
    return xp.concatenate([monthly[:, :count], sums.astype(monthly.dtype)], axis=1)


def parameters(loadings: Any, dynamics: Any, noise_variance: Any, noise_dynamics: Any = None) -> Parameters:
    """Build `Parameters` from arrays or lists. It can be traced and differentiated.

    Parameters
    ----------
    loadings
        (N,) for one factor, (N, r), or (s + 1, N, r) with lags.
    dynamics
        A number or (r,) for a diagonal VAR(1), (r, r) for a VAR(1), or (p, r, r).
    noise_variance
        A number for all series, or (N,).
    noise_dynamics
        None for white noise, a number or (N,) for AR(1), or (N, q).

    Returns
    -------
    Parameters
        Arrays of one floating-point type in the full shapes.

    Notes
    -----
    Shapes are checked, and values are not. `constrain` gives parameters that are sure to be stationary.

    Examples
    --------
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> [array.shape for array in params]
    [(1, 2, 1), (1, 1, 1), (2,), (2, 0)]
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


def checked(params: P, x: Any = None, model: Any = None, *, weights: Any = None) -> P:
    """The parameters, once their shapes are known to agree with each other, the panel and the model."""
    if not isinstance(params, AnyParameters):
        raise InputError(
            f"params is a {type(params).__name__}. Build it with jaxdfm.core.dfm.parameters(...), or take "
            "the params of a fit."
        )
    shapes = loadings, dynamics, variance, noise, *others = tuple(jnp.shape(leaf) for leaf in params)
    if (
        len(loadings) != 3
        or 0 in loadings
        or dynamics[1:] != (loadings[2],) * 2
        or variance != loadings[1:2]
        or noise[:-1] != variance
        or any(shape != variance for shape in others)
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
    if weights is not None and (jnp.shape(weights)[1:] != (5,) or not 0 < len(weights) <= variance[0]):
        raise InputError(
            f"weights must have a row of 5 for each quarterly series, but its shape is {jnp.shape(weights)}. "
            "Build it with aggregation_weights."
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


def promoted(params: P, x: Float[ArrayLike, "T N"]) -> tuple[P, Float[Array, "T N"]]:
    """The parameters and the panel in their common floating-point type."""
    dtype = jnp.result_type(x, *params, float)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), (params, x))


def memory(params: AnyParameters) -> int:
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


def noise_filters(params: AnyParameters) -> tuple[Float[Array, "q+1 N q+1"], Float[Array, "q+1 N"]]:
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


def noise_autocovariances(params: AnyParameters, count: int) -> Float[Array, "N count"]:
    """Cov(e_t, e_{t−k}) of each series' noise for k = 0 … count − 1, by the Yule–Walker equations."""
    filters, variances = noise_filters(params)
    found = [variances[0]]
    for lag in range(1, count):
        age = min(lag, len(filters) - 1)
        terms = (-filters[age, :, back] * found[-back] for back in range(1, age + 1))
        found.append(sum(terms, jnp.zeros_like(found[0])))
    return jnp.stack(found, axis=1)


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
    xp = values.__array_namespace__()
    padded = xp.pad(values, [(count - 1, 0)] + [(0, 0)] * (values.ndim - 1))
    return xp.stack([padded[count - 1 - lag :][: len(values)] for lag in range(count)])
