import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxdfm
from benchmarks._band_peers import panel_spectra, scipy_fit
from jaxdfm import ConvergenceWarning, DataWarning, InputError
from jaxdfm.analysis.bands._bands import choose_bands


def implied(fit):
    common = fit.loadings @ fit.factor_spectrum @ fit.loadings.conj().mT
    return common + fit.noise_spectrum[..., None] * np.eye(len(fit.series))


def loglik(model, spectrum, size):
    return -size * (
        len(model) * np.log(np.pi)
        + np.linalg.slogdet(model)[1]
        + np.trace(np.linalg.solve(model, spectrum)).real
    )


def test_estimates_are_the_maximum_in_the_datas_own_units(panel, fit):
    spectra, sizes = panel_spectra(panel.to_numpy(), 4), fit.bands["frequencies"].to_numpy()
    assert list(sizes) == [63, 62, 62, 62] and fit.converged.all()
    np.testing.assert_allclose(fit.loglik, list(map(loglik, implied(fit), spectra, sizes)), rtol=1e-10)
    for band, spectrum in enumerate(spectra):
        objective, noise, _ = scipy_fit(spectrum, 2, ftol=1e-14, gtol=1e-9)
        assert fit.loglik[band] / sizes[band] > -objective - 10 * np.log(np.pi) - 1e-6
        np.testing.assert_allclose(fit.noise_spectrum[band], noise, rtol=1e-3)
        np.testing.assert_allclose(fit.communality[band], 1 - noise / np.diag(spectrum).real, atol=1e-3)
    np.testing.assert_allclose(
        fit.loadings[:, panel.columns.get_indexer(fit.anchors)], [np.eye(2)] * 4, atol=1e-14
    )
    assert "f" not in fit.anchors


def test_order_and_units_change_nothing(panel, fit):
    scale = pd.Series([1e-12, -3, 1e9, 1, 1, -1, 1, 2, 1, 1], panel.columns)
    other = jaxdfm.fit_bands((panel * scale).iloc[:, np.random.default_rng(0).permutation(10)], 2, bands=4)
    assert other.anchors == fit.anchors
    for test in ("white_noise_test", "instantaneous_test", "lead_lag_test"):
        want, got = getattr(fit, test)().to_frame(), getattr(other, test)().to_frame()
        pd.testing.assert_frame_equal(got.loc[want.index], want, rtol=1e-5)


def test_named_anchors_only_rotate_the_fit(panel, fit):
    named = jaxdfm.fit_bands(panel, 2, bands=4, anchors=["c", "b"])
    np.testing.assert_allclose(named.loadings[:, [2, 1]], [np.eye(2)] * 4, atol=1e-14)
    np.testing.assert_allclose(implied(named), implied(fit), rtol=1e-8)


def test_fred_md_is_fitted_as_well_as_by_ten_scipy_starts(reference):
    with pytest.warns(DataWarning):
        x = jaxdfm.prepare(
            jaxdfm.read_panel(reference / "data/as-downloaded/fredmd_2019-10.csv"),
            start="1960-01",
            end="2019-06",
        )
        fit = jaxdfm.fit_bands(x, 7, bands=4)
    random = np.random.default_rng(0)
    for band, spectrum in enumerate(panel_spectra(x.to_numpy(), 4)):
        best = min(scipy_fit(spectrum, 7, random.uniform(0.05, 1, 122))[0] for _ in range(10))
        assert fit.loglik[band] / 89 > -best - 122 * np.log(np.pi) - 1e-3
    assert fit.converged.all() and fit.at_bound.any()
    assert "at its bound" in fit.white_noise_test(calibration="asymptotic").summary()
    with pytest.raises(InputError, match="more frequencies than the 122 series"):
        fit.goodness_of_fit()


@pytest.mark.quick
def test_edges_as_frequencies_or_cycles():
    by_cycle = choose_bands(192, 1, None, [2, 6, 32, np.inf])
    assert (
        by_cycle
        == choose_bands(192, 1, [0, np.pi / 16, np.pi / 3, np.pi], None)
        == ((1, 7), (7, 33), (33, 96))
    )
    assert choose_bands(192, 1, None, [(6, 32)]) == choose_bands(192, 1, None, [32, 6]) == ((6, 33),)
    assert [len(choose_bands(periods, 2, None, None)) for periods in (60, 500, 5000)] == [2, 4, 8]


def test_a_pattern_of_anchors_repeats_the_anchored_fit(panel, fit):
    pattern = pd.DataFrame("free", panel.columns[::-1], fit.anchors, object)
    pattern.loc[fit.anchors] = np.eye(2)
    confirmatory = jaxdfm.fit_bands(panel, 2, bands=4, pattern=pattern, starts=4)
    assert confirmatory.anchors is None and confirmatory.converged.all()
    np.testing.assert_allclose(confirmatory.loglik, fit.loglik, atol=1e-6)
    pd.testing.assert_series_equal(confirmatory.standard_errors, fit.standard_errors, rtol=1e-3)
    wald = fit.instantaneous_test(statistic="wald").statistic
    gaussian = confirmatory.instantaneous_test(calibration="asymptotic")
    pd.testing.assert_series_equal(gaussian.statistic, wald, rtol=1e-3)
    pd.testing.assert_series_equal(
        confirmatory.instantaneous_test().statistic, fit.instantaneous_test().statistic
    )
    refitted = confirmatory.white_noise_test(calibration="refit", draws=39)
    pd.testing.assert_series_equal(
        refitted.pvalues, fit.white_noise_test(calibration="refit", draws=39).pvalues, atol=0.06
    )


def test_a_restricted_pattern_reaches_scipys_maximum():
    random = np.random.default_rng(0)
    truth = np.kron(np.eye(2), np.ones((5, 1))) * random.uniform(1, 2, (10, 1))
    x = random.normal(size=(500, 2)) @ truth.T + random.normal(size=(500, 10))
    pattern = np.where(truth == 0, 0, np.nan)
    pattern[0, 0], pattern[5, 1] = 2, -1
    fit = jaxdfm.fit_bands(x, 2, bands=4, pattern=pattern, factor_spectrum="diagonal", starts=4)
    free, spectrum = np.isnan(pattern), panel_spectra(x, 4)[1]

    def loss(point):
        loadings = pattern.astype(complex)
        loadings[free] = point[:8] + 1j * point[8:16]
        return -loglik(
            (loadings * np.exp(point[16:18])) @ loadings.conj().T + np.diag(np.exp(point[18:])), spectrum, 1
        )

    start = np.concatenate([[2] * 4, [-1] * 4, np.zeros(8), np.full(12, -2)])
    assert fit.loglik[1] / 62 == pytest.approx(-minimize(loss, start).fun, abs=1e-6)
    np.testing.assert_allclose(fit.loadings[1][~free], pattern[~free], atol=1e-14)
    np.testing.assert_allclose(fit.loglik[1], loglik(implied(fit)[1], spectrum, 62))
    assert (fit.factor_spectrum[:, 0, 1] == 0).all()
    assert fit.goodness_of_fit().df == 4 * (100 - 28) and len(fit.instantaneous_test().pvalues) == 8


def only(entries):
    pattern = np.full((10, 2), np.nan)
    for place, value in entries.items():
        pattern[place] = value
    return pattern


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(c=x.c.mask(x.index == 9)), {}, r"NaN.*series c \(first at 9\)"),
        (lambda x: x.assign(c=x.c.mask(x.index == 4, np.inf)), {}, "Infinite.*series c"),
        (lambda x: x.assign(e=0.1), {}, "Constant series: e"),
        (lambda x: x.assign(j=3 - 2 * x.b), {}, "Duplicated.*b and j"),
        (lambda x: x.assign(g="text"), {}, "Non-numeric columns: g"),
        (lambda x: x.assign(h=(-1.0) ** x.index), {"bands": 4}, "do not vary.*band 0: h"),
        (None, {"factors": 7}, "Too many factors.*at most 6"),
        (None, {"factors": 0}, "factors must be"),
        (None, {"bands": 100}, "too few frequencies"),
        (None, {"bands": [6, 32]}, "use cycles="),
        (None, {"bands": [(0, 1), (0.5, 2)]}, "overlap"),
        (None, {"bands": 2, "cycles": [2, 8]}, "not both"),
        (None, {"anchors": ["a", "zz"]}, "unknown series: zz"),
        (None, {"anchors": ["a", "a"]}, "2 different series"),
        (None, {"max_iterations": 5, "max_steps": 5}, "Give only max_iterations"),
        (None, {"pattern": np.zeros((3, 2))}, "must have shape"),
        (None, {"pattern": only({(0, 0): 1})}, "not identified.*factor 1"),
        (None, {"pattern": only({(0, 0): 1, (1, 1): 1, (0, 1): 0}), "bands": 4}, "not identified.*singular"),
        (None, {"dtype": "int32"}, "dtype must be"),
    ],
)
def test_bad_input_is_named(panel, change, options, message):
    with pytest.raises(InputError, match=message):
        jaxdfm.fit_bands(change(panel) if change else panel, **{"factors": 2} | options)


def test_warnings(panel):
    with pytest.warns(DataWarning, match="unit roots or trends: a\\."):
        jaxdfm.fit_bands(panel.assign(a=(panel.a - 7).cumsum()), 2, bands=4)
    with pytest.warns(ConvergenceWarning, match="did not converge in band 0, 1"):
        stopped = jaxdfm.fit_bands(panel, 2, bands=4, max_iterations=2)
    with pytest.warns(ConvergenceWarning, match="a larger max_iterations"):
        assert (jaxdfm.fit_bands(panel, 2, bands=4, max_steps=2).loglik == stopped.loglik).all()
    with pytest.warns(ConvergenceWarning, match="unreliable"):
        stopped.white_noise_test(calibration="asymptotic")
    with pytest.warns(ConvergenceWarning):
        assert "unreliable" in stopped.goodness_of_fit(calibration="asymptotic").summary()
    assert "NOT converged" in repr(stopped)


def test_float32_comes_to_the_same_conclusions(panel, fit):
    single = jaxdfm.fit_bands(panel * 1e-25, 2, bands=4, dtype="float32")
    np.testing.assert_allclose(single.noise_spectrum * 1e50, fit.noise_spectrum, rtol=0.02)
    assert single.white_noise_test().rejected.equals(fit.white_noise_test().rejected)
    np.testing.assert_allclose(
        single.instantaneous_test().statistic, fit.instantaneous_test().statistic, rtol=0.02
    )


def test_display(fit):
    assert fit.to_frame().loc[(2, "c"), "noise_spectrum"] == fit.noise_spectrum[2, 2]
    assert "Anchors" in fit.summary() and len(repr(fit)) < 80
    assert fit.plot().images[0].get_array().shape == (4, 10)
    assert len(fit.plot(kind="spectra").patches) == 8
    assert fit.white_noise_test().plot().get_yticklabels()[-1].get_text() == "d"
