import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks._band_peers import complex_normal, simulated_spectra
from jaxdfm.core import bands
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")


def estimates(spectra, floor):
    fit = bands.fit(spectra, 2, noise_floor=floor, tolerance=1e-22)
    return fit.loadings, fit.noise, fit.objective


def differences(function, inputs, tangents, step=1e-5):
    above, below = (
        function(*(a + sign * step * b for a, b in zip(inputs, tangents, strict=True))) for sign in (1, -1)
    )
    return jax.tree.map(lambda a, b: (np.asarray(a) - np.asarray(b)) / (2 * step), above, below)


@pytest.mark.parametrize("form", ["matrix", "root"])
def test_tangents_equal_finite_differences_and_bounds_are_held(form):
    random = np.random.default_rng(0)
    if form == "matrix":
        spectra, change = simulated_spectra(6, 10, 2, 20), complex_normal(random, 6, 10, 10)
        change = change + change.conj().mT
    else:
        spectra = complex_normal(random, 6, 8, 2) @ complex_normal(random, 2, 10) + complex_normal(
            random, 6, 8, 10
        )
        change = complex_normal(random, 6, 8, 10)
    at_bound = np.asarray(bands.fit(spectra, 2, noise_floor=0.1).at_bound)
    assert at_bound.any() and not at_bound.all()
    found = jax.jvp(estimates, (spectra, 0.1), (change, 0.3))[1]
    for got, want in zip(found, differences(estimates, (spectra, 0.1), (change, 0.3)), strict=True):
        np.testing.assert_allclose(got, want, atol=1e-5 * abs(want).max())


def test_a_panels_gradient_under_jit_and_vmap():
    random = np.random.default_rng(1)
    x = random.normal(size=(2, 90, 1)) + random.normal(size=(2, 90, 5))

    def finding(x):
        fitted = bands.fit_panel(x, 1, bands.equal_bands(90, 2), starts=2, tolerance=1e-22)
        model = fitted.model
        variance = jax.vmap(lambda band: band.log_noise_variance())(fitted.covariance)
        return (model.loadings.imag + model.factor_spectrum.real).sum() + (model.noise * variance).sum()

    both, change = jax.jit(jax.vmap(jax.value_and_grad(finding))), random.normal(size=x.shape)
    want = differences(lambda x: both(x)[0], (x,), (change,))
    np.testing.assert_allclose((both(x)[1] * change).sum((1, 2)), want, rtol=1e-5)


def test_a_wide_gradient_forms_no_square_array_and_lowers():
    def gradient(x):
        def loss(x):
            return jnp.log(bands.fit_panel(x, 2, bands.equal_bands(len(x), 2)).model.noise).sum()

        return jax.grad(loss)(x)

    assert "1013,1013" not in str(jax.make_jaxpr(gradient)(np.ones((60, 1013))))
    assert_lowers_for_cuda(jax.grad(lambda s: bands.fit(s, 1, starts=2).noise.sum()), np.eye(4))
