"""Diebold–Mariano against its formula and statsmodels, and the model confidence set against arch."""

import jax
import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS, StationaryBootstrap
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.api import OLS

from jaxdfm import DataWarning, InputError
from jaxdfm.analysis.forecasting import compare_forecasts
from jaxdfm.core import forecasting
from tests.lowering import assert_lowers_for_cuda
from tests.plot_calls import assert_regular_plot

DRAWS = 999


def errors(seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(81, 1)) + rng.normal(size=(81, 5)) * [0.5, 0.55, 0.7, 1.0, 1.5]
    return pd.DataFrame(values[1:] + 0.5 * values[:-1], columns=list("abcde"))


@pytest.mark.parametrize("horizon", [1, 3])
def test_diebold_mariano_is_a_corrected_hac_t_test(horizon):
    table = errors()
    found, count = compare_forecasts(table, "c", horizon=horizon, draws=DRAWS), len(table)
    for name in "abde":
        options = {"maxlags": horizon - 1, "kernel": "uniform", "use_correction": False}
        plain = OLS(table[name] ** 2 - table.c**2, np.ones(count)).fit(cov_type="HAC", cov_kwds=options)
        ratio = plain.tvalues.iloc[0] * np.sqrt((count - horizon) * (count - horizon + 1)) / count
        assert found.statistic[name] == pytest.approx(ratio, rel=1e-10)
        assert found.pvalue[name] == pytest.approx(2 * stats.t.sf(abs(ratio), count - 1), rel=1e-8)
    assert np.isnan(found.pvalue["c"]) and found.block_length == pytest.approx(80 ** (1 / 3))
    np.testing.assert_allclose(found.to_frame()["loss"], (table**2).mean())


def test_a_negative_variance_is_tapered_and_says_so():
    losses = errors().abs()
    losses["a"] = losses.e + np.tile([1, -1, 0, 1, -1], 16) + 0.1
    found = compare_forecasts(losses, loss="given", horizon=3, draws=DRAWS)
    d = (losses.a - losses.e - 0.1).to_numpy()
    assert d @ d + 2 * d[1:] @ d[:-1] + 2 * d[2:] @ d[:-2] < 0
    variance = (d @ d + 4 / 3 * d[1:] @ d[:-1] + 2 / 3 * d[2:] @ d[:-2]) / 80**2
    assert found.statistic.a == pytest.approx(0.1 / np.sqrt(variance) * np.sqrt(77 * 78) / 80)
    assert "Bartlett" in found.summary()


@pytest.mark.parametrize(("ours", "theirs"), [("range", "R"), ("max", "max")])
def test_the_confidence_set_equals_that_of_arch(x64, ours, theirs):
    losses = errors() ** 2
    peer = MCS(losses, 0.05, reps=DRAWS, block_size=4, method=theirs, seed=1)
    peer.compute()
    expected = peer.pvalues["Pvalue"]
    same = StationaryBootstrap(4, losses.to_numpy(), seed=1)
    means = np.array([data[0].mean(axis=0) for data, _ in same.bootstrap(DRAWS)])
    found = forecasting.model_confidence_set(losses.mean().to_numpy(), means, statistic=ours)
    assert list(losses.columns[np.asarray(found.order)]) == list(expected.index)
    np.testing.assert_allclose(found.pvalues, (1 + DRAWS * expected[losses.columns]) / (1 + DRAWS))

    # With draws of its own: four standard errors of a difference of two shares.
    own = compare_forecasts(errors(), statistic=ours, block_length=4, draws=DRAWS)
    np.testing.assert_allclose(own.set_pvalue, expected[losses.columns], atol=4 * np.sqrt(0.5 / DRAWS))
    assert set(own.confidence_set) == set(own.set_pvalue.index[own.set_pvalue > 0.05])
    assert "e" not in own.confidence_set and own.confidence_set[0] == losses.mean().idxmin()


@given(st.integers(0, 99), st.permutations("abcde"), st.sampled_from([1e-100, 1, 1e100]))
def test_order_and_units_change_nothing(seed, order, unit):
    first, second = (
        compare_forecasts(e, "a", draws=DRAWS) for e in (errors(seed), errors(seed)[order] * unit)
    )
    for name in ("pvalue", "set_pvalue"):
        np.testing.assert_allclose(getattr(second, name).sort_index(), getattr(first, name), rtol=1e-7)


@pytest.mark.parametrize("statistic", ["range", "max"])
def test_identical_forecasters_tie(statistic):
    table = errors().assign(a=lambda t: t.a / 2, b=lambda t: t.a)
    found = compare_forecasts(table, "a", statistic=statistic, draws=DRAWS)
    assert found.pvalue.b == 1 and found.set_pvalue.a == found.set_pvalue.b == 1
    assert len(found.plot().lines) == 5
    assert_regular_plot(found, "losses")


def test_incomplete_periods_are_left_out_by_name():
    table = errors().reindex(range(81))
    with pytest.warns(DataWarning, match="missing: 80"):
        found = compare_forecasts(dict(table), loss=np.abs, draws=DRAWS)
    pd.testing.assert_frame_equal(
        found.to_frame(), compare_forecasts(errors(), loss="absolute", draws=DRAWS).to_frame()
    )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (errors().a, {}, "at least 2 forecasters"),
        (errors(), {"benchmark": "z"}, "'z', but the forecasters are a, b"),
        (errors()[:7], {"horizon": 4}, "Only 7 periods"),
        (errors().assign(b=np.inf), {}, "losses of b"),
        (errors(), {"loss": np.sum}, "loss must return the shape"),
        (errors(), {"block_length": 81}, "from 1 to 80"),
        (errors(), {"draws": 9}, "Make more draws"),
        ({"a": [1, 2], "b": [1]}, {}, "equally long"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(InputError, match=message):
        compare_forecasts(table, **options)


def test_the_kernels_lower_for_a_gpu():
    def run(losses):
        means = forecasting.resampled_means(np.arange(8, dtype=np.uint32), jax.random.key(0), losses, 2.0)
        sets = [forecasting.model_confidence_set(means[0], means, name) for name in forecasting.STATISTICS]
        return sets, forecasting.diebold_mariano(losses[:, 0], 2)

    assert_lowers_for_cuda(run, errors().to_numpy())
