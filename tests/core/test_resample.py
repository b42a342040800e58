from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxdfm.core import resample
from jaxdfm.core.resample._random import random_below, random_words
from tests.lowering import assert_lowers_for_cuda


def many(function, *args, count=4000, **options):
    keys = jax.random.split(jax.random.key(0), count)
    return np.asarray(jax.jit(jax.vmap(lambda key: function(key, *args, **options)))(keys))


def assert_uniform(values, bound):
    counts = np.bincount(values.ravel())
    assert len(counts) == bound and stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.quick
def test_the_generator_is_threefry_and_its_integers_are_exact():
    key, positions = jax.random.key(2026), np.arange(500, dtype=np.uint32)
    words = np.asarray(jax.jit(random_words)(key, positions))
    counters = np.concatenate([np.ones_like(positions), positions])
    np.testing.assert_array_equal(words.ravel(), threefry_2x32(jax.random.key_data(key), counters))
    for bound in (1, 7, 2**31 - 1):
        expected = [(int(high) << 32 | int(low)) * bound >> 64 for high, low in words.T]
        np.testing.assert_array_equal(jax.jit(random_below)(key, positions, bound), expected)


@pytest.mark.parametrize(
    ("function", "starts"), [(resample.moving_block_indices, 19), (resample.circular_block_indices, 23)]
)
def test_fixed_blocks(function, starts):
    rows, positions = many(function, 23, 5), np.arange(23)
    np.testing.assert_array_equal(rows, (rows[:, positions // 5 * 5] + positions % 5) % 23)
    assert_uniform(rows[:, ::5], starts)
    assert_uniform(rows[:, 0] * starts + rows[:, 5], starts**2)


def test_stationary_blocks_break_at_the_right_rate():
    rows = many(resample.stationary_indices, 50, 2.5)
    breaks = np.diff(rows) % 50 != 1
    assert breaks.mean() == pytest.approx(0.4 * 49 / 50, abs=0.004)
    assert (breaks[:, 1:] & breaks[:, :-1]).mean() == pytest.approx((0.4 * 49 / 50) ** 2, abs=0.004)
    assert_uniform(rows[:, -1], 50)


@pytest.mark.parametrize(("periods", "size"), [(6, 3), (30, 29)])
def test_subsamples_are_distinct_and_uniform(periods, size):
    rows = np.sort(many(resample.subsample_indices, periods, size, count=1000))
    assert rows.shape == (1000, size) and (np.diff(rows) > 0).all()
    assert_uniform(rows, periods)
    if size == 3:
        assert_uniform(np.unique(rows, axis=0, return_inverse=True)[1], 20)


@pytest.mark.parametrize(
    ("weights", "higher"), [("rademacher", [0, 1]), ("mammen", [1, 2]), ("gaussian", [0, 3])]
)
def test_moments_of_wild_weights(weights, higher):
    values = many(resample.wild_weights, 250, weights).astype(float)
    found = [np.mean(values**power) for power in (1, 2, 3, 4)]
    np.testing.assert_array_less(abs(np.subtract(found, [0, 1, *higher])), [0.004, 0.006, 0.016, 0.04])


def test_least_squares_ignores_scale_and_collinearity(x64):
    y, *columns = np.random.default_rng(0).normal(size=(3, 30))
    design = np.column_stack([np.ones(30), *columns])
    awkward = np.column_stack([0.1 * design[:, 0], 1e-12 * columns[0], 1e9 * columns[1], columns[1]])
    expected = design @ np.linalg.lstsq(design, y)[0]
    np.testing.assert_allclose(resample.least_squares_fit((y, awkward)), expected, atol=1e-12)


def all_intervals(estimate, draws):
    return [
        resample.percentile_interval(draws, 0.9),
        resample.basic_interval(estimate, draws, 0.9),
        resample.normal_interval(estimate, draws, 0.9),
        resample.simultaneous_interval(estimate, draws, 0.9),
        resample.studentized_interval(estimate, estimate, draws, draws[::-1], 0.9),
        resample.bca_interval(estimate, draws, draws[:20], 0.9),
    ]


@pytest.mark.quick
def test_intervals_are_the_same_in_numpy_and_under_jit(x64):
    draws = np.random.default_rng(0).exponential(size=(200, 3))
    draws[::7, 1] = np.nan
    expected = all_intervals(np.ones(3), draws)
    np.testing.assert_allclose(expected[0], np.nanquantile(draws, [0.05, 0.95], axis=0))
    np.testing.assert_allclose(jax.jit(all_intervals)(np.ones(3), draws), expected, rtol=1e-10)


@pytest.mark.parametrize("name", resample.SCHEMES)
def test_schemes_lower_for_cuda(name):
    scheme = resample.Scheme(name, 3, size=5, sampler=lambda key, x: jax.random.normal(key, x.shape))
    draw = partial(resample.replicates, statistic=jnp.mean)
    assert_lowers_for_cuda(draw, np.arange(4), jax.random.key(0), np.zeros(20), scheme)


def test_the_other_kernels_lower_for_cuda():
    def everything(key, x):
        numbers = jnp.arange(4)
        return [
            resample.nested_errors(
                numbers, key, x, resample.Scheme("wild", weights="gaussian"), 9, statistic=jnp.mean
            ),
            resample.jackknife(numbers, x, statistic=jnp.mean),
            resample.optimal_block_length(x.T),
            resample.least_squares_fit((x[:, 0], x)),
            all_intervals(x[0], x),
        ]

    assert_lowers_for_cuda(everything, jax.random.key(0), np.zeros((30, 2)))
