import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._band_peers import complex_normal, panel_spectra, scipy_fit, simulated_spectra
from jaxdfm.core import bands
from jaxdfm.core.bands._spectra import draw_spectra
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")


def implied(fit):
    loadings, noise = np.asarray(fit.loadings), np.asarray(fit.noise)
    return loadings @ loadings.conj().mT + noise[..., None] * np.eye(noise.shape[-1])


def objective(model, spectra):
    return np.linalg.slogdet(model)[1] + np.einsum("...ii", np.linalg.solve(model, spectra)).real


@pytest.mark.parametrize(
    ("series", "factors", "size"), [(10, 2, 31), pytest.param(5, 1, 25, marks=pytest.mark.quick), (30, 4, 60)]
)
def test_the_optimum_is_no_worse_than_scipys(series, factors, size):
    spectra = simulated_spectra(40, series, factors, size)
    fit = bands.fit(spectra, factors, starts=8 * factors)
    peer = [scipy_fit(spectrum, factors, ftol=1e-14, gtol=1e-9)[0] for spectrum in spectra]
    assert fit.converged.all()
    np.testing.assert_allclose(fit.objective, objective(implied(fit), spectra), atol=1e-9)
    assert (np.asarray(fit.objective) - peer).max() < 1e-6
    shares = np.asarray(fit.noise) / np.einsum("bii->bi", spectra).real
    np.testing.assert_array_equal(fit.at_bound, shares < 0.005 + 1e-12)


@given(st.integers(0, 10**6))
def test_an_exact_model_is_recovered_in_any_units(seed):
    random = np.random.default_rng(seed)
    loadings, noise = complex_normal(random, 10, 2), random.uniform(0.5, 2, 10)
    scale = 10.0 ** random.integers(-12, 12, 10)
    fit = bands.fit((loadings @ loadings.conj().T + np.diag(noise)) * np.outer(scale, scale), 2)
    np.testing.assert_allclose(fit.noise / scale**2, noise, rtol=1e-3)


def test_batching_and_a_bad_neighbour_change_no_fit():
    spectra = simulated_spectra(70, 10, 2, 62)
    alone = bands.fit(spectra[5], 2)
    spectra[4] = np.nan
    mapped = jax.jit(jax.vmap(lambda some: bands.fit(some, 2)))(spectra.reshape(7, 10, 10, 10))
    assert mapped.loadings.shape == (7, 10, 10, 2)
    np.testing.assert_array_equal(np.flatnonzero(~mapped.converged), [4])
    np.testing.assert_allclose(mapped.noise[0, 5], alone.noise, rtol=1e-8)


def test_other_batches_and_starts_compile_nothing_and_slices_change_nothing(compilations, monkeypatch):
    spectra = simulated_spectra(5, 30, 4, 60)
    whole = bands.fit(spectra, 4, starts=6)
    compilations.clear()
    bands.fit(spectra[:3], 4, starts=11)
    calls = []

    def in_single_turns(advance, state, finished):
        while not finished(state).all():
            calls.append(state := advance(state, 1e-9))
        return state

    monkeypatch.setattr("jaxdfm.core.bands._schedule.in_slices", in_single_turns)
    np.testing.assert_array_equal(bands.fit(spectra, 4, starts=6).noise, whole.noise)
    assert len(calls) > 6 and not compilations


def test_a_root_gives_the_fit_of_its_matrix():
    random = np.random.default_rng(0)
    root = complex_normal(random, 8, 2) @ complex_normal(random, 2, 10) + complex_normal(random, 8, 10)
    np.testing.assert_allclose(
        implied(bands.fit(root, 2)), implied(bands.fit(root.conj().T @ root, 2)), rtol=1e-6
    )


def test_limits_are_reported():
    spectrum = simulated_spectra(1, 10, 2, 62)[0]
    for name in ("max_iterations", "max_steps"):
        assert not bands.fit(spectrum, 2, **{name: 2}).converged
    assert bands.fit(spectrum, 2, noise_floor=0.9).at_bound.any()
    assert bands.fit(np.zeros((0, 10, 10), complex), 2).noise.shape == (0, 10)
    with pytest.raises(ValueError, match="factors=10"):
        bands.fit(spectrum, 10)


@pytest.mark.parametrize("periods", [41, 42])
def test_band_spectra_follow_the_formula(periods):
    x = np.random.default_rng(0).normal(3, size=(periods, 9))
    edges = bands.equal_bands(periods, 3)
    roots = np.asarray(bands.band_spectra(x, edges, compact=True))
    assert roots.shape == (3, 7, 9)
    for spectra in (bands.band_spectra(x, edges), roots.conj().mT @ roots):
        np.testing.assert_allclose(spectra, panel_spectra(x, 3), atol=1e-13)


@pytest.mark.parametrize("sizes", [(6, 9), (2, 3)])
def test_drawn_spectra_have_wishart_moments(sizes):
    loadings, noise = complex_normal(np.random.default_rng(0), 2, 3, 1), np.array([[1.0, 2, 3], [2, 1, 1]])
    keys = jax.random.split(jax.random.key(0), 20000)
    drawn = np.asarray(jax.jit(jax.vmap(lambda key: draw_spectra(key, loadings, noise, sizes)))(keys))
    mean = loadings @ loadings.conj().mT + noise[..., None] * np.eye(3)
    power = np.einsum("bii->bi", mean).real
    variance = power[:, :, None] * power[:, None] / np.array(sizes)[:, None, None]
    assert (abs(drawn.mean(axis=0) - mean) < 4 * np.sqrt(variance / len(keys))).all()
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.08)


def test_kernels_lower_for_a_gpu():
    def everything(x):
        fitted = bands.fit_panel(x, 2, bands.equal_bands(len(x), 2))
        loadings = bands.family_test(fitted.covariance, fitted.free_loadings(), "complete")
        band = jax.tree.map(lambda part: part[0], fitted.model)
        return (
            loadings,
            bands.discrepancy(band, x.T @ x),
            bands.family_test(fitted.covariance, fitted.at_bound, "noise"),
        )

    assert_lowers_for_cuda(everything, np.ones((61, 7)))
