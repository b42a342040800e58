"""The summary figures and tables of a fit, each against its formula in NumPy or against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxdfm
from jaxdfm.analysis.dfm import at_parameters, pose
from tests.dfm_reference import conditioned, in_statsmodels, random_parameters, state_space

# 38 loadings, 4 coefficients and 19 variances, less one rotation.
DIMENSION = 60


def test_the_criteria_penalise_statsmodels_likelihood(fit, gappy_fit):
    for one in (fit, gappy_fit):
        model, vector = in_statsmodels(one.params, one.data)
        deviance = -2 * model.loglike(vector)
        assert one.parameter_count == DIMENSION
        assert one.aic == pytest.approx(deviance + 2 * DIMENSION, abs=1e-4)
        assert one.bic == pytest.approx(deviance + np.log(75) * DIMENSION, abs=1e-4)


def test_excluded_periods_count_in_no_figure_of_fit(frame):
    fit, kept = jaxdfm.fit_dfm(frame, 2, exclude=slice("2010Q1", "2011Q4")), frame.copy()
    kept.loc["2010Q1":"2011Q4"] = np.nan
    np.testing.assert_allclose([fit.mean, fit.scale], [kept.mean(), kept.std()])
    model, vector = in_statsmodels(fit.params, (kept - kept.mean()) / kept.std())
    assert fit.bic == pytest.approx(-2 * model.loglike(vector) + np.log(67) * DIMENSION, abs=1e-4)
    shares = 1 - ((kept - fit.common) ** 2).sum() / ((kept - kept.mean()) ** 2).sum()
    np.testing.assert_allclose(fit.explained, shares)


def test_explained_and_the_factors_future_follow_from_conditional_moments(gappy_fit):
    fit, x = gappy_fit, gappy_fit.data
    _, means, variances = conditioned(fit.params, np.vstack([x, np.full((3, 19), np.nan)]))
    factors, errors = means[:, 19:], np.sqrt(variances[:75, 19:])
    left = x - factors[:75] @ fit.params.loadings[0].T
    np.testing.assert_allclose(fit.explained, 1 - (left**2).sum() / (x**2).sum())
    np.testing.assert_allclose(fit.forecast_factors(3), factors[75:], atol=1e-9)
    np.testing.assert_allclose(fit.factor_interval(0.8), norm.interval(0.8, factors[:75], errors), atol=1e-9)


@pytest.mark.parametrize("kind", ["information", "sandwich"])
def test_the_table_and_the_errors_are_those_of_the_covariance(gappy_fit, kind):
    fit = gappy_fit
    table, errors = fit.to_frame(kind, 0.8), fit.standard_errors(kind)
    np.testing.assert_allclose(table["standard_error"], np.sqrt(np.diag(fit.covariance(kind))))
    for column, tree in (("estimate", fit.params), ("standard_error", errors)):
        expected = np.r_[tree.dynamics.ravel(), tree.loadings.ravel(), tree.noise_variance]
        np.testing.assert_array_equal(table[column], expected)
    expected = norm.interval(0.8, table["estimate"], table["standard_error"])
    np.testing.assert_allclose(table[["low", "high"]].T, expected)


@pytest.mark.parametrize("damping", [1, 0.01])
def test_lags_are_labelled_and_roots_are_those_of_the_state_space_form(frame, damping):
    """The largest root is the factors' once the noise is damped."""
    params = random_parameters(1, 19, 2, order=2, lags=1, noise_order=2)
    params = params._replace(noise_dynamics=damping * params.noise_dynamics)
    problem = pose(frame, 2, order=2, loading_lags=1, noise_order=2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxdfm.analysis.dfm._states.States.loglik", 0.0)  # not needed, and slow to compile
        fit = at_parameters(problem, params)
    design, transition, _ = state_space(params)
    assert fit.largest_root == pytest.approx(abs(np.linalg.eigvals(transition)).max())
    assert fit.dynamics.loc["f1", "f2(-2)"] == params.dynamics[1, 0, 1]
    assert fit.loadings.loc["s4", "f1(-1)"] == params.loadings[1, 4, 0]
    np.testing.assert_array_equal(fit.noise_variance, params.noise_variance)
    responses = [(design @ np.linalg.matrix_power(transition, h))[:, 1] * frame.std() for h in range(5)]
    np.testing.assert_allclose(fit.impulse_responses(4)["f2"], responses)


def test_the_bootstraps_figures_are_those_of_its_draws(fit):
    found = fit.bootstrap(39)
    draws, estimate = found.params, fit.to_frame()["estimate"]
    flat = np.c_[draws.dynamics.reshape(39, -1), draws.loadings.reshape(39, -1), draws.noise_variance]
    np.testing.assert_array_equal(found.replicates, flat)
    # Of 39 draws, the least and the largest are the 2.5% and 97.5% points, and the fourth is the 10% point.
    columns = {"estimate": estimate, "bias": flat.mean(0) - estimate, "standard_error": flat.std(0, ddof=1)}
    pd.testing.assert_frame_equal(
        found.to_frame(), pd.DataFrame(columns | {"low": flat.min(0), "high": flat.max(0)})
    )
    np.testing.assert_allclose(found.confidence_interval(0.8), np.sort(flat, axis=0)[[3, -4]])
    responses = (draws.loadings @ draws.dynamics @ draws.dynamics)[:, 0, :, 1] * fit.scale.to_numpy()[None]
    ends = [end.loc[2, "f2"] for end in found.impulse_response_interval(2, 0.8)]
    np.testing.assert_allclose(ends, np.sort(responses, axis=0)[[3, -4]])
