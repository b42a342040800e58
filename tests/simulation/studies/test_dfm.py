import numpy as np
import pytest

from jaxdfm.simulation.designs.dfm import design
from jaxdfm.simulation.studies import reproduce


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_the_design_satisfies_the_identification_rule(factors):
    loadings = np.asarray(design(20, factors).loadings[0])
    np.testing.assert_allclose(loadings.T @ loadings / 20, np.diag(0.36 ** np.arange(factors)), atol=1e-6)
    assert (loadings.mean(axis=0) > 0.2).all()


def test_intervals_cover_and_only_the_sandwich_survives_heavy_tails():
    result = reproduce("dfm-coverage", repetitions=40)
    table = result.table.set_index(["shocks", "errors", "parameters"]).sort_index()
    gaussian = table.loc["Gaussian"]
    assert (
        not table["failed"].any()
        and (abs(gaussian["coverage"] - 0.95) < 3 * gaussian["standard_error"]).all()
    )
    variances = table.loc["heavy-tailed", "coverage"].xs("noise variance", level="parameters")
    assert variances["information"] < 0.8 and variances["sandwich"] > 0.87
    assert len(result.plot().get_yticks()) == len(table)
