import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import jaxdfm
from jaxdfm.analysis.dfm._bootstrap import aligned
from jaxdfm.core import dfm
from tests.dfm_reference import conditioned, draw, in_statsmodels
from tests.plot_calls import assert_regular_plot


def test_both_covariances_equal_those_from_statsmodels_derivatives(gappy_fit):
    model, vector = in_statsmodels(gappy_fit.params, gappy_fit.data)
    terms = model.score_obs(vector, approx_complex_step=True)
    # A noise variance and the trace of the dynamics, which no rotation changes.
    contrasts = np.vstack([np.eye(61)[38], np.eye(61)[57] + np.eye(61)[60]])
    order = [4 + place for place in range(57)] + [0, 1, 2, 3]
    information, sandwich = (
        gappy_fit.covariance(kind).to_numpy()[np.ix_(order, order)] for kind in ("information", "sandwich")
    )
    np.testing.assert_allclose(sandwich, information @ terms.T @ terms @ information, atol=1e-9)
    for contrast in contrasts:
        # Moving by V c changes the score by −c, if V inverts the information.
        step = 1e-3 * information @ contrast
        change = model.score(vector + step) - model.score(vector - step)
        np.testing.assert_allclose(change / 2e-3, -contrast, atol=1e-3)
    loadings = gappy_fit.params.loadings[0]
    rule = np.r_[loadings[:, ::-1].ravel(), np.zeros(23)]
    np.testing.assert_allclose(information @ rule, 0, atol=1e-12)


def test_tables_have_the_free_parameters_only(frame):
    fit = jaxdfm.fit_dfm(frame, 2, noise="scalar", dynamics="diagonal", pattern=np.tri(19, 2))
    table, errors = fit.to_frame(level=0.9), fit.standard_errors()
    assert len(table) == fit.parameter_count and table.notna().all(axis=None)
    assert np.isnan(errors.loadings[0, 0, 1]) and np.isnan(errors.dynamics[0, 0, 1])
    row = table.loc[("loading", "s3", "f2")]
    assert (row["estimate"], row["standard_error"]) == (
        fit.loadings.loc["s3", "f2"],
        errors.loadings[0, 3, 1],
    )
    assert row["high"] - row["estimate"] == pytest.approx(1.6448536 * row["standard_error"])
    variance = table.loc[("noise variance", "all", "")]
    assert variance["standard_error"] == pytest.approx(
        variance["estimate"] * np.sqrt(2 / (75 * 17)), rel=0.03
    )
    assert "observed information" in fit.summary().replace("\n", " ")


def test_a_series_on_the_bound_has_no_error_for_its_noise(frame):
    with pytest.warns(jaxdfm.ConvergenceWarning, match="lower bound for s0, s1:"):
        fit = jaxdfm.fit_dfm(frame.assign(s1=2 * frame["s0"]), 2)
    assert list(np.isnan(fit.standard_errors().noise_variance)) == [True, True] + [False] * 17


def test_a_model_that_is_not_identified_has_no_errors(frame):
    pattern = np.c_[np.ones(19), np.arange(19) == 0]
    with pytest.warns(jaxdfm.ConvergenceWarning, match="fewer shocks"):
        fit = jaxdfm.fit_dfm(frame, 2, pattern=pattern, start=dfm.parameters(pattern * [1, 0], 0.0, 1.0))
    with pytest.warns(jaxdfm.ConvergenceWarning, match="not positive definite"):
        assert np.isnan(fit.standard_errors().loadings).all()
    assert "not positive definite" in " ".join(fit.summary().split())


def test_factors_common_component_and_forecasts_are_conditional_moments(gappy_fit):
    fit = gappy_fit
    _, means, variances = conditioned(fit.params, np.vstack([fit.data, np.full((3, 19), np.nan)]))
    np.testing.assert_allclose(fit.factors, means[:75, 19:], atol=1e-9)
    np.testing.assert_allclose(
        fit.factor_interval()[1] - fit.factors, 1.959964 * np.sqrt(variances[:75, 19:]), atol=1e-6
    )
    gaps, mean, scale = fit.data.isna().to_numpy(), fit.mean.to_numpy(), fit.scale.to_numpy()
    np.testing.assert_allclose(fit.common.to_numpy()[gaps], (mean + scale * means[:75, :19])[gaps], atol=1e-8)
    low, _ = fit.forecast_interval(3)
    np.testing.assert_allclose(
        low, mean + scale * (means - 1.959964 * np.sqrt(abs(variances)))[75:, :19], atol=1e-5
    )
    assert list(low.index.astype(str)) == ["2018Q4", "2019Q1", "2019Q2"]
    assert fit.explained.between(0, 1).all()


def test_impulse_responses_are_powers_of_the_dynamics(fit):
    expected = fit.loadings.to_numpy() @ np.linalg.matrix_power(fit.dynamics.to_numpy(), 3)
    np.testing.assert_allclose(fit.impulse_responses(3).loc[3, "f2"], fit.scale * expected[:, 1])


def test_simulation_is_in_the_original_units(fit, frame):
    drawn = fit.simulate(20_000, seed=1)
    np.testing.assert_allclose(drawn.std(), frame.std(), rtol=0.06)
    np.testing.assert_allclose((drawn.mean() - frame.mean()) / frame.std(), 0, atol=0.06)


def test_the_bootstrap_agrees_with_the_information_and_compiles_once(truth, compilations):
    # A clear gap between the factors' strengths keeps the rule for the rotation nearly linear.
    fit = jaxdfm.fit_dfm(draw(truth._replace(loadings=truth.loadings * [1, 0.5]), 75, 3), 2)
    few = fit.bootstrap(3, seed=5)
    fit.forecast(1), fit.to_frame()
    compilations.clear()
    many, turned = fit.bootstrap(150, seed=5), fit.bootstrap(20, align="rotation", seed=6)
    jaxdfm.fit_dfm(fit.data, 2, noise="scalar", seed=1, starts=3, tolerance=1e-6).forecast_interval(7, 0.8)
    fit.to_frame(level=0.5)
    assert not compilations
    pd.testing.assert_frame_equal(few.replicates, many.replicates.iloc[:3])
    assert 0.9 < (many.standard_error / fit.to_frame()["standard_error"]).median() < 1.1
    low, high = many.impulse_response_interval(2)
    assert ((low <= fit.impulse_responses(2)) & (fit.impulse_responses(2) <= high)).all(axis=None)
    assert list(turned.to_frame().columns) == ["estimate", "bias", "standard_error", "low", "high"]


@pytest.mark.parametrize(("turn", "rotate"), [([[0, -1], [1, 0]], False), ([[0.6, 0.8], [0.8, -0.6]], True)])
def test_alignment_undoes_a_change_of_basis(truth, turn, rotate):
    turn = np.array(turn, float)
    moved = truth._replace(loadings=truth.loadings @ turn, dynamics=turn.T @ truth.dynamics @ turn)
    back = aligned(
        dfm.Parameters(*(leaf[None] for leaf in moved)), truth, dfm.restrictions(19, 2), rotate=rotate
    )
    for found, expected in zip(back, truth, strict=True):
        np.testing.assert_allclose(found[0], expected, atol=1e-12)


def test_the_likelihood_ratio_separates_symmetric_from_cyclical_dynamics(fit, frame, truth):
    test = fit.diagonal_dynamics_test()
    diagonal = jaxdfm.fit_dfm(frame, 2, dynamics="diagonal")
    assert test.df == 1 and test.statistic == pytest.approx(2 * (fit.loglik - diagonal.loglik), abs=1e-6)
    for loglik, one in ((test.loglik_full, fit), (test.loglik_diagonal, diagonal)):
        model, vector = in_statsmodels(one.params, one.data)
        assert test.converged and loglik == pytest.approx(model.loglike(vector), abs=1e-4)
    assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 1)) and test.pvalue > 0.01
    assert diagonal.diagonal_dynamics_test().statistic == pytest.approx(test.statistic, abs=1e-5)
    cyclical = draw(truth._replace(dynamics=np.array([[[0.3, 0.6], [-0.6, 0.3]]])), 75, 2)
    assert jaxdfm.fit_dfm(cyclical, 2).diagonal_dynamics_test().pvalue < 1e-6


def test_selection_finds_the_true_model_and_its_fit(fit, frame):
    selection = jaxdfm.select_dfm(frame, 3, 2)
    assert (selection.factors, selection.order) == (2, 1) and selection.bic.shape == (3, 2)
    assert selection.bic.loc[2, 1] == pytest.approx(fit.bic, abs=1e-5)
    np.testing.assert_allclose(selection.best.loadings, fit.loadings, atol=1e-4)
    table = selection.to_frame()
    counts = np.array([19 * r + p * r**2 + 19 - r * (r - 1) // 2 for r, p in table.index])
    np.testing.assert_array_equal(table["parameter_count"], counts)
    np.testing.assert_allclose(table["aic"], -2 * table["loglik"] + 2 * counts)
    np.testing.assert_allclose(selection.bic.stack(), -2 * table["loglik"] + np.log(75) * counts)
    logliks = table["loglik"].unstack().to_numpy()
    assert (np.diff(logliks, axis=0) > 0).all() and (np.diff(logliks, axis=1) > 0).all()
    assert "BIC selects 2 VAR(1)" in selection.summary() and len(selection.plot().lines) == 3
    assert_regular_plot(selection, "bic")


def test_plots(gappy_fit):
    assert_regular_plot(gappy_fit, "factors")
    assert [label.get_text() for label in gappy_fit.plot().get_yticklabels()] == ["f1", "f2"]
    forecast = gappy_fit.plot_forecast("s1", 4).lines[-1]
    np.testing.assert_allclose(forecast.get_ydata(), gappy_fit.forecast(4)["s1"])
