import numpy as np
import pytest

import jaxdfm
from jaxdfm import InputError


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
