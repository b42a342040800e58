from contextlib import nullcontext
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.multitest import multipletests

import jaxdfm
from jaxdfm._runtime import as_accelerator
from jaxdfm.core import symmetry
from jaxdfm.core.resample import moving_block_indices
from jaxdfm.core.symmetry import _extremes, _sign_flip
from jaxdfm.core.symmetry._pairs import pair_members
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")

PERIODS, LAGS, LENGTH = 83, 2, 5


def panel(series=5, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((PERIODS + 1, series))
    return 3 + shocks[1:] + 0.5 * shocks[:-1] + 0.4 * shocks[:-1, :1]


def terms(x, lag):
    """d_t of every pair, as (periods, pairs), with zeros before the lag."""
    y = stats.zscore(x)
    i, j = np.triu_indices(x.shape[1], 1)
    return np.pad(y[lag:, i] * y[:-lag, j] - y[lag:, j] * y[:-lag, i], ((lag, 0), (0, 0)))


def asymmetries(x):
    return np.stack([terms(x, lag).mean(axis=0) for lag in range(1, LAGS + 1)])


def replicates(key, x, draws):
    orders = (moving_block_indices(jax.random.fold_in(key, draw), PERIODS, LENGTH) for draw in range(draws))
    return np.stack([asymmetries(x[np.asarray(order)]) for order in orders])


@pytest.mark.quick
@pytest.mark.parametrize("window", [1, LENGTH])
def test_analytic_scores_are_newey_west_t_statistics(window):
    x = panel()
    found = symmetry.analytic_scores(x, LAGS, window)
    for lag in range(1, LAGS + 1):
        fits = (
            OLS(d[lag:], np.ones(PERIODS - lag)).fit(cov_type="HAC", cov_kwds={"maxlags": window - 1})
            for d in terms(x, lag).T
        )
        np.testing.assert_allclose(found.scores[lag - 1], [fit.tvalues[0] for fit in fits], rtol=1e-9)
    assert found.unresolved == 0


@pytest.mark.parametrize("cpu", [True, False])
def test_bootstrap_scores_follow_algorithm_1(cpu):
    x, key = panel(), jax.random.key(1)
    expected = asymmetries(x) / replicates(key, x, 13).std(axis=0, ddof=1)
    with nullcontext() if cpu else as_accelerator():
        np.testing.assert_allclose(symmetry.bootstrap_scores(key, x, LAGS, LENGTH, 13).scores, expected)


def test_a_resample_may_leave_a_series_constant():
    x = panel()
    x[:, 0] = np.arange(PERIODS) == 40
    found = symmetry.bootstrap_scores(jax.random.key(1), x, LAGS, LENGTH, 50)
    assert found.unresolved == 0 and abs(found.scores[:, :4]).max() < 6


@pytest.mark.parametrize("series", [5, 100])
def test_sign_flips_match_the_formula(series):
    x, key, draws = panel(series), jax.random.key(2), 1100
    starts = np.arange(0, PERIODS, LENGTH)
    sums = np.stack([np.add.reduceat(terms(x, lag), starts) for lag in range(1, LAGS + 1)])
    unit = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    signs = np.asarray(_sign_flip.random_signs(key, np.arange(draws, dtype=np.uint32), len(starts)))
    assert set(signs.flat) == {-1, 1} and abs(np.corrcoef(signs) - np.eye(len(starts))).max() < 0.15
    maxima = abs(unit.mT @ signs).max(axis=1)

    flips = symmetry.sign_flips(key, x, LAGS, LENGTH, draws)
    np.testing.assert_allclose(flips.scores, unit.sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(flips.maxima, maxima)
    largest = abs(unit.sum(axis=1)).max(axis=1)
    test = symmetry.flip_test(flips)
    assert test.pvalue[0, 1] == (1 + (maxima[1] >= largest[1]).sum()) / (1 + draws)
    assert test.pvalue[1, 1] == (1 + (maxima.max(axis=0) >= largest.max()).sum()) / (1 + draws)
    student = stats.ttest_1samp(sums, 0, axis=1).pvalue
    np.testing.assert_allclose(symmetry.pair_pvalues(flips.scores, len(starts)), student, atol=1e-7)


def test_sign_flips_with_long_blocks_match_the_formula(monkeypatch):
    monkeypatch.setattr(_sign_flip, "_WRITTEN_OUT", 0)
    x, starts = panel(4), np.arange(0, PERIODS, LENGTH + 1)
    sums = np.stack([np.add.reduceat(terms(x, lag), starts) for lag in range(1, LAGS + 1)])
    scores = symmetry.sign_flips(jax.random.key(2), x, LAGS, LENGTH + 1, 9).scores
    np.testing.assert_allclose(scores, sums.sum(axis=1) / np.linalg.norm(sums, axis=1), atol=1e-12)


def test_equal_signs_count_as_reaching_the_statistic():
    flips = symmetry.SignFlips(np.array([[2.0]]), 0, np.array([[2 - 1e-15, 1.0, 1.0]]))
    assert symmetry.flip_test(flips).pvalue[1, 0] == 0.5


def test_wald_matches_bartletts_formula_in_the_time_domain():
    x = panel(4)
    y = stats.zscore(x)
    damped = {h: (1 - h / LENGTH) * y[h:].T @ y[: PERIODS - h] / PERIODS for h in range(LENGTH)}
    damped |= {-h: matrix.T for h, matrix in damped.items()}

    def covariance(a, b, h, c, d, k):
        def r(lag):
            return damped.get(lag, np.zeros((4, 4)))

        return sum(r(u)[a, c] * r(u - h + k)[b, d] + r(u + k)[a, d] * r(u - h)[b, c] for u in range(-9, 10))

    tests = [(i, j, h) for h in range(1, LAGS + 1) for i, j in zip(*np.triu_indices(4, 1), strict=True)]
    matrix = np.array(
        [
            [
                sum(s * t * covariance(i, j, s * h, a, b, t * k) for s in (1, -1) for t in (1, -1))
                for a, b, k in tests
            ]
            for i, j, h in tests
        ]
    )
    delta = PERIODS**0.5 * asymmetries(x).ravel()
    parts = [[slice(0, 6), slice(6, 12)], [slice(0, 6), slice(0, 12)]]
    expected = [[delta[p] @ np.linalg.solve(matrix[p, p], delta[p]) for p in row] for row in parts]

    found = symmetry.wald(x, LAGS, LENGTH)
    np.testing.assert_allclose(found.statistic, expected)
    np.testing.assert_allclose(found.pvalue, stats.chi2.sf(expected, [[6, 6], [6, 12]]))
    np.testing.assert_allclose(np.ravel(found.scores), delta / np.sqrt(np.diag(matrix)))
    assert not found.singular


def test_wald_is_chi_square_under_the_null_and_flags_one_singular_panel_in_a_batch():
    shocks = np.random.default_rng(3).standard_normal((400, 2001, 4))
    x = (shocks[:, 1:] + 0.5 * shocks[:, :-1]) @ np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0.5]])
    x[0, :, 2] = x[0, :, 0] + x[0, :, 1]
    found = jax.vmap(lambda one: symmetry.wald(one, LAGS, 13))(x)
    assert found.singular[0] and not found.singular[1:].any()
    assert stats.kstest(np.asarray(found.pvalue[1:, 1, 1]), "uniform").pvalue > 0.001


@pytest.mark.parametrize(("series", "tolerance"), [(5, 2e-3), (70, 0.02)])
def test_dependence_measures_match_the_bootstrap_correlation_matrix(series, tolerance):
    x, key = panel(series), jax.random.key(4)
    drawn = replicates(key, x, 30)
    found = symmetry.dependence(key, x, LAGS, LENGTH, 30)
    for place, family in (((0, 1), drawn[:, 1]), ((1, 1), drawn.reshape(30, -1)))[: 2 if series == 5 else 1]:
        size = family.shape[1]
        off = abs(np.corrcoef(family.T)[np.triu_indices(size, 1)])
        leading = np.linalg.norm(stats.zscore(family), 2) ** 2 / 30
        expected = off.mean(), np.median(off), 1 - (size - leading) / (size - 1)
        np.testing.assert_allclose([tau[place] for tau in found], expected, atol=tolerance)


def test_gumbel_pvalue_is_the_level_at_the_critical_value_of_theorem_2():
    count = 3 * 190
    a = np.sqrt(2 * np.log(count))
    b = a - (np.log(4 * np.pi) + np.log(np.log(count))) / (2 * a)
    scores = np.zeros((3, 190))
    scores[1, 7] = -(b - np.log(-np.log(1 - 0.05 / 2)) / a)
    test = symmetry.gumbel_test(scores)
    assert test.pvalue[1, 2] == pytest.approx(0.05) and test.pvalue[0, 2] == 1
    assert symmetry.gumbel_test(np.array([[1.96]])).pvalue[1, 0] == pytest.approx(0.05, abs=1e-5)


@pytest.mark.parametrize(("count", "tau"), [(6, 0.0), (45, 0.3), (570, 0.1)])
def test_adjusted_constants_match_afonjas_moments(count, tau):
    def orthant(size, rho):
        def integrand(z):
            return stats.norm.pdf(z) * stats.norm.cdf(z * np.sqrt(rho / (1 - rho))) ** size

        return integrate.quad(integrand, -10, 14, epsabs=0, points=[0, 3, 6])[0]

    mean = count * (count - 1) / (2 * np.sqrt(np.pi)) * np.sqrt(1 - tau) * orthant(count - 2, 1 / 3)
    triples = count * (count - 1) * (count - 2) / (4 * np.pi * np.sqrt(3))
    variance = 1 + (1 - tau) * triples * orthant(count - 3, 1 / 4) - mean**2
    a = np.pi / np.sqrt(6 * variance)
    critical = mean - np.euler_gamma / a - np.log(-np.log(1 - 0.05 / 2)) / a
    assert _extremes.gumbel_pvalues(critical, count, tau) == pytest.approx(0.05, rel=1e-5)


@pytest.mark.quick
@given(st.integers(0, 2**32 - 1), st.integers(1, 3), st.integers(1, 30))
def test_bh_pvalues_match_statsmodels(seed, lags, pairs):
    p = np.random.default_rng(seed).uniform(size=(lags, pairs)) ** 2
    families = [list(p), [p[:lag].ravel() for lag in range(1, lags + 1)]]
    expected = [[multipletests(family, method="fdr_bh")[1].min() for family in row] for row in families]
    np.testing.assert_allclose(symmetry.bh_test(p), expected)


@pytest.mark.parametrize("series", [3, 20, 200, 1000])
def test_bh_rejects_at_five_percent_whenever_the_gumbel_test_does(series):
    # The largest score that BH accepts, when all others are zero, is Bonferroni's critical value.
    for count in series * (series - 1) // 2 * np.arange(1, 4):
        assert _extremes.gumbel_pvalues(stats.norm.isf(0.025 / count), count) > 0.05


def test_traced_bh_of_a_large_family_agrees_with_statsmodels():
    p = np.random.default_rng(0).uniform(size=(5, 1, 1500)) ** 2
    p[1, 0, ::3], p[2, 0, :40], p[3, 0, 7], p[4] = np.nan, 1e-9, 1.5, np.nan
    expected = [multipletests(row[~np.isnan(row)], method="fdr_bh")[1].min() for row in p[:3, 0]]
    least, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda row: symmetry.bh_test(row)[0, 0])))(p)
    np.testing.assert_allclose(least, [*expected, np.nan, np.nan])
    np.testing.assert_allclose(np.nansum(slopes * p, axis=(1, 2))[:3], expected)


@pytest.mark.quick
@given(st.integers(2, 60))
def test_pairs_are_in_the_order_of_the_upper_triangle(count):
    members = pair_members(np.arange(count * (count - 1) // 2), count)
    np.testing.assert_array_equal(members, np.triu_indices(count, 1))


def tiled(key, x):
    resampled = symmetry.bootstrap_scores(key, x, LAGS, LENGTH, 9)
    return symmetry.analytic_scores(x, LAGS, LENGTH).scores, resampled.scores


def test_tiles_change_no_score():
    x, key = panel(37), jax.random.key(5)
    whole = tiled(key, x)
    with jaxdfm.settings(memory_budget=1):
        np.testing.assert_allclose(tiled(key, x), whole, atol=1e-11)
        np.testing.assert_allclose(jax.jit(tiled)(key, x), whole, atol=1e-11)


def everything(key, x):
    flips = symmetry.sign_flips(key, x, LAGS, LENGTH, 40)
    analytic, resampled = tiled(key, x)
    tau = symmetry.dependence(key, x, LAGS, LENGTH, 9).eigenvalue
    return [
        symmetry.flip_test(flips).pvalue,
        symmetry.bh_test(symmetry.pair_pvalues(flips.scores, 17)),
        symmetry.gumbel_test(analytic).pvalue,
        symmetry.gumbel_test(resampled, tau).pvalue,
        symmetry.wald(x, LAGS, LENGTH).pvalue,
    ]


def test_jit_and_vmap_give_the_results_of_plain_calls():
    key, panels = jax.random.key(6), np.stack([panel(), panel(seed=1)])
    batched = jax.jit(jax.vmap(partial(everything, key)))(panels)
    np.testing.assert_allclose(np.array(batched)[:, 1], everything(key, panels[1]), rtol=1e-6)


def test_kernels_follow_the_input_dtype():
    shapes = jax.eval_shape(everything, jax.random.key(0), panel().astype(np.float32))
    assert {shape.dtype.name for shape in shapes} == {"float32"}


def test_kernels_lower_for_cuda():
    assert_lowers_for_cuda(everything, jax.random.key(0), panel())
