"""Nearly all tests use 75 periods of 19 series and two factors, and so share one compiled fit."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm.core.dfm import Parameters
from tests.dfm_reference import draw, random_parameters, with_gaps


@pytest.fixture(scope="session")
def truth():
    params = random_parameters(0, 19, 2)
    return Parameters(params.loadings * [1.5, 0.8], np.array([[[0.6, 0.1], [0.1, 0.2]]]), *params[2:])


@pytest.fixture(scope="session")
def frame(truth):
    periods = pd.period_range("2000Q1", periods=75, freq="Q")
    return pd.DataFrame(3 + 10 * draw(truth, 75, 1), periods, [f"s{i}" for i in range(19)])


@pytest.fixture(scope="session")
def fit(frame):
    return jaxdfm.fit_dfm(frame, 2)


@pytest.fixture(scope="session")
def gappy_fit(frame):
    x = pd.DataFrame(with_gaps(frame.to_numpy(), 2), frame.index, frame.columns)
    # The panel is stationary, but so few pairs of neighbours cannot rule out a unit root in every series.
    with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
        return jaxdfm.fit_dfm(x, 2)
