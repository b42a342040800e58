"""Using a fit on other data, its labels, and the warnings about the data."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import jaxdfm
from jaxdfm import DataWarning
from jaxdfm.analysis.dfm import pose
from jaxdfm.analysis.dfm._calendar import future_periods
from jaxdfm.analysis.dfm._diagnosis import _needs_a_constant
from jaxdfm.core import dfm
from tests.dfm_reference import draw, in_statsmodels


def test_other_data_get_the_filter_and_forecasts_of_statsmodels(fit, truth):
    periods = pd.period_range("1995Q1", periods=110, freq="Q")
    other = pd.DataFrame(1 + 10 * draw(truth, 110, 7), periods, fit.data.columns)
    other.iloc[-2:, :5], other["s7"] = np.nan, np.nan
    applied = fit.apply(other.iloc[:, ::-1])
    model, vector = in_statsmodels(fit.params, (other - fit.mean) / fit.scale)
    model.ssm.tolerance = 0
    peer = model.smooth(vector, cov_type="none")
    assert applied.loglik == pytest.approx(peer.llf) and applied.loadings.equals(fit.loadings)
    np.testing.assert_allclose(applied.filtered_factors, peer.filtered_state.T, atol=1e-9)
    np.testing.assert_allclose(applied.residuals / fit.scale, peer.forecasts_error.T, atol=1e-9)
    np.testing.assert_allclose(applied.forecast_factors(1).iloc[0], peer.predicted_state[:, -1], atol=1e-9)
    errors = other - fit.mean - (fit.params.loadings[0] @ peer.smoothed_state).T * fit.scale.to_numpy()
    explained = 1 - (errors**2).sum(min_count=1) / ((other - fit.mean) ** 2).sum()
    np.testing.assert_allclose(applied.explained, explained)
    assert applied.aic == pytest.approx(-2 * peer.llf + 2 * (len(vector) - 1))
    assert str(applied.forecast(1).index[0]) == "2022Q3" and applied.to_frame().equals(fit.to_frame())


def test_nearby_sizes_share_their_programs_and_keep_their_results(fit, frame, compilations, x64):
    fit.forecast(1)
    compilations.clear()
    smaller = jaxdfm.fit_dfm(frame.iloc[:66, :17], 2)
    smaller.forecast(3), fit.apply(frame.iloc[:70]).forecast(1)
    assert not compilations
    model, vector = in_statsmodels(smaller.params, smaller.data)
    assert smaller.loglik == pytest.approx(model.loglike(vector)) and abs(model.score(vector)).max() < 1e-2


def test_the_result_does_not_depend_on_where_a_fit_pauses_for_interruptions(frame, monkeypatch):
    whole = jaxdfm.fit_dfm(frame, 2, starts=1)
    monkeypatch.setattr("jaxdfm.core.dfm._batches._BRIEF_BYTES", 0)
    np.testing.assert_array_equal(jaxdfm.fit_dfm(frame, 2, starts=1).params.loadings, whole.params.loadings)


def test_outlying_periods_are_named_and_can_be_excluded(fit, frame):
    x, shock = frame.copy(), 25 * fit.loadings["f1"] * fit.scale
    x.loc["2010Q2"] -= shock
    x.loc["2010Q3"] += 0.7 * shock
    with pytest.warns(DataWarning, match="outliers in 2010Q2, 2010Q3 .* exclude"):
        spoilt = jaxdfm.fit_dfm(x, 2)
    mended = jaxdfm.fit_dfm(x, 2, exclude=["2010Q2", pd.Period("2010Q3")])
    assert abs(mended.largest_root - fit.largest_root) < 0.05 < abs(spoilt.largest_root - fit.largest_root)
    assert "outliers in" in spoilt.summary() and "2010Q2, 2010Q3" in " ".join(mended.summary().split())


@pytest.mark.parametrize("level", [2, 4])
def test_a_mean_from_a_short_untypical_sample_is_pointed_out_and_intercepts_mend_it(level):
    """At the higher level the fitted loading is near zero, so the common component shows no shift."""
    truth = dfm.Parameters(np.ones((1, 6, 1)), np.full((1, 1, 1), 0.7), np.full(6, 0.25), np.ones((6, 0)))
    full = draw(truth, 120, 0)
    full[-24:] += level - full[-24:].mean()
    x = np.where((np.arange(120) < 96)[:, None] & (np.arange(6) == 5), np.nan, full)
    with pytest.warns(DataWarning, match="short samples of 5.*intercepts=True"):
        centred = jaxdfm.fit_dfm(x, 1)
    fits = (centred, jaxdfm.fit_dfm(x, 1, intercepts=True))
    biased, mended = (np.sqrt(((one.common[5] - full[:, 5])[:96] ** 2).mean()) for one in fits)
    assert mended < 0.7 and biased > 1.5


def test_a_noise_floor_holds_near_copies_off_zero(frame):
    x = frame.assign(s1=frame["s0"] + 0.01 * frame["s1"])
    fit = jaxdfm.fit_dfm(x, 2, noise_floor=0.05)
    assert fit.converged and fit.at_bound["s0"] and "noise_floor for s0" in " ".join(fit.summary().split())
    assert fit.noise_variance.min() == pytest.approx(0.05 * 74 / 75, rel=1e-4)


TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())


@pytest.mark.quick
@pytest.mark.parametrize(
    "periods",
    [
        pd.period_range("1990-03", periods=90, freq="M")[::3],
        pd.period_range("1990Q1", periods=30, freq="Q"),
        pd.date_range("2010", periods=30, freq="MS") + pd.Timedelta(days=14),
        *(
            pd.date_range("2010", periods=30, freq=step)
            for step in ("MS", "QE", "YS", "BME", "B", "W", "5min")
        ),
        pd.date_range(end="2024-03-11", periods=30, freq="D", tz="America/New_York"),
        pd.Index(range(1900, 2050, 5)),
    ],
)
def test_forecasts_continue_the_calendar(periods):
    known = periods[np.arange(len(periods) - 2).tolist()]
    known = pd.DatetimeIndex(known, freq=None) if isinstance(known, pd.DatetimeIndex) else known
    assert future_periods(known, 2).equals(periods[-2:])


def test_forecasts_pass_a_skipped_midnight_and_keep_holidays_when_saved(fit, frame, tmp_path):
    days = pd.date_range(end="2024-09-07", periods=9, freq="D", tz="America/Santiago")
    assert list(future_periods(days, 2).day) == [8, 9]
    trading = frame.set_axis(pd.date_range(end="2024-07-03", periods=75, freq=TRADING))
    jaxdfm.fit_dfm(trading, 2).save(tmp_path / "fit")
    assert list(jaxdfm.load_dfm(tmp_path / "fit").forecast(2).index.day) == [5, 8]


def test_a_quarterly_series_is_judged_against_the_sums_of_its_factors():
    """Its growth over a stretch of high factors is 9 times their level, all of which centring removes."""
    factors = np.random.default_rng(0).normal(size=(120, 1)) + 2 * (np.arange(120) >= 60)[:, None]
    noise = np.random.default_rng(1).normal(size=(120, 3))
    x = pd.DataFrame(factors + noise, pd.period_range("2000-01", periods=120, freq="M"), list("abq"))
    x["q"] = (np.convolve(factors[:, 0], [1, 2, 3, 2, 1])[:120] + noise[:, 2]) * np.r_[
        [np.nan] * 66, [np.nan, np.nan, 1] * 18
    ]
    for demean in (True, False):
        assert _needs_a_constant(pose(x, 1, quarterly=["q"], demean=demean, quiet=True), factors, 2) == demean
