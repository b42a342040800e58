"""The number of static factors: Bai and Ng (2002), Ahn and Horenstein (2013), Onatski (2010)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core._linalg import gram, rounding_level

CRITERIA = ("icp1", "icp2", "icp3", "eigenvalue-ratio", "growth-ratio", "edge")
_EDGE_POINTS = 5
_EDGE_ROUNDS = 20


class FactorNumber(NamedTuple):
    """One row of ``curves``, over 0 … max_factors factors, and one count for each of `CRITERIA`.

    A criterion for which the panel has too few eigenvalues has the count −1 and a curve of NaN. So have all
    criteria if the panel is not finite.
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
    """
    periods, series = x.shape
    size = min(series, periods - 1)
    raw = jnp.linalg.eigvalsh(gram(x if periods <= series else x.T))[::-1][:size] / (periods - 1)
    floor = rounding_level(raw[0], size)
    rank, values = (raw > floor).sum(), jnp.maximum(raw, floor)
    tails = jnp.cumsum(values[::-1])[::-1]
    stop = max_factors + 1

    fit = jnp.log(tails[:stop] * ((periods - 1) / periods / series))
    tried = jnp.arange(stop, dtype=x.dtype)
    information = jnp.stack([fit + tried * penalty for penalty in bai_ng_penalties(periods, series)])
    mocked = jnp.concatenate([tails[:1] / math.log(size), values])
    ratio = mocked[:stop] / values[:stop]
    growth, growth_count = jnp.full(stop, jnp.nan, x.dtype), jnp.array(-1)
    if max_factors + 2 <= size:
        rates = jnp.log1p(mocked[: stop + 1] / tails[: stop + 1])
        growth = rates[:-1] / rates[1:]
        growth_count = growth.argmax()
    gaps, edge_count, threshold = jnp.full(stop, jnp.nan, x.dtype), jnp.array(-1), jnp.array(jnp.nan, x.dtype)
    if max_factors + _EDGE_POINTS <= size:
        gaps = gaps.at[1:].set(values[:max_factors] - values[1:stop])
        edge_count, threshold = _edge(values, gaps)

    counts = jnp.stack([*information.argmin(axis=1), ratio.argmax(), growth_count, edge_count])
    counts = jnp.where((rank <= max_factors) & (counts >= 0), rank, counts)
    counts = jnp.where(jnp.isfinite(raw[0]), counts, -1)
    curves = jnp.concatenate([information, jnp.stack([ratio, growth, gaps])])
    return FactorNumber(counts, curves, jnp.maximum(raw, 0), threshold, rank)


def bai_ng_penalties(periods: int, series: int) -> tuple[float, float, float]:
    """What one more factor adds to IC_p1, IC_p2 and IC_p3."""
    rate, side = (series + periods) / (series * periods), min(series, periods)
    return -rate * math.log(rate), rate * math.log(side), math.log(side) / side


def _edge(values: Float[Array, " m"], gaps: Float[Array, " K"]) -> tuple[Array, Array]:
    def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        count = state[0]
        places = (count + jnp.arange(_EDGE_POINTS)).astype(values.dtype) ** (2 / 3)
        places -= places.mean()
        slope = places @ lax.dynamic_slice_in_dim(values, count, _EDGE_POINTS) / (places @ places)
        threshold = 2 * abs(slope)
        return jnp.where(gaps >= threshold, jnp.arange(len(gaps)), 0).max(), threshold

    return lax.fori_loop(0, _EDGE_ROUNDS, refine, (jnp.array(len(gaps) - 1), jnp.zeros((), values.dtype)))
