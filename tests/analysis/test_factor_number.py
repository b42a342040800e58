import numpy as np
import pytest

import jaxdfm
from benchmarks.pca import factor_panel
from jaxdfm import DataWarning, InputError
from jaxdfm.simulation.studies import reproduce
from tests.plot_calls import assert_regular_plot


@pytest.mark.parametrize("factors", [0, 1, 3, 6])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_every_criterion_finds_the_simulated_truth(factors, dtype):
    panels = (factor_panel(150, 100, factors, seed) for seed in range(20))
    counts = np.array([jaxdfm.select_factors(x, 8, standardize=False, dtype=dtype).counts for x in panels])
    assert counts.shape == (20, 6) and ((counts == factors).mean(axis=0) >= 0.9).all()


@pytest.mark.quick
@pytest.mark.parametrize("unit", [1, 1e6])
def test_curves_follow_the_formulas(unit):
    periods, series = 40, 70
    x = factor_panel(periods, series, 2) * unit
    found = jaxdfm.select_factors(x, 5, standardize=False)
    squares = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)[:-1] ** 2
    left, k = squares.sum() - np.cumsum([0, *squares[:6]]), np.arange(6)
    fit, rate = np.log(left[:6] / x.size), (periods + series) / x.size
    np.testing.assert_allclose(found.curves["icp1"], fit + k * rate * np.log(1 / rate))
    np.testing.assert_allclose(found.curves["icp2"], fit + k * rate * np.log(periods))
    np.testing.assert_allclose(found.curves["icp3"], fit + k * np.log(periods) / periods)
    np.testing.assert_allclose(found.curves["eigenvalue-ratio"][1:], squares[:5] / squares[1:6])
    growth = -np.diff(np.log(left))
    np.testing.assert_allclose(found.curves["growth-ratio"][1:], growth[:-1] / growth[1:])
    np.testing.assert_allclose(found.eigenvalues, squares / (periods - 1))
    assert found.counts["edge"] == 2
    slope = np.polyfit(np.arange(2, 7) ** (2 / 3), found.eigenvalues.iloc[2:7], 1)[0]
    np.testing.assert_allclose(found.edge_threshold, -2 * slope)


def test_fred_md_has_eight_factors(reference):
    raw = jaxdfm.read_panel(reference / "data/as-downloaded/fredmd_2019-10.csv")
    with pytest.warns(DataWarning):
        x = jaxdfm.prepare(raw, start="1960-01", end="2019-06", missing="drop")
    assert x.shape == (714, 122)
    found = jaxdfm.select_factors(x)
    assert (found.count, found.max_factors, found.at_limit) == (8, 15, False)


@pytest.mark.parametrize("x", [[[1, 2], [2, 1], [4, 4]], factor_panel(30, 4, 1)])
def test_the_smallest_panels_get_a_default(x):
    found = jaxdfm.select_factors(x)
    assert found.max_factors == 1 and "edge" not in found.counts
    assert "too few eigenvalues" in found.summary()
    assert found.plot("ratios").has_data()


def test_an_exact_fit_is_reported_as_such():
    x = factor_panel(150, 100)
    with pytest.warns(DataWarning, match="rank 3"):
        found = jaxdfm.select_factors(x[:, :3] @ x[:3], 8)
    assert (found.counts == 3).all() and np.isfinite(found.curves.iloc[1:]).all(axis=None)


def test_bad_input_is_named():
    x = factor_panel(150, 100)
    with pytest.raises(InputError, match="max_factors=95 or fewer"):
        jaxdfm.select_factors(x, 96, "edge")
    with pytest.raises(InputError, match="criterion must be"):
        jaxdfm.select_factors(x, criterion="bic")
    x[:, 4] = x[:, 1]
    with pytest.warns(DataWarning, match="1 and 4"):
        jaxdfm.select_factors(x, 8)


def test_a_count_at_the_limit_says_so():
    found = jaxdfm.select_factors(factor_panel(150, 100, 10), 8)
    assert found.at_limit and "largest that was tried" in found.summary()
    assert all(found.plot(kind).has_data() for kind in ("criteria", "scree"))


def test_the_study_of_all_criteria():
    result = reproduce("factor-number", quick=True, repetitions=10)
    table = result.table.set_index("factors")
    assert (table.loc[1, ["icp2", "growth-ratio", "hallin-liska"]] >= 90).all()
    assert table.loc[5, "hallin-liska"] < 50  # 30 series are too few, as the manual warns
    assert result.plot().has_data()


def test_the_counts_are_read_from_the_curves_of_the_correlation_matrix():
    x = factor_panel(40, 70, 2) * np.arange(1, 71)
    found, values = jaxdfm.select_factors(x, 5), np.linalg.eigvalsh(np.corrcoef(x.T))[::-1][:39]
    curves, mock = found.to_frame(), 70 / np.log(39)
    np.testing.assert_allclose(found.eigenvalues, values)
    np.testing.assert_allclose(curves["edge"][1:], -np.diff(values[:6]))
    growth = np.log(1 + mock / 70) / np.log(70 / values[1:].sum())
    np.testing.assert_allclose(
        curves.loc[0, ["eigenvalue-ratio", "growth-ratio"]], [mock / values[0], growth]
    )
    last_gap = curves.index[curves["edge"] >= found.edge_threshold][-1]
    assert list(found.counts) == [*curves.iloc[:, :3].idxmin(), *curves.iloc[:, 3:5].idxmax(), last_gap]
    assert f"{values[: found.count].sum() / 70:.4g}" in found.summary()
    assert_regular_plot(found, "criteria", "ratios", "scree")
