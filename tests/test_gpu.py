"""On a machine with a GPU the whole suite runs there. These tests also compare it with the CPU."""

import numpy as np
import pytest

import jaxdfm
from jaxdfm.simulation.designs.demo import demo_panel

CALLS = {
    "bands": lambda x: jaxdfm.fit_bands(x, 2).white_noise_test(calibration="refit").statistic,
    "pca": lambda x: jaxdfm.pca(x, 2).loadings,
    "dominant": lambda x: jaxdfm.dominant_units(x, 3).evidence["residual_variance"],
    "symmetry": lambda x: jaxdfm.symmetry_test(x).per_lag["statistic"],
    "bootstrap": lambda x: jaxdfm.bootstrap(lambda rows: rows.mean(axis=0), x).standard_error,
    "dfm": lambda x: jaxdfm.fit_dfm(x, 2).loglik,
}


@pytest.mark.gpu
@pytest.mark.parametrize("name", CALLS)
def test_a_gpu_agrees_with_the_cpu(name):
    x, results = demo_panel(0), []
    for device in ("gpu", "cpu"):
        with jaxdfm.settings(device=device):
            results.append(CALLS[name](x))
    np.testing.assert_allclose(*results, rtol=1e-4, atol=1e-8)
