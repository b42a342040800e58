"""Tests of whether lagged cross-correlation matrices are symmetric (Hsu, Sim and Tsay 2023).

Scores have one row for each lag and one column for each pair i < j, in the order of
``numpy.triu_indices(N, 1)``. Concrete input runs on every core; everything also works under jit and vmap.
"""

from jaxdfm.core.symmetry._decisions import (
    MaximumTest,
    bh_test,
    flip_pvalues,
    flip_test,
    gumbel_test,
    maximum_pvalues,
    pair_pvalues,
)
from jaxdfm.core.symmetry._dependence import Dependence
from jaxdfm.core.symmetry._pairs import Scores, default_block_length, pair_members
from jaxdfm.core.symmetry._scheduling import analytic_scores, bootstrap_scores, dependence, sign_flips
from jaxdfm.core.symmetry._sign_flip import SignFlips
from jaxdfm.core.symmetry._wald import Wald, wald

__all__ = [
    "Dependence",
    "MaximumTest",
    "Scores",
    "SignFlips",
    "Wald",
    "analytic_scores",
    "bh_test",
    "bootstrap_scores",
    "default_block_length",
    "dependence",
    "flip_test",
    "gumbel_test",
    "pair_pvalues",
    "sign_flips",
    "wald",
]
