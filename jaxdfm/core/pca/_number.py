"""The number of static factors: Bai and Ng (2002), Ahn and Horenstein (2013), Onatski (2010)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import kernel
from jaxdfm.core._linalg import gram, rounding_level

CRITERIA = ("icp1", "icp2", "icp3", "eigenvalue-ratio", "growth-ratio", "edge")
_EDGE_POINTS = 5
_EDGE_ROUNDS = 20


class FactorNumber(NamedTuple):
    """The number of factors by each of `CRITERIA`, from `factor_number`.

    A criterion for which the panel has too few eigenvalues has the count −1 and a curve of NaN. So have all
    criteria if the panel is not finite.

    Attributes
    ----------
    counts
        Each criterion's choice, (6,).
    curves
        Each criterion at 0 … max_factors factors, (6, max_factors + 1).
    eigenvalues
        Those of xᵀx / (T − 1), largest first, (min(N, T − 1),).
    edge_threshold
        Onatski's δ.
    rank
        The number of eigenvalues above rounding error.
    """

    counts: Int[Array, " 6"]
    curves: Float[Array, "6 max_factors+1"]
    eigenvalues: Float[Array, " m"]
    edge_threshold: Float[Array, ""]
    rank: Int[Array, ""]


@kernel("max_factors")
def factor_number(x: Float[Array, "T N"], max_factors: int) -> FactorNumber:
    """Six estimates of the number of factors in a centred panel, with max_factors < m = min(N, T − 1).

    With μ₁ ≥ μ₂ ≥ … the eigenvalues of xᵀx / (T − 1) and V(k) the sum of those after the k-th:

    - IC_p1–3 minimise log of the mean squared residual plus k times a penalty;
    - the eigenvalue ratio maximises μ_k / μ_{k+1}, and the growth ratio maximises
      log(V(k−1) / V(k)) / log(V(k) / V(k+1)); the mock eigenvalue μ₀ = V(0) / log m admits zero factors;
    - the edge distribution takes the last k with μ_k − μ_{k+1} ≥ δ, where δ is twice the slope of five
      eigenvalues beyond the factors against their position to the power 2/3.

    If the panel's rank is at most ``max_factors``, every count is that rank.

    Parameters
    ----------
    x
        A centred panel, (T, N).
    max_factors
        The most factors to consider; static.

    Returns
    -------
    FactorNumber
        The ``counts`` and ``curves``, in the order of `CRITERIA`.

    References
    ----------
    Bai and Ng (2002); Ahn and Horenstein (2013); Onatski (2010).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import pca
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 1)) + random.normal(size=(200, 20))  # one factor
    >>> x -= x.mean(axis=0)
    >>> pca.factor_number(x, 3).counts.tolist()
    [1, 1, 1, 1, 1, 1]
    """
    require_matrix("x", x)
    found = padded_factor_number(x, x.shape, max_factors)
    return found._replace(eigenvalues=found.eigenvalues[: min(x.shape[1], len(x) - 1)])


@kernel("max_factors", brief=True)
def padded_factor_number(x: Array, shape: tuple[Array | int, ...], max_factors: int) -> FactorNumber:
    """`factor_number` of a panel of this ``shape``, padded with zeros, as the eigenvalues are."""
    periods, series = (jnp.asarray(side, x.dtype) for side in shape)
    size, stop = jnp.minimum(series, periods - 1), max_factors + 1
    raw = jnp.linalg.eigvalsh(gram(x if x.shape[0] <= x.shape[1] else x.T))[::-1] / (periods - 1)
    raw = jnp.pad(raw, (0, _EDGE_POINTS))
    real, floor = jnp.arange(len(raw), dtype=x.dtype) < size, rounding_level(raw[0], size)
    raw = jnp.where(real, raw, 0)
    rank, values = (raw > floor).sum(), jnp.where(real, jnp.maximum(raw, floor), 0)
    tails = jnp.cumsum(values[::-1])[::-1]

    fit = jnp.log(tails[:stop] * ((periods - 1) / periods / series))
    information = fit[None, :] + jnp.outer(bai_ng_penalties(periods, series), jnp.arange(stop, dtype=x.dtype))
    mocked = jnp.concatenate([tails[:1] / jnp.log(size), values])
    ratio = mocked[:stop] / values[:stop]
    rates = jnp.log1p(mocked[: stop + 1] / tails[: stop + 1])
    growth = rates[:-1] / rates[1:]
    gaps = jnp.full(stop, jnp.nan, x.dtype).at[1:].set(values[:max_factors] - values[1:stop])
    edge_count, threshold = _edge(values, gaps)

    possible = jnp.array([0, 0, 0, 0, 2, _EDGE_POINTS], x.dtype) + max_factors <= size
    counts = jnp.stack([*information.argmin(axis=1), ratio.argmax(), growth.argmax(), edge_count])
    counts = jnp.where(possible & jnp.isfinite(raw[0]), jnp.where(rank <= max_factors, rank, counts), -1)
    curves = jnp.concatenate([information, jnp.stack([ratio, growth, gaps])])
    curves, threshold = (
        jnp.where(possible[:, None], curves, jnp.nan),
        jnp.where(possible[-1], threshold, jnp.nan),
    )
    return FactorNumber(counts, curves, jnp.maximum(raw, 0), threshold, rank)


def bai_ng_penalties(periods: Array, series: Array | int) -> Float[Array, " 3"]:
    """What one more factor adds to IC_p1, IC_p2 and IC_p3."""
    rate, side = (series + periods) / (series * periods), jnp.minimum(series, periods)
    return jnp.stack([-rate * jnp.log(rate), rate * jnp.log(side), jnp.log(side) / side])


def _edge(values: Float[Array, " m"], gaps: Float[Array, " K"]) -> tuple[Array, Array]:
    def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        count = state[0]
        places = (count + jnp.arange(_EDGE_POINTS)).astype(values.dtype) ** (2 / 3)
        places -= places.mean()
        slope = places @ lax.dynamic_slice_in_dim(values, count, _EDGE_POINTS) / (places @ places)
        threshold = 2 * abs(slope)
        return jnp.where(gaps >= threshold, jnp.arange(len(gaps)), 0).max(), threshold

    return lax.fori_loop(0, _EDGE_ROUNDS, refine, (jnp.array(len(gaps) - 1), jnp.zeros((), values.dtype)))
