"""Brownlees and Mesters' ranking of units by the columns of the precision matrix."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel
from jaxdfm.core._linalg import gram, rounding_level
from jaxdfm.core.dominant._common import Status, centred_rows, length, unit_rows


class BrownleesMesters(NamedTuple):
    """The result of `brownlees_mesters`.

    Attributes
    ----------
    selected
        Whether each series is dominant, (N,).
    ranking
        The series' positions in order of their ``norms``, largest first, (N,).
    norms
        The norm of each series' column of the inverse covariance matrix, (N,).
    ratios
        The j-th largest norm over the next, (N − 1,).
    status
        A `Status`.
    """

    selected: Bool[Array, " N"]
    ranking: Int[Array, " N"]
    norms: Float[Array, " N"]
    ratios: Float[Array, " N-1"]
    status: Int[Array, ""]


@kernel()
def brownlees_mesters(
    x: Float[Array, "T N"],
    *,
    standardize: Array | bool = False,
    modified: Array | bool = True,
    periods: Array | int | None = None,
) -> BrownleesMesters:
    """Sort the column norms of the inverse covariance matrix, and select up to their largest ratio.

    It always selects a unit.

    Parameters
    ----------
    x
        The panel, (T, N), with T > N.
    standardize
        Invert the correlation matrix instead.
    modified
        Look at the first N / 2 ratios only.
    periods
        If given, rows after the first ``periods`` are ignored. It may be traced.

    Returns
    -------
    BrownleesMesters
        The series ``selected``, and their ``ranking``.

    References
    ----------
    Brownlees and Mesters (2018), as described in section S2.1 of Kapetanios, Pesaran and Reese, *A
    Residual-based Threshold Method for Detection of Units that are Too Big to Fail in Large Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dominant
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> np.flatnonzero(dominant.brownlees_mesters(x).selected).tolist()
    [0]
    """
    periods, series = length(x, periods), x.shape[1]
    if not len(x) > series >= 2:
        raise InputError(f"Brownlees–Mesters needs T > N ≥ 2, not T={len(x)} and N={series}.")
    rows = centred_rows(x, periods)
    root = jnp.linalg.cholesky(gram(unit_rows(rows)))
    precision = cho_solve((root, True), jnp.eye(series, dtype=x.dtype))
    # A diagonal entry is 1 / (1 − R²) in the regression of that series on all others.
    regular = (1 / jnp.diag(precision) > rounding_level(jnp.ones((), x.dtype), series)).all()
    scale = jnp.where(standardize, 1, jnp.linalg.norm(rows, axis=1) / periods**0.5)
    norms = jnp.linalg.norm(precision * (scale.min() / scale)[None, :], axis=1) / scale / scale.min()
    ranking = jnp.argsort(-norms)
    ratios = norms[ranking[:-1]] / norms[ranking[1:]]
    last = jnp.where(jnp.arange(series - 1) < jnp.where(modified, series // 2, series), ratios, 0).argmax()
    selected = jnp.zeros(series, bool).at[ranking].set(regular & (jnp.arange(series) <= last))
    status = jnp.where(regular, Status.OK, Status.DEGENERATE).astype(jnp.int32)
    return BrownleesMesters(selected, ranking, norms, ratios, status)
