from functools import partial

import jax
import numpy as np
import pytest

from jaxdfm.core import multitest
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")


def rounds_of_romano_wolf(statistics, draws, level):
    """Reject by the maximum over what is left, round after round. Returns the rejections and the rounds."""
    left, rounds = ~np.isnan(statistics), 0
    while left.any():
        maxima = draws[:, left].max(axis=1)
        new = left & ((1 + (maxima[:, None] >= statistics).sum(axis=0)) / (1 + len(draws)) <= level)
        if not new.any():
            break
        left, rounds = left & ~new, rounds + 1
    return ~left & ~np.isnan(statistics), rounds


@pytest.mark.quick
def test_romano_wolf_equals_its_rounds_with_ties_and_gaps():
    rng = np.random.default_rng(0)
    for _ in range(20):
        draws = abs(rng.normal(size=(199, 8)) + rng.normal(size=(199, 1))).round(1)
        statistics = rng.choice([np.nan, 0.5, 2.6, 3.0, 3.3, 3.6, 4.5], 8)
        adjusted = np.asarray(multitest.romano_wolf(statistics, draws))
        assert (np.isnan(adjusted) == np.isnan(statistics)).all()
        for level in (0.01, 0.05, 0.1, 0.5):
            assert ((adjusted <= level) == rounds_of_romano_wolf(statistics, draws, level)[0]).all()


def test_romano_wolf_rejects_everything_over_several_rounds():
    scales = np.arange(1.0, 9)
    draws = np.random.default_rng(1).uniform(size=(199, 8)) * scales
    rejected, rounds = rounds_of_romano_wolf(1.01 * scales, draws, 0.05)
    assert rejected.all() and rounds == 8
    np.testing.assert_array_equal(multitest.romano_wolf(1.01 * scales, draws), 1 / 200)


def test_exceedances_treat_nan_statistics_as_absent_and_nan_draws_as_extreme():
    statistics = np.array([1.0, np.nan, 2.0, 1.0])
    draws = np.array([[0, 9, 0, 0], [0, np.nan, 0, 1], [0, 0, np.nan, 0], [2, 0, 0, 0]], float)
    expected = [[0, 0, 0, 0], [1, 0, 0, 1], [0, 0, 1, 0], [1, 0, 1, 1]]
    np.testing.assert_array_equal(multitest.stepdown_exceedances(statistics, draws), expected)


def test_stepdown_pvalues_are_exact_fractions_for_any_number_of_draws(compilations):
    statistics, counts = -np.arange(40.0), np.arange(40)
    multitest.stepdown_pvalues(statistics, counts, 50)
    compilations.clear()
    for draws in (99, 199, 299, 499, 999):
        found = multitest.stepdown_pvalues(statistics, counts, draws)
        np.testing.assert_array_equal(found, (1 + counts) / (1 + draws))
    assert not compilations


def test_a_value_out_of_range_spoils_only_its_own_family():
    adjusted = np.asarray(multitest.adjust_pvalues(np.array([[0.01, 1.2], [0.01, 0.04]]), "holm"))
    assert np.isnan(adjusted[0]).all()
    np.testing.assert_allclose(adjusted[1], [0.02, 0.04])


def test_options_can_be_mapped_over():
    p = np.array([0.01, 0.02, 0.03, 0.04])
    found = jax.vmap(lambda k: multitest.adjust_pvalues(p, "bonferroni", k=k))(np.array([1, 2]))
    np.testing.assert_allclose(found, [4 * p, 2 * p])


@pytest.mark.parametrize("method", multitest.METHODS)
def test_adjustments_lower_for_cuda(method):
    assert_lowers_for_cuda(partial(multitest.adjust_pvalues, method=method), np.zeros((2, 5)))


def test_the_other_kernels_lower_for_cuda():
    p = np.zeros((2, 200))
    assert_lowers_for_cuda(partial(multitest.adjust_pvalues, method="hommel"), p)
    assert_lowers_for_cuda(multitest.simes_pvalue, p)
    assert_lowers_for_cuda(multitest.step_up_down, p, p[0], 3)
    assert_lowers_for_cuda(multitest.romano_wolf, p[0], p)
