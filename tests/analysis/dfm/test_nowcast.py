"""Nowcasts and news against dense Gaussian conditioning, statsmodels and the New York Fed's figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxdfm
from jaxdfm import InputError
from jaxdfm.analysis.forecasting import read_vintage
from jaxdfm.core import dfm
from tests import new_york_fed
from tests.dfm_reference import in_dynamic_factor_mq
from tests.forecasting_reference import BLOCKS, conditional, economy, on_grid
from tests.lowering import assert_lowers_for_cuda
from tests.plot_calls import assert_regular_plot

MONTHLY, QUARTERLY = economy()


def vintage(months, quarters):
    monthly = MONTHLY[:months].copy()
    monthly.iloc[-1, 2:] = monthly.iloc[-2, 4:] = monthly.iloc[100, 1] = np.nan
    return monthly, QUARTERLY[:quarters].copy()


@pytest.fixture(scope="module")
def fit():
    monthly, quarterly = vintage(116, 37)
    return jaxdfm.fit_dfm(monthly, 1, quarterly=quarterly, blocks=BLOCKS, noise_order=1, starts=1)


@pytest.fixture(scope="module")
def later():
    monthly, quarterly = vintage(118, 38)
    monthly.iloc[105:114, 0] += 0.5
    quarterly.iloc[-2] -= 1
    return monthly, quarterly


@pytest.mark.parametrize(
    ("series", "period", "month"),
    [
        ("gdp", "2009Q3", "2009-09"),
        ("gdp", None, "2009-06"),
        ("gdp", pd.Timestamp("2010-01-15"), "2010-03"),
        ("gdp", "1999Q4", "1999-12"),
        ("b", "2008-05", "2008-05"),
        ("f", pd.Period("2009-08"), "2009-08"),
    ],
)
def test_a_nowcast_is_the_conditional_distribution(fit, series, period, month):
    table = on_grid(*vintage(116, 37), pd.period_range("1999-12", "2010-03", freq="M"))
    means, spread = conditional(fit, table)
    errors = pd.DataFrame(np.sqrt(abs(np.diag(spread))).reshape(table.shape), table.index, table.columns)
    found = fit.nowcast(series, period)
    assert found.period.asfreq("M", "end") == pd.Period(month) and not found.observed
    assert found.value == pytest.approx(means.loc[month, series], abs=1e-8)
    assert found.standard_error == pytest.approx(errors.loc[month, series], abs=1e-8)
    moments = means.loc[month, series], errors.loc[month, series]
    np.testing.assert_allclose(
        found.to_frame(0.8).iloc[0], [*moments, *norm.interval(0.8, *moments)], atol=1e-7
    )


def test_an_observed_value_is_returned_as_it_is(fit):
    found = fit.nowcast("gdp", "2005Q1")
    assert found.observed and found.interval() == pytest.approx((QUARTERLY.gdp["2005Q1"],) * 2)
    assert "as observed" in repr(found)


def test_news_equals_that_of_statsmodels(fit, later):
    applied = fit.apply(*later)
    model, params = in_dynamic_factor_mq(fit)
    before, after = model.smooth(params), in_dynamic_factor_mq(applied)[0].smooth(params)
    theirs = after.news(before, impact_date="2009-12", impacted_variable="gdp", comparison_type="previous")
    found, scale = fit.news(applied, "gdp", "2009Q4"), fit.scale.gdp
    expected = theirs.impacts.iloc[0] * scale
    assert found.previous == pytest.approx(fit.mean.gdp + expected["estimate (prev)"], abs=1e-8)
    assert found.updated == pytest.approx(fit.mean.gdp + expected["estimate (new)"], abs=1e-8)
    assert found.revisions == pytest.approx(expected["impact of revisions"], abs=1e-8)
    assert found.releases == pytest.approx(expected["impact of news"], abs=1e-8)
    details = theirs.details_by_impact.droplevel([0, 1])
    assert len(found.to_frame()) == len(details) == 13
    for (name, period), row in found.to_frame().iterrows():
        other, unit = details.loc[period.asfreq("M", "end"), name], fit.scale[name]
        expected = [
            other["forecast (prev)"],
            other["observed"],
            other["news"],
            other["weight"],
            other["impact"],
        ]
        ours = (row - [fit.mean[name], fit.mean[name], 0, 0, 0]) / [unit, unit, unit, scale / unit, scale]
        np.testing.assert_allclose(ours, expected, atol=1e-8)
    revised = found.revised()
    assert len(revised) == 10 and revised.change.to_numpy() == pytest.approx([0.5] * 9 + [-1])
    assert revised.loc["gdp", ["previous", "revised"]].to_numpy().ravel() == pytest.approx(
        QUARTERLY.gdp.iloc[36] + np.array([0, -1])
    )


def test_each_series_revisions_move_the_nowcast_as_they_do_alone(fit, later):
    found = fit.news(fit.apply(*later), "gdp", "2009Q4")
    months = pd.period_range("2000-01", "2009-12", freq="M")
    old, new = on_grid(*vintage(116, 37), months), on_grid(*later, months)
    before, *alone = (
        conditional(fit, old.assign(**{name: new[name].where(old[name].notna())}))[0].gdp.iloc[-1]
        for name in ("b", "a", "gdp")
    )
    moves, table = np.array(alone) - before, found.by_series()
    np.testing.assert_allclose(table.revisions[["a", "gdp"]], moves, atol=1e-8)
    weighted = found.revised().eval("weight * change").groupby(level="series").sum()
    np.testing.assert_allclose(weighted[["a", "gdp"]], moves, atol=1e-8)
    np.testing.assert_allclose(
        table.releases, found.to_frame().impact.groupby(level="series").sum()[table.index]
    )


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from(["2009Q2", "2009Q4"]))
def test_news_adds_up_whatever_is_revised_or_withdrawn(fit, later, seed, period):
    rng = np.random.default_rng(seed)
    monthly, quarterly = (part + rng.normal(size=part.shape) for part in later)
    monthly.iloc[rng.integers(90), rng.integers(6)] = np.nan
    applied = fit.apply(monthly[rng.integers(3) :], quarterly)
    found = fit.news(applied, "gdp", period)
    assert found.previous == pytest.approx(fit.nowcast("gdp", period).value, abs=1e-10)
    assert found.updated == pytest.approx(applied.nowcast("gdp", period).value, abs=1e-10)
    sums = [found.revisions + found.releases, found.to_frame().impact.sum() + found.revised().impact.sum()]
    sums += [found.by_series().impact.sum(), found.by_block().impact.sum()]
    assert sums == pytest.approx([found.updated - found.previous] * 4, abs=1e-10)
    assert found.revised().withdrawn.any() and "The later data lack" in found.summary()


def test_blocks_count_each_series_once(fit, later):
    found = fit.news(fit.apply(*later), "gdp", "2009Q4")
    impacts = found.by_series().impact
    expected = {"real": impacts[BLOCKS["real"]].sum(), "all": impacts[list("def")].sum()}
    assert found.by_block().impact.to_dict() == pytest.approx(expected)
    assert list(found.by_block(dict.fromkeys(impacts.index, "x") | {"a": "y"}).index) == ["y", "x"]
    assert found.plot().patches and found.plot(kind="block").patches and found.after.plot().lines
    assert_regular_plot(found, "series", "block")
    assert_regular_plot(found.after, "nowcast")


def test_no_change_is_no_news(fit):
    found = fit.news(fit.apply(*vintage(116, 37)), "gdp", "2009Q4")
    assert found.releases == found.revisions == 0 and found.to_frame().empty and found.revised().empty
    assert "0 releases" in found.summary() and found.plot()


def test_a_path_is_the_news_of_each_pair(fit, compilations):
    vintages = {f"v{months}": vintage(months, months // 3 - 1) for months in range(112, 121)}
    path = fit.nowcast_path(vintages, "gdp", "2009Q4")
    fits = [fit.apply(*one) for one in vintages.values()]
    for name, before, after in zip(path.news, fits, fits[1:], strict=False):
        pd.testing.assert_frame_equal(
            path.news[name].to_frame(), before.news(after, "gdp", "2009Q4").to_frame()
        )
    table = path.to_frame()
    for parts in (path.by_series(), path.by_block(), table[["revisions", "releases"]][1:]):
        np.testing.assert_allclose(parts.sum(axis=1), table.value.diff()[1:], atol=1e-10)
    last, news = fits[-1].nowcast("gdp", "2009Q4"), fits[-2].news(fits[-1], "gdp", "2009Q4")
    assert list(table.iloc[-1]) == pytest.approx(
        [last.value, last.standard_error, 0, news.updated - news.previous]
    )
    assert (table.standard_error.diff()[1:] < 0).all()
    assert path.plot().lines and path.plot(kind="news").patches
    assert_regular_plot(path, "path", "news")

    compilations.clear()
    assert len(fit.nowcast_path(fits * 20, "gdp", "2009Q4").to_frame()) == 180 and not compilations


@pytest.mark.parametrize(
    ("index", "period"),
    [
        (pd.RangeIndex(120), 122),
        (pd.date_range("2000-01-31", periods=120, freq="ME"), "2010-03"),
        (pd.date_range("2000-01-07", periods=120, freq="7D"), "2002-05-10"),
        (pd.Index([f"t{n}" for n in range(120)]), 3),
    ],
)
def test_any_calendar_has_nowcasts_that_equal_its_forecasts(index, period):
    panel = MONTHLY.set_axis(index)
    plain = jaxdfm.fit_dfm(panel, 2, starts=1)
    found, (low, high) = plain.nowcast("b", period), plain.forecast_interval(3)
    assert found.interval() == pytest.approx((low.b.iloc[-1], high.b.iloc[-1]))
    assert found.plot().lines
    news = plain.apply(panel[:-1]).news(plain, "b", period)
    assert news.updated == pytest.approx(found.value) and list(news.to_frame().loc["a"].index) == [index[-1]]


def test_bad_input_is_named(fit, later):
    far = later[0].shift(240, "M"), later[1].shift(80, "Q")
    other = jaxdfm.fit_dfm(MONTHLY, 2, starts=1)
    for call, message in [
        (lambda: fit.nowcast("GDP", "2009Q4"), "'GDP' is not one of the series. Did you mean gdp"),
        (lambda: fit.nowcast("gdp", "2009-11"), "2009-11 is not the last month of a quarter"),
        (lambda: fit.nowcast("gdp", 2009), "2009 spans several periods"),
        (lambda: fit.nowcast("a", "2009Q4"), "2009Q4 spans several periods of a"),
        (lambda: fit.nowcast("a", "soon"), "'soon' is not a date"),
        (lambda: fit.nowcast("a", "9000-01"), "too far"),
        (lambda: fit.news(later[0], "gdp", "2009Q4"), "fit.apply"),
        (lambda: fit.news(other, "a", "2009-12"), "other series, parameters"),
        (lambda: fit.news(fit.apply(*far), "gdp", "2009Q4"), "calendars do not meet"),
        (lambda: fit.nowcast_path({"May": (later[0].drop(columns="c"), later[1])}, "gdp"), r"May: .*\bc\b"),
        (lambda: fit.nowcast_path([], "gdp"), "empty"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_the_new_york_feds_figures(reference, tmp_path):
    days = ["2016-11-30", "2016-12-16", "2016-12-23"]
    folder = reference / "data" / "nyfed"
    files = new_york_fed.unpacked(folder, tmp_path)
    vintages = {
        day: read_vintage(files[day], spec=folder / "Spec_US_example.xls", start=2000) for day in days
    }
    path = new_york_fed.their_fit(folder, vintages[days[0]]).nowcast_path(vintages, "GDPC1", "2016Q4")
    assert list(path.to_frame().value.round(5)) == [2.80478, 2.41231, 2.41443]
    # Their own split is of a model with a measurement variance of 1e-4.
    assert (path.news[days[2]].revisions, path.news[days[2]].releases) == pytest.approx(
        (0.1101, -0.10799), abs=1e-4
    )


def test_a_parametric_fit_rotates_within_its_model(fit):
    from statsmodels.multivariate.factor_rotation import rotate_factors

    plain = jaxdfm.fit_dfm(MONTHLY, 2, starts=1)
    found = plain.rotate("varimax")
    expected = rotate_factors(plain.loadings.to_numpy(), "varimax", tol=1e-9, max_tries=5000)[0]
    np.testing.assert_allclose(np.sort(abs(found.loadings)), np.sort(abs(expected)), atol=1e-6)
    np.testing.assert_allclose(found.factors @ found.loadings.T, (plain.common - plain.mean) / plain.scale)
    draws = found.bootstrap(40)
    low, high = draws.confidence_interval()
    assert ((low < found.loadings) & (found.loadings < high)).all(axis=None) and (high - low).max(
        axis=None
    ) < 0.5
    for one in draws.replicates[:3]:
        np.testing.assert_allclose(rotate_factors(one, "varimax", tol=1e-9)[0], one, atol=1e-6)
    with pytest.raises(InputError, match="fix every factor"):
        fit.rotate()


def test_vintages_years_apart_have_the_same_news(fit, later):
    """Too many cells differ for the rows of the precision matrix, so each vintage takes passes of its own."""
    earlier = fit.apply(*vintage(102, 33))
    found = earlier.news(fit.apply(*later), "gdp", "2009Q4")
    months = pd.period_range("2000-01", "2009-12", freq="M")
    old, new = on_grid(*vintage(102, 33), months), on_grid(*later, months)
    expected = conditional(fit, new.where(old.notna()))[0]
    table = found.to_frame()
    assert len(table) > 100
    np.testing.assert_allclose(
        table.expected, [expected.loc[at.asfreq("M", "end"), name] for name, at in table.index]
    )
    ends = [conditional(fit, one)[0].gdp.iloc[-1] for one in (old, new)]
    assert (found.previous, found.previous + found.revisions + found.releases) == pytest.approx(ends)


def test_the_precision_kernel_lowers_for_a_gpu(fit):
    problem = fit._problem
    plan = dfm.scheduled(fit.params, problem.values, problem.weights)
    assert_lowers_for_cuda(dfm.precision_times, np.nan_to_num(problem.values)[None], fit.params, plan)
