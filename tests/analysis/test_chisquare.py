import numpy as np
import pytest
from scipy import stats

from jaxdfm import InputError, multivariate_chi_square


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_independent_components_have_sidak_cutoffs(dtype):
    df = [1, 7, 3]
    law = multivariate_chi_square(df, np.eye(3), dtype=dtype)
    assert law.samples.dtype == dtype
    assert stats.chi2.cdf(law.quantile(0.95), df).prod() == pytest.approx(0.95, abs=0.002)
    np.testing.assert_allclose(stats.chi2.cdf(law.critical_values(0.05), df) ** 3, 0.95, atol=0.002)
    table = law.to_frame()
    np.testing.assert_allclose(stats.chi2.sf(table[["alone", "bonferroni"]].T, df).T, [[0.05, 0.05 / 3]] * 3)
    np.testing.assert_allclose(stats.chi2.cdf(table["simultaneous"], df) ** 3, 0.95, atol=0.002)
    assert "bonferroni" in law.summary()


def test_one_degree_of_freedom_gives_a_normal_rectangle():
    law = multivariate_chi_square([1, 1, 1], "ar1", rho=0.8)
    corner = np.full(3, np.sqrt(law.quantile(0.9)))
    inside = stats.multivariate_normal(cov=law.correlation, seed=0).cdf(corner, lower_limit=-corner)
    assert inside == pytest.approx(0.9, abs=0.003)


def test_perfect_dependence_needs_no_adjustment():
    law = multivariate_chi_square([4, 4, 4], "compound", rho=1)
    assert stats.chi2.cdf(law.quantile(), 4) == pytest.approx(0.95, abs=0.002)


def test_the_correlation_of_all_normals_gives_the_covariance_of_lemma_1():
    matrix = np.array([[1, 0.6, 0.5], [0.6, 1, 0], [0.5, 0, 1]])
    samples = multivariate_chi_square([1, 2], matrix).samples
    shared = 2 * (0.6**2 + 0.5**2)
    np.testing.assert_allclose(np.cov(samples.T), [[2, shared], [shared, 4]], rtol=0.05)


def test_other_seeds_degrees_and_draws_compile_nothing(compilations):
    first = multivariate_chi_square([1, 2, 3], "ar1", rho=0.5, draws=100)
    compilations.clear()
    longer = multivariate_chi_square([1, 2, 3], "ar1", rho=0.5, draws=20_000)
    multivariate_chi_square([9, 2, 5], "ar1", rho=0.1, draws=300, seed=4).quantile(0.9)
    assert not compilations
    np.testing.assert_array_equal(longer.samples[:100], first.samples)


@pytest.mark.parametrize(
    ("df", "correlation", "options", "message"),
    [
        ([1, 0], np.eye(2), {}, "positive whole"),
        ([1, 1.5], np.eye(2), {}, "positive whole"),
        ([1, 2], np.eye(4), {}, "2 × 2 or 3 × 3"),
        ([1, 1], [[1, 2], [2, 1]], {}, "negative eigenvalue"),
        ([1, 2], np.ones((3, 3)), {}, "zeros between"),
        ([1, 1, 1], "compound", {"rho": -0.7}, "between -0.5 and 1"),
        ([1, 1], "toeplitz", {"rho": 0.5}, "applies only"),
        ([1, 1], np.eye(2), {"draws": 10**13}, "GB of memory"),
    ],
)
def test_bad_input(df, correlation, options, message):
    with pytest.raises(InputError, match=message):
        multivariate_chi_square(df, correlation, **options)
