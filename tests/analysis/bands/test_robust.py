"""The robust calibration, the lead-lag test, shared noise and placebos. All share one shape of panel."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from statsmodels.stats.multitest import multipletests

import jaxdfm
from jaxdfm import DataWarning, InputError
from jaxdfm.core import bands, robust
from jaxdfm.core.robust._pairs import calmed
from jaxdfm.simulation.designs.bands import DISTURBANCES, disturbed
from tests import robust_reference as formulas
from tests.lowering import assert_lowers_for_cuda

EDGES = bands.equal_bands(500, 4)


def draw(seed, disturbance="none"):
    with jax.enable_x64(True):
        return np.array(disturbed(jax.random.key(seed), 500, 10, 2, DISTURBANCES.index(disturbance)))


def parts(seed):
    """Factors, loadings and noise, made without the package."""
    random = np.random.default_rng(seed)
    factors = signal.lfilter([1], [1, -0.5], random.normal(size=(500, 2)), axis=0)
    return (
        factors,
        random.uniform(0.5, 1, (10, 2)) * random.choice([-1, 1], (10, 2)),
        random.normal(size=(500, 10)),
    )


def shifted(x, delay):
    return np.fft.irfft(np.fft.rfft(x) * np.exp(-2j * np.pi * np.arange(251) * delay / 500))


def test_the_defaults_are_robust_and_find_what_was_planted(fit):
    noise, loadings, lags = fit.white_noise_test(), fit.instantaneous_test(), fit.lead_lag_test()
    assert (noise.calibration, noise.adjust, noise.draws) == ("robust", "step-down", 999)
    assert noise.rejected["d"] and loadings.rejected["f"].any() and list(lags.lagging.index) == ["f"]
    assert lags.low["f"] < 1 < lags.high["f"]
    assert len(loadings.pvalues) == 16 and set(loadings.df) == {7} and set(noise.df) == {3}
    for test in (noise, loadings, lags):
        assert (test.pvalues <= test.adjusted).all() and test.adjusted.min() == 0.001
        assert test.adjusted[test.statistic.sort_values().index].is_monotonic_decreasing
    assert [label.get_text() for label in lags.plot().get_yticklabels()][-1] == "f"


def test_each_statistic_follows_its_formula(panel, fit):
    x, anchors = panel.to_numpy(), fit.series.get_indexer(fit.anchors)
    lags, _, left_out = formulas.lead_lag(x, 2, 6)
    assert left_out[5]
    np.testing.assert_allclose(fit.lead_lag_test().statistic, lags, rtol=1e-7)
    np.testing.assert_allclose(
        fit.white_noise_test().statistic, formulas.white_noise(x, 2, EDGES, 6), rtol=1e-7
    )
    want = np.delete(formulas.loadings(x, anchors, EDGES), anchors, axis=0).ravel()
    np.testing.assert_allclose(fit.instantaneous_test().statistic, want, rtol=1e-7)


def test_goodness_of_fit_follows_its_formula(panel, fit, x64):
    x = formulas.calmed(panel.to_numpy(), 2)
    np.testing.assert_allclose(calmed(robust.principal_space(panel.to_numpy(), 2)), x, atol=1e-9)
    refit, test = jaxdfm.fit_bands(x, 2, 4), fit.goodness_of_fit()
    want = formulas.worst_pair(x, refit.loadings, refit.noise_spectrum, EDGES)
    np.testing.assert_allclose([*test.to_frame()["statistic"], test.statistic], want, rtol=5e-3)


def test_single_pvalues_are_those_of_hotellings_law_and_take_every_adjustment(fit):
    test = fit.white_noise_test(adjust="hommel")
    law = stats.beta.sf(test.statistic / 500, 1.5, 248.5)
    np.testing.assert_allclose(test.pvalues, law, atol=4 * np.sqrt(0.25 / 999))
    assert test.pvalues["d"] == pytest.approx(law[3], rel=1e-6) and law[3] < 1e-6
    np.testing.assert_allclose(test.adjusted, multipletests(test.pvalues, method="hommel")[1])


@pytest.mark.parametrize("disturbance", ["volatility", "outliers", "twins"])
@pytest.mark.slow
def test_error_rates_where_the_gaussian_tests_fail(disturbance, x64):
    alarms = []
    for seed in range(200):
        x, key = draw(seed, disturbance), jax.random.key(1000 + seed)
        pattern = np.where(np.arange(10)[:, None] < 2, np.eye(10, 2), np.nan)
        tests = robust.every_family(key, x, pattern, EDGES, anchored=True, draws=99)
        alarms.append([np.nanmin(test.adjusted) <= 0.05 for test in tests.values()])
    np.testing.assert_allclose(np.mean(alarms, axis=0), 0.05, atol=3.5 * np.sqrt(0.05 * 0.95 / 200))


def test_goodness_of_fit_ignores_volatility_and_sees_twins(x64):
    def rejects(disturbance, count):
        tests = [
            robust.goodness_of_fit(jax.random.key(0), draw(seed, disturbance), 2, EDGES, draws=99)
            for seed in range(count)
        ]
        return np.mean([test.pvalues[-1] <= 0.05 for test in tests])

    assert rejects("volatility", 60) < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / 60)
    factors, loadings, noise = parts(0)
    noise[:, 1:] += 0.8 * noise[:, :-1]
    assert jaxdfm.fit_bands(factors @ loadings.T + noise, 2, 4).goodness_of_fit().pvalue == 0.001


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(-4, 4))
def test_any_delay_is_estimated_and_covered(seed, delay):
    factors, loadings, noise = parts(seed)
    x = factors @ loadings.T
    x[:, 0] = shifted(x[:, 0], delay)
    test = jaxdfm.fit_bands(x + 0.7 * noise, 2, 4).lead_lag_test(level=0.001)
    assert test.low[0] <= delay <= test.high[0] and abs(test.delay[0] - delay) < 0.3
    assert test.high[0] - test.low[0] < 1.5 or not test.rejected[0]
    assert test.rejected[0] or abs(delay) < 1


def test_a_very_late_series_has_no_coloured_noise_and_makes_no_other_look_early():
    factors, loadings, noise = parts(1)
    x = factors @ loadings.T
    x[:, 0] = np.roll(x[:, 0], 2)
    fit = jaxdfm.fit_bands(x + noise, 2, 8)
    assert list(np.flatnonzero(fit.lead_lag_test(0.01).rejected)) == [0]
    assert not fit.white_noise_test(0.01).rejected.any()


def test_bands_confine_a_hypothesis_to_their_frequencies():
    factors, loadings, noise = parts(2)
    common, slow = factors @ loadings.T, np.arange(251) < EDGES[0][1]
    noise[:, 2] = np.fft.irfft(np.fft.rfft(noise[:, 2]) * (1 + 2 * slow))
    common[:, 3] = np.fft.irfft(np.fft.rfft(common[:, 3]) * np.where(slow, 1j, 1))
    unlike = 4 + np.argmax(abs(loadings[4:] @ [loadings[0, 1], -loadings[0, 0]]))
    fit = jaxdfm.fit_bands(common + noise, 2, 4, anchors=[0, unlike])
    assert fit.white_noise_test(0.01).rejected[2] and fit.instantaneous_test(0.01).rejected[3].any()
    noise, lagged = (
        fit.white_noise_test(0.01, bands={2: [1, 2, 3]}),
        fit.instantaneous_test(0.01, bands=[1, 3]),
    )
    assert not noise.rejected[2] and list(noise.df[1:4]) == [3, 2, 3]
    assert not lagged.rejected[3].any() and set(lagged.df) == {3}


def test_finding_nothing_comes_with_the_power(fit):
    factors, loadings, noise = parts(3)
    strong = jaxdfm.fit_bands(factors @ loadings.T + noise, 2, 4).instantaneous_test(0.01)
    weak = jaxdfm.fit_bands(factors @ loadings.T + 6 * noise, 2, 4, noise_floor=0.05).instantaneous_test(0.01)
    assert (strong.power, weak.power) == (1, 0) and pickle.loads(pickle.dumps(strong)).power == 1
    assert "says little" in " ".join(weak.summary().split()) and "says little" not in strong.summary()


def test_very_persistent_noise_draws_a_warning_from_the_tests_of_timing():
    factors, loadings, noise = parts(5)
    noise[:, 6] = 0.3 * signal.lfilter([1], [1, -0.98], noise[:, 6])
    fit = jaxdfm.fit_bands(3 * factors @ loadings.T + noise * np.where(np.arange(10) == 6, 1, 0.3), 2, 4)
    for test in (fit.lead_lag_test, fit.instantaneous_test):
        with pytest.warns(DataWarning, match="noise of .*6.* is very persistent"):
            assert "very persistent" in test().summary()


def test_shared_noise_names_the_groups():
    factors, loadings, noise = parts(4)
    noise[:, 7] = -noise[:, 2] + 0.2 * noise[:, 7]
    x = pd.DataFrame(3 * factors @ loadings.T + noise, columns=list("abcdefghij"))
    found = jaxdfm.fit_bands(x, 2, 4).shared_noise()
    assert found.groups == [["c", "h"]] and list(found.to_frame()["series"]) == ["c, h"]
    assert -1 < found.pairs["correlation"].item() < -0.5
    assert jaxdfm.fit_bands(draw(0, "volatility"), 2, 4).shared_noise().groups == []


def test_a_placebo_keeps_the_common_part_and_the_sizes_of_the_residuals(x64):
    common, residual = np.random.default_rng(0).normal(size=(2, 500, 10))
    flipped = robust.placebo_panel(jax.random.key(0), common, residual) - common
    signs = np.asarray(flipped / residual)
    np.testing.assert_allclose(signs, np.tile(np.sign(signs[:, :1]), 10), rtol=1e-6)
    assert abs(signs.mean()) < 0.2
    moved = robust.placebo_panel(jax.random.key(0), common, residual, True) - common
    assert any(np.allclose(abs(moved), abs(np.roll(residual, shift, 0))) for shift in range(63, 438))


@pytest.mark.slow
def test_placebos_expose_the_gaussian_calibration_and_clear_the_robust_one():
    fit = jaxdfm.fit_bands(draw(0, "outliers"), 2, 4)
    found = fit.placebo(100)
    assert list(found.rate["shifted"].index) == ["loadings", "lead_lag"] and not found.exceeds.any()
    np.testing.assert_allclose(found.standard_error, np.sqrt(found.rate * (1 - found.rate) / 100))
    assert len(found.plot().containers) == 3
    with pytest.warns(DataWarning, match="more frequent than stated"):
        assert fit.placebo(40, calibration="asymptotic").exceeds["flipped"].any()


def test_the_draws_depend_on_neither_memory_nor_their_number(fit, compilations):
    want = fit.lead_lag_test()
    compilations.clear()
    assert not fit.lead_lag_test(draws=333, seed=5).adjusted.equals(want.adjusted) and not compilations
    with jaxdfm.settings(memory_budget=1e6):
        assert fit.lead_lag_test().adjusted.equals(want.adjusted)


def test_the_kernels_lower_for_a_gpu():
    def everything(x):
        key, edges = jax.random.key(0), bands.equal_bands(len(x), 2)
        tests = robust.every_family(key, x, robust.anchor_pattern(np.arange(1), 5), edges, draws=9)
        delays = robust.delays(x, 1, tests["lead_lag"].adjusted < 0.05)
        return tests, delays, robust.goodness_of_fit(key, x, 1, edges, draws=9), robust.noise_partners(x, 1)

    assert_lowers_for_cuda(everything, np.ones((60, 5)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.white_noise_test(calibration="robust", statistic="wald"), "not one of the robust"),
        (lambda fit: fit.instantaneous_test(calibration="robust", form="modulus"), "no robust test"),
        (lambda fit: fit.goodness_of_fit(calibration="robust", correction=False), "belong to"),
        (lambda fit: fit.lead_lag_test(max_delay=200), "at most a quarter"),
        (lambda fit: fit.placebo(calibration="refit"), "calibration must be"),
        (lambda fit: fit.shared_noise(threshold=2), "threshold must be"),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)
