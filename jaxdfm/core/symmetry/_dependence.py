"""How strongly the asymmetries are correlated: τ_a, τ_b and τ_c of Hsu, Sim and Tsay's (2023) appendix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._runtime import kernel
from jaxdfm.core.symmetry._bootstrap import resample_rows, resampled, resampled_differences
from jaxdfm.core.symmetry._pairs import pair_members

_SAMPLE = 768  # asymmetries whose correlation matrix is formed
_FEWEST_PAIRS = 32
_FEW_SERIES = 64  # for which multiplying all by all is quicker than picking out the pairs
_BINS = 2**14
_POWER_STEPS = 100


class Dependence(NamedTuple):
    """Measures of the correlation matrix C of the asymmetries.

    Row 0 is for each lag alone, and row 1 for lags 1 to ℓ.

    Attributes
    ----------
    mean
        τ_a, the mean of |c_ij| for i ≠ j, (2, lags).
    median
        τ_b, their median, resolved to 2⁻¹⁴, (2, lags).
    eigenvalue
        τ_c = (λ₁(C) − 1) / (n − 1), (2, lags).
    """

    mean: Float[Array, "2 lags"]
    median: Float[Array, "2 lags"]
    eigenvalue: Float[Array, "2 lags"]


def sampled_pairs(count: int, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The series of a fixed pseudo-random sample of pairs, and the pairs' (2, n) positions among them."""
    pairs, most = count * (count - 1) // 2, max(_SAMPLE // lags, _FEWEST_PAIRS)
    chosen = np.sort(np.random.default_rng(0).choice(pairs, min(pairs, most), replace=False))
    series, members = np.unique(np.concatenate(pair_members(chosen, count)), return_inverse=True)
    return series, members.reshape(2, -1)


@kernel("lags")
def resampled_asymmetries(
    numbers: Int[Array, " draws"],
    y: Float[Array, "n T"],
    members: Int[Array, "2 pairs"],
    key: PRNGKeyArray,
    block_length: Int[Array, ""],
    lags: int,
) -> Float[Array, "draws lags*pairs"]:
    """T δ of the given pairs in the resamples with the given numbers."""

    def asymmetries(order: Array) -> Array:
        sample = resampled(y.T, order)
        differences = resampled_differences(sample, lags)
        if len(y) <= _FEW_SERIES:
            return jnp.concatenate([(sample.T @ one_lag)[members[0], members[1]] for one_lag in differences])
        first = sample[:, members[0]]
        return jnp.concatenate([(first * one_lag[:, members[1]]).sum(axis=0) for one_lag in differences])

    return jax.vmap(asymmetries)(resample_rows(key, numbers, y.shape[1], block_length))


@kernel("lags")
def measures(covariance: Float[Array, "n n"], lags: int) -> Dependence:
    """The three τ, from the covariance of the asymmetries, lag by lag."""
    size, dtype = len(covariance), covariance.dtype
    variances = jnp.diagonal(covariance)
    scale = jnp.where(variances > 0, jax.lax.rsqrt(variances), 0)
    correlation = jnp.fill_diagonal(covariance * scale[:, None] * scale[None, :], 1, inplace=False)
    # One row for each family of hypotheses, marking the lags in it.
    families = np.concatenate([np.eye(lags), np.tri(lags)]).astype(dtype)
    members = np.repeat(families, size // lags, axis=1)
    sizes = members.sum(axis=1)
    entries = np.maximum(sizes * (sizes - 1), 1)

    magnitude = jnp.fill_diagonal(abs(correlation), 0, inplace=False)
    mean = ((members @ magnitude) * members).sum(axis=1) / entries

    # Sorting is slow in XLA, so the median comes from histograms: within each lag, and with earlier lags.
    lag = jnp.arange(size) // (size // lags)
    group = jnp.where(lag[:, None] == lag[None, :], 0, lags) + jnp.maximum(lag[:, None], lag[None, :])
    cell = group * _BINS + jnp.minimum(magnitude * _BINS, _BINS - 1).astype(group.dtype)
    within, across = jnp.bincount(cell.ravel(), length=2 * lags * _BINS).reshape(2, lags, _BINS)
    within = within.at[:, 0].add(-(size // lags))
    reached = jnp.concatenate([within, (within + across).cumsum(axis=0)]).cumsum(axis=1)
    middle = (2 * reached < reached[:, -1:]).sum(axis=1) + (2 * reached <= reached[:, -1:]).sum(axis=1)
    median = jnp.where(sizes > 1, (middle + 1).astype(dtype) / (2 * _BINS), 0)

    def multiply(_: Array, vectors: Array) -> Array:
        image = (vectors @ correlation) * members
        return image / jnp.linalg.norm(image, axis=1, keepdims=True)

    start = members * np.random.default_rng(0).standard_normal((1, size)).astype(dtype)
    leading = jax.lax.fori_loop(0, _POWER_STEPS, multiply, start)
    eigenvalue = (((leading @ correlation) * leading).sum(axis=1) - 1) / np.maximum(sizes - 1, 1)
    return Dependence(*(jnp.clip(tau, 0, 1).reshape(2, lags) for tau in (mean, median, eigenvalue)))
