"""Quarterly series, blocks, intercepts and excluded periods. One model serves nearly all tests."""

import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm import InputError
from jaxdfm.core import dfm
from tests.dfm_reference import (
    by_quarter,
    conditioned,
    draw,
    in_dynamic_factor_mq,
    joint_covariance,
    random_parameters,
)

NAMES = [f"m{i}" for i in range(6)] + ["gdp", "costs"]
BLOCKS = {"global": NAMES, "real": ["m0", "m1", "m2", "m3", "gdp"]}
OPTIONS = {"order": {"global": 2}, "noise_order": 1, "blocks": BLOCKS, "intercepts": True, "starts": 1}
MONTHS = pd.period_range("2005-01", periods=119, freq="M")


@pytest.fixture(scope="module")
def table():
    truth = random_parameters(1, 8, 2, noise_order=1)
    loadings = (1 + abs(truth.loadings)) * np.c_[np.ones(8), [1, -1, 1, -1, 0, 0, 1, 0]]
    truth = truth._replace(loadings=loadings, dynamics=np.diag([0.6, 0.3])[None])
    x = by_quarter(draw(truth, 119, 2), dfm.aggregation_weights(["growth"] * 2))
    x[:30, 1], x[-2:, 2], x[40:42, 3], x[[50, 116], 7] = (np.nan,) * 4
    return pd.DataFrame(5 + 2 * x, MONTHS, NAMES)


@pytest.fixture(scope="module")
def frames(table):
    quarterly = table[["gdp", "costs"]].iloc[2::3]
    return table.iloc[:, :6], quarterly.set_axis(quarterly.index.asfreq("Q"))


@pytest.fixture(scope="module")
def mixed(frames):
    return jaxdfm.fit_dfm(frames[0], quarterly=frames[1], **OPTIONS)


def test_likelihood_smoother_filter_and_forecasts_equal_dynamic_factor_mq(mixed):
    model, vector = in_dynamic_factor_mq(mixed)
    peer, close = model.smooth(vector, cov_type="none"), {"atol": 1e-8, "rtol": 0}
    assert mixed.converged and mixed.loglik == pytest.approx(peer.llf, abs=1e-8)
    np.testing.assert_allclose(mixed.factors, peer.factors.smoothed[["global", "real"]], **close)
    np.testing.assert_allclose(mixed.filtered_factors, peer.factors.filtered[["global", "real"]], **close)
    np.testing.assert_allclose(mixed.residuals / mixed.scale, peer.forecasts_error.T, **close)
    ahead, (low, high) = peer.get_forecast(7), mixed.forecast_interval(7, level=0.6826894921370859)
    np.testing.assert_allclose((mixed.forecast(7) - mixed.mean) / mixed.scale, ahead.predicted_mean, **close)
    np.testing.assert_allclose((high - low) / 2 / mixed.scale, ahead.se_mean, **close)
    assert mixed.forecast(7).index.equals(ahead.predicted_mean.index)
    _, means, _ = conditioned(
        mixed.params, np.pad(mixed.data, ((0, 2), (0, 0)), constant_values=np.nan), mixed._problem.weights
    )
    np.testing.assert_allclose(mixed.forecast_factors(2), means[-2:, 8:], **close)


def test_the_estimate_is_a_maximum_in_every_parameter_and_intercept(mixed):
    model, vector = in_dynamic_factor_mq(mixed)
    scores = model.score_obs(vector)
    # What a step in each parameter would gain, in log-likelihood.
    assert (scores.sum(axis=0) ** 2 / (scores**2).sum(axis=0) / 2).max() < 1e-7
    for name in ("m1", "gdp"):
        for shift in (-0.01, 0.01):
            data = mixed.data * mixed.scale + mixed.mean
            assert mixed.apply(data.assign(**{name: data[name] + shift})).loglik < mixed.loglik


def test_blocks_are_independent_and_have_their_own_orders(mixed):
    assert (mixed.loadings["real"] != 0).tolist() == [name in BLOCKS["real"] for name in NAMES]
    assert (mixed.dynamics != 0).to_numpy().tolist() == [[1, 0, 1, 0], [0, 1, 0, 0]]
    count = 8 + 5 + 3 + 3 * 8
    assert mixed.parameter_count == count and mixed.aic == pytest.approx(2 * count - 2 * mixed.loglik)
    with pytest.raises(InputError, match="in one block"):
        mixed.diagonal_dynamics_test()


@pytest.mark.slow
def test_standard_errors_equal_those_of_the_dense_likelihood_and_of_the_bootstrap(mixed):
    table, seen = mixed.to_frame(), mixed.data.notna().to_numpy()
    np.testing.assert_allclose(table["estimate"].iloc[-8:], mixed.mean)
    # For the means, the information is that of generalised least squares.
    covariance = joint_covariance(mixed.params, 119, mixed._problem.weights)[:, :8, :, :8][seen][:, seen]
    design = np.eye(8)[np.nonzero(seen)[1]] / mixed.scale.to_numpy()
    information = np.linalg.inv(mixed.covariance())[-8:, -8:]
    np.testing.assert_allclose(information, design.T @ np.linalg.solve(covariance, design), atol=1e-7)
    ratios = mixed.bootstrap(60).standard_error / table["standard_error"]
    assert 0.85 < ratios.median() < 1.15 and ratios.iloc[-8:].between(0.7, 1.4).all()
    assert "2 of them quarterly" in mixed.summary()


def test_simulation_and_responses_aggregate_the_months(mixed, table):
    drawn = mixed.simulate(30_000)
    assert (drawn["gdp"].notna() == (drawn.index.month % 3 == 0)).all()
    variances = np.diag(joint_covariance(mixed.params, 1, mixed._problem.weights)[0, :8, 0, :8])
    np.testing.assert_allclose(drawn.std() / mixed.scale, variances**0.5, rtol=0.04)
    responses = mixed.impulse_responses(6)["real"] / mixed.scale / mixed.loadings["real"]
    np.testing.assert_allclose(responses["gdp"], np.convolve(responses["m0"], [1, 2, 3, 2, 1])[:7])


def test_every_way_to_date_quarters_gives_the_same_panel(mixed, table, frames):
    monthly, quarterly = frames
    for index in (quarterly.index.to_timestamp(), quarterly.index.to_timestamp(how="end"), MONTHS[2::3]):
        applied = mixed.apply(monthly.to_timestamp(), quarterly.set_axis(index))
        pd.testing.assert_frame_equal(applied.data, mixed.data)
    assert mixed.apply(table.iloc[:, ::-1]).loglik == pytest.approx(mixed.loglik, abs=1e-9)


def test_a_saved_fit_applies_to_new_data_with_unpublished_series(mixed, table, tmp_path):
    later = table.iloc[20:].assign(m4=np.nan, other=1.0)
    mixed.save(tmp_path / "fit")
    jaxdfm.load_dfm(tmp_path / "fit").apply(later).save(tmp_path / "applied")
    loaded = jaxdfm.load_dfm(tmp_path / "applied")
    assert loaded._problem.blocks.equals(mixed._problem.blocks) and loaded.mean.equals(mixed.mean)
    future = np.pad(loaded.data, ((0, 2), (0, 0)), constant_values=np.nan)
    loglik, means, variances = conditioned(mixed.params, future, mixed._problem.weights)
    assert loaded.loglik == pytest.approx(loglik) and loaded.data.index.equals(later.index)
    low, _ = loaded.forecast_interval(2, level=0.6826894921370859)
    np.testing.assert_allclose((low - mixed.mean) / mixed.scale, means[-2:, :8] - variances[-2:, :8] ** 0.5)
    assert "does not use other" in " ".join(mixed.apply(later).summary().split())


def test_excluded_periods_are_not_estimated_on_but_filtered_through(table):
    options = OPTIONS | {"quarterly": ["gdp", "costs"]}
    wild, blank = table.copy(), table.copy()
    wild.loc["2010-04":"2010-05"] -= 100
    wild.loc["2010-06", "gdp"] -= 500
    blank.loc["2010-04":"2010-05"], blank.loc["2010-06", ["gdp", "costs"]] = np.nan, np.nan
    fit = jaxdfm.fit_dfm(wild, exclude=slice("2010-04", "2010-05"), **options)
    without = jaxdfm.fit_dfm(blank, **options)
    assert fit.loglik == pytest.approx(without.loglik, abs=1e-6) == fit.apply(wild).loglik
    np.testing.assert_allclose(fit.factors, without.apply(wild).factors, atol=1e-3)
    assert fit.factors.loc["2010-04", "global"] < -10


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, q: {"quarterly": q.set_axis(q.index - 100)}, "calendars do not meet"),
        (lambda x, q: {"quarterly": q.set_axis(MONTHS[1:-1:3])}, "gdp has a value in 2005-02"),
        (lambda x, q: {"quarterly": q.reset_index(drop=True)}, "rows of quarterly are labelled 0"),
        (lambda x, q: {"quarterly": q.rename(columns={"gdp": "m0"})}, "m0 stand in both"),
        (lambda x, q: {"quarterly": ["m0"]}, "m0 has a value in 2005-01"),
        (lambda x, q: {"quarterly": ["gnp"]}, "unknown series: gnp"),
        (lambda x, q: {"x": x.iloc[::3].set_axis(x.index[::3].asfreq("Q"))}, "one row for each month"),
        (lambda x, q: {"aggregation": {"gdp": "mean"}}, "aggregation of gdp must be"),
        (lambda x, q: {"aggregation": {"m0": "sum"}}, "aggregation names m0"),
        (lambda x, q: {"blocks": {"a": NAMES[1:]}}, "No block holds m0"),
        (lambda x, q: {"blocks": {"a": [*NAMES, "m9"]}}, "block 'a' names unknown series: m9"),
        (lambda x, q: {"blocks": BLOCKS, "factors": {"real": 6}}, "fewer series than factors: real"),
        (lambda x, q: {"blocks": BLOCKS, "order": {"soft": 2}}, "order names soft"),
        (lambda x, q: {"blocks": BLOCKS, "pattern": np.ones((8, 1))}, "not both"),
        (lambda x, q: {"exclude": ["2010", "2020Q2"]}, "exclude names '2020Q2'"),
        (lambda x, q: {"noise_floor": 2}, "noise_floor must be"),
        (lambda x, q: {"likelihood": "whittle"}, "likelihood='exact'"),
    ],
)
def test_bad_arguments_are_named(frames, change, message):
    with pytest.raises(InputError, match=message):
        jaxdfm.fit_dfm(**{"x": frames[0], "factors": 1, "quarterly": frames[1]} | change(*frames))


def test_new_data_that_do_not_suit_the_model_are_named(mixed, fit, frame, frames):
    with pytest.raises(InputError, match=r"lack gdp, costs.*in quarterly"):
        mixed.apply(frames[0])
    with pytest.raises(InputError, match="lack s3"):
        fit.apply(frame.drop(columns="s3"))
    with pytest.raises(InputError, match="91 days apart, but these are 31"):
        fit.apply(frame.set_axis(MONTHS[:75]))
    with pytest.warns(jaxdfm.DataWarning, match="holes, after 2002Q2"):
        fit.apply(frame.drop(frame.index[10]))
    with pytest.raises(InputError, match="without quarterly series"):
        fit.apply(frame, frames[1])
