"""Panels from a factor model with VAR(1) factors and white noise."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm.core.dfm import Parameters, parameters

__all__ = ["design", "panel"]

_BURN_IN = 100


def design(series: int, factors: int, *, coupling: float = 0.2) -> Parameters:
    """Parameters that satisfy the identification rule by a clear margin, so that estimates can be compared.

    The loadings are orthogonal, with root mean squares 1, 0.6, 0.36, …; the factors' own lags fall from 0.7
    to 0.3, each factor depends on the next through ``coupling``, and the noise variances run from 0.5 to 1.5.

    Parameters
    ----------
    series
        N.
    factors
        The number of factors r.
    coupling
        Each factor's coefficient on the next one's last value.

    Returns
    -------
    Parameters
        Those of `jaxdfm.core.dfm`.

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> from jaxdfm.simulation.designs import dfm
    >>> [round(float(value), 1) for value in dfm.design(10, 2).dynamics.ravel()]
    [0.7, 0.2, 0.0, 0.3]
    """
    cosines = np.cos(np.pi * np.outer(np.arange(series) + 0.5, np.arange(factors)) / series)
    cosines /= np.linalg.norm(cosines, axis=0)
    # This reflection takes the constant column to a mixture of all, so that every column's sum is positive.
    normal = np.eye(factors)[0] - factors**-0.5
    reflection = np.eye(factors) - 2 * np.outer(normal, normal) / max(normal @ normal, 1e-12)
    loadings = series**0.5 * cosines @ reflection * 0.6 ** np.arange(factors)
    dynamics = np.diag(np.linspace(0.7, 0.3, factors)) + coupling * np.eye(factors, k=1)
    return parameters(loadings, dynamics, np.linspace(0.5, 1.5, series))


def panel(key: jax.Array, params: Parameters, periods: int, outliers: float | jax.Array = 0.0) -> jax.Array:
    """A demeaned panel. A share ``outliers`` of all shocks is three times as large, at equal variance.

    Parameters
    ----------
    key
        A JAX key.
    params
        With VAR(1) factors and white noise, as from `design`.
    periods
        T; static.
    outliers
        The share of large shocks.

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
    >>> from jaxdfm.simulation.designs import dfm
    >>> dfm.panel(jax.random.key(0), dfm.design(10, 2), 200).shape
    (200, 10)
    """
    series, factors = params.loadings.shape[1:]
    shocks, lots = jax.random.normal(key, (2, _BURN_IN + periods, factors + series))
    large = jax.scipy.special.ndtr(lots) < outliers
    shocks = jnp.where(large, 3 * shocks, shocks) / jnp.sqrt(1 + 8 * outliers)

    def advance(previous: jax.Array, shock: jax.Array) -> tuple[jax.Array, jax.Array]:
        current = params.dynamics[0] @ previous + shock
        return current, current

    paths = jax.lax.scan(advance, jnp.zeros(factors), shocks[:, :factors])[1]
    x = (paths @ params.loadings[0].T + shocks[:, factors:] * jnp.sqrt(params.noise_variance)[None])[
        _BURN_IN:
    ]
    return x - x.mean(axis=0, keepdims=True)
