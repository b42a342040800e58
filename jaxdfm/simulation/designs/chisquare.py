"""The design of Dickhaus and Pauly's section 2.1: p-values of dependent χ² statistics."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._runtime import kernel
from jaxdfm.core import chisquare

__all__ = ["dirac_uniform_pvalues", "random_law"]

_MOST_DF = 100


@kernel("hypotheses")
def random_law(
    key: PRNGKeyArray, hypotheses: int, true_nulls: ArrayLike, structure: ArrayLike, rho: ArrayLike
) -> chisquare.Distribution:
    """A multivariate χ² distribution whose degrees of freedom ν = 1 … 100 have probability ∝ 1 / (ν + 1).

    Parameters
    ----------
    key
        A JAX key.
    hypotheses
        The number of hypotheses m; static.
    true_nulls
        How many are true. The rest, which come last, get ν = 0, so nothing is drawn for them.
    structure
        A position in `core.chisquare.STRUCTURES`, so that all four share one compilation.
    rho
        The correlation, for the structures that have one.

    Returns
    -------
    Distribution
        The law, for `dirac_uniform_pvalues` or `core.chisquare.sample`.

    References
    ----------
    Dickhaus and Pauly, "Simultaneous statistical inference in dynamic factor models", section 2.1.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import chisquare
    >>> law = chisquare.random_law(jax.random.key(0), 5, true_nulls=3, structure=0, rho=0.5)
    >>> int((law.df > 0).sum())
    3
    """
    df_key, matrix_key = jax.random.split(key)
    weights = 1 / jnp.arange(2.0, _MOST_DF + 2)
    df = 1 + jax.random.choice(df_key, _MOST_DF, (hypotheses,), p=weights / weights.sum())
    df = jnp.where(jnp.arange(hypotheses) < true_nulls, df, 0)
    matrices = [
        partial(chisquare.correlation_matrix, name, hypotheses, rho=rho, key=matrix_key)
        for name in chisquare.STRUCTURES
    ]
    return chisquare.distribution(df, jax.lax.switch(jnp.asarray(structure, jnp.int32), matrices))


@kernel()
def dirac_uniform_pvalues(key: PRNGKeyArray, law: chisquare.Distribution) -> Float[Array, "m"]:
    """Upper-tail p-values of one draw: uniform for the true hypotheses, and 0 where ν = 0.

    Parameters
    ----------
    key
        A JAX key.
    law
        From `random_law`.

    Returns
    -------
    Array
        The p-values, (m,).

    References
    ----------
    Dickhaus and Pauly, "Simultaneous statistical inference in dynamic factor models", section 2.1.

    Examples
    --------
    >>> import jax
    >>> from jaxdfm.simulation.designs import chisquare
    >>> law = chisquare.random_law(jax.random.key(0), 5, true_nulls=3, structure=0, rho=0.5)
    >>> (chisquare.dirac_uniform_pvalues(jax.random.key(1), law) > 0).tolist()
    [True, True, True, False, False]
    """
    return _upper_tail(chisquare.sample(key, law), law.df[law.place])


def _upper_tail(statistics: Float[Array, "m"], df: Int[Array, "m"]) -> Float[Array, "m"]:
    """P(χ²_ν > 2h) for whole ν ≤ 100, as a finite sum. The general ``gammaincc`` is a loop, and far slower.

    It is e^−h Σ h^a / Γ(a + 1) over a = ν/2 − 1, ν/2 − 2, … ≥ 0, plus erfc(√h) if ν is odd.
    """
    half, odd = statistics / 2, df % 2 == 1
    weight = jnp.exp(-half / 2)  # half of the factor now and half later, so that float32 does not overflow

    def horner(total: Array, term: Array) -> tuple[Array, None]:
        step = jnp.where(odd, 1 / (term + 0.5), 1 / term)
        return jnp.where(df >= 2 * term, weight + total * half * step, 0), None

    # Unrolled in full, the sum would be fused into what follows, and computed again for each use of it.
    terms = jnp.arange(_MOST_DF // 2, 0, -1, dtype=half.dtype)
    total, _ = jax.lax.scan(horner, jnp.zeros_like(half), terms, unroll=5)
    root = jnp.sqrt(half)
    tail = weight * total * jnp.where(odd, 2 * root / jnp.pi**0.5, 1) + jnp.where(odd, erfc(root), 0)
    return jnp.minimum(tail, 1)
