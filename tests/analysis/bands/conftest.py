import jax
import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm.simulation.designs.bands import simulate

NAMES = list("abcdefghij")


@pytest.fixture(scope="session")
def make_panel():
    def make(seed, **planted):
        with jax.enable_x64(True):
            x, loadings = simulate(jax.random.key(seed), 500, 10, 2, **planted)
        return pd.DataFrame(np.array(x), columns=NAMES), np.asarray(loadings)

    return make


@pytest.fixture(scope="session")
def panel(make_panel):
    """Series d has coloured noise and f is late. The units differ, and some signs are turned."""
    x, _ = make_panel(0, noise_ar=0.5 * (np.arange(10) == 3), late=np.arange(10) == 5)
    return x * [1, -2, 3, 0.5, 10, 1, -1, 4, 0.1, 1] + 7


@pytest.fixture(scope="session")
def fit(panel):
    return jaxdfm.fit_bands(panel, 2, bands=4)
