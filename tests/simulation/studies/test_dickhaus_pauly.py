import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from jaxdfm.simulation.designs.chisquare import _upper_tail, dirac_uniform_pvalues, random_law
from jaxdfm.simulation.studies import _dickhaus_pauly as tables
from jaxdfm.simulation.studies import reproduce
from jaxdfm.simulation.studies._study import agreement, compare, published
from tests.lowering import assert_lowers_for_cuda


@pytest.mark.parametrize("name", ["error_rates_chi_square.csv", "dominant_units_monte_carlo.csv"])
def test_shipped_figures_are_the_published_ones(reference, name):
    pd.testing.assert_frame_equal(published(name), pd.read_csv(reference / "published" / name))


@pytest.mark.quick
def test_z_scores():
    frame = pd.DataFrame(
        {"mean": [0.3, 1, 0.5, 0], "value": [20, 100, np.nan, 10], "repetitions": 100, "sd": [0.5, 0, 0.5, 0]}
    ).assign(standard_error=0.01, min=0, max=1, failed=0, label=list("abcd"))
    table = compare(frame, "value", published_repetitions=400, scale=100)
    pearson = stats.chi2_contingency([[30, 70], [80, 320]], correction=False).statistic
    np.testing.assert_allclose(table["z"][:3], [np.sqrt(pearson), 0, np.nan])
    assert list(table) == ["label", "ours", "standard_error", "published", "z", "repetitions", "failed"]
    assert list(agreement(table).values()) == pytest.approx([3, 2, 20 / 3, 10])
    means = compare(frame, "value", published_repetitions=400, scale=100, binary=False)
    assert means["z"][0] == pytest.approx(0.1 / np.hypot(0.5 / 10, 0.5 / 20))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
def test_upper_tail_is_scipys(x64, dtype, tolerance):
    df, statistics = np.meshgrid(np.arange(1, 101), np.array([0, 1e-3, 0.7, 5, 40, 110, 250], dtype))
    expected = stats.chi2.sf(statistics.astype(float), df)
    np.testing.assert_allclose(jax.jit(_upper_tail)(statistics, df), expected, rtol=tolerance, atol=1e-30)


def test_the_trial_counts_errors_as_statsmodels_does(x64):
    cell = {"hypotheses": 5, "true_nulls": 3, "structure": 2, "rho": 0.0, "setup": 0}
    keys, law = jax.random.split(jax.random.key(0), 500), tables.cell_law(**cell)
    pvalues = np.asarray(jax.vmap(lambda key: dirac_uniform_pvalues(key, law))(keys))
    ours = jax.jit(jax.vmap(lambda key: tables.trial(key, **cell)))(keys)
    hommel, bh = (np.array([multipletests(p, 0.05, m)[0] for p in pvalues]) for m in ("hommel", "fdr_bh"))
    assert hommel[:, :3].any()
    np.testing.assert_array_equal(ours["fwer"], hommel[:, :3].any(axis=1))
    np.testing.assert_allclose(ours["fdr"], bh[:, :3].sum(axis=1) / bh.sum(axis=1))
    assert stats.kstest(pvalues[:, 0], "uniform").pvalue > 1e-3
    assert not pvalues[:, 3:].any()


def test_the_design_lowers_for_cuda():
    def pvalues(key, rho):
        return dirac_uniform_pvalues(key, random_law(key, 5, 3, 1, rho))

    assert_lowers_for_cuda(pvalues, jax.random.key(0), np.float64(0.5))


@pytest.mark.slow
def test_tables_1_to_4_are_reproduced():
    result = reproduce("dickhaus-pauly")
    assert result.findings["figures"] == len(result.to_frame()) == 504
    assert result.findings["within_3_standard_errors"] >= 0.98 * 504
    assert not result.table["failed"].any()
    assert sum(len(points.get_offsets()) for points in result.plot().collections) == 504


def test_another_seed_compiles_nothing_in_float32(compilations):
    first = reproduce("dickhaus-pauly", quick=True, dtype="float32", repetitions=1000)
    assert first.findings["within_3_standard_errors"] >= 0.95 * first.findings["figures"]
    compilations.clear()
    second = reproduce("dickhaus-pauly", quick=True, dtype="float32", seed=1)
    assert compilations == []
    assert not second.table["ours"].equals(first.table["ours"])
