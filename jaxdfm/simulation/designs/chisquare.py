"""The design of Dickhaus and Pauly's section 2.1: p-values of dependent χ² statistics."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaincc
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdfm.core import chisquare
from jaxdfm.core._jit import kernel

__all__ = ["dirac_uniform_pvalues", "random_law"]

_MOST_DF = 100


@kernel("hypotheses")
def random_law(
    key: PRNGKeyArray, hypotheses: int, structure: ArrayLike, rho: ArrayLike
) -> chisquare.Distribution:
    """A multivariate χ² distribution whose degrees of freedom ν = 1 … 100 have probability ∝ 1 / (ν + 1).

    ``structure`` is a position in `core.chisquare.STRUCTURES`, so that all four share one compilation.
    """
    df_key, matrix_key = jax.random.split(key)
    weights = 1 / jnp.arange(2.0, _MOST_DF + 2)
    df = 1 + jax.random.choice(df_key, _MOST_DF, (hypotheses,), p=weights / weights.sum())
    matrices = [
        partial(chisquare.correlation_matrix, name, hypotheses, rho=rho, key=matrix_key)
        for name in chisquare.STRUCTURES
    ]
    return chisquare.distribution(df, jax.lax.switch(jnp.asarray(structure, jnp.int32), matrices))


@kernel()
def dirac_uniform_pvalues(
    key: PRNGKeyArray, law: chisquare.Distribution, true_nulls: ArrayLike
) -> Float[Array, "m"]:
    """Upper-tail p-values of one draw for the first ``true_nulls`` hypotheses, and 0 for the false ones."""
    statistics = chisquare.sample(key, law)
    pvalues = gammaincc(law.df[law.place].astype(statistics.dtype) / 2, statistics / 2)
    return jnp.where(jnp.arange(len(pvalues)) < true_nulls, pvalues, 0)
