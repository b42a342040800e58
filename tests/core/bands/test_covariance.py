import jax
import numpy as np
import pytest

from benchmarks._band_peers import complex_normal
from jaxdfm.core.bands import BandModel
from jaxdfm.core.bands._calibration import (
    largest_error_draws,
    linear_test_draws,
    pseudo_sample_draws,
    refit_draws,
)
from jaxdfm.core.bands._covariance import (
    anchored_covariance,
    contrast_covariance,
    dense_covariance,
    variances,
)
from jaxdfm.core.bands._linear import linear_test
from jaxdfm.core.bands._model import flatten
from jaxdfm.core.bands._pattern import Pattern
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")
ANCHORS = np.array([3, 1])


def model_and_free(series):
    random = np.random.default_rng(series)
    loadings, root = complex_normal(random, series, 2), complex_normal(random, 2, 4)
    loadings[ANCHORS] = np.eye(2)
    noise = random.uniform(0.5, 2, series)
    noise[0] = 0.01  # a leverage near 1
    pattern = np.full((series, 2), np.nan)
    pattern[ANCHORS] = np.eye(2)
    return BandModel(loadings, root @ root.conj().T, noise), np.asarray(
        Pattern(pattern, np.ones((2, 2), bool)).free()
    )


def inverse_information(model, free, size):
    """n tr(S⁻¹ ∂S S⁻¹ ∂S), with ∂S by central differences, which are exact for this quadratic."""
    series, point = len(model.noise), np.asarray(flatten(model))

    def spectrum(vector):
        loadings = (vector[: 2 * series] + 1j * vector[2 * series : 4 * series]).reshape(series, 2)
        a, imaginary, real, d = vector[4 * series : -series]
        middle = np.array([[a, real + 1j * imaginary], [real - 1j * imaginary, d]])
        return loadings @ middle @ loadings.conj().T + np.diag(vector[-series:])

    inverse = np.linalg.inv(spectrum(point))
    slopes = np.array(
        [inverse @ (spectrum(point + h) - spectrum(point - h)) / 2 for h in np.eye(len(point))[free]]
    )
    result = np.zeros((len(point), len(point)))
    products = slopes.reshape(len(slopes), -1) @ slopes.mT.reshape(len(slopes), -1).T
    result[np.ix_(free, free)] = np.linalg.inv(size * products.real)
    return result


@pytest.mark.parametrize(("kind", "series"), [("anchored", 7), ("anchored", 70), ("dense", 7)])
def test_the_covariance_is_the_inverse_information(kind, series):
    model, free = model_and_free(series)

    @jax.jit
    def ours(model):
        covariance = (
            anchored_covariance(model, ANCHORS, 50)
            if kind == "anchored"
            else dense_covariance(model, free, 50)
        )
        return (
            contrast_covariance(covariance, np.eye(len(free))),
            variances(covariance),
            covariance.loading_covariance(),
        )

    matrix, diagonal, blocks = ours(model)
    want = inverse_information(model, free, 50)
    np.testing.assert_allclose(matrix, want, atol=1e-8)
    np.testing.assert_allclose(diagonal, np.diag(want), atol=1e-8)
    np.testing.assert_allclose(blocks[..., 0, 1].ravel(), np.diag(want, 2 * series)[: 2 * series], atol=1e-8)


def test_the_calibrations_lower_for_a_gpu():
    model, free = model_and_free(7)
    numbers, sizes, tested = np.arange(2, dtype=np.uint32), (20, 20), np.ones((2, 7), bool)

    def draws(model, contrasts):
        key = jax.random.key(0)
        covariance = jax.vmap(lambda size: anchored_covariance(model, ANCHORS, size))(np.array(sizes))
        return (
            pseudo_sample_draws(numbers, key, covariance, tested, "noise", sizes),
            refit_draws(numbers, key, covariance, tested, 0.005, None, "noise", "deviance", sizes),
            linear_test_draws(numbers, key, linear_test(covariance, contrasts, contrasts[:, 0, 0]), sizes),
            largest_error_draws(numbers, key, covariance, np.stack([free, free])),
        )

    assert_lowers_for_cuda(draws, model, np.ones((1, 2, len(free))))
