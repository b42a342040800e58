import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

import jaxdfm
from benchmarks.pca import factor_panel
from jaxdfm import ConvergenceWarning, DataWarning, InputError
from tests.plot_calls import assert_regular_plot


def frame(seed=0, factors=3):
    x = factor_panel(80, 60, factors, seed) * np.linspace(1, 5, 60) + 100
    return pd.DataFrame(x, pd.period_range("2000Q1", periods=80, freq="Q"), [f"s{j}" for j in range(60)])


@pytest.mark.parametrize("solver", [pytest.param("full", marks=pytest.mark.quick), "partial", "iterative"])
@pytest.mark.parametrize("wide", [False, True])
def test_components_are_those_of_scikit_learn(solver, wide):
    x = frame().to_numpy().T if wide else frame().to_numpy()
    peer = PCA(4, svd_solver="full").fit(x)  # the fourth is noise, with no gap to help the iteration
    found = jaxdfm.pca(x, 4, standardize=False, solver=solver)
    assert found.solver == solver and found.converged
    np.testing.assert_allclose(found.eigenvalues, peer.explained_variance_)
    np.testing.assert_allclose(found.explained, peer.explained_variance_ratio_)
    np.testing.assert_allclose(found.factors, peer.transform(x) / peer.explained_variance_**0.5, atol=1e-7)
    np.testing.assert_allclose(found.common, peer.inverse_transform(peer.transform(x)), atol=1e-6)
    np.testing.assert_allclose(found.r_squared, 1 - (x - found.common).var(ddof=0) / x.var(axis=0))


def test_a_large_panel_gets_a_partial_solver_of_full_accuracy():
    x = factor_panel(410, 2600, 2)
    found = jaxdfm.pca(x, 3, standardize=False)
    assert found.solver == "partial"
    x -= x.mean(axis=0)
    np.testing.assert_allclose(found.eigenvalues, np.linalg.eigvalsh(x @ x.T / 409)[::-1][:3])


@given(seed=st.integers(0, 10**6), decades=st.integers(0, 200))
def test_standardised_components_ignore_units_and_column_order(seed, decades):
    rng, x = np.random.default_rng(seed), frame(seed)
    changed = (x * 10.0 ** rng.uniform(-decades, decades, 60)).iloc[:, rng.permutation(60)]
    first, second = jaxdfm.pca(x, 4), jaxdfm.pca(changed, 4)
    np.testing.assert_allclose(first.factors, second.factors, atol=1e-8)
    np.testing.assert_allclose(first.loadings["F1"], x.corrwith(first.factors["F1"]), atol=1e-10)
    assert (first.loadings.max() == first.loadings.abs().max()).all()
    np.testing.assert_allclose(second.common[x.columns] / changed[x.columns], first.common / x)


def test_the_first_series_wins_a_tie_of_signs():
    for seed in range(10):
        assert (jaxdfm.pca(factor_panel(30, 2, 1, seed), 2).loadings.iloc[0] > 0).all()


def with_gaps(x):
    gaps = np.random.default_rng(1).random(x.shape) < 0.15
    gaps[:30, :5] = True
    return x.mask(gaps), gaps


def test_the_fill_is_the_limit_of_textbook_em():
    x, gaps = with_gaps(frame())
    found = jaxdfm.pca(x, 3, missing="em")
    z = ((x - x.mean()) / x.std()).fillna(0).to_numpy(copy=True)
    for _ in range(300):
        left, values, right = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
        z[gaps] = (z.mean(axis=0) + left[:, :3] * values[:3] @ right[:3])[gaps]
    assert found.converged and found.gaps == gaps.sum()
    np.testing.assert_allclose(found.filled, z * x.std().to_numpy() + x.mean().to_numpy(), atol=1e-4)
    assert found.filled.mask(gaps).equals(x)
    np.testing.assert_allclose(found.r_squared, 1 - ((x - found.common) ** 2).mean() / x.var(ddof=0))
    assert "filled by EM" in found.summary()


def test_the_fill_recovers_a_panel_without_noise():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.standard_normal((80, 3)) @ rng.standard_normal((3, 60)) + 5)
    np.testing.assert_allclose(jaxdfm.pca(with_gaps(truth)[0], 3, missing="em").filled, truth, atol=1e-5)


def test_a_fill_with_nothing_to_go_on_says_so():
    x = frame()
    x.iloc[5] = np.nan
    with pytest.warns(DataWarning, match="fewer values than factors.*2001Q2"):
        jaxdfm.pca(x, 3, missing="em")


def test_unfinished_iterations_say_so():
    with pytest.warns(ConvergenceWarning, match="EM fill did not converge in 2 steps"):
        assert "not converged" in repr(jaxdfm.pca(with_gaps(frame())[0], 3, missing="em", max_iterations=2))
    with pytest.warns(ConvergenceWarning, match="eigensolver"):
        assert not jaxdfm.pca(factor_panel(300, 300, 0), 1, solver="iterative", max_iterations=1).converged


def test_float32_survives_a_large_mean_and_huge_units():
    x = (with_gaps(frame())[0] + 1e7) * 1e30
    single, double = (jaxdfm.pca(x, 3, False, missing="em", dtype=dtype) for dtype in ("float32", "float64"))
    np.testing.assert_allclose(single.factors, double.factors, atol=5e-3)
    np.testing.assert_allclose(single.eigenvalues, double.eigenvalues, rtol=1e-3)


def test_another_panel_compiles_nothing(compilations):
    jaxdfm.pca(frame(0), 4)
    compilations.clear()
    jaxdfm.pca(frame(1), 4, standardize=False)
    assert not compilations


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(s3=np.nan), {"missing": "em"}, "no values: s3"),
        (lambda x: x.assign(s3=2.0), {}, "Constant series: s3"),
        (lambda x: with_gaps(x)[0], {}, "Missing values"),
        (lambda x: x.iloc[:4], {}, "at most 3"),
        (lambda x: x.iloc[:, :2].to_numpy() @ x.iloc[:2].to_numpy(), {}, "rank 2"),
        (lambda x: x, {"solver": "svd"}, "solver must be"),
        (lambda x: x, {"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        jaxdfm.pca(change(frame()), 4, **options)


@pytest.mark.parametrize("standardize", [True, False])
def test_a_duplicated_series_is_named(standardize):
    x = frame()
    with pytest.warns(DataWarning, match="s2 and s9"):
        jaxdfm.pca(x.assign(s9=1 - 3 * x["s2"]), 4, standardize)


def test_tables_and_plots():
    found = jaxdfm.pca(frame(), 4)
    assert list(found.to_frame()) == ["F1", "F2", "F3", "F4", "r_squared"]
    assert "4 components explain" in found.summary()
    assert_regular_plot(found, "factors", "loadings", "explained", "r_squared")
    assert found.plot("loadings").images and found.plot(None, kind="loadings").images


@pytest.mark.parametrize("missing", ["error", "em"])
def test_growing_windows_share_a_program_and_match_the_unpadded_kernels(missing, compilations, x64):
    x = factor_panel(128, 16, 2) + 5
    if missing == "em":
        x[np.random.default_rng(1).random(x.shape) < 0.05] = np.nan
    jaxdfm.pca(x, 2, missing=missing)
    compilations.clear()
    found = [
        jaxdfm.pca(x[:periods, :series], 2, False, missing=missing)
        for periods, series in ((100, 9), (65, 13))
    ]
    assert not compilations
    window = x[:65, :13] - np.nanmean(x[:65, :13], axis=0)
    if missing == "em":
        fill = jaxdfm.core.pca.em_fill(window, 2)
        window = np.asarray(fill.values)
        assert fill.iterations == found[1].iterations
    left, singular, _ = np.linalg.svd(window - window.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(found[1].eigenvalues, singular[:2] ** 2 / 64, rtol=1e-10)
    np.testing.assert_allclose(abs(found[1].factors), 8 * abs(left[:, :2]), atol=1e-9)


def test_standardised_figures_are_those_of_the_correlation_matrix():
    x = frame()
    found, values = jaxdfm.pca(x, 4), np.linalg.eigvalsh(x.corr())[::-1][:4]
    np.testing.assert_allclose([found.mean, found.scale], [x.mean(), x.std()])
    np.testing.assert_allclose([found.eigenvalues, found.explained], [values, values / 60])
    design = np.c_[np.ones(80), found.factors]
    slopes, squares, *_ = np.linalg.lstsq(design, x)
    np.testing.assert_allclose(found.common, design @ slopes)
    np.testing.assert_allclose(found.to_frame()["r_squared"], 1 - squares / (79 * x.var()))
    assert f"{values.sum() / 60:.1%}" in repr(found) and f"{values[:3].sum() / 60:.4g}" in found.summary()
    raw = jaxdfm.pca(x, 4, standardize=False)
    np.testing.assert_allclose(raw.loadings, np.linalg.lstsq(raw.factors, x - x.mean())[0].T)
    assert (raw.scale == 1).all() and found.standardized and not raw.standardized
