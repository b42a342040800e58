import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxdfm
from jaxdfm import DataWarning, InputError, symmetry_test
from jaxdfm._runtime import _calls
from tests.plot_calls import assert_regular_plot

CALIBRATIONS = ["sign-flip", "bootstrap", "analytic", "wald"]
NAMES = list("abcdef")


def exact(seed=0):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((401, 1))
    return pd.DataFrame(0.6 * shocks[1:] + 0.3 * shocks[:-1] + rng.standard_normal((400, 6)), columns=NAMES)


def lagging(seed=0):
    """Series e leads series b by two periods, with a negative sign."""
    x = exact(seed)
    x["b"] -= 0.9 * (x["e"] - x.drop(columns="e").mean(axis=1)).shift(2, fill_value=0)
    return x


@pytest.mark.parametrize(
    "calibration", [pytest.param("sign-flip", marks=pytest.mark.quick), *CALIBRATIONS[1:]]
)
def test_a_planted_lead_is_found_at_its_lag(calibration):
    x = lagging()
    result = symmetry_test(x, calibration=calibration)
    assert result.rejected is True and result.pvalue <= 0.001
    assert result.pvalue == result.per_lag.loc[3, "joint_pvalue"]
    assert result.per_lag.loc[2, "rejected"] and result.per_lag["statistic"].idxmax() == 2
    first = result.pairs.iloc[0]
    assert (first["leader"], first["follower"], first["lag"]) == ("e", "b", 2)
    y = stats.zscore(x.to_numpy())
    assert first["correlation"] == pytest.approx(y[2:, 1] @ y[:-2, 4] / 400)
    assert first["reverse"] == pytest.approx(y[2:, 4] @ y[:-2, 1] / 400)
    assert first["score"] == result.scores(2).loc["b", "e"] < 0
    assert "is in doubt" in result.verdict and "e leads b at lag 2" in result.summary().replace("\n", " ")
    if calibration != "wald":
        assert first["adjusted"] == pytest.approx(result.pvalue)


@pytest.mark.parametrize("calibration", CALIBRATIONS)
def test_an_exact_factor_model_is_seldom_rejected(calibration):
    results = [symmetry_test(exact(seed), calibration=calibration) for seed in range(40)]
    assert sum(result.rejected for result in results) <= 6
    kept = max(results, key=lambda result: result.pvalue)
    assert "no doubt" in kept.verdict and "not rejected" in repr(kept)
    assert kept.pairs.empty and list(kept.pairs.columns[:3]) == ["leader", "follower", "lag"]


@pytest.mark.parametrize("lag", [None, 2])
def test_bh_pairs_are_those_of_adjust_pvalues(lag):
    result = symmetry_test(lagging(), calibration="analytic")
    scores = [result.scores(one).to_numpy()[np.triu_indices(6, 1)] for one in ([lag] if lag else [1, 2, 3])]
    expected = np.sort(jaxdfm.adjust_pvalues(2 * stats.norm.sf(np.abs(scores).ravel()), "bh"))
    found = result.find_pairs("bh", level=0.5, lag=lag)["adjusted"]
    assert len(found) > 2
    np.testing.assert_allclose(found, expected[expected <= 0.5])
    column = result.per_lag.loc[2, "bh_pvalue"] if lag else result.per_lag.loc[3, "joint_bh_pvalue"]
    assert column == pytest.approx(expected[0], abs=0)


@given(st.permutations(NAMES), st.lists(st.sampled_from([-1e200, -1, 1e-200, 7]), min_size=6, max_size=6))
def test_order_units_and_signs_of_the_series_do_not_matter(order, scales):
    x = lagging()
    plain, changed = symmetry_test(x), symmetry_test((x[order] + 100) * scales)
    pd.testing.assert_frame_equal(changed.per_lag, plain.per_lag)
    roles = ["leader", "follower", "lag"]
    pd.testing.assert_frame_equal(changed.pairs[roles], plain.pairs[roles])


def test_reversing_time_turns_the_leader_into_the_follower():
    first = symmetry_test(lagging().to_numpy()[::-1]).pairs.iloc[0]
    assert (first["leader"], first["follower"]) == (1, 4)


@pytest.mark.parametrize("calibration", CALIBRATIONS)
def test_two_series_at_one_lag(calibration):
    x = lagging()[["b", "e"]]
    result = symmetry_test(x.assign(b=x["b"].shift(-1, fill_value=0)), 1, calibration)
    assert result.rejected and result.pairs["leader"].tolist() == ["e"]


@pytest.mark.parametrize("dependence", ["mean", "median", "eigenvalue", 0.2])
def test_dependence_changes_the_pvalue_but_not_the_statistic(dependence):
    plain = symmetry_test(lagging(), calibration="bootstrap")
    adjusted = symmetry_test(lagging(), calibration="bootstrap", dependence=dependence)
    assert adjusted.statistic == plain.statistic and adjusted.pvalue != plain.pvalue
    assert adjusted.per_lag[["tau", "joint_tau"]].stack().between(0.02, 0.5).all()
    assert adjusted.pairs["adjusted"].iloc[0] == pytest.approx(adjusted.pvalue, abs=0)
    assert adjusted.find_pairs(lag=2)["adjusted"].iloc[0] == pytest.approx(
        adjusted.per_lag.loc[2, "pvalue"], abs=0
    )


@pytest.mark.parametrize("calibration", CALIBRATIONS)
def test_float32_agrees_with_float64_despite_a_large_mean(calibration):
    double, single = (
        symmetry_test(exact() + 1e9, 3, calibration, dtype=name) for name in ("float64", "float32")
    )
    pd.testing.assert_frame_equal(single.per_lag, double.per_lag, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"calibration": "bootstrap"}, {"calibration": "analytic", "dependence": "median"}]
)
def test_another_seed_level_or_number_of_draws_compiles_nothing(options, compilations):
    first = symmetry_test(exact(), **options)
    compilations.clear()
    other = symmetry_test(exact(), level=0.1, seed=9, draws=1500, **options)
    other.summary()
    assert symmetry_test(exact(), **options).per_lag.equals(first.per_lag)
    assert not other.per_lag.equals(first.per_lag) and compilations == []


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "lags must be"),
        ({"lags": 101}, "lags of at most 100"),
        ({"block_length": 50}, "block_length of at most 49"),
        ({"block_length": 100, "calibration": "bootstrap"}, "block_length of at most 99"),
        ({"calibration": "gumbel"}, "'sign-flip'"),
        ({"level": 5}, "level must be"),
        ({"draws": 18}, "at least 19"),
        ({"draws": 99, "calibration": "analytic"}, "makes no draws"),
        ({"dependence": "mean"}, "already allows"),
        ({"dependence": 1, "calibration": "analytic"}, "'eigenvalue'"),
        ({"dtype": "float16"}, "dtype must be"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        symmetry_test(exact(), **options)


def test_unusable_panels_are_refused(monkeypatch):
    x = exact()
    with pytest.raises(InputError, match=r"limit is 3,000.*sign-flip"):
        symmetry_test(np.random.default_rng(0).standard_normal((100, 46)), calibration="wald")
    with pytest.raises(InputError, match=r"singular.*sign-flip"):
        symmetry_test(x.assign(f=x["a"] + x["b"]), calibration="wald")
    with pytest.raises(InputError, match="a and f"):
        symmetry_test(x.assign(f=-2 * x["a"]))
    with pytest.raises(InputError, match="2 series"):
        symmetry_test(x["a"])
    with pytest.raises(InputError, match="was not tested"):
        symmetry_test(x).scores(4)
    monkeypatch.setattr(_calls, "device_memory", lambda: 1000)
    with pytest.raises(InputError, match="GB of memory"):
        symmetry_test(x)


def test_doubtful_panels_get_a_warning():
    x = exact()
    with pytest.warns(DataWarning, match="unit roots"):
        symmetry_test(x.assign(f=x["f"] + np.arange(400)))
    with pytest.warns(DataWarning, match="3 of 45 asymmetries.*float64"):
        result = symmetry_test(x.assign(f=x["a"] + 1e-5 * x["f"]), calibration="analytic", dtype="float32")
    assert result.scores(1).loc["a", "f"] == 0


def test_plots():
    result = symmetry_test(lagging())
    ax = result.plot()
    assert ax.get_title().startswith("Lag 2") and [4, 1] in ax.collections[0].get_offsets().tolist()
    points = result.plot(kind="pvalues", lag=2).lines[-1].get_ydata()
    assert len(points) == 15 and points[0] == pytest.approx(result.pairs["pvalue"].iloc[0], abs=0)


@pytest.mark.parametrize("calibration", CALIBRATIONS[:3])
def test_fred_md_rejects_symmetry(reference, calibration):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        published = jaxdfm.read_panel(reference / "data/as-downloaded/fredmd_2019-10.csv")
        x = jaxdfm.prepare(published, "fred", start="1960-01", end="2019-06")
        result = symmetry_test(x, calibration=calibration)
    assert x.shape == (714, 122) and result.pvalue <= 0.001 and len(result.pairs) > 10


def test_euro_area_gdp_does_not_reject_as_in_the_paper(reference):
    growth = np.log(pd.read_csv(reference / "data/euro19_gdp.csv", index_col=0)).diff().dropna()
    with pytest.warns(DataWarning, match="SPAGDP"):
        assert not symmetry_test(growth, calibration="bootstrap", block_length=5).rejected
        assert symmetry_test(growth, calibration="wald").pvalue > 0.9
        assert not symmetry_test(growth).rejected


def test_the_sign_flip_table_follows_from_t_tests_of_block_sums():
    result, y = symmetry_test(lagging()), stats.zscore(lagging().to_numpy())
    assert (result.block_length, result.draws) == (8, 999)
    largest, pvalues = [], {}
    for lag in (1, 2, 3):
        products = y[:, :, None] * np.pad(y, ((lag, 0), (0, 0)))[:400, None, :]
        sums = (products - products.mT).reshape(50, 8, 6, 6).sum(axis=1)
        scores = sums.sum(axis=0) / np.sqrt((sums**2).sum(axis=0) + np.eye(6))
        np.testing.assert_allclose(result.scores(lag), scores, atol=1e-10)
        largest.append(scores.max())
        pvalues[lag] = stats.ttest_1samp(sums[:, *np.triu_indices(6, 1)], 0).pvalue
    table = result.to_frame()
    np.testing.assert_allclose(table["statistic"], largest)
    np.testing.assert_allclose(table["joint_statistic"], np.maximum.accumulate(largest))
    assert result.statistic == pytest.approx(max(largest))
    assert result.pairs["pvalue"].iloc[0] == pytest.approx(pvalues[2].min(), abs=0)
    least = [stats.false_discovery_control(one_lag).min() for one_lag in pvalues.values()]
    np.testing.assert_allclose(table["bh_pvalue"], least)
    assert_regular_plot(result, "scores", "pvalues")


def test_the_wald_table_has_the_pvalues_of_chi_square():
    table = symmetry_test(exact(), calibration="wald").per_lag
    assert list(table["df"]) == [15] * 3 and list(table["joint_df"]) == [15, 30, 45]
    for prefix in ("", "joint_"):
        expected = stats.chi2.sf(table[prefix + "statistic"], table[prefix + "df"])
        np.testing.assert_allclose(table[prefix + "pvalue"], expected)
