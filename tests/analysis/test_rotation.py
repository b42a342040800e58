"""Varimax against statsmodels and known structure, its bootstrap's coverage, and the factors of new data."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.spatial.distance import cosine
from scipy.stats import ortho_group
from statsmodels.multivariate.factor_rotation import rotate_factors

import jaxdfm
from jaxdfm import DataWarning, InputError
from jaxdfm.core.rotation import resampled_loadings, varimax
from tests.lowering import assert_lowers_for_cuda
from tests.plot_calls import assert_regular_plot

# Three equally strong groups: the components are arbitrary, and the rotated factors change places freely.
LOADINGS = np.kron(np.eye(3), [[0.9], [0.8], [-0.7], [0.6]])


def panel(seed=0, periods=200):
    rng = np.random.default_rng(seed)
    factors = lfilter([0.84**0.5], [1, -0.4], rng.normal(size=(periods + 20, 3)), axis=0)[20:]
    values = factors @ LOADINGS.T + rng.normal(size=(periods, 12)) * np.sqrt(1 - (LOADINGS**2).sum(axis=1))
    return pd.DataFrame(values * np.arange(1, 13) + 5, columns=list("abcdefghijkl"))


def matched(loadings, target):
    products = np.asarray(target).T @ loadings
    order = abs(products).argmax(axis=1)
    return loadings[:, order] * np.sign(products[np.arange(3), order])


@pytest.mark.parametrize("normalize", [False, True])
def test_varimax_equals_that_of_statsmodels(normalize):
    components = jaxdfm.pca(panel(), 3)
    found, loadings = components.rotate("varimax", normalize=normalize), components.loadings.to_numpy()
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True) if normalize else 1
    expected = rotate_factors(loadings / lengths, "varimax", tol=1e-8, max_tries=5000)[0] * lengths
    np.testing.assert_allclose(found.loadings, matched(expected, found.loadings), atol=1e-6)
    np.testing.assert_allclose(found.factors @ found.loadings.T, components.factors @ loadings.T, atol=1e-12)
    np.testing.assert_allclose(found.factors.cov(), np.eye(3), atol=1e-12)
    np.testing.assert_allclose(components.transform(panel()) @ found.rotation, found.factors, atol=1e-12)
    assert (found.loadings**2).sum().is_monotonic_decreasing
    assert (found.loadings.max() == found.loadings.abs().max()).all()
    assert "loads most on" in found.summary() and found.plot().images


@given(st.integers(0, 999), st.sampled_from([1e-60, 1, 1e60]))
def test_a_simple_structure_is_recovered_from_any_rotation(seed, unit):
    turned = LOADINGS @ ortho_group.rvs(3, random_state=seed)
    with jax.enable_x64(True):
        found = varimax(unit * turned)
    assert found.converged
    np.testing.assert_allclose(matched(turned @ np.asarray(found.rotation), LOADINGS), LOADINGS, atol=1e-8)


def test_a_saddle_point_is_left_and_a_fixed_factor_stays(x64):
    turn = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 2**0.5]]) / 2**0.5
    found = LOADINGS @ turn @ np.asarray(varimax(LOADINGS @ turn).rotation)
    np.testing.assert_allclose(matched(found, LOADINGS), LOADINGS, atol=1e-12)
    allowed = np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1]], bool)
    np.testing.assert_array_equal(varimax(LOADINGS @ turn, allowed).rotation[0], [1, 0, 0])


def test_intervals_cover_although_order_and_signs_vary():
    correlation = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(axis=1))
    values, vectors = np.linalg.eigh(correlation[:4, :4])
    truth = np.kron(np.eye(3), vectors[:, -1:] * values[-1] ** 0.5)
    covered, estimates, errors = [], [], []
    for seed in range(30):
        found = jaxdfm.pca(panel(seed), 3).rotate()
        draws = found.bootstrap(199, seed=seed)
        (low, high), target = draws.confidence_interval(0.9), matched(truth, found.loadings)
        covered.append((low <= target) & (target <= high))
        estimates.append(found.loadings - target)
        errors.append(draws.standard_error)
        assert (draws.congruence > 0.9).all()
    assert 0.85 < np.mean(covered) < 0.95
    assert np.sqrt(np.mean(np.square(errors)) / np.mean(np.square(estimates))) == pytest.approx(1, abs=0.15)
    assert draws.to_frame().loc[("F2", "c"), "estimate"] == found.loadings.F2.c


def test_a_panel_with_gaps_is_filled_in_each_draw():
    gappy = panel().mask(np.random.default_rng(0).random((200, 12)) < 0.05)
    gappy.iloc[:150, 0] = np.nan
    components = jaxdfm.pca(gappy, 3, missing="em")
    np.testing.assert_allclose(components.transform(gappy), components.factors, atol=1e-6)
    errors, complete = (
        one.rotate().bootstrap(99).standard_error for one in (components, jaxdfm.pca(panel(), 3))
    )
    assert errors.loc["a"].mean() > 1.3 * complete.loc["a"].mean()


def test_transform_matches_labels_and_takes_gaps():
    from sklearn.decomposition import PCA

    old, new = panel(), panel(1, 5)
    for standardize in (False, True):
        components, scale = jaxdfm.pca(old, 3, standardize), old.std() if standardize else 1
        expected = PCA(3, whiten=True).fit(old / scale).transform(new / scale)
        found = components.transform(new.iloc[:, ::-1].assign(other=1.0))
        np.testing.assert_allclose(
            found, expected * np.sign(expected[0] * found.iloc[0].to_numpy()), atol=1e-9
        )
    np.testing.assert_allclose(components.transform(new.iloc[2]), found[2:3])
    new.iloc[0, :5] = new.iloc[1, 2:] = np.nan
    with pytest.warns(DataWarning, match="factors in 1"):
        found = components.transform(new.to_numpy())
    seen = ((new - old.mean()) / old.std()).iloc[0, 5:]
    np.testing.assert_allclose(found.iloc[0], np.linalg.lstsq(components.loadings[5:], seen)[0])
    assert found.iloc[1].isna().all()


def test_bad_input_is_named():
    values = panel().to_numpy(copy=True)
    components, changed = jaxdfm.pca(panel(), 3), jaxdfm.pca(values, 3).rotate()
    values[:, 0] = 1
    for call, message in [
        (lambda: components.transform(panel().drop(columns="c")), "x lacks c"),
        (lambda: components.transform(values[:, 1:]), "periods × 12 series"),
        (lambda: components.transform(panel().assign(b=np.inf)), "Infinite values in b"),
        (lambda: components.rotate("promax"), "'varimax'"),
        (lambda: components.rotate().bootstrap(block_length=200), "less than the 200"),
        (changed.bootstrap, "data have changed"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_one_factor_is_left_as_it_is():
    components = jaxdfm.pca(panel(), 1)
    pd.testing.assert_frame_equal(components.rotate().loadings, components.loadings)


def test_the_kernels_lower_for_a_gpu():
    def run(x):
        options = {"factors": 3, "standardize": True, "gaps": True}
        return varimax(
            resampled_loadings(np.arange(2, dtype=np.uint32), jax.random.key(0), x, 3, **options)[0]
        )

    assert_lowers_for_cuda(run, panel().to_numpy())


def test_the_bootstraps_figures_are_those_of_its_replicates():
    found = jaxdfm.pca(panel(), 3).rotate()
    draws = found.bootstrap(199)
    table, ordered = draws.to_frame(0.9), np.sort(draws.replicates, axis=0)
    expected = [found.loadings.to_numpy(), ordered.std(axis=0, ddof=1), ordered[9], ordered[189]]
    np.testing.assert_allclose(table.T, [part.T.ravel() for part in expected])
    for number, (name, loadings) in enumerate(found.loadings.items()):
        cosines = [1 - cosine(draw[:, number], loadings) for draw in draws.replicates]
        assert draws.congruence[name] == pytest.approx(np.percentile(cosines, 5))
    assert draws.converged.sum() == len(draws.replicates) == 199
    assert_regular_plot(found, "loadings")
