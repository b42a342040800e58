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
    """``ranking`` sorts the series by ``norms``, largest first; ``ratios[j]`` is norm j over norm j + 1."""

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

    It needs T > N and always selects a unit. ``modified`` looks at the first N / 2 ratios only. Source:
    Kapetanios, Pesaran and Reese, section S2.1.
    Rows after the first ``periods``, which may be traced, are ignored.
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
