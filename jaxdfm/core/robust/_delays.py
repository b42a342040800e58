"""By how many periods each series follows the factors."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdfm._runtime import kernel
from jaxdfm.core.robust._factors import Space, default_max_delay, principal_space, timing
from jaxdfm.core.robust._filters import block_sums, ratio, restore, transform, weighted_gram, whitening

_STEPS = 20  # of the grid, in one period


class Delays(NamedTuple):
    """Delays in periods, positive for a series that moves after the factors.

    Attributes
    ----------
    delay
        The estimates, (N,).
    low
        The low ends of their intervals, (N,). An end that the search reaches is infinite.
    high
        The high ends, (N,).
    """

    delay: Float[Array, " N"]
    low: Float[Array, " N"]
    high: Float[Array, " N"]


def delays(
    x: Float[Array, "T N"],
    factors: int,
    rejected: Bool[Array, " N"],
    *,
    max_delay: int | None = None,
    level: ArrayLike = 0.05,
) -> Delays:
    """By how many periods each series follows the factors: the d_i of x_it = λ_iᵀ f_{t−d_i} + ε_it.

    d_i, which need not be whole, maximises what a regression on the shifted factors explains, with the
    frequencies weighted by the inverse spectrum of the noise. The interval spans all delays that fit nearly
    as well, by a sandwich variance from blocks of T^(1/3) periods and Šidák's rule.

    Parameters
    ----------
    x
        The panel, (T, N).
    factors
        The number of factors k; static.
    rejected
        (N,): the series that `lead_lag_test` rejects. The intervals of the others are made to span zero.
    max_delay
        The longest lead or lag to look for; static. By default T / 25, from 1 to 6 periods.
    level
        The chance that any interval misses.

    Returns
    -------
    Delays
        The estimates and their intervals.

    Notes
    -----
    The estimator is jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import robust
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> with jax.enable_x64(True):
    ...     found = robust.delays(demo_panel(0).to_numpy(), 2, np.zeros(30, bool))
    >>> print(np.asarray(found.delay)[[7, 16]].round(1))
    [0.9 1. ]
    """
    max_delay = max_delay or default_max_delay(len(x))
    return _delays(timing(principal_space(x, factors), max_delay).space, rejected, level, max_delay)


@kernel("max_delay", brief=True)
def _delays(space: Space, rejected: Array, level: ArrayLike, max_delay: int) -> Delays:
    (periods, series), real = space.panel.shape, space.panel.dtype
    # The mean has no phase, and a fractional shift is not defined at the frequency π.
    index = np.arange(periods // 2 + 1)
    used = ((index > 0) & (2 * index < periods)).astype(real)[:, None]
    frequencies = (2 * np.pi * index / periods).astype(real)[:, None]
    panel, paths = transform(space.panel), transform(space.factors)
    gain = whitening(transform(space.residual), periods)[1] * used
    inverse = jnp.linalg.inv(weighted_gram(paths, gain**2))
    cross = (panel * gain**2)[:, :, None] * paths.conj()[:, None]

    grid = (np.arange(-max_delay * _STEPS, max_delay * _STEPS + 1) / _STEPS).astype(real)
    angles = jnp.asarray(grid)[:, None] * frequencies.T
    moments = jnp.tensordot(jnp.cos(angles), cross.real, 1) - jnp.tensordot(jnp.sin(angles), cross.imag, 1)
    slopes = jnp.einsum("ijl,dil->dij", inverse, moments)
    explained = (slopes * moments).sum(2)

    columns, best = jnp.arange(series), explained.argmax(0)
    middle = jnp.clip(best, 1, len(grid) - 2)
    below, at, above = (explained[middle + step, columns] for step in (-1, 0, 1))
    bend = 2 * at - below - above
    delay = jnp.asarray(grid)[best] + (best == middle) * ratio(above - below, 2 * bend) / _STEPS

    fitted = (paths @ slopes[best, columns].T) * jnp.exp(-1j * frequencies * delay[None])
    residual, motion = (restore(part * gain, periods) for part in (panel - fitted, 1j * frequencies * fitted))
    scores = block_sums(residual * motion, round(periods ** (2 / 3)))
    # Sums over frequencies are T / 2 times those over periods.
    curvature = jnp.minimum(bend * _STEPS**2 / periods, (motion**2).sum(0))
    critical = ndtri(-jnp.expm1(jnp.log1p(-jnp.asarray(level, real)) / series) / 2) ** 2
    slack = jnp.where(curvature > 0, critical * (scores**2).sum(0) / curvature * periods / 2, jnp.inf)
    near = explained >= (explained.max(0) - slack)[None]
    outward = jnp.asarray(np.concatenate([[-np.inf], grid, [np.inf]]).astype(real))
    low, high = outward[near.argmax(0)], outward[len(grid) + 1 - near[::-1].argmax(0)]
    return Delays(
        delay, jnp.where(rejected, low, low.clip(max=0)), jnp.where(rejected, high, high.clip(min=0))
    )
