from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from benchmarks._dominant_peer import numpy_smt
from jaxdfm.core import dominant
from jaxdfm.core.dominant import Status, _common
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")


def panel(seed, periods, series, units=2, external=1):
    """The first `units` series are dominant. Neighbours' noise is correlated, so the covariance matters."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((periods, series))
    x = noise + 0.8 * np.roll(noise, 1, axis=1) * (np.arange(series) > units)
    x += rng.standard_normal((periods, external)) @ rng.random((external, series))
    x[:, units:] += x[:, :units] @ rng.random((units, series - units))
    return x + rng.random(series)


def assert_same_as_numpy(found, x, factors, **options):
    units, steps = numpy_smt(x, factors, **options)
    found = jax.tree.map(np.asarray, found)
    assert found.status == Status.OK
    assert list(found.units[found.units >= 0]) == units
    assert list(np.flatnonzero(found.selected)) == sorted(units)
    assert (found.steps.units[:, 0] >= 0).sum() == len(steps)
    for number, step in enumerate(steps):
        assert found.steps.rejections[number] == step.pop("rejections", -1)
        for name, expected in step.items():
            np.testing.assert_allclose(
                getattr(found.steps, name)[number, : len(expected)], expected, rtol=1e-5
            )


# Lanczos on either side of the panel, and a covariance matrix in two tiles.
@pytest.mark.parametrize("shape", [(60, 90), (90, 60), (40, 531)])
@given(seed=st.integers(0, 10**6), factors=st.integers(1, 4), units=st.integers(0, 3))
def test_smt_gives_the_evidence_of_plain_numpy(shape, seed, factors, units):
    x = panel(seed, *shape, units)
    assert_same_as_numpy(dominant.thresholding(x, 4, factors=factors), x, factors)


def test_the_sequential_method_and_the_alternative_threshold():
    for seed in range(10):
        x = panel(seed, 30, 40)
        found = dominant.thresholding(x, 4, "sequential", threshold="alternative")
        assert_same_as_numpy(found, x, 4, hurdle=False, alternative=True)


@pytest.mark.parametrize("method", ["threshold", "max-difference", "max-ratio"])
def test_one_step_methods_follow_their_rules(method):
    counts = set()
    for seed in range(30):
        x = panel(seed, 40, 150, seed % 3)
        found, first = dominant.thresholding(x, 4, method), numpy_smt(x, 4)[1][0]
        centred = x - x.mean(axis=0)
        scores = np.linalg.svd(centred)[0][:, :4]
        variance = (centred - scores @ scores.T @ centred).var(axis=0)
        count, ordered = (first["residual_variance"] <= first["threshold"]).sum(), np.sort(variance)[:5]
        if count and method != "threshold":
            count = 1 + np.diff(ordered if method == "max-difference" else np.log(ordered)).argmax()
        assert list(found.units) == [*np.argsort(variance)[:count], *[-1] * (4 - count)]
        counts.add(count)
    assert {0, 1, 2} <= counts


def numpy_parker_sul(x, most, restandardize):
    periods, series = x.shape
    x = (x - x.mean(axis=0)) / x.std(axis=0)

    def count(z):
        left = np.cumsum(np.linalg.svd(z, compute_uv=False)[::-1] ** 2)[::-1][: most + 1]
        return np.argmin(
            np.log(left) + np.arange(most + 1) * (1 / periods + 1 / series) * np.log(min(x.shape))
        )

    def residual(y, *regressors):
        design = np.column_stack(regressors)
        return y - design @ np.linalg.lstsq(design, y)[0]

    factors = np.linalg.svd(x)[0][:, : count(x)]
    rests = [np.delete(factors, j, axis=1) for j in range(factors.shape[1])]
    candidates = set()
    for factor, rest in zip(factors.T, rests, strict=True):
        candidates |= set(np.argsort([residual(factor, unit, rest).var() for unit in x.T])[: series // 10])
    selected = set()
    for unit in candidates:
        for rest in rests:
            left = residual(x, x[:, unit], rest)
            if restandardize:
                left = np.delete(left, unit, axis=1)
                left = np.column_stack([left / left.std(axis=0), np.zeros(periods)])
            if count(left) == 0:
                selected.add(unit)
    return candidates, selected


@pytest.mark.parametrize(("shape", "restandardize"), [((60, 30), False), ((40, 50), False), ((60, 30), True)])
def test_parker_sul_agrees_with_explicit_regressions(shape, restandardize):
    accepted = refused = 0
    for seed in range(18):
        x = panel(seed, *shape, seed % 3, seed % 2)
        found = dominant.parker_sul(x, 6, restandardize=restandardize)
        candidates, selected = numpy_parker_sul(x, 6, restandardize)
        assert set(np.flatnonzero(found.candidate)) == candidates
        assert set(np.flatnonzero(found.selected)) == selected
        accepted, refused = accepted + len(selected), refused + len(candidates - selected)
    assert accepted and refused


@pytest.mark.quick
@pytest.mark.parametrize("standardize", [False, True])
def test_brownlees_mesters_ranks_the_columns_of_the_inverse(standardize):
    x = panel(0, 200, 12)
    matrix = np.corrcoef(x.T) if standardize else np.cov(x.T, ddof=0)
    found = dominant.brownlees_mesters(x, standardize=standardize)
    np.testing.assert_allclose(found.norms, np.linalg.norm(np.linalg.inv(matrix), axis=0))


@pytest.mark.quick
@pytest.mark.parametrize("periods", [200, 8])  # with 8, the cut-off is above 1
def test_the_thresholded_covariance_keeps_significant_entries_of_either_sign(periods):
    x = panel(0, periods, 12, 0, 0) * (-1) ** (np.arange(12) // 2)
    kept = (abs(np.corrcoef(x.T)) > norm.isf(0.01 / 2 / 12**1.5) / periods**0.5) | np.eye(12, dtype=bool)
    np.testing.assert_allclose(dominant.thresholded_covariance(x), np.cov(x.T, ddof=0) * kept)


@pytest.mark.parametrize(
    ("method", "shape", "cpu"),
    [
        pytest.param("smt", (60, 90), True, marks=pytest.mark.quick),
        ("smt", (61, 90), False),
        ("parker-sul", (61, 30), False),
        ("brownlees-mesters", (60, 30), True),
    ],
)
def test_bad_panels_do_not_spoil_a_batch(method, shape, cpu, monkeypatch):
    monkeypatch.setattr(_common, "on_cpu", lambda: cpu)  # off the CPU, vmap runs all panels in step
    panels = np.stack([panel(seed, *shape) for seed in range(6)])
    panels[1, 3, 3], panels[2, :, 5] = np.nan, 0.1
    panels[3] = panels[3, :, :2] @ panels[3, :2]
    found = dominant.detect(panels.reshape(2, 3, *shape), 4, method)
    assert found.status.tolist() == [[0, 1, 1], [1, 0, 0]]
    assert not found.selected[found.status != 0].any()
    for x, selected in zip(panels[4:], found.selected[1, 1:], strict=True):
        if method == "brownlees-mesters":
            expected = np.flatnonzero(dominant.brownlees_mesters(x).selected)
        else:
            expected = numpy_smt(x, 4)[0] if method == "smt" else numpy_parker_sul(x, 4, False)[1]
        assert set(np.flatnonzero(selected)) == set(expected)


@pytest.mark.parametrize("method", ["smt", "max-ratio", "brownlees-mesters", "parker-sul"])
def test_batched_detection_lowers_for_cuda(method):
    assert_lowers_for_cuda(partial(dominant.detect, max_factors=2, method=method), np.ones((2, 50, 41)))


def test_the_tiled_and_the_whole_covariance_lower_for_cuda():
    assert_lowers_for_cuda(partial(dominant.thresholding, max_factors=2), np.ones((20, 600)))
    assert_lowers_for_cuda(dominant.thresholded_covariance, np.ones((20, 6)))
