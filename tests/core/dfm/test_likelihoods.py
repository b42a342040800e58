import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

from jaxdfm import InputError
from jaxdfm.core import dfm
from jaxdfm.core.dfm._kalman import loglik_terms, prepared
from tests.dfm_reference import (
    by_quarter,
    compiled,
    conditioned,
    draw,
    in_statsmodels,
    joint_covariance,
    random_parameters,
    state_space,
    with_gaps,
)

pytestmark = pytest.mark.usefixtures("x64")
SEEDS = st.integers(0, 2**16)


@pytest.mark.parametrize("noise_order", [pytest.param(0, marks=pytest.mark.quick), 2])
@pytest.mark.parametrize("gaps", [False, True])
def test_exact_likelihood_equals_statsmodels(noise_order, gaps):
    params = random_parameters(0, 4, 2, order=2, noise_order=noise_order)
    x = with_gaps(draw(params, 30, 1), 2) if gaps else draw(params, 30, 1)
    model, vector = in_statsmodels(params, x)
    model.ssm.tolerance = 0
    assert dfm.kalman_loglik(params, x) == pytest.approx(model.loglike(vector), rel=1e-10)


@given(SEEDS, st.floats(0, 0.9))
def test_any_pattern_of_gaps_gives_the_joint_normal_density(seed, share):
    params = random_parameters(seed, 4, 2, order=2, noise_order=2)
    x = with_gaps(draw(params, 30, seed), seed, share)
    assert dfm.kalman_loglik(params, x, max_gaps=4) == pytest.approx(conditioned(params, x)[0], rel=1e-9)


@pytest.mark.parametrize(
    ("noise_order", "lags", "kinds"), [(0, 1, ["sum", "end"]), (3, 0, ["average", "growth"])]
)
@given(SEEDS, st.floats(0, 0.5))
def test_quarterly_series_and_gaps_without_slots_give_the_joint_normal_density(
    noise_order, lags, kinds, seed, share
):
    params, weights = random_parameters(seed, 5, 1, 2, lags, noise_order), dfm.aggregation_weights(kinds)
    x = with_gaps(by_quarter(draw(params, 20, seed), weights, seed % 3), seed, share)
    # One layout, with a reach beyond the least, serves every pattern.
    found = dfm.kalman_loglik(params, x, weights=weights, layout=dfm.Layout(8, 5, 64, 4))
    assert found == pytest.approx(conditioned(params, x, weights)[0], rel=1e-9)


@given(SEEDS, st.floats(0, 0.6), st.integers(0, 3), st.integers(0, 2))
def test_a_layout_has_room_for_its_panel(seed, share, noise_order, quarterly):
    params, weights = (
        random_parameters(seed, 7, 2, 1, 0, noise_order),
        dfm.aggregation_weights(["growth"] * quarterly),
    )
    x = with_gaps(
        by_quarter(np.ones((200, 7)), weights, seed % 3) if quarterly else np.ones((200, 7)), seed, share
    )
    for max_gaps in (None, 7):
        assert np.isfinite(dfm.scheduled(params, x, weights, max_gaps=max_gaps).constants).all()


def test_empty_periods_add_no_state_and_one_long_gap_adds_one():
    missing, model = np.zeros((700, 120), bool), dfm.restrictions(120, 4, 2, noise_order=1)
    missing[300] = True
    assert dfm.layout_for(missing, model)[:2] == (2, 0)
    missing[400:500, 7] = True
    assert dfm.layout_for(missing, model)[:2] == (2, 1)


def test_any_cell_has_its_conditional_mean_variance_and_weights():
    params, weights = random_parameters(0, 5, 1, noise_order=1), dfm.aggregation_weights(["end", "growth"])
    x = with_gaps(by_quarter(draw(params, 21, 1), weights), 2)
    x[-4:] = np.nan
    _, means, variances = conditioned(params, x, weights)
    layout = dfm.Layout(4, 5, 64, 4)
    np.testing.assert_allclose(dfm.cell_means(params, x, weights, layout=layout), means[:, :5], atol=1e-10)
    for place in [(20, 4), (17, 3), (10, 1), (0, 0), (5, 2)]:
        found = dfm.cell(params, x, *place, weights, layout=layout)
        np.testing.assert_allclose(found[:2], (means[place], variances[place]), atol=1e-10)
        assert np.nansum(found.weights * (x + 1)) == pytest.approx(
            conditioned(params, x + 1, weights)[1][place]
        )
    x[3, 4] = x[2, 4] = 1
    assert np.isnan(dfm.cell(params, x, 20, 4, weights, layout=layout).mean)


def test_ragged_edges_need_no_slots_and_too_few_slots_give_nan():
    params = random_parameters(3, 4, 2, order=2, noise_order=2)
    x = draw(params, 30, 4)
    x[:7, 0], x[-5:, 1], x[1:, 2] = np.nan, np.nan, np.nan
    assert dfm.kalman_loglik(params, x, max_gaps=0) == pytest.approx(conditioned(params, x)[0], rel=1e-10)
    x[10, 3] = np.nan
    assert np.isnan(dfm.kalman_loglik(params, x, max_gaps=0))


def test_a_traced_panel_takes_the_path_that_its_gaps_need():
    params = random_parameters(5, 3, 1, noise_order=1)
    panels = np.stack([draw(params, 10, 6), with_gaps(draw(params, 10, 7), 8)])
    values = compiled(jax.vmap(dfm.kalman_loglik, (None, 0)))(params, panels)
    np.testing.assert_allclose(values, [conditioned(params, x)[0] for x in panels], rtol=1e-10)


def test_smoother_and_prediction_errors_with_lagged_loadings_and_large_blocks():
    params = random_parameters(9, 9, 2, lags=1, noise_order=1)
    x = with_gaps(draw(params, 12, 10), 11)
    _, means, variances = conditioned(params, x)
    smoothed = dfm.smooth(params, x)
    np.testing.assert_allclose(smoothed.factors, means[:, 9:], atol=1e-10)
    np.testing.assert_allclose(np.diagonal(smoothed.covariance, 0, 1, 2), variances[:, 9:], atol=1e-10)
    common = means[1:, 9:] @ params.loadings[0].T + means[:-1, 9:] @ params.loadings[1].T
    np.testing.assert_allclose(np.asarray(smoothed.common)[1:], common, atol=1e-10)
    terms = compiled(lambda x: loglik_terms(*prepared(params, x, dfm.scheduled(params, x))))(x)
    np.testing.assert_allclose(np.cumsum(terms), [conditioned(params, x[: t + 1])[0] for t in range(12)])


def test_the_smoother_is_stable_when_the_shocks_are_nearly_dependent():
    first = [[1.119, -0.6575, 0.001884], [1.036, -0.5461, 0.03421], [31.15, -59.55, 1.465]]
    second = [[-0.1323, -0.09497, -0.002407], [-1.385, 2.39, -0.03002], [-24.95, 52.54, -0.4981]]
    params = random_parameters(0, 6, 3)
    params = params._replace(loadings=params.loadings * [1, 1, 0.01], dynamics=np.array([first, second]))
    x = draw(params, 100, 1)
    variances = np.diagonal(dfm.smooth(params, x).covariance, 0, 1, 2)
    np.testing.assert_allclose(variances, conditioned(params, x)[2][:, 6:], rtol=1e-5)


def test_every_dimension_may_be_one_and_the_order_zero():
    params = dfm.parameters([2.0], 0.5, 1.0)
    variance = 4 / 0.75 + 1
    assert dfm.kalman_loglik(params, [[1.0]]) == pytest.approx(
        -0.5 * (np.log(2 * np.pi * variance) + 1 / variance)
    )
    assert dfm.whittle_loglik(params, [[1.0]]) == 0
    static = random_parameters(1, 3, 1, order=0)
    x = draw(static, 5, 2)
    assert dfm.kalman_loglik(static, pd.DataFrame(x)) == pytest.approx(conditioned(static, x)[0])


@pytest.mark.parametrize("periods", [pytest.param(15, marks=pytest.mark.quick), 16])
def test_whittle_likelihood_equals_the_sum_over_full_spectral_matrices(periods):
    params = random_parameters(12, 4, 2, order=2, lags=1, noise_order=2)
    x = draw(params, periods, 13) + 5
    design, transition, shocks = state_space(params)
    expected = 0
    for j in range(1, (periods + 1) // 2):
        frequency = 2 * np.pi * j / periods
        response = design @ np.linalg.inv(np.eye(len(shocks)) - transition * np.exp(-1j * frequency))
        matrix, d = response @ shocks @ response.conj().T, np.fft.fft(x, axis=0)[j] / periods**0.5
        expected -= np.linalg.slogdet(2 * np.pi * matrix)[1] + (d.conj() @ np.linalg.solve(matrix, d)).real
        np.testing.assert_allclose(dfm.spectral_density(params, frequency), matrix / (2 * np.pi), atol=1e-12)
    assert dfm.whittle_loglik(params, x) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("loglik", [dfm.whittle_loglik, dfm.kalman_loglik])
def test_no_array_is_series_by_series(loglik):
    params = random_parameters(0, 37, 2, noise_order=1)
    x = np.ones((20, 37))
    text = jax.jit(jax.grad(lambda params: loglik(params, x))).lower(params).as_text()
    assert "x37x" in text and "37x37" not in text


@pytest.mark.parametrize(
    ("loglik", "gaps", "noise_order"),
    [(dfm.whittle_loglik, False, 1), (dfm.kalman_loglik, True, 1)],
)
def test_gradient_and_hessian_match_finite_differences_at_equal_noise_variances(loglik, gaps, noise_order):
    params = random_parameters(14, 4, 2, noise_order=noise_order)._replace(noise_variance=np.ones(4))
    x = with_gaps(draw(params, 20, 15), 16) if gaps else draw(params, 20, 15)
    point, unravel = ravel_pytree(params)

    def value(point):
        return loglik(unravel(point), x)

    derivatives = compiled(lambda point: (*jax.value_and_grad(value)(point), jax.hessian(value)(point)))
    _, gradient, hessian = map(np.asarray, derivatives(point))
    for place, step in enumerate(1e-5 * np.eye(len(point))):
        up, down = (jax.device_get(derivatives(np.asarray(point) + sign * step)) for sign in (1, -1))
        assert gradient[place] == pytest.approx((up[0] - down[0]) / 2e-5, rel=1e-6, abs=1e-7)
        np.testing.assert_allclose(hessian[place], (up[1] - down[1]) / 2e-5, rtol=1e-5, atol=1e-6)


def test_parameters_outside_the_stationary_region_have_no_likelihood():
    params = random_parameters(0, 4, 2, order=2, noise_order=2)
    x = draw(params, 30, 1)
    unit_root = np.stack([np.eye(2), np.zeros((2, 2))])
    assert dfm.kalman_loglik(params._replace(dynamics=unit_root), x) == -np.inf
    assert dfm.kalman_loglik(params._replace(dynamics=2 * unit_root), x) == -np.inf
    assert dfm.kalman_loglik(params._replace(noise_dynamics=np.full((4, 2), 0.6)), x) == -np.inf
    assert np.isfinite(dfm.kalman_loglik(params._replace(dynamics=0.999999 * unit_root), x))


@given(SEEDS, st.floats(0.1, 3))
def test_any_unconstrained_values_are_stationary_and_can_be_recovered(seed, size):
    rng = np.random.default_rng(seed)
    free = dfm.Unconstrained(
        *(size * rng.normal(size=shape) for shape in [(1, 3, 2), (2, 2, 2), (3,), (3, 2)])
    )
    params = dfm.constrain(free)
    assert abs(np.linalg.eigvals(state_space(params)[1])).max() < 1
    for found, expected in zip(dfm.unconstrain(params), free, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_simulated_panels_start_in_the_stationary_distribution():
    params = random_parameters(2, 2, 1, order=2, lags=1, noise_order=2)
    drawn = jax.vmap(lambda key: dfm.simulate(key, params, 4))(jax.random.split(jax.random.key(0), 40_000))
    expected = joint_covariance(params, 4).reshape(12, 12)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    sample = np.cov(np.concatenate(drawn, axis=2).reshape(-1, 12).T)
    np.testing.assert_allclose(sample / scale, expected / scale, atol=0.03)


@pytest.mark.quick
def test_the_constructor_takes_loose_shapes_and_names_wrong_ones():
    params = dfm.parameters(np.ones((3, 2)), [0.5, 0.2], 2, 0.3)
    assert [leaf.shape for leaf in params] == [(1, 3, 2), (1, 2, 2), (3,), (3, 1)]
    np.testing.assert_array_equal(params.dynamics[0], np.diag([0.5, 0.2]))
    with pytest.raises(InputError, match=r"shapes of the parameters disagree.*dynamics \(1, 3, 3\)"):
        dfm.parameters(np.ones((3, 2)), np.eye(3), 1)
    with pytest.raises(InputError, match="periods × 3 series"):
        dfm.kalman_loglik(params, np.ones((3, 10)))
    with pytest.raises(InputError, match=r"core\.dfm\.parameters"):
        dfm.kalman_loglik({"loadings": 1}, np.ones((10, 3)))
    with pytest.raises(InputError, match="exact likelihood"):
        dfm.whittle_loglik(params, np.full((10, 3), np.nan))
