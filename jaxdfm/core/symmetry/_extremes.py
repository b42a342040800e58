"""The Gumbel approximation to the maximum score (Hsu, Sim and Tsay 2023, Theorem 2 and the appendix)."""

from functools import lru_cache
from math import log, pi, sqrt
from typing import Any

import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxdfm.core.symmetry._pairs import namespace


def gumbel_pvalues(maximum: Float[Array, " n"], count: int, dependence: Any = None) -> Float[Array, " n"]:
    """min(1, 2 (1 − G(a (M − b)))) for the largest of ``count`` absolute scores; G is Gumbel's law.

    By default a and b are those of independent normal scores. With a common correlation τ as
    ``dependence``, they match the mean and variance of the maximum, as in (A5). ``count`` is at least 2.
    """
    xp = namespace(maximum, dependence)
    if dependence is None:
        scale = sqrt(2 * log(count))
        reduced = scale * (maximum - scale) + (log(4 * pi) + log(log(count))) / 2
    else:
        # Equicorrelated scores are √τ W + √(1 − τ) Z_i, which gives Afonja's moments (A1) and (A2).
        mean, variance = _maximum_moments(count)
        spread = xp.sqrt(dependence + (1 - dependence) * variance)
        reduced = pi / sqrt(6) * (maximum - xp.sqrt(1 - dependence) * mean) / spread + np.euler_gamma
    return xp.minimum(1, -2 * xp.expm1(-xp.exp(-xp.maximum(reduced, -1))))


@lru_cache(maxsize=256)
def _maximum_moments(count: int) -> tuple[float, float]:
    """Mean and variance of the largest of ``count`` independent standard normal variates."""
    # −log(−log Φ(max)ⁿ) is exactly Gumbel, so one grid suits every n.
    gumbel = np.arange(-4, 45, 0.05)
    weights = 0.05 * np.exp(-gumbel - np.exp(-gumbel))
    maximum = -ndtri(np.minimum(-np.expm1(-np.exp(-gumbel) / count), 1 - 1e-16))
    mean = weights @ maximum
    return float(mean), float(weights @ (maximum - mean) ** 2)
