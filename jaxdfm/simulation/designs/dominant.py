"""The dominant-unit panels of Kapetanios, Pesaran and Reese, section 6."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel

__all__ = ["dominant_panel"]

_BURN_IN = 50
_NEIGHBOUR_CORRELATION = 0.5


def dominant_panel(
    key: PRNGKeyArray,
    periods: int,
    series: int,
    *,
    dominant: ArrayLike = 1,
    external: ArrayLike = 0,
    exponent: ArrayLike = 1.0,
    most: int = 2,
) -> Float[Array, "periods series"]:
    """A panel whose first ``dominant`` series are dominant, with ``external`` other factors g.

    x_a = μ_a + Λ_a g + h and x_b = μ_b + B x_a + Λ_b g + u, with μ, Λ and B uniform on (0, 1). The dominant
    units reach the first ⌊n^exponent⌋ of the n other series: 1 is strong dominance and 0.8 the paper's weak.
    g and h are equicorrelated, with a correlation uniform on (0.2, 0.8). u is AR(1) with coefficients uniform
    on (0.2, 0.5), unequal variances, and innovations of correlation 0.5^|i − j|. Every shock is a
    standardised χ²(2), and matrix square roots are symmetric.

    Parameters
    ----------
    key
        A JAX key.
    periods
        T; static.
    series
        N; static.
    dominant
        The number of dominant units, which may be traced.
    external
        The number of other factors, which may be traced.
    exponent
        The strength of dominance, which may be traced.
    most
        The bound on both numbers; static. A traced count outside 0 … most gives a panel of NaN. The draws
        depend on it.

    Returns
    -------
    Array
        The panel, (T, N).

    References
    ----------
    Kapetanios, Pesaran and Reese, *A Residual-based Threshold Method for Detection of Units that are Too Big
    to Fail in Large Factor Models*, section 6.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import dominant
    >>> dominant.dominant_panel(jax.random.key(0), 110, 50, dominant=1, external=1).shape
    (110, 50)
    """
    for name, count in (("dominant", dominant), ("external", external)):
        if isinstance(count, int | float | np.number) and count not in range(most + 1):
            raise InputError(f"{name} must be a whole number from 0 to most={most}, not {count}. Raise most.")
    if series <= most:
        raise InputError(f"series must be above most={most}, not {series}.")
    return _panel(key, periods, series, dominant, external, exponent, most)


@kernel("periods", "series", "most")
def _panel(
    key: Array, periods: int, series: int, dominant: Any, external: Any, exponent: Any, most: int
) -> Array:
    # Two large draws, cut into pieces, compile much sooner than a dozen small ones.
    real = jnp.result_type(float)
    parameter_key, shock_key = jax.random.split(key)
    parameters = jax.random.uniform(parameter_key, (2 * most + 4, series), jnp.float32).astype(real)
    (level, persistence, spread, correlations), reach, exposure = jnp.split(parameters, [4, 4 + most])
    # χ²(2) is twice an exponential draw. Single precision halves the cost of the bits and the logarithm.
    shocks = (
        jax.random.exponential(shock_key, (periods + _BURN_IN, series + 2 * most), jnp.float32).astype(real)
        - 1
    )
    own, outside, innovations = jnp.split(shocks, [most, 2 * most], axis=1)

    dominant, places = jnp.asarray(dominant).astype(int), jnp.arange(series)
    own = _equicorrelated(own[_BURN_IN:], places[:most] < dominant, 0.2 + 0.6 * correlations[0])
    outside = _equicorrelated(outside[_BURN_IN:], places[:most] < external, 0.2 + 0.6 * correlations[1])
    base = level[None, :] + outside @ exposure

    persistence = 0.2 + 0.3 * persistence
    scale = jnp.sqrt((1 - jnp.log1p(-spread)) / 2 * (1 - persistence**2))
    innovations = innovations @ jnp.asarray(_noise_roots(series, most), real)[dominant] * scale[None, :]
    noise = lax.scan(lambda last, new: (persistence * last + new,) * 2, jnp.zeros(series, real), innovations)[
        1
    ]

    # The small margin keeps a whole power, such as 32^0.8, from rounding down.
    reached = jnp.floor((series - dominant) ** jnp.asarray(exponent, real) * (1 + 1e-6))
    follows = (places[:most, None] < dominant) & ((places >= dominant) & (places < dominant + reached))[
        None, :
    ]
    panel = (
        base.at[:, :most].add(own) + (base[:, :most] + own) @ jnp.where(follows, reach, 0) + noise[_BURN_IN:]
    )
    valid = (dominant >= 0) & (dominant <= most) & (external >= 0) & (external <= most)
    return jnp.where(valid, panel, jnp.nan)


def _equicorrelated(shocks: Float[Array, "T k"], used: Bool[Array, " k"], correlation: Array) -> Array:
    """The used columns times the symmetric root of (1 − ρ) I + ρ 11ᵀ, and zeros for the rest."""
    count, shocks = jnp.maximum(used.sum(), 1), jnp.where(used[None, :], shocks, 0)
    across, along = jnp.sqrt(1 - correlation), jnp.sqrt(1 + (count - 1) * correlation)
    return jnp.where(
        used[None, :], across * shocks + (along - across) * shocks.sum(axis=1, keepdims=True) / count, 0
    )


@lru_cache(maxsize=4)
def _noise_roots(series: int, most: int) -> np.ndarray:
    """For each number of dominant units, the root of the others' correlations. Dominant units get none."""
    roots = np.zeros((most + 1, series, series))
    for dominant in range(most + 1):
        places = np.arange(series - dominant)
        values, vectors = np.linalg.eigh(_NEIGHBOUR_CORRELATION ** abs(places[:, None] - places))
        roots[dominant, dominant:, dominant:] = vectors * np.sqrt(values) @ vectors.T
    return roots
