import jax
import numpy as np
import pytest
from scipy import linalg, stats

from jaxdfm.core import chisquare
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")


def test_fixed_structures():
    for name, row in {"ar1": [1, -0.3, 0.09], "compound": [1, -0.3, -0.3]}.items():
        np.testing.assert_allclose(chisquare.correlation_matrix(name, 3, rho=-0.3), linalg.toeplitz(row))


@pytest.mark.parametrize("structure", ["toeplitz", "unstructured"])
def test_random_structures_are_correlation_matrices(structure):
    matrix = np.asarray(chisquare.correlation_matrix(structure, 20, key=jax.random.key(0)))
    np.testing.assert_allclose(np.diag(matrix), 1)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    assert abs(np.triu(matrix, 1)).max() > 0.3


def test_margins_and_covariances_with_unequal_degrees_of_freedom():
    df = np.random.default_rng(0).permutation(
        [1, 1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 7, 8, 9, 11, 13, 17, 22, 30]
    )
    # This one is singular.
    matrix = np.asarray(chisquare.correlation_matrix("toeplitz", 20, key=jax.random.key(0)))
    keys = jax.random.split(jax.random.key(1), 40_000)
    draws = np.asarray(jax.vmap(chisquare.sample, (0, None))(keys, chisquare.distribution(df, matrix)))
    for column, degrees in zip(draws.T, df, strict=True):
        assert stats.kstest(column, stats.chi2(degrees).cdf).pvalue > 0.001 / len(df)
    expected = np.minimum.outer(df, df) * matrix**2 / np.sqrt(np.outer(df, df))
    np.testing.assert_allclose(np.corrcoef(draws.T), expected, atol=0.025)


def test_lowers_for_cuda():
    def draw(key, df, rho):
        matrices = [chisquare.correlation_matrix(name, 20, rho=rho, key=key) for name in chisquare.STRUCTURES]
        return chisquare.sample(key, chisquare.distribution(df, sum(matrices) / 4))

    assert_lowers_for_cuda(draw, jax.random.key(0), np.arange(1, 21), np.array(0.5))
