"""Statistics and samplers that are written for NumPy or pandas, and samples of unequal size."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from jaxdfm import DataWarning, InputError, JaxdfmWarning, bootstrap

RNG = np.random.default_rng(0)
X = RNG.normal([0, 3, 1], [1, 5, 2], size=(40, 3))
FRAME = pd.DataFrame(X, pd.period_range("2000", periods=40, freq="Q"), ["bonds", "stocks", "gold"])
FIRST, SECOND = RNG.exponential(size=40), 3 * RNG.exponential(size=15)


def mean(x):
    return x.mean(axis=0)


def difference(a, b):
    return a.mean() - b.mean()


@pytest.mark.parametrize(
    ("options", "methods"),
    [
        ({}, ["bca", "studentized"]),
        ({"scheme": "moving", "block_length": 4}, ["basic"]),
        ({"scheme": "wild"}, ["studentized"]),
        ({"scheme": "subsample", "standard_error": lambda x: np.std(np.asarray(x), axis=0)}, ["studentized"]),
        ({"scheme": "parametric", "sampler": lambda key, x: x + jax.random.normal(key, x.shape)}, ["basic"]),
    ],
)
@pytest.mark.filterwarnings("ignore:JAX cannot trace standard_error")
def test_python_gives_what_compiled_code_gives(options, methods):
    slow = bootstrap(mean, FRAME, draws=49, inner_draws=5, compiled=False, **options)
    fast = bootstrap(mean, X, draws=49, inner_draws=5, **options)
    assert (slow.compiled, fast.compiled) == (False, True) and "ran in Python" in slow.summary()
    np.testing.assert_allclose(slow.replicates, fast.replicates, atol=1e-12)
    for method in methods:
        np.testing.assert_allclose(*(result.confidence_interval(0.9, method) for result in (slow, fast)))


@pytest.mark.quick
@pytest.mark.parametrize("x", [X[:, 0], FRAME["bonds"], pl.DataFrame(X[:, :1])])
def test_a_numpy_statistic_runs_and_says_so(x):
    with pytest.warns(JaxdfmWarning, match=r"runs in Python.*slower"):
        result = bootstrap(np.median, x, draws=49)
    np.testing.assert_allclose(result.replicates, bootstrap(jnp.median, X[:, 0], draws=49).replicates)


def test_a_pandas_statistic_does_not_pool_the_columns():
    def sharpe(returns):
        return returns.mean() / returns.std()

    with pytest.warns(JaxdfmWarning, match="columns or the gaps"):
        result = bootstrap(sharpe, FRAME, draws=49)
    pd.testing.assert_series_equal(result.to_frame()["estimate"], sharpe(FRAME), check_names=False)
    with pytest.warns(DataWarning, match="divide by n − 1"):
        assert bootstrap(sharpe, FRAME["gold"], draws=49).estimate == pytest.approx(sharpe(X[:, 2]))
    assert bootstrap(sharpe, FRAME, draws=49, compiled=True).estimate == pytest.approx(sharpe(X))
    with pytest.warns(JaxdfmWarning, match="columns or the gaps"):
        assert bootstrap(mean, FRAME.mask(FRAME > 9), draws=49).failed == 0


def test_labels_and_types_travel_with_rows_and_with_results():
    frame = FRAME.assign(quarter=FRAME.index.quarter, up=X[:, 0] > 0)

    def statistic(x):
        assert (x.index.quarter == x["quarter"]).all()
        means = x.loc[x["up"], ["bonds", "gold"]].mean()
        x.iloc[:, :3] = 0.0
        return means

    plain = bootstrap(statistic, frame, draws=49, compiled=False)
    ranked = bootstrap(lambda x: statistic(x).sort_values(), frame, draws=49, compiled=False)
    pd.testing.assert_frame_equal(ranked.to_frame().sort_index(), plain.to_frame())
    assert (plain.standard_error > 0).all() and (frame["gold"] == X[:, 2]).all()


def test_draws_from_numpy_are_not_frozen():
    rng = np.random.default_rng(0)

    def sampler(key, x):
        return 0.3 * jax.random.normal(key, x.shape) + rng.normal(0, 0.954, x.shape)

    with pytest.raises(InputError, match=r"draw with jax\.random alone"):
        bootstrap(jnp.mean, FIRST, "parametric", sampler=sampler)
    with pytest.warns(JaxdfmWarning, match="something else each time"):
        jittered = bootstrap(lambda x: 0 * x.mean() + rng.normal(), FIRST, draws=999)
    assert jittered.standard_error == pytest.approx(1, abs=0.1)


def test_an_error_on_a_replicate_reaches_the_caller():
    with pytest.raises(KeyError) as caught:
        bootstrap(lambda x: x.loc[FRAME.index[0]].to_numpy().mean(), FRAME, draws=49, compiled=False)
    assert "resampled data" in caught.value.__notes__[-1]


@pytest.mark.parametrize("compiled", [True, False])
def test_independent_samples_agree_with_theory_and_with_scipy(compiled):
    result = bootstrap(difference, (FIRST, SECOND), draws=1999, compiled=compiled)
    exact = np.sqrt(FIRST.var() / 40 + SECOND.var() / 15)
    assert result.standard_error == pytest.approx(exact, rel=0.06) and "40, 15 rows" in result.summary()
    ours = type("Draws", (), {"bootstrap_distribution": result.replicates})
    theirs = stats.bootstrap((FIRST, SECOND), difference, n_resamples=0, bootstrap_result=ours, method="BCa")
    np.testing.assert_allclose(result.confidence_interval(method="bca"), theirs.confidence_interval)


def test_samples_of_equal_size_are_paired_unless_told_otherwise():
    assert bootstrap(difference, (FIRST, FIRST), draws=99).standard_error < 1e-14
    apart = bootstrap(difference, (FIRST, FIRST), draws=1999, paired=False)
    assert apart.standard_error == pytest.approx(np.sqrt(2 * FIRST.var() / 40), rel=0.06)


def test_a_sample_may_hold_paired_arrays_and_be_drawn_in_blocks():
    def statistic(x):
        return jnp.stack([difference(*x["early"]), difference(x["early"][0], x["late"])])

    result = bootstrap(statistic, {"early": (FIRST, FIRST), "late": SECOND}, "stationary", 99)
    assert result.standard_error[0] < 1e-14 < 0.1 < result.standard_error[1]
