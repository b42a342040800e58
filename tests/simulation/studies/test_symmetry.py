import jax
import numpy as np
import pytest
from scipy import stats

from jaxdfm import InputError
from jaxdfm.simulation.designs.symmetry import _noise, symmetry_panel
from jaxdfm.simulation.studies import _symmetry, available, reproduce
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")


def long_panel(**design):
    return np.asarray(symmetry_panel(jax.random.key(0), 100_000, 6, **design))


def largest_asymmetry(x):
    y = stats.zscore(x)
    product = y[1:].T @ y[:-1] / len(y)
    return abs(product - product.T).max()


@pytest.mark.parametrize("design", [{}, {"case": "C"}, {"moving_average": 0.5}, {"delayed": 0.0}])
def test_null_designs_are_symmetric(design):
    assert largest_asymmetry(long_panel(**design)) < 0.02


@pytest.mark.parametrize("design", [{"case": "B"}, {"case": "C", "coupling": 0.5}, {"delayed": 1.0}])
def test_alternatives_are_not(design):
    assert largest_asymmetry(long_panel(**design)) > 0.04


def test_noise_and_volatility_have_their_laws():
    draws = _noise(jax.random.key(0), (5000, 2), 3.0)
    assert stats.kstest(np.ravel(draws), stats.t(3).cdf).pvalue > 0.001
    plain = long_panel()
    assert np.std(long_panel(moving_average=0.5) - plain) == pytest.approx(0.5, rel=0.01)
    log_scale = np.log(long_panel(volatility=0.15) / plain)
    np.testing.assert_allclose(log_scale[:, 0], log_scale[:, 1], atol=1e-6)
    assert np.std(log_scale[1:, 0] - 0.95 * log_scale[:-1, 0]) == pytest.approx(0.15, rel=0.01)


def test_case_c_has_three_factors():
    with pytest.raises(InputError, match="3 factors"):
        long_panel(case="C", factors=2)


def test_the_design_lowers_for_cuda():
    assert_lowers_for_cuda(lambda key: symmetry_panel(key, 20, 4, case="B", degrees=5.0), jax.random.key(0))


@pytest.mark.parametrize("number", range(1, 7))
def test_every_experiment_is_listed_and_traces_at_its_largest_cell(number):
    assert f"hsu-sim-tsay-{number}" in available()
    cell = {name: values[-1] for name, values in _symmetry._EXPERIMENTS[number][1].items()}
    outputs = jax.eval_shape(
        lambda key: _symmetry._paper_trial(key, number=number, **cell), jax.random.key(0)
    )
    assert {"M|1:3", "BH|1:3"} <= outputs.keys() and ("Q|1:3" in outputs) == (number != 4)


def test_power_rises_with_the_lagged_loadings():
    result = reproduce("hsu-sim-tsay-3", quick=True, repetitions=20)
    rates = result.table.query("lags == '1'").pivot(index="delayed", columns="test", values="rejection_rate")
    assert (rates.loc[0.0] <= 0.2).all() and (rates.loc[1.0] >= 0.7).all()
    assert len(result.plot().figure.axes) == 4


def test_the_appendix_compares_five_rules():
    rejected = jax.jit(lambda key: _symmetry._appendix_trial(key, 3000, 5, 0.9))(jax.random.key(0))
    assert not rejected.pop("failed") and len(rejected) == 15 and all(rejected.values())


@pytest.mark.slow
def test_the_default_holds_its_size_where_the_papers_test_does_not():
    result = reproduce("symmetry-calibration", quick=True)
    short = result.table[result.table["design"] == "null, N=19, T=75"].set_index("test")["rejection_rate"]
    assert short["sign-flip"] <= 0.1 and short["bootstrap"] > short["sign-flip"] < short["analytic"]
    assert result.findings["default_power"] > 0.5
    assert len(result.plot().get_legend().get_texts()) == 5
