"""What the symmetry kernels share: standardised series and the order of pairs.

Series lie along the first axis here and time along the last, which XLA multiplies twice as fast on a CPU.
Pairs (i, j) with i < j are in the order of ``numpy.triu_indices(N, 1)``.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdfm._runtime import is_traced, kernel

ROUNDING = 64  # multiples of the machine epsilon below which a spread is taken to be rounding error


class Scores(NamedTuple):
    """The asymmetries of all pairs i < j, in the order of ``numpy.triu_indices(N, 1)``.

    Attributes
    ----------
    scores
        Each asymmetry over its standard error, (lags, pairs). It is positive where corr(x_it, x_j,t−ℓ) is the
        larger correlation.
    unresolved
        How many scores were set to zero because their standard error was lost in rounding.
    """

    scores: Float[Array, "lags pairs"]
    unresolved: Int[Array, ""]


def default_block_length(periods: int) -> int:
    """The default length of blocks and lag windows: the cube root of the number of periods, rounded up.

    Parameters
    ----------
    periods
        The number of periods T.

    Returns
    -------
    int
        The length, in periods.

    Notes
    -----
    This is the rule of `jaxdfm.symmetry_test`.

    Examples
    --------
    >>> from jaxdfm.core import symmetry
    >>> symmetry.default_block_length(200)
    6
    """
    return int(np.ceil(periods ** (1 / 3) - 1e-9))


def namespace(*arrays: Any) -> Any:
    """``jax.numpy`` under a transformation, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(arrays) else np


def resolve(scores: Any) -> Scores:
    """Count the scores that a kernel marked with an infinity, and set them to zero."""
    xp = namespace(scores)
    lost = xp.isinf(scores)
    return Scores(xp.where(lost, 0, scores), lost.sum())


def studentize(estimate: Array, variance: Array, floor: float) -> Array:
    """``estimate / √variance``, or infinity where the variance is at most ``floor``."""
    return jnp.where(variance <= floor, jnp.inf, estimate * jax.lax.rsqrt(jnp.maximum(variance, floor)))


@kernel()
def standardize(x: Float[Array, "T N"]) -> Float[Array, "N T"]:
    """The series with mean 0 and mean square 1, one to a row. A constant series becomes zero."""
    mean = x.T.mean(axis=1, keepdims=True)
    spread = jnp.sqrt(jnp.square(x.T - mean).mean(axis=1, keepdims=True))
    return (x.T - mean) * jnp.where(spread <= 4 * jnp.finfo(x.dtype).eps * abs(mean), 0, 1 / spread)


def delay(y: Float[Array, "... T"], lag: int) -> Float[Array, "... T"]:
    """``y[t − lag]`` at position t, with zeros outside the sample. A negative lag looks ahead."""
    return jax.lax.pad(y, jnp.zeros((), y.dtype), [(0, 0, 0)] * (y.ndim - 1) + [(lag, -lag, 0)])


def odd_differences(y: Float[Array, "n T"], lags: int) -> Float[Array, "lags n T"]:
    """w_t = y_{t−ℓ} − y_{t+ℓ}. As T δ_ij(ℓ) = Σ_t y_it w_jt, one product gives both correlations."""
    return jnp.stack([delay(y, lag) - delay(y, -lag) for lag in range(1, lags + 1)])


def cross(rows: Float[Array, "n K"], columns: Float[Array, "lags m K"]) -> Float[Array, "lags m n"]:
    """Inner products of every row with every column, as a single matrix product."""
    lags, width, depth = columns.shape
    return (columns.reshape(lags * width, depth) @ rows.T).reshape(lags, width, len(rows))


def pair_members(positions: Any, count: int) -> tuple[Any, Any]:
    """The series (i, j) of the pairs at ``positions``, among ``count`` series."""
    series = np.arange(count - 1)
    starts = position(series, series + 1, count)
    first = np.searchsorted(starts, positions, side="right") - 1
    return first, positions - starts[first] + first + 1


def position(first: Any, second: Any, count: int) -> Any:
    """The inverse of `pair_members`."""
    return first * (2 * count - first - 1) // 2 + second - first - 1
