"""The multiple-testing covariance estimator of Bailey, Pesaran and Smith (2019)."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxdfm._runtime import kernel
from jaxdfm.core._linalg import tile_size
from jaxdfm.core.dominant._common import centred_rows, length

Scalar = Array | float


def correlation_cutoff(series: Scalar, periods: Scalar, level: Scalar, exponent: Scalar) -> Array:
    """Φ⁻¹(1 − level / (2 N^exponent)) / √T."""
    return -ndtri(level / (2 * series**exponent)) / periods**0.5


def thresholded(products: Float[Array, "N N"], squares: Float[Array, " N"], cutoff: Array) -> Array:
    """Cross products with zeros where the correlation is at most ``cutoff``. ``squares`` is the diagonal."""
    lengths = jnp.sqrt(squares)
    kept = (abs(products) > (cutoff * lengths)[:, None] * lengths[None, :]) | jnp.eye(
        len(squares), dtype=bool
    )
    return jnp.where(kept, products, 0)


@kernel()
def thresholded_covariance(
    x: Float[Array, "T N"],
    *,
    level: Scalar = 0.01,
    exponent: Scalar = 1.5,
    periods: Array | int | None = None,
) -> Float[Array, "N N"]:
    """The covariance matrix (divisor T), with zeros where |ρ̂_ij| ≤ Φ⁻¹(1 − level / (2 N^exponent)) / √T.

    Parameters
    ----------
    x
        The panel, (T, N).
    level
        The level of the tests, before the correction for their number.
    exponent
        The power of N in that correction.
    periods
        If given, rows after the first ``periods`` are ignored. It may be traced.

    Returns
    -------
    Array
        (N, N). The diagonal is always kept. The result need not be positive definite.

    References
    ----------
    Bailey, Pesaran and Smith (2019).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dominant
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[:, 1] += x[:, 0]
    >>> print(np.asarray(dominant.thresholded_covariance(x))[0].round(1))
    [1. 1. 0.]
    """
    periods, series = length(x, periods), x.shape[1]
    rows = centred_rows(x, periods)
    products = rows @ rows.T / periods
    cutoff = correlation_cutoff(series, periods, level, exponent).astype(x.dtype)
    return thresholded(products, jnp.diag(products), cutoff)


def thresholded_form(rows: Float[Array, "N T"], weights: Float[Array, "N p"], cutoff: Array) -> Array:
    """Wᵀ S W, where S is ``rows @ rows.T`` thresholded, from the tiles of one triangle of S."""
    tiles = -(-len(rows) // tile_size())
    side = -(-len(rows) // tiles)
    lengths = jnp.linalg.norm(rows, axis=1, keepdims=True)
    units, weights = rows / jnp.where(lengths > 0, lengths, 1), weights * lengths
    units, blocks = (
        jnp.pad(a, ((0, tiles * side - len(rows)), (0, 0))).reshape(tiles, side, -1) for a in (units, weights)
    )
    columns = units.transpose(0, 2, 1)

    def add(total: Array, pair: Array) -> tuple[Array, None]:
        i, j = pair
        correlations = units[i] @ columns[j]
        above = (i < j) | (jnp.arange(side)[:, None] < jnp.arange(side)[None, :])
        kept = jnp.where(above & (abs(correlations) > cutoff), correlations, 0)
        return total + blocks[i].T @ (kept @ blocks[j]), None

    pairs = jnp.asarray(np.transpose(np.triu_indices(tiles)), jnp.int32)
    triangle = lax.scan(add, jnp.zeros((weights.shape[1],) * 2, rows.dtype), pairs)[0]
    return triangle + triangle.T + weights.T @ weights
