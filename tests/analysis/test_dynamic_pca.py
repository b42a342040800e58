import numpy as np
import pytest

import jaxdfm
from jaxdfm import InputError
from tests.plot_calls import assert_regular_plot


def lagged_panel(seed, periods, series, shocks):
    """Each shock enters with two lags, so there are three times as many static factors."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((periods + 2, shocks))
    common = sum(u[lag : lag + periods] @ rng.standard_normal((shocks, series)) for lag in range(3))
    return common + max(1, 3 * shocks) ** 0.5 * rng.standard_normal((periods, series))


@pytest.mark.parametrize("shape", [pytest.param((60, 12), marks=pytest.mark.quick), (50, 60)])
def test_eigenpairs_are_those_of_the_lag_window_spectrum(shape):
    x = lagged_panel(0, *shape, 1) * 1e5
    found = jaxdfm.dynamic_pca(x, 2, standardize=False, bandwidth=4)
    x, lags = x - x.mean(axis=0), np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    for frequency, vectors in zip(found.shares.index, found.vectors, strict=True):
        window = np.maximum(1 - abs(lags) / 5, 0) * np.exp(-1j * frequency * lags)
        spectrum = x.T @ window @ x / (2 * np.pi * len(x))
        values = np.linalg.eigvalsh(spectrum)[::-1]
        np.testing.assert_allclose(found.eigenvalues.loc[frequency], values[:2])
        np.testing.assert_allclose(found.shares.loc[frequency], values[:2] / values.sum())
        np.testing.assert_allclose(spectrum @ vectors / values[:2], vectors, atol=1e-10)
    np.testing.assert_allclose(found.r_squared @ x.var(axis=0) / x.var(axis=0).sum(), found.explained.sum())


def test_all_components_explain_everything_in_float32():
    found = jaxdfm.dynamic_pca(lagged_panel(0, 60, 12, 1), 12, dtype="float32")
    np.testing.assert_allclose([found.explained.sum(), *found.r_squared], 1, atol=1e-4)
    assert found.to_frame()["cycle"].iloc[1] == pytest.approx(2 * found.bandwidth + 1)
    assert "12 dynamic components" in found.summary() and found.plot().has_data()


@pytest.mark.parametrize("shocks", [0, 1, 2, 3])
def test_hallin_liska_counts_shocks_and_not_their_lags(shocks):
    counts = [jaxdfm.select_dynamic_factors(lagged_panel(seed, 200, 60, shocks)).count for seed in range(4)]
    assert counts == [shocks] * 4


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_hallin_liska_on_a_wide_panel(dtype, compilations):
    x = lagged_panel(0, 80, 100, 2)
    found = jaxdfm.select_dynamic_factors(x, dtype=dtype)
    assert found.count == 2 and found.stable and found.intervals.loc[2, "first"] == found.constant
    assert "2 dynamic factors" in found.summary() and found.plot().has_data()
    compilations.clear()
    assert not jaxdfm.select_dynamic_factors(x, seed=1, dtype=dtype).path.equals(found.path)
    assert not compilations


def test_bad_input_is_named():
    x = lagged_panel(0, 200, 60, 1)
    with pytest.raises(InputError, match="over half"):
        jaxdfm.dynamic_pca(x, 2, bandwidth=101)
    with pytest.raises(InputError, match="smallest subsample"):
        jaxdfm.select_dynamic_factors(x, 50)
    with pytest.raises(InputError, match="rank 3"):
        jaxdfm.select_dynamic_factors(x[:, :3] @ x[:3])
    with pytest.raises(InputError, match="rank 3"):
        jaxdfm.dynamic_pca(x[:60, :3] @ x[:3, :12], 12, dtype="float32")


def two_sided_spectra(x, bandwidth):
    """At all 2M + 1 frequencies, over which a sum integrates exactly."""
    x, lags = x - x.mean(axis=0), np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    window = np.maximum(1 - abs(lags) / (bandwidth + 1), 0)
    grid = 2 * np.pi * np.fft.fftfreq(2 * bandwidth + 1)
    return grid, np.array([x.T @ (window * np.exp(-1j * frequency * lags)) @ x for frequency in grid])


def test_shares_of_the_variance_integrate_the_spectrum():
    x = lagged_panel(0, 60, 12, 1)
    found, (grid, spectra) = jaxdfm.dynamic_pca(x, 2, bandwidth=4), two_sided_spectra(x / x.std(axis=0), 4)
    values, vectors = np.linalg.eigh(spectra)
    np.testing.assert_allclose(found.shares.index, grid[:5])
    np.testing.assert_allclose(found.explained, values.sum(axis=0)[:-3:-1] / values.sum())
    parts = (values[:, None] * abs(vectors) ** 2).sum(axis=0)
    np.testing.assert_allclose(found.r_squared, parts[:, -2:].sum(axis=1) / parts.sum(axis=1))
    assert_regular_plot(found, "shares")


def test_the_path_follows_hallin_and_liskas_criterion():
    x = lagged_panel(0, 80, 100, 2)
    found, lags = jaxdfm.select_dynamic_factors(x), int(0.75 * 80**0.5)
    assert (found.bandwidth, found.max_factors, found.shape) == (lags, 10, (80, 100))
    order = np.random.default_rng([0, 0]).permutation(100)  # from the two words of the key
    spectra, constants = two_sided_spectra((x / x.std(axis=0))[:, order], lags)[1], np.arange(1, 1001) / 200
    counts = []
    for n in np.rint(np.linspace(75, 100, 10)).astype(int):
        left = np.linalg.eigvalsh(spectra[:, :n, :n]).sum(axis=0).cumsum()[::-1][:11]
        penalty = (lags**-2 + (lags / 80) ** 0.5 + 1 / n) * np.log(min(n, lags**2, (80 / lags) ** 0.5))
        counts.append((np.log(left) + np.outer(constants, np.arange(11)) * penalty).argmin(axis=1))
    np.testing.assert_allclose(
        found.to_frame().reset_index().T, [constants, counts[-1], np.var(counts, axis=0)]
    )
    agreed = constants[(np.array(counts) == 2).all(axis=0)]
    np.testing.assert_allclose([found.constant, *found.intervals.loc[2]], agreed[[0, 0, -1]])
    assert_regular_plot(found, "stability")
