"""A factor model with planted departures from white noise and instantaneous loadings."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxdfm._runtime import kernel

__all__ = ["DISTURBANCES", "disturbed", "simulate"]


@kernel("periods", "series", "factors")
def simulate(
    key: Array, periods: int, series: int, factors: int, *, noise_ar: ArrayLike = 0.0, late: ArrayLike = False
) -> tuple[Float[Array, "T N"], Float[Array, "N k"]]:
    """x_t = Λ f_t + ε_t and its loadings, ±U(0.5, 1) on AR(0.5) factors. Innovations are N(0, 1).

    Parameters
    ----------
    key
        A JAX key.
    periods
        T; static.
    series
        N; static.
    factors
        The number of factors k; static.
    noise_ar
        The autoregressive coefficient of the noise: one for all series, or one for each.
    late
        Whether a series loads on the factors one period late: one for all, or one for each.

    Returns
    -------
    tuple
        The panel, (T, N), and the loadings, (N, k).

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import bands
    >>> x, loadings = bands.simulate(jax.random.key(0), 200, 5, 1, noise_ar=0.4)
    >>> x.shape, bool(abs(loadings).min() >= 0.5)
    ((200, 5), True)
    """
    loading_key, shock_key = jax.random.split(key)
    uniform = jax.random.uniform(loading_key, (series, factors), minval=-0.5, maxval=0.5)
    loadings = uniform + jnp.where(uniform < 0, -0.5, 0.5)
    persistence = jnp.concatenate([jnp.full(factors, 0.5), jnp.broadcast_to(noise_ar, series)]).astype(
        loadings.dtype
    )
    shocks = jax.random.normal(shock_key, (periods + 2, factors + series))
    return _observed(_autoregressions(shocks, persistence), loadings, late), loadings


DISTURBANCES = (
    "none",
    "t(4)",
    "skewed",
    "persistent",
    "GARCH",
    "break",
    "volatility",
    "outliers",
    "neighbours",
    "twins",
    "unequal",
)


@kernel("periods", "series", "factors")
def disturbed(
    key: Array,
    periods: int,
    series: int,
    factors: int,
    disturbance: ArrayLike = 0,
    *,
    noise_ar: ArrayLike = 0.0,
    late: ArrayLike = False,
) -> Float[Array, "T N"]:
    """The panel of `simulate` with one of the things that real panels have. No hypothesis becomes false.

    Parameters
    ----------
    key
        A JAX key.
    periods
        T; static.
    series
        N; static.
    factors
        The number of factors k; static.
    disturbance
        A position in ``DISTURBANCES``, which may be traced.

        - t(4), skewed: Student's or centred exponential noise.
        - persistent: AR(0.9) factors.
        - GARCH: each noise is GARCH(1, 1) with the coefficients .05, .10 and .85.
        - break: everything is twice as large in the first half.
        - volatility: everything is multiplied by exp(h_t), with h_t = 0.95 h_{t−1} + 0.15 e_t.
        - outliers: four neighbouring periods are eight times as large.
        - neighbours: the noise is e_i + 0.5 e_{i−1}, rescaled.
        - twins: the last two series share their loadings, and e_N is .95 e_{N−1} + .3 e_N.
        - unequal: the noise has standard deviations from 1/4 to 3.
    noise_ar
        The autoregressive coefficient of the noise: one for all series, or one for each.
    late
        Whether a series loads on the factors one period late: one for all, or one for each.

    Returns
    -------
    Array
        The panel, (T, N).

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import bands
    >>> x = bands.disturbed(jax.random.key(0), 400, 5, 1, bands.DISTURBANCES.index("break"))
    >>> round(float(x[:200].std() / x[200:].std()))
    2
    """
    has = {name: jnp.equal(disturbance, place) for place, name in enumerate(DISTURBANCES)}
    loading_key, shock_key, tail_key, place_key = jax.random.split(key, 4)
    uniform = jax.random.uniform(loading_key, (series, factors), minval=-0.5, maxval=0.5)
    loadings = uniform + jnp.where(uniform < 0, -0.5, 0.5)
    loadings = loadings.at[-1].set(jnp.where(has["twins"], loadings[-2], loadings[-1]))
    shocks = jax.random.normal(shock_key, (periods + 2, 1 + factors + series))
    common, e = shocks[:, : 1 + factors], shocks[:, 1 + factors :]

    def garch() -> Array:
        step = lambda variance, z: (0.05 + (0.1 * z**2 + 0.85) * variance, z * jnp.sqrt(variance))  # noqa: E731
        return lax.scan(step, jnp.ones_like(e[0]), e)[1]

    noises = {
        "t(4)": lambda: e * lax.rsqrt(jax.random.exponential(tail_key, (2, *e.shape)).sum(0)),
        "skewed": lambda: -jax.scipy.special.log_ndtr(e) - 1,
        "GARCH": garch,
        "neighbours": lambda: (e + 0.5 * jnp.roll(e, 1, 1)) / 1.25**0.5,
        "twins": lambda: e.at[:, -1].set(0.95 * e[:, -2] + 0.3 * e[:, -1]),
        "unequal": lambda: e * jnp.geomspace(0.25, 3, series)[None],
    }
    chosen = sum(has[name] * place for place, name in enumerate(noises, 1))
    shocks = jnp.concatenate([common, lax.switch(chosen, [lambda: e, *noises.values()])], 1)
    parts = [
        jnp.full(1, 0.95),
        jnp.full(factors, 0.5 + 0.4 * has["persistent"]),
        jnp.broadcast_to(noise_ar, series),
    ]
    paths = _autoregressions(shocks, jnp.concatenate(parts).astype(shocks.dtype))
    time = jnp.arange(periods) - jax.random.randint(place_key, (), 0, periods - 3)
    scale = jnp.exp(0.15 * has["volatility"] * paths[1:, 0])
    scale *= (
        1
        + has["break"] * (jnp.arange(periods) < periods // 2)
        + 7 * (has["outliers"] & (time >= 0) & (time < 4))
    )
    return _observed(paths[:, 1:], loadings, late) * scale[:, None]


def _autoregressions(shocks: Float[Array, "T+2 n"], persistence: Float[Array, " n"]) -> Float[Array, "T+1 n"]:
    stationary = shocks[0] * lax.rsqrt(1 - persistence**2)
    return lax.scan(lambda last, shock: (persistence * last + shock,) * 2, stationary, shocks[1:])[1]


def _observed(
    paths: Float[Array, "T+1 k+N"], loadings: Float[Array, "N k"], late: ArrayLike
) -> Float[Array, "T N"]:
    series, factors = loadings.shape
    common = paths[:, :factors] @ loadings.T
    return jnp.where(jnp.broadcast_to(late, (1, series)), common[:-1], common[1:]) + paths[1:, factors:]
