import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from statsmodels.tools.numdiff import approx_hess

import jaxdfm
from jaxdfm.core import dfm
from tests.dfm_reference import compiled, draw, random_parameters
from tests.lowering import assert_lowers_for_cuda

PERIODS, START = 4000, {"slope": 0.0, "variance": 1.0}


def autoregression(params, frequency, *_):
    return params["variance"] / abs(1 - params["slope"] * jnp.exp(-1j * frequency)) ** 2 / (2 * jnp.pi)


def ridge(params, weight):
    return weight * params["slope"] ** 2


def series(shocks):
    return lfilter([1], [1, -0.6], shocks)


@pytest.fixture(scope="module")
def x():
    return series(np.random.default_rng(0).normal(size=PERIODS))


def test_the_fit_equals_scipys_and_the_errors_are_the_textbook_ones(x):
    fit = jaxdfm.fit_spectrum(autoregression, START, x, kind="sandwich")
    frequencies = 2 * np.pi * np.arange(1, PERIODS // 2) / PERIODS
    periodogram = abs(np.fft.fft(x)[1 : PERIODS // 2]) ** 2 / PERIODS

    def loss(point):
        density = point[1] / abs(1 - point[0] * np.exp(-1j * frequencies)) ** 2
        return (np.log(2 * np.pi * density) + periodogram / density).sum()

    expected = minimize(loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    assert fit.converged and fit.loglik == pytest.approx(-expected.fun, abs=1e-7)
    assert list(fit.to_frame().index) == ["slope", "variance"] and "Whittle" in fit.summary()
    np.testing.assert_allclose(fit.to_frame()["estimate"], expected.x, atol=1e-6)
    np.testing.assert_allclose(fit.to_frame()["standard_error"], np.sqrt([0.64, 2]) / PERIODS**0.5, rtol=0.15)
    information = jaxdfm.fit_spectrum(autoregression, START, x).covariance
    np.testing.assert_allclose(
        information, np.linalg.inv(approx_hess(expected.x, loss)), rtol=1e-4, atol=1e-8
    )


def test_only_the_sandwich_sees_the_shocks_kurtosis():
    x = series(np.random.default_rng(1).uniform(-(3**0.5), 3**0.5, PERIODS))
    for kind, fourth_moment in (("information", 3), ("sandwich", 1.8)):
        error = jaxdfm.fit_spectrum(autoregression, START, x, kind=kind).standard_errors["variance"]
        assert error == pytest.approx(np.sqrt((fourth_moment - 1) / PERIODS), rel=0.12)


def test_failures_are_reported(x):
    with pytest.warns(jaxdfm.ConvergenceWarning) as caught:
        assert not jaxdfm.fit_spectrum(autoregression, START, x, max_iterations=1).converged
    assert "did not converge in 1 " in str(caught[0].message)
    with pytest.raises(jaxdfm.InputError, match="positive definite"):
        jaxdfm.fit_spectrum(autoregression, START | {"variance": -1.0}, x)
    with pytest.raises(jaxdfm.InputError, match="2 × 2 matrix"):
        jaxdfm.fit_spectrum(autoregression, START, x.reshape(-1, 2))
    with pytest.raises(jaxdfm.InputError, match="exact likelihood"):
        jaxdfm.fit_spectrum(autoregression, START, np.r_[np.nan, x])


def test_the_optimum_is_differentiable_in_the_data_and_in_a_hyperparameter(x, x64):
    def slope(x, weight):
        found = dfm.fit_spectrum(autoregression, START, x, args=(weight,), penalty=ridge, tolerance=1e-16)
        return found.params["slope"]

    both = compiled(jax.value_and_grad(slope, (0, 1)))
    x, direction = x[:200], np.random.default_rng(2).normal(size=200)
    by_data, by_weight = jax.device_get(both(x, 20.0)[1])
    assert by_weight == pytest.approx(float(both(x, 20.1)[0] - both(x, 19.9)[0]) / 0.2, rel=1e-3)
    difference = float(both(x + 1e-3 * direction, 20.0)[0] - both(x - 1e-3 * direction, 20.0)[0])
    assert by_data @ direction == pytest.approx(difference / 2e-3, rel=1e-3)


def test_the_factor_models_density_gives_its_whittle_likelihood(x64):
    params = random_parameters(0, 9, 2)
    x = draw(params, 20, 1)
    assert dfm.spectrum_loglik(dfm.spectral_density, params, x) == pytest.approx(
        float(dfm.whittle_loglik(params, x)), rel=1e-11
    )


def test_float32_and_lowering(x):
    single = dfm.fit_spectrum(autoregression, START, x.astype(np.float32))
    assert single.converged and single.params["slope"].dtype == np.float32
    assert single.params["slope"] == pytest.approx(
        jaxdfm.fit_spectrum(autoregression, START, x).params["slope"], abs=1e-3
    )

    def fit_with_errors(x):
        found = dfm.fit_spectrum(autoregression, START, x)
        return found, dfm.spectrum_covariance(autoregression, found.params, x, kind="sandwich")

    assert_lowers_for_cuda(fit_with_errors, x[:50])


def lagged_factor(params, frequency, *_):
    root = params["loadings"] * jnp.exp(-1j * frequency * (jnp.arange(len(params["loadings"])) % 2))[:, None]
    return root / (1 - 0.5 * jnp.exp(-1j * frequency)), jnp.exp(params["log_noise"])


def lagged_factor_matrix(params, frequency):
    root, diagonal = lagged_factor(params, frequency)
    return root @ root.conj().T + jnp.diag(diagonal)


def lagged_panel(count, periods, factors=1):
    random = np.random.default_rng(3)
    factor = lfilter([1], [1, -0.5], random.normal(size=periods + 1))
    x = factor[1 + np.arange(periods)[:, None] - np.arange(count) % 2] + random.normal(size=(periods, count))
    return {"loadings": random.uniform(0.2, 0.6, (count, factors)), "log_noise": np.full(count, -2.0)}, x


def test_a_root_and_a_diagonal_equal_their_matrix(x64):
    start, x = lagged_panel(4, 60, 2)

    def everything(spectrum):
        return jax.value_and_grad(lambda params: dfm.spectrum_loglik(spectrum, params, x))(start)

    pair, matrix = jax.jit(lambda: (everything(lagged_factor), everything(lagged_factor_matrix)))()
    jax.tree.map(lambda got, want: np.testing.assert_allclose(got, want, rtol=1e-11), pair, matrix)
    start, x = lagged_panel(4, 200)
    fit = jaxdfm.fit_spectrum(lagged_factor, start, x, kind="sandwich")
    want = dfm.spectrum_covariance(lagged_factor_matrix, fit.params, x, kind="sandwich")
    assert fit.converged
    np.testing.assert_allclose(fit.covariance, want, atol=1e-12)
    bare = jaxdfm.fit_spectrum(lagged_factor, start, x, kind=None)
    assert bare.loglik == fit.loglik and bare.to_frame()["standard_error"].isna().all() and bare.summary()
    with pytest.raises(jaxdfm.InputError, match=r"pair of the shapes \(4, 1\) and \(4,\)"):
        jaxdfm.fit_spectrum(lagged_factor, start, x[:, :3])


def test_a_wide_optimum_is_differentiated_without_a_square_array(x64):
    start, x = lagged_panel(151, 40)

    def penalty(params, weight):
        return weight * (params["loadings"] ** 2).sum()

    def size(weight):
        found = dfm.fit_spectrum(lagged_factor, start, x, args=(weight,), penalty=penalty, tolerance=1e-14)
        return found.params["loadings"].mean()

    traced = jax.jit(jax.value_and_grad(size)).trace(1.0)
    assert "151,151" not in str(traced.jaxpr) and "302,302" not in str(traced.jaxpr)
    both = traced.lower().compile()
    assert both(1.0)[1] == pytest.approx(float(both(1.01)[0] - both(0.99)[0]) / 0.02, rel=1e-3)
