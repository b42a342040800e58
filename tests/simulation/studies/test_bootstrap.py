import jax
import numpy as np
import pytest

from jaxdfm.simulation.designs import bootstrap as designs
from jaxdfm.simulation.studies import reproduce
from tests.lowering import assert_lowers_for_cuda
from tests.plot_calls import assert_regular_plot


@pytest.mark.slow
def test_coverage_is_near_its_level():
    result = reproduce("bootstrap-coverage", quick=True)
    table = result.to_frame()
    assert set(table["design"]) == {"iid", "heteroskedastic", "ar1"} and not table["failed"].any()
    # The full study finds 0.90 to 0.95 here, and 200 repetitions have a standard error of 0.02.
    assert table["coverage"].between(0.85, 0.995).all()
    assert len(result.plot().get_legend().get_texts()) == 5
    assert_regular_plot(result, "figures")


def test_the_autoregression_is_stationary_from_its_start():
    keys = jax.random.split(jax.random.key(0), 20_000)
    x = np.asarray(jax.vmap(lambda key: designs.autoregression(key, 2, 0.8))(keys))
    assert np.cov(x.T) == pytest.approx(np.array([[1, 0.8], [0.8, 1]]) / 0.36, rel=0.04)


@pytest.mark.parametrize("name", designs.__all__)
def test_designs_lower_for_cuda(name):
    assert_lowers_for_cuda(lambda key: getattr(designs, name)(key, 10), jax.random.key(0))
