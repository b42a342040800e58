"""The varimax rotation, and resampled principal components to rotate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.pca import components, em_fill
from jaxdfm.core.resample import circular_block_indices

__all__ = ["Varimax", "varimax"]


class Varimax(NamedTuple):
    """A rotation, from `varimax`.

    Attributes
    ----------
    rotation
        An orthogonal matrix, (r, r). The rotated loadings are loadings @ ``rotation``.
    criterion
        The value that they reach, once scaled so that the rows have a mean squared length of 1.
    converged
        Whether the last sweep turned nothing.
    """

    rotation: Float[Array, "r r"]
    criterion: Float[Array, ""]
    converged: Bool[Array, ""]


@kernel()
def varimax(
    loadings: Float[Array, "N r"],
    allowed: Bool[ArrayLike, "r r"] | None = None,
    *,
    normalize: ArrayLike = False,
    max_iterations: int = 1000,
) -> Varimax:
    """Rotate loadings so that each series loads on few factors.

    The rotation maximises the sum over factors of the variance of squared loadings. A sweep turns each pair
    of factors by its best angle, which has a closed form, so it leaves the saddle points where gradient
    methods stay. The maximum is a local one. Order and signs are left as they come.

    Parameters
    ----------
    loadings
        Series × factors, (N, r).
    allowed
        (r, r): [j, k] says that factors j and k may be turned into each other. By default all may.
    normalize
        Give each series' loadings unit length in the criterion.
    max_iterations
        The most sweeps over all pairs.

    Returns
    -------
    Varimax
        The ``rotation``, and whether it ``converged``.

    References
    ----------
    Kaiser (1958).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import rotation
    >>> loadings = np.array([[0.8, 0.6], [-0.6, 0.8]])
    >>> abs(loadings @ np.asarray(rotation.varimax(loadings).rotation)).round(2).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    require_matrix("loadings", loadings, "series × factors")
    series, factors = loadings.shape
    squares = (loadings**2).sum(axis=1, keepdims=True)
    lengths = jnp.sqrt(jnp.where(normalize, squares, squares.mean()))
    identity = jnp.eye(factors, dtype=loadings.dtype)
    # A row for each factor: its loadings, and then its column of the rotation.
    start = jnp.concatenate([(loadings / jnp.where(lengths > 0, lengths, 1)).T, identity], axis=1)
    pairs = jnp.asarray(np.transpose(np.triu_indices(factors, 1)))
    free = jnp.ones((factors, factors), bool) if allowed is None else jnp.asarray(allowed)
    rounding = jnp.finfo(loadings.dtype).eps

    def turn(rows: Array, pair: Array) -> tuple[Array, Array]:
        first, second = rows[pair]
        # With z = (λ_j + iλ_k)², the best angle is a quarter of the argument of the variance of z.
        z = lax.complex(first[:series], second[:series]) ** 2
        moment = ((z - z.mean()) ** 2).mean()
        flat = abs(moment) <= 100 * rounding * (abs(z) ** 2).mean()
        angle = jnp.where(free[pair[0], pair[1]] & ~flat, jnp.angle(moment) / 4, 0)
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        return rows.at[pair].set(jnp.stack([cos * first + sin * second, cos * second - sin * first])), angle

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, angles = lax.scan(turn, state[0], pairs)
        return rows, abs(angles).max(initial=0) <= rounding ** (2 / 3), state[2] + 1

    state = (start, jnp.array(False), jnp.int32(0))
    rows, converged, _ = lax.while_loop(lambda state: ~state[1] & (state[2] < max_iterations), sweep, state)
    return Varimax(rows[:, series:].T, (rows[:, :series] ** 2).var(axis=1).sum(), converged)


@kernel()
def varimax_each(loadings: Float[Array, "B N r"], allowed: Array, normalize: Array) -> Varimax:
    """`varimax` of several matrices."""
    return jax.vmap(lambda one: varimax(one, allowed, normalize=normalize))(loadings)


@kernel("factors", "standardize", "gaps")
def resampled_loadings(
    draws: Int[Array, " B"],
    key: PRNGKeyArray,
    x: Float[Array, "T N"],
    block_length: ArrayLike,
    *,
    factors: int,
    standardize: bool,
    gaps: bool,
) -> Float[Array, "B N r"]:
    """The loadings of the principal components of circular block resamples, or NaN where they fail.

    Each resample is centred, scaled and filled anew, as the sample was.
    """

    def one(key: PRNGKeyArray) -> Array:
        rows, filled = x[circular_block_indices(key, len(x), block_length)], jnp.array(True)
        if standardize:
            rows = rows / jnp.nanstd(rows, axis=0, ddof=1, keepdims=True)
        if gaps:
            fill = em_fill(rows, factors, tolerance=1e-4)
            rows, filled = fill.values, fill.converged
        found = components(rows - rows.mean(axis=0, keepdims=True), factors)
        return jnp.where(filled & found.converged & (found.rank >= factors), found.loadings, jnp.nan)

    return lax.map(one, draw_keys(key, draws))
