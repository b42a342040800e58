import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.arima.model import ARIMA

import jaxdfm
from jaxdfm import ConvergenceWarning, DataWarning, InputError
from jaxdfm.core import dfm
from tests.dfm_reference import conditioned, draw, in_statsmodels, random_parameters, with_gaps


def gain_of_statsmodels(fit):
    """How far statsmodels' optimiser climbs from our estimate, once it agrees on the likelihood there."""
    model, vector = in_statsmodels(fit.params, fit.data)
    assert model.loglike(vector) == pytest.approx(fit.loglik, rel=1e-8)
    with warnings.catch_warnings(action="ignore"):
        return model.loglike(model.fit(vector, maxiter=2, disp=False, return_params=True)) - fit.loglik


@pytest.mark.quick
def test_the_result_is_labelled_and_follows_the_identification_rule(fit, frame, x64):
    assert (
        fit.converged
        and fit.starts == 1
        and not (fit.at_bound.any() or fit.near_unit_root or fit.singular_shocks)
    )
    pd.testing.assert_frame_equal(fit.data, (frame - frame.mean()) / frame.std())
    assert dfm.kalman_loglik(fit.params, fit.data) == pytest.approx(fit.loglik, rel=1e-12)
    assert fit.bic == pytest.approx(-2 * fit.loglik + np.log(75) * (38 - 1 + 4 + 19))
    gram = (fit.loadings.T @ fit.loadings).to_numpy()
    assert abs(gram[0, 1]) < 1e-12 and gram[0, 0] > gram[1, 1] and (fit.loadings.sum() > 0).all()
    assert fit.factors.index.equals(frame.index) and list(fit.dynamics.columns) == ["f1(-1)", "f2(-1)"]
    assert "2 VAR(1) factors" in repr(fit)


def test_statsmodels_cannot_improve_the_maximum(fit, gappy_fit):
    assert gain_of_statsmodels(fit) < 1e-6
    assert gain_of_statsmodels(gappy_fit) < 1e-6


def test_ar_noise_with_gaps_reaches_the_maximum_and_forecasts_exactly():
    truth = random_parameters(3, 6, 1, order=2, noise_order=2)
    x = draw(truth, 80, 4)
    x[:6, 0], x[-5:, 1], x[-2, 2], x[20:30, 3], x[[-4, -2, -1], 4] = (np.nan,) * 5
    fit = jaxdfm.fit_dfm(x, 1, 2, noise_order=2)
    assert fit.converged and gain_of_statsmodels(fit) < 1e-6
    _, means, variances = conditioned(fit.params, np.vstack([fit.data, np.full((4, 6), np.nan)]))
    low, high = fit.forecast_interval(4, level=0.6826894921370859)
    np.testing.assert_allclose((fit.forecast(4) - fit.mean) / fit.scale, means[-4:, :6], atol=1e-9)
    np.testing.assert_allclose((high - low) / 2 / fit.scale, np.sqrt(variances[-4:, :6]), atol=1e-9)
    assert list(low.index) == [80, 81, 82, 83]
    # A series with fewer values than its noise has lags is forecast from what there is.
    x[:-1, 5] = np.nan
    short = fit.apply(x)
    _, means, variances = conditioned(fit.params, np.vstack([short.data, np.full((1, 6), np.nan)]))
    low = short.forecast_interval(1, level=0.6826894921370859)[0]
    np.testing.assert_allclose(
        (low - fit.mean) / fit.scale, (means - abs(variances) ** 0.5)[-1:, :6], atol=1e-9
    )


def test_the_euro_area_maxima_in_any_column_order(reference):
    growth = np.log(pd.read_csv(reference / "data/euro19_gdp.csv", index_col=0)).diff().dropna()
    with warnings.catch_warnings(action="ignore", category=jaxdfm.JaxdfmWarning):
        table = jaxdfm.select_dfm(growth, 2, 1, noise="scalar").to_frame()
        fits = [
            jaxdfm.fit_dfm(x, 2, noise="scalar")
            for x in (growth, growth.sample(frac=1, axis=1, random_state=0))
        ]
    assert table.loc[(1, 1), "loglik"] == pytest.approx(-1659.008, abs=1e-3)
    assert table.loc[(1, 1), "bic"] == pytest.approx(3408.68, abs=0.01)
    assert fits[0].loglik > -1606.496 - 1e-3 and fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)
    model, vector = in_statsmodels(fits[0].params, fits[0].data)
    assert model.loglike(vector) == pytest.approx(fits[0].loglik, rel=1e-8)
    np.testing.assert_allclose(fits[1].loadings.loc[growth.columns], fits[0].loadings, atol=1e-4)


def test_the_search_finds_a_maximum_that_principal_components_miss():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(75, 19))
    x[:, :8] += rng.normal(size=(75, 1))
    x[:, 8:16] += rng.normal(size=(75, 1))
    x[:, 16:] = rng.normal(size=(75, 1)) + 0.1 * x[:, 16:]
    searched, reordered = jaxdfm.fit_dfm(x, 2, starts=12), jaxdfm.fit_dfm(x[:, ::-1], 2)
    assert searched.loglik > jaxdfm.fit_dfm(x, 2, starts=1).loglik + 10
    assert reordered.starts == 12 and reordered.loglik == pytest.approx(searched.loglik, abs=1e-6)


def test_units_change_the_likelihood_by_the_jacobian_only(fit, frame):
    units = np.logspace(-8, 8, 19)
    raw = jaxdfm.fit_dfm(frame * units, 2, standardize=False)
    assert raw.loglik == pytest.approx(fit.loglik - 75 * np.log(frame.std() * units).sum(), abs=1e-6)
    np.testing.assert_allclose(raw.common / units, fit.common, atol=1e-3)
    assert jaxdfm.fit_dfm(frame * 1e200, 2).loglik == pytest.approx(fit.loglik, abs=1e-6)


def test_the_whittle_fit_maximises_the_whittle_likelihood(fit, frame, x64):
    whittle = jaxdfm.fit_dfm(frame, 2, likelihood="whittle")
    assert whittle.loglik == pytest.approx(float(dfm.whittle_loglik(whittle.params, fit.data)), rel=1e-12)
    assert whittle.loglik > dfm.whittle_loglik(fit.params, fit.data)
    np.testing.assert_allclose(whittle.common, fit.common, atol=0.05 * frame.std().max())


def test_restrictions_hold_and_lower_the_likelihood(fit, frame):
    pattern = pd.DataFrame({"local": np.arange(19) < 12, "global": True}, frame.columns).iloc[::-1]
    restricted = jaxdfm.fit_dfm(frame, 2, pattern=pattern, dynamics="diagonal", noise="scalar")
    assert (
        restricted.converged
        and restricted.loglik < fit.loglik
        and restricted.parameter_count == 12 + 19 + 2 + 1
    )
    assert ((restricted.loadings != 0) == pattern.iloc[::-1]).all(axis=None)
    assert np.count_nonzero(restricted.dynamics) == 2 and restricted.noise_variance.nunique() == 1
    triangular = jaxdfm.fit_dfm(frame, 2, pattern=[["free", 0]] + [["free", "free"]] * 18)
    assert triangular.loglik == pytest.approx(fit.loglik, abs=1e-6) and triangular.bic == pytest.approx(
        fit.bic
    )


def test_lagged_loadings_of_a_white_noise_factor_are_recovered():
    truth = random_parameters(5, 6, 1, order=0, lags=1)
    fit = jaxdfm.fit_dfm(draw(truth, 2000, 6), 1, 0, loading_lags=1, standardize=False)
    np.testing.assert_allclose(fit.params.loadings, truth.loadings * np.sign(truth.loadings.sum()), atol=0.12)
    responses = fit.impulse_responses(2).to_numpy()
    np.testing.assert_allclose(responses, np.vstack([fit.params.loadings[..., 0], np.zeros(6)]))
    assert fit.forecast(2).shape == (2, 6) and fit.largest_root == 0


def test_one_series_and_one_factor():
    x = draw(dfm.Parameters(np.ones((1, 1, 1)), np.full((1, 1, 1), 0.8), np.ones(1), np.ones((1, 0))), 300, 0)
    fit = jaxdfm.fit_dfm(x[:, 0], 1)
    # An AR(1) factor plus noise is an ARMA(1, 1).
    arma = ARIMA(fit.data.to_numpy(), order=(1, 0, 1), trend="n").fit()
    assert fit.converged and fit.loglik == pytest.approx(arma.llf, abs=1e-4)
    assert ((fit.forecast(1) - fit.mean) / fit.scale).iloc[0, 0] == pytest.approx(
        arma.forecast(1)[0], abs=1e-3
    )


def test_noiseless_data_are_flagged(truth):
    x = draw(truth._replace(noise_variance=np.zeros(19)), 75, 0)
    with pytest.warns(ConvergenceWarning, match="lower bound"):
        fit = jaxdfm.fit_dfm(x, 2)
    assert fit.at_bound.all() and fit.converged and np.isfinite(fit.forecast_interval(2)).all()
    np.testing.assert_allclose(fit.common, x, atol=1e-4)


def test_a_factor_that_is_a_lag_of_another_is_flagged():
    rng = np.random.default_rng(0)
    trouble = []
    for _ in range(4):
        shocks = rng.normal(size=76)
        x = np.c_[shocks[1:], shocks[:-1]] @ rng.normal(size=(2, 19)) + rng.normal(size=(75, 19))
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = jaxdfm.fit_dfm(x, 2)
        assert fit.converged and fit.singular_shocks == any(
            "fewer shocks" in str(one.message) for one in caught
        )
        trouble.append(fit.singular_shocks)
    assert any(trouble)  # the truth is on the bound, so about half of the estimates are


@pytest.mark.parametrize("likelihood", ["exact", "whittle"])
def test_trends_are_flagged(frame, likelihood):
    x = frame + np.outer(np.arange(75), np.linspace(5, 20, 19))
    with pytest.warns(jaxdfm.JaxdfmWarning) as caught:
        fit = jaxdfm.fit_dfm(x, 2, likelihood=likelihood)
    assert {DataWarning, ConvergenceWarning} == {one.category for one in caught}
    assert fit.near_unit_root and fit.largest_root < 1 and np.isfinite(fit.forecast(3)).all(axis=None)


def test_skipped_periods_are_pointed_out(frame):
    with pytest.warns(DataWarning, match="holes, after 2002Q2"):
        jaxdfm.fit_dfm(frame.set_axis(pd.period_range("2000Q1", periods=76, freq="Q").delete(10)), 2)


def test_the_iteration_limit_is_flagged_and_a_fit_can_go_on(fit, frame):
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        early = jaxdfm.fit_dfm(frame, 2, max_iterations=1)
    assert (
        not early.converged
        and early.iterations == 1
        and early.loglik < fit.loglik
        and "not converged" in repr(early)
    )
    assert jaxdfm.fit_dfm(frame, 2, start=early.params).loglik == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 0}, "factors must be"),
        ({"factors": 20}, "only 19 series"),
        ({"order": -1}, "order must be"),
        ({"order": 40}, "too few for a VAR"),
        ({"noise": "full"}, "noise must be"),
        ({"likelihood": "whittle"}, "gaps in s0.*likelihood='exact'"),
        ({"noise_order": 70}, "Too few observations"),
        ({"pattern": np.ones((2, 19))}, "series × factors"),
        ({"pattern": np.full((19, 2), 0.5)}, 'only "free"'),
        ({"pattern": np.tile([1, 0], (19, 1))}, "factor 2"),
        ({"pattern": pd.DataFrame(np.ones((19, 2)))}, "no row for s0"),
        ({"tolerance": 0}, "tolerance"),
        ({"start": random_parameters(0, 19, 1)}, "shapes"),
        ({"start": random_parameters(0, 19, 2)._replace(dynamics=np.eye(2)[None])}, "stationary"),
    ],
)
def test_bad_arguments_are_named(frame, options, message):
    x = pd.DataFrame(with_gaps(frame.to_numpy(), 0), frame.index, frame.columns)
    with pytest.raises(InputError, match=message):
        jaxdfm.fit_dfm(x, **{"factors": 2} | options)


def test_work_that_cannot_fit_in_memory_is_refused(fit, monkeypatch):
    with pytest.raises(InputError, match="fewer draws"):
        fit.bootstrap(10**12)
    monkeypatch.setattr("jaxdfm._runtime._calls.device_memory", lambda: 1000)
    with pytest.raises(InputError, match="This fit needs"):
        jaxdfm.fit_dfm(fit.data, 2)


def test_float32_end_to_end(fit, frame):
    single = jaxdfm.fit_dfm(frame, 2, dtype="float32")
    assert single.converged and single.params.loadings.dtype == np.float32
    assert single.loglik == pytest.approx(fit.loglik, abs=0.01)
    np.testing.assert_allclose(single.to_frame(), fit.to_frame(), atol=5e-3)
    gaps = np.subtract(single.forecast_interval(3), fit.forecast_interval(3))
    np.testing.assert_allclose(gaps / fit.scale.to_numpy(), 0, atol=5e-3)
