"""Growing windows compile once, and padding changes no result."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdfm
from benchmarks.pca import factor_panel
from jaxdfm._runtime import padded, shared_size
from jaxdfm.core import dominant, pca

METHODS = {
    "select_factors": lambda x: jaxdfm.select_factors(x, 3),
    "dynamic_pca": lambda x: jaxdfm.dynamic_pca(x, 2, bandwidth=3),
    "dominant_units": lambda x: jaxdfm.dominant_units(x, method="brownlees-mesters"),
    "thresholded_covariance": jaxdfm.thresholded_covariance,
}
KERNELS = {
    "smt": lambda x, periods: dominant.detect(x, 3, standardize=True, periods=periods),
    "parker-sul": lambda x, periods: dominant.detect(x, 3, "parker-sul", periods=periods),
    "dynamic number": lambda x, periods: pca.dynamic_factor_number(x, 3, 3, periods=periods),
}


@given(st.integers(1, 10**7), st.sampled_from([4, 8, 64]))
def test_a_shared_size_is_close_and_shared(size, step):
    found = shared_size(size, step)
    assert size <= found <= max(size + step - 1, size * 9 / 8) and shared_size(found, step) == found


@pytest.mark.parametrize("name", METHODS)
def test_nearby_lengths_compile_nothing(name, compilations):
    x = factor_panel(128, 16, 2)
    METHODS[name](x)
    compilations.clear()
    for periods in (65, 100):
        METHODS[name](x[:periods])
    assert not compilations


@pytest.mark.parametrize("name", KERNELS)
def test_periods_of_zeros_change_nothing(name, x64):
    x = factor_panel(65, 16, 2)
    x[:, 1:] += np.outer(x[:, 0], np.linspace(1, 2, 15))
    x -= x.mean(axis=0)
    with_zeros, without = KERNELS[name](padded(x, 128), 65), KERNELS[name](x, 65)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), with_zeros, without)
