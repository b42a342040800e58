"""What the bootstrap accepts and refuses, and how it reports trouble."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdfm
from jaxdfm import ConvergenceWarning, DataWarning, InputError, bootstrap
from tests.plot_calls import assert_regular_plot

X = np.random.default_rng(0).normal(size=(40, 3))
DATES = pd.period_range("2000", periods=40, freq="Q")
METHODS = ("percentile", "basic", "normal", "studentized", "bca", "simultaneous")


def mean(x):
    return x.mean(axis=0)


@pytest.mark.quick
def test_a_pytree_keeps_its_structure():
    result = bootstrap(lambda x: {"cov": jnp.cov(x.T), "top": (x.max(), mean(x))}, X, draws=99)
    low, high = result.confidence_interval()
    assert result.replicates["cov"].shape == (99, 3, 3) and result.standard_error["top"][0].shape == ()
    np.testing.assert_allclose(result.estimate["cov"], np.cov(X.T))
    assert (low["top"][1] < high["top"][1]).all()
    assert result.to_frame().loc["cov[0, 1]", "estimate"] == result.estimate["cov"][0, 1]
    assert result.pvalue(result.estimate)["cov"].min() == 1


def test_containers_give_the_same_replicates():
    expected = bootstrap(mean, X, draws=99).replicates
    for statistic, x in [
        (mean, pd.DataFrame(X, DATES)),
        (mean, pl.DataFrame(X)),
        (mean, X.tolist()),
        (lambda a, b: jnp.append(a.mean(), mean(b)), (pd.Series(X[:, 0]), X[:, 1:])),
        (lambda pair: mean(pair[1]), (X, X)),
        (
            lambda data: mean(data["values"][data["rows"] * 0 + jnp.arange(40)]),
            {"values": X, "rows": np.arange(40)},
        ),
    ]:
        np.testing.assert_allclose(bootstrap(statistic, x, draws=99).replicates, expected, atol=1e-14)


@given(exponent=st.integers(-200, 200), seed=st.integers(0, 2**64 - 1))
def test_results_follow_the_units(exponent, seed):
    unit = 10.0**exponent
    plain, scaled = (bootstrap(mean, x, draws=99, seed=seed) for x in (X, X * unit))
    np.testing.assert_allclose(scaled.standard_error / unit, plain.standard_error)
    ends = [result.confidence_interval(method="bca") for result in (plain, scaled)]
    np.testing.assert_allclose(np.divide(ends[1], unit), ends[0], atol=1e-9)


def test_draws_depend_on_the_seed_and_their_number_alone():
    expected = bootstrap(mean, X, "moving", 700, 4, seed=3).replicates
    with jaxdfm.settings(memory_budget=50_000):
        np.testing.assert_allclose(
            bootstrap(mean, X, "moving", 99, 4, jax.random.key(3)).replicates, expected[:99]
        )
    assert (bootstrap(mean, X, "moving", 700, 4, seed=4).replicates != expected).all()


@pytest.mark.quick
def test_a_new_lambda_seed_level_length_or_count_compiles_nothing(compilations):
    def run(seed, draws, level, length):
        bootstrap(lambda x: mean(x), X + seed, "moving", draws, length, seed).confidence_interval(level)
        result = bootstrap(lambda x: mean(x), X, draws=draws, seed=seed, inner_draws=length + 8)
        result.pvalue(adjust="romano-wolf")
        for method in METHODS:
            result.confidence_interval(level, method)

    run(0, 99, 0.95, 4)
    compilations.clear()
    run(1, 700, 0.9, 6)
    assert not compilations


def test_a_changed_variable_is_noticed():
    shift = np.zeros(3)

    def statistic(x):
        return mean(x) + shift

    first = bootstrap(statistic, X, draws=99)
    shift = np.array([0.0, 1, 2])
    np.testing.assert_allclose(bootstrap(statistic, X, draws=99).replicates, first.replicates + shift)
    with pytest.raises(InputError, match="has changed"):
        first.confidence_interval(method="bca")


def test_callbacks_work_and_are_told_apart():
    def wrapped(function):
        shape = jax.ShapeDtypeStruct((), np.float32)
        return lambda x: jax.pure_callback(
            lambda a: np.float32(function(a)), shape, x, vmap_method="sequential"
        )

    low, high = (bootstrap(wrapped(function), X, draws=9, dtype="float32") for function in (np.min, np.max))
    assert (low.replicates < 0).all() and (high.replicates > 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_component_spoils_nothing(method):
    with_constant = np.column_stack([X[:, :2], np.full(40, 0.1)])
    result = bootstrap(mean, with_constant, draws=199, inner_draws=20)
    ends = np.array(result.confidence_interval(method=method))
    assert result.constant.tolist() == [False, False, True] and result.standard_error[2] == 0
    assert (ends[:, 2] == result.estimate[2]).all() and np.isnan(result.pvalue()[2])
    alone = bootstrap(mean, X[:, :2], draws=199, inner_draws=20).confidence_interval(method=method)
    np.testing.assert_allclose(ends[:, :2], alone)


def test_failed_replicates_are_counted_by_component():
    x = X - X.mean(axis=0) + 0.1
    with pytest.warns(ConvergenceWarning, match=r"replicates failed.*statistic\[1\]"):
        result = bootstrap(lambda x: jnp.stack([x[:, 0].mean(), jnp.log(x[:, 0].mean())]), x, draws=199)
    negative = result.replicates[:, 0] < 0
    assert result.to_frame()["failed"].tolist() == [0, negative.sum()] and result.failed == negative.sum() > 0
    assert result.standard_error[1] == pytest.approx(np.log(result.replicates[~negative, 0]).std(ddof=1))
    assert np.isfinite(result.confidence_interval()).all() and "failed" in result.summary()


def test_missing_values_need_a_statistic_that_skips_them():
    x = X.copy()
    x[5, 1] = np.nan
    with pytest.raises(InputError, match="row 5, column 1"):
        bootstrap(mean, x)
    assert bootstrap(lambda x: jnp.nanmean(x, axis=0), x, "moving", 99).failed == 0


def test_a_default_argument_of_a_sampler_does_not_receive_the_data():
    result = bootstrap(
        mean, X, "parametric", 99, sampler=lambda key, mu=9: mu + jax.random.normal(key, X.shape)
    )
    np.testing.assert_allclose(result.replicates.mean(axis=0), 9, atol=0.1)


def test_warnings():
    with pytest.warns(DataWarning, match="too few"):
        bootstrap(mean, X, draws=19).confidence_interval()
    with pytest.warns(DataWarning, match="jax.random"):
        bootstrap(mean, X, "parametric", 9, sampler=lambda key, x: x)
    with pytest.warns(ConvergenceWarning, match="one side"):
        bootstrap(lambda x: (x[1:, 0] > x[:-1, 0]).mean(), np.sort(X, axis=0), draws=99).confidence_interval(
            0.9, "bca"
        )


def test_a_pickled_result_keeps_what_was_computed():
    result = bootstrap(lambda x: mean(x), X, draws=99)
    expected = result.confidence_interval(method="bca")
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.confidence_interval(method="bca"), expected)
    with pytest.raises(InputError, match="pickled"):
        copy.confidence_interval(method="studentized")


def test_summary_and_plots():
    result = bootstrap(mean, X, "moving", 99, labels=["gdp", "$x$", "cpi"])
    assert "Politis" in result.summary() and "cpi" in result.summary() and len(repr(result)) < 80
    assert result.plot().get_yticklabels()[0].get_text() == "gdp"
    assert sum(bar.get_height() for bar in result.plot("cpi").containers[0]) == 99
    assert_regular_plot(result, "auto", "histogram", "intervals")
    assert result.plot(kind="histogram").get_xlabel() == "gdp"
    assert [label.get_text() for label in result.plot("cpi", kind="intervals").get_yticklabels()] == ["cpi"]
    constant = bootstrap(mean, np.full_like(X, 1e20), draws=99).plot("statistic[0]")
    assert max(bar.get_height() for bar in constant.containers[0]) == 99


@pytest.mark.parametrize(
    "statistic",
    [lambda x: np.median(x), lambda x: x[x > 0].mean(), lambda x: float(x.mean()), lambda x: x.rolling(3)],
)
def test_an_untraceable_statistic_is_told_how_to_change_if_it_must_compile(statistic):
    with pytest.raises(InputError, match=r"cannot trace statistic.*jax\.numpy"):
        bootstrap(statistic, X, compiled=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "block"}, "'moving'"),
        ({"scheme": "moving", "block_length": 21}, "at most 20"),
        ({"scheme": "stationary", "block_length": 0.5}, "at least 1"),
        ({"scheme": "circular", "block_length": 2.5}, "whole number"),
        ({"block_length": 4}, "not for 'iid'"),
        ({"scheme": "subsample", "size": 40}, "below the 40 rows"),
        ({"scheme": "subsample", "rate": -1}, "positive exponent"),
        ({"scheme": "subsample", "statistic": lambda x: x[:, 0]}, "same shapes"),
        ({"scheme": "subsample", "statistic": lambda x: X[:, 0] @ x}, "into the tuple"),
        ({"scheme": "parametric"}, "needs sampler"),
        ({"scheme": "parametric", "sampler": lambda key, x: x[:5]}, "shaped like x"),
        ({"scheme": "wild", "fitted": X[:, 0]}, "response's shape"),
        ({"scheme": "wild", "under_null": True}, "needs fitted"),
        ({"scheme": "moving", "x": pd.DataFrame(X, DATES[::-1])}, "time order"),
        ({"draws": 1}, "at least 2"),
        ({"draws": 10**13}, "GB of memory"),
        ({"x": (X, X[:5]), "paired": True}, r"x\[1\] has 5"),
        ({"x": (X, X, X[:5])}, r"x\[2\] has 5"),
        ({"x": ((X, X[:6]), X[:5])}, r"x\[0\]\[1\] has 6"),
        ({"x": (X, X[:5]), "scheme": "wild"}, "needs paired arrays"),
        ({"paired": False}, "at least two samples"),
        ({"compiled": "no"}, "True, False or None"),
        ({"statistic": lambda x: x.rolling(3)}, "fails on x .AttributeError.*Nor can JAX trace"),
        ({"statistic": np.unique, "compiled": False}, "same shapes for resampled data"),
        ({"x": (pd.DataFrame(X), pd.DataFrame(X, DATES))}, "different indexes"),
        ({"x": [X, X]}, "Pass a tuple"),
        ({"x": X[:1]}, "at least 2 rows"),
        ({"x": X * np.inf}, "infinite"),
        ({"x": pd.DataFrame({"name": ["a", "b"]})}, "Non-numeric columns: name"),
        ({"statistic": X}, "must be a function"),
        ({"statistic": jnp.fft.rfft}, "complex"),
        ({"statistic": lambda x: None}, "returns nothing"),
        ({"standard_error": jnp.std}, "same structure"),
        ({"labels": ["a"]}, "3 different names"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        bootstrap(**{"statistic": mean, "x": X} | options)


def test_intervals_that_a_scheme_does_not_allow_are_refused():
    with pytest.raises(InputError, match="not valid for scheme='moving'"):
        bootstrap(mean, X, "moving", 99, 4).confidence_interval(method="bca")
    with pytest.raises(InputError, match="standard_error="):
        bootstrap(mean, X, "m-out-of-n", 99).confidence_interval(method="studentized")


def test_a_tuple_does_not_overwrite_a_setting():
    def product(pair, scale=2.0):
        return (scale * pair[0] * pair[1]).mean()

    def optional(x, y=None):
        return (2 * x * y).mean()

    for statistic in (product, optional):
        result = bootstrap(statistic, (X[:, 0], X[:, 1]), draws=99)
        assert result.estimate == pytest.approx((2 * X[:, 0] * X[:, 1]).mean())


@pytest.mark.parametrize("scheme", ["wild", "residual"])
def test_regressors_ahead_of_the_response_are_refused(scheme):
    with pytest.raises(InputError, match=r"Pass x=\(response, regressors\)"):
        bootstrap(lambda x, y: jnp.linalg.lstsq(x, y)[0], (X[:, 1:], X[:, 0]), scheme)


def test_bca_may_be_spelled_as_in_the_literature():
    result = bootstrap(mean, X, draws=99)
    np.testing.assert_array_equal(*(result.confidence_interval(method=name) for name in ("BCa", "bca")))
