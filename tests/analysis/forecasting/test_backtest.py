"""Backtests against a plain loop of fits and statsmodels' autoregression, and with the future corrupted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

import jaxdfm
from jaxdfm import ConvergenceWarning, DataWarning, InputError
from jaxdfm.analysis.forecasting import backtest, compare_forecasts
from jaxdfm.analysis.forecasting._benchmarks import autoregression
from tests.forecasting_reference import BLOCKS, economy
from tests.plot_calls import assert_regular_plot

MONTHLY, QUARTERLY = economy()
DELAYS = {"c": 1, "d": 1, "e": 2, "gdp": 1}
MODEL = {"blocks": BLOCKS, "noise_order": 1, "starts": 1}


def known_in(month, monthly=MONTHLY, quarterly=QUARTERLY):
    month = pd.Period(month, "M")
    cut = pd.DataFrame({name: values[: month - DELAYS.get(name, 0)] for name, values in monthly.items()})
    return cut, quarterly[quarterly.index.asfreq("M", "end") < month]


def run(monthly=MONTHLY, quarterly=QUARTERLY, **options):
    return backtest(
        monthly, 1, quarterly=quarterly, **{"start": "2008-07", "delays": DELAYS} | MODEL | options
    )


@pytest.fixture(scope="module")
def result():
    return run(horizons=[-1, 0, 1], refit=2)


def test_it_equals_a_loop_of_fits(result):
    for origin, fitted_at in [("2008-07", "2008-07"), ("2009-03", "2009-03"), ("2009-08", "2009-07")]:
        monthly, quarterly = known_in(fitted_at)
        alone = jaxdfm.fit_dfm(monthly, 1, quarterly=quarterly, **MODEL)
        fit, recorded = alone.apply(*known_in(origin)), result.fits.loc[pd.Period(fitted_at)]
        assert recorded["loglik"] == pytest.approx(alone.loglik, abs=1e-3)
        assert (recorded["series"], recorded["at_bound"]) == (7, alone.at_bound.sum())
        past = known_in(origin)[1].gdp
        lags = ar_select_order(past, 4).ar_lags
        for horizon in (0, 1):
            row, period = (
                result.forecasts.loc["gdp", horizon, pd.Period(origin)],
                pd.Period(origin, "Q") + horizon,
            )
            assert row["period"] == period and row["actual"] == QUARTERLY.gdp[period]
            assert row["dfm"] == pytest.approx(fit.nowcast("gdp", period).value, abs=1e-3)
            assert row["ar"] == pytest.approx(AutoReg(past, lags).fit().predict(period, period).iloc[0])
            assert row["mean"] == pytest.approx(past.mean())
    assert len(result.fits) == 9 and result.fits.converged.all()
    # Last quarter's value is out by the first month, so there is never a backcast to make.
    assert list(result.accuracy().index) == [("gdp", 0), ("gdp", 1)]


@pytest.mark.parametrize("options", [{"refit": 1}, {"window": 100, "refit": 4, "intercepts": True}])
def test_nothing_from_after_an_origin_reaches_its_forecast(options):
    options |= {"series": ["gdp", "e"], "horizons": [0, 1], "outliers": 1.5, "end": "2009-06"}
    origin = pd.Period("2009-02")
    rng = np.random.default_rng(0)
    wild = [
        part.reindex(whole.index).fillna(50 + 100 * rng.normal(size=whole.shape) + whole)
        for part, whole in zip(known_in(origin), (MONTHLY, QUARTERLY), strict=True)
    ]
    wild[0].iloc[-6:, 0] = np.nan
    clean, corrupt = (run(*data, **options).forecasts[["dfm", "ar", "mean"]] for data in ((), wild))
    before = clean.index.get_level_values("origin") <= origin
    assert before.sum() == 32
    np.testing.assert_allclose(corrupt[before], clean[before], rtol=1e-9)
    assert (abs(corrupt.dfm - clean.dfm)[~before] > 1e-6).any()
    assert not np.allclose(run(**options | {"outliers": None}).forecasts["mean"], clean["mean"])


def test_a_rolling_window_forgets_what_is_before_it():
    options = {"window": 100, "start": "2009-01", "end": "2009-01"}
    found = run(**options).forecasts.iloc[0]
    monthly, quarterly = known_in("2009-01")
    fit = jaxdfm.fit_dfm(monthly[-100:], 1, quarterly=quarterly["2000Q4":], **MODEL)
    assert (found["dfm"], found["mean"]) == pytest.approx((fit.nowcast("gdp").value, fit.mean.gdp))


def test_real_vintages_give_what_their_delays_give(result):
    vintages = {f"{month}-28": known_in(month) for month in pd.period_range("2008-07", "2009-12", freq="M")}
    vintages["2009-12-28"] = known_in("2009-12", quarterly=QUARTERLY + 1)
    latest, first = (
        backtest(vintages, 1, refit=2, end="2009-06", actual=kind, **MODEL) for kind in ("latest", "first")
    )
    expected = result.forecasts.xs(0, level="horizon")[:12]
    np.testing.assert_allclose(first.forecasts.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-7)
    np.testing.assert_allclose(latest.forecasts.actual, expected.actual + 1)


def test_the_ragged_edge_gives_the_delays(result):
    found = run(*known_in("2009-10"), delays="edge", refit=2, end="2008-12")
    np.testing.assert_allclose(found.forecasts.dfm, result.forecasts.dfm[:6], rtol=1e-7)


def test_accuracy_and_comparison(result):
    errors, made = result.errors.xs(("gdp", 0)), result.forecasts.xs(("gdp", 0))
    np.testing.assert_allclose(errors.dfm, made.actual - made.dfm)
    assert list(made.month) == [1, 2, 3] * 6
    rmse = np.sqrt((errors**2).mean())
    assert list(result.accuracy().iloc[0]) == pytest.approx([18, *rmse, rmse.dfm / rmse.ar])
    assert result.accuracy()["count"]["gdp", 1] == 15
    table = result.accuracy(by_month=True).xs(("gdp", 0))
    assert list(table.index) == [1, 2, 3] and table.dfm[2] == pytest.approx(
        np.sqrt((errors.dfm[1::3] ** 2).mean())
    )
    assert result.accuracy("mae").ar.iloc[0] == pytest.approx(errors.ar.abs().mean())
    assert result.accuracy("bias").ar.iloc[0] == pytest.approx(errors.ar.mean())
    # Three origins share each quarter's shock, and six each next quarter's.
    assert [result.compare(horizon=h, draws=99).horizon for h in (0, 1)] == [3, 6]
    found = result.compare("gdp", 0, month=3, others={"same": result}, draws=99)
    expected = compare_forecasts(errors[2::3].assign(same=errors.dfm), "ar", draws=99)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "3 forecasts cannot be judged" in result.summary()
    with pytest.raises(InputError, match="horizon must be one of 0, 1"):
        result.compare()


def test_a_late_series_joins_when_it_has_enough_values():
    panel = MONTHLY.to_numpy().copy()
    panel[:85, 5] = np.nan
    with pytest.warns(DataWarning, match="too few values in their window: 5"):
        found = backtest(panel, 1, series=0, start=100, step=3, starts=1)
    assert list(found.fits.series) == [5, 5, 6, 6, 6, 6, 6]
    expected = jaxdfm.fit_dfm(panel[:104, :5], 1).forecast(1).iloc[0, 0]
    assert found.forecasts.dfm[0, 1, 103] == pytest.approx(expected, abs=1e-4)


def test_a_fit_that_fails_says_so():
    with pytest.warns(ConvergenceWarning, match="did not converge at 2008-07"):
        run(refit=None, max_iterations=1)


@given(st.integers(0, 999), st.sampled_from([None, 0, 2]))
def test_the_autoregression_is_that_of_statsmodels(seed, order):
    values = economy(60, seed)[0].b.to_numpy()
    lags = ar_select_order(values, 4).ar_lags if order is None else order
    expected = AutoReg(values, lags).fit().forecast(4)
    np.testing.assert_allclose(autoregression(np.r_[np.nan, values, np.nan], 65, order)[-4:], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "gpd"}, "'gpd' is not one of the series"),
        ({"delays": {"z": 1}}, "delays names unknown series: z"),
        ({"delays": {"a": 1}}, "none for the quarterly series gdp"),
        ({"delays": -1}, "delays must be a whole number"),
        ({"series": "a", "horizons": 0}, "nothing to forecast"),
        ({"horizons": 1.5}, "horizons must be whole"),
        ({"start": "2030"}, "No period lies in the window"),
        ({"start": "2000-01"}, "origin 2000-01, gdp has too few"),
        ({"noise_ordr": 1}, "argument noise_ordr"),
        ({"actual": "first"}, "needs real vintages"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["2009-05", "2009-01"], "not in time order"),
        (["2008-01", "2009-05"], "2008-01 has values for 2009-01"),
    ],
)
def test_vintages_cannot_know_the_future(labels, message):
    with pytest.raises(InputError, match=message):
        backtest(dict(zip(labels, map(known_in, ["2009-01", "2009-05"]), strict=True)), 1)


def test_a_plot_names_the_horizon_that_it_shows(result):
    assert_regular_plot(result, "forecasts", "losses")
    assert result.plot().get_title() == "gdp at horizon 0, by origin"
    ax, squares = result.plot(kind="losses", horizon=1), result.errors.xs(("gdp", 1)).dropna() ** 2
    assert ax.get_ylabel() == "gdp at horizon 1"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.cumsum(squares.dfm - squares.ar))
    with pytest.raises(InputError, match="horizon must be one of 0, 1; got 5"):
        result.plot(horizon=5)
