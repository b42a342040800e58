"""The panels of Hsu, Sim and Tsay's (2023) six experiments, and one with shared stochastic volatility."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel

__all__ = ["symmetry_panel"]

CASES = ("A", "B", "C")
_BURN_IN = 200
_VOLATILITY_PERSISTENCE = 0.95


def symmetry_panel(
    key: PRNGKeyArray,
    periods: int,
    series: int,
    *,
    factors: int = 3,
    case: str | ArrayLike = "A",
    coupling: ArrayLike = 0.0,
    delayed: ArrayLike | None = None,
    degrees: ArrayLike | None = None,
    moving_average: ArrayLike = 0.0,
    volatility: ArrayLike = 0.0,
) -> Float[Array, "periods series"]:
    """x_t = exp(h_t) (L₁ f_t + ψ L₂ f_{t−1} + ζ_t + θ ζ_{t−1}), with f_t = Φ f_{t−1} + η_t.

    The loadings are normal draws over the largest of them in size, as in (16); η and ζ are standard normal.

    Parameters
    ----------
    key
        A JAX key.
    periods
        T; static.
    series
        N; static.
    factors
        The number of factors; static.
    case
        Φ. ``"A"`` is diagonal and uniform on ±0.9, a null. ``"B"`` is a normal matrix of Frobenius norm 1.
        ``"C"`` has the diagonal 0.5, 0.4, 0.3 and ``coupling`` in the rest of its last row. The numbers 0, 1
        and 2 mean the same, and can be traced.
    coupling
        φ of case C (Experiment 2); 0 is a null.
    delayed
        ψ (Experiment 3). By default there is no L₂.
    degrees
        Makes ζ Student's t with these degrees of freedom (Experiment 5).
    moving_average
        θ, which is 0.5 in Experiment 6.
    volatility
        σ in h_t = 0.95 h_{t−1} + σ e_t. The paper has none.

    Returns
    -------
    Array
        The panel, (T, N).

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import symmetry
    >>> symmetry.symmetry_panel(jax.random.key(0), 300, 20, case="B").shape
    (300, 20)
    """
    if isinstance(case, str):
        if case == "C" and factors != 3:
            raise InputError(f"Case C has 3 factors, not {factors}. Leave factors unset.")
        case = CASES.index(choice("case", case, CASES))
    return _panel(key, periods, series, factors, case, coupling, delayed, degrees, moving_average, volatility)


@kernel("periods", "series", "factors")
def _panel(
    key: PRNGKeyArray,
    periods: int,
    series: int,
    factors: int,
    case: ArrayLike,
    coupling: ArrayLike,
    delayed: ArrayLike | None,
    degrees: ArrayLike | None,
    moving_average: ArrayLike,
    volatility: ArrayLike,
) -> Float[Array, "periods series"]:
    loading_key, dynamics_key, shock_key, noise_key = jax.random.split(key, 4)
    loadings = jax.random.normal(loading_key, (1 if delayed is None else 2, factors, series))
    loadings /= abs(loadings).max()
    dynamics = _dynamics(dynamics_key, factors, case, coupling)

    # The log volatility, before it is scaled, rides along as the last state.
    transition = jnp.pad(dynamics, (0, 1)).at[-1, -1].set(_VOLATILITY_PERSISTENCE)
    shocks = jax.random.normal(shock_key, (_BURN_IN + periods, factors + 1))

    def advance(state: Array, shock: Array) -> tuple[Array, Array]:
        return ((transition * state[None, :]).sum(axis=1) + shock,) * 2

    states = jax.lax.scan(advance, jnp.zeros_like(shocks[0]), shocks)[1][_BURN_IN - 1 :]
    common = states[1:, :-1] @ loadings[0]
    if delayed is not None:
        common += delayed * states[:-1, :-1] @ loadings[1]
    noise = _noise(noise_key, (periods + 1, series), degrees)
    return jnp.exp(volatility * states[1:, -1:]) * (common + noise[1:] + moving_average * noise[:-1])


def _dynamics(key: PRNGKeyArray, factors: int, case: ArrayLike, coupling: ArrayLike) -> Float[Array, "k k"]:
    entries = jax.random.normal(key, (factors, factors))
    # The error function makes normal draws uniform on ±1, which saves compiling a second generator.
    diagonal = jnp.diag(0.9 * jax.lax.erf(jnp.diagonal(entries) * 0.5**0.5))
    coupled = jnp.diag(jnp.array([0.5, 0.4, 0.3])).at[2, :2].set(coupling) if factors == 3 else jnp.nan
    return jnp.where(case == 0, diagonal, jnp.where(case == 1, entries / jnp.linalg.norm(entries), coupled))


def _noise(key: PRNGKeyArray, shape: tuple[int, int], degrees: ArrayLike | None) -> Float[Array, "T N"]:
    if degrees is None:
        return jax.random.normal(key, shape)
    # The polar form of Student's t is exact, and needs no rejection loop as a gamma draw would.
    radius, angle = jax.random.uniform(key, (2, *shape))
    return jnp.sqrt(degrees * jnp.expm1(-2 * jnp.log1p(-radius) / degrees)) * jnp.cos(2 * jnp.pi * angle)
