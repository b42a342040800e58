import jax
import numpy as np
import pytest
from scipy.stats import chi2

import jaxdfm
from jaxdfm.simulation.designs.dfm import design, panel
from jaxdfm.simulation.studies import reproduce
from tests.rates import highest, lowest


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_the_design_satisfies_the_identification_rule(factors):
    loadings = np.asarray(design(20, factors).loadings[0])
    np.testing.assert_allclose(loadings.T @ loadings / 20, np.diag(0.36 ** np.arange(factors)), atol=1e-6)
    assert (loadings.mean(axis=0) > 0.2).all()


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_dynamics_study_counts_what_the_labelled_test_rejects(tmp_path):
    result = reproduce("dfm-dynamics", repetitions=60, out=tmp_path)
    rates = result.table.set_index(["coupling", "df"])["rejected"]
    assert not result.table["failed"].any() and result.plot().has_data()
    assert rates[0, "paper's"] <= rates[0, "ours"] <= highest(0.05, 60)
    # The manual gives a power of 0.487 from 2,000 panels.
    assert lowest(0.487, 60) <= rates[0.1, "ours"] <= highest(0.487, 60)

    stored = jaxdfm.load_sweep(tmp_path / "dfm-dynamics" / "main")
    ours, papers = (stored.draws[name][1].astype(int) for name in ("ours", "paper's"))
    assert (rates[0.1, "ours"], rates[0.1, "paper's"]) == pytest.approx((ours.mean(), papers.mean()))
    for rejections in (0, 1, 2):
        with jax.enable_x64(True):
            x = np.asarray(
                panel(stored.key(1, list(ours + papers).index(rejections)), design(20, 3, coupling=0.1), 500)
            )
        test = jaxdfm.fit_dfm(x, 3, standardize=False, starts=1).diagonal_dynamics_test()
        assert test.df == 3 and (chi2.sf(test.statistic, [3, 6]) < 0.05).sum() == rejections
