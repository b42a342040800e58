"""The numbers and tables of a band fit and of its tests, each against NumPy, SciPy or its expected value."""

import numpy as np
import pytest
from numpy.fft import irfft
from scipy import stats

import jaxdfm
from benchmarks._band_peers import panel_spectra
from jaxdfm import DataWarning, InputError
from tests import robust_reference as formulas
from tests.plot_calls import assert_regular_plot


def implied(fit, parameters):
    """One band's spectrum, from its labelled parameters alone."""
    rows, columns = list(fit.series), fit.anchors
    loadings, factors, noise = np.zeros((10, 2), complex), np.zeros((2, 2), complex), np.zeros(10)
    loadings[fit.series.get_indexer(columns)] = np.eye(2)
    for (kind, row, column), value in parameters.items():
        part = value * (1j if kind.endswith("imag") else 1)
        if kind == "noise":
            noise[rows.index(row)] = value
        elif kind.startswith("loading"):
            loadings[rows.index(row), columns.index(column)] += part
        else:
            factors[columns.index(row), columns.index(column)] += part
    factors += factors.conj().T - np.diag(np.diag(factors))
    return loadings @ factors @ loadings.conj().T + np.diag(noise)


def test_the_bands_are_runs_of_fourier_frequencies(fit):
    runs = np.array_split(np.fft.rfftfreq(500)[1:-1], 4)
    expected = [[len(run), 2 * np.pi * run[0], 2 * np.pi * run[-1], 1 / run[0], 1 / run[-1]] for run in runs]
    np.testing.assert_allclose(fit.bands, expected)


def test_the_parameters_and_the_table_give_the_panels_spectrum(panel, fit):
    table = fit.to_frame()
    for band, spectrum in enumerate(panel_spectra(panel.to_numpy(), 4)):
        model = implied(fit, fit.parameters[band])
        common = fit.loadings[band] @ fit.factor_spectrum[band] @ fit.loadings[band].conj().T
        np.testing.assert_allclose(model, common + np.diag(fit.noise_spectrum[band]), atol=1e-12)
        # Away from the bounds, maximum likelihood fits the diagonal exactly.
        rows, power = table.loc[band], np.diag(spectrum).real
        np.testing.assert_allclose(rows["common_spectrum"] + rows["noise_spectrum"], power, rtol=1e-4)
        np.testing.assert_allclose(rows["communality"], np.diag(common).real / power, rtol=1e-4)


def test_standard_errors_invert_the_fisher_information(fit):
    for band, size in enumerate(fit.bands["frequencies"]):
        point = fit.parameters[band]
        inverse = np.linalg.inv(implied(fit, point))
        # The spectrum is quadratic in each parameter, so central differences are exact.
        steps = np.eye(len(point))
        slopes = np.array([inverse @ (implied(fit, point + h) - implied(fit, point - h)) / 2 for h in steps])
        information = size * np.einsum("aij,bji->ab", slopes, slopes).real
        np.testing.assert_allclose(fit.standard_errors[band], np.diag(np.linalg.inv(information)) ** 0.5)


def test_a_bound_is_flagged_in_the_fit_and_in_what_rests_on_it(panel):
    fit = jaxdfm.fit_bands(panel, 2, bands=4, noise_floor=0.2)
    power = np.einsum("bii->bi", panel_spectra(panel.to_numpy(), 4)).real
    bound = np.isclose(fit.noise_spectrum / power, 0.2)
    assert bound[0].any() and not bound[3].any() and (fit.noise_spectrum > 0.1999 * power).all()
    np.testing.assert_array_equal(fit.at_bound, bound)
    np.testing.assert_array_equal(fit.white_noise_test().at_bound, bound.any(axis=0))
    np.testing.assert_array_equal(fit.confidence_intervals()["at_bound"], bound.ravel())
    np.testing.assert_array_equal(fit.goodness_of_fit(correction=False).to_frame()["at_bound"], bound.any(1))
    assert [fit.linear_test({(band, "noise", "a"): 1}).at_bound for band in (0, 3)] == [True, False]


def test_single_tests_have_the_pvalues_of_chi_square(fit):
    label = (1, "noise", "a", "")
    test = fit.linear_test({label: 1}, fit.parameters[label] + 1.5 * fit.standard_errors[label])
    np.testing.assert_allclose(test.to_frame().iloc[0, :3].astype(float), [2.25, 1, 2 * stats.norm.sf(1.5)])
    table = fit.goodness_of_fit(calibration="asymptotic").to_frame()
    assert set(table["df"]) == {(10 - 2) ** 2 - 10}
    np.testing.assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], 54))


def test_single_intervals_of_the_factors_spectrum_follow_their_laws(fit):
    table = fit.confidence_intervals("factor_spectrum", 0.9, adjust="none")
    first, second = fit.anchors
    label = (1, "factor_real", first, first)
    value, error = fit.parameters[label], fit.standard_errors[label]
    shape = (value / error) ** 2
    expected = value * shape / stats.gamma.ppf([0.95, 0.05], shape)
    np.testing.assert_allclose(table.loc[[label], ["low", "high"]], [expected])
    label = (1, "factor_imag", first, second)
    expected = stats.t.interval(
        0.9, 120, fit.parameters[label], fit.standard_errors[label] * (62 / 60) ** 0.5
    )
    np.testing.assert_allclose(table.loc[[label], ["low", "high"]], [expected])


def test_reversing_time_turns_the_late_series_into_a_leading_one(panel, fit):
    late, early = fit.lead_lag_test(), jaxdfm.fit_bands(panel.to_numpy()[::-1], 2, bands=4).lead_lag_test()
    assert early.leading.to_dict() == {5: pytest.approx(-1, abs=0.2)} and "f" not in late.leading
    assert 5 not in early.lagging and late.lagging["f"] == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(early.delay, -late.delay, atol=1e-6)
    np.testing.assert_allclose(early.statistic, late.statistic, rtol=1e-6)


def test_the_correlation_of_shared_noise_follows_its_formula(panel):
    x = panel.assign(h=panel["h"] / 4 - 2 * panel["a"])
    found, x = (
        jaxdfm.fit_bands(x, 2, bands=4).shared_noise(threshold=0.1),
        formulas.standardised(x.to_numpy()),
    )
    weights = formulas.components(x, 2)
    projection = x.T @ x @ weights @ weights.T / len(x)
    rest, (solve, kept) = np.eye(10) - projection, formulas.deconvolution(projection)
    residual = x @ rest.T
    noise = np.maximum(solve @ residual.var(axis=0) / kept, 0)
    caused = rest @ np.diag(noise) @ rest.T / np.outer(residual.std(axis=0), residual.std(axis=0))
    white = np.array([irfft(np.prod(formulas.whitened(column), axis=0)) for column in residual.T])
    seen = white @ white.T / len(x) / np.outer(white.std(axis=1), white.std(axis=1))
    expected = seen - np.clip(seen, np.minimum(caused, 0), np.maximum(caused, 0))
    ends = tuple(panel.columns.get_indexer(found.pairs[end]) for end in ("series", "other"))
    assert len(found.pairs) > 0
    np.testing.assert_allclose(found.pairs["correlation"], expected[ends], rtol=1e-6)
    assert found.to_frame()["largest_correlation"].max() == pytest.approx(abs(expected[ends]).max())
    assert found.to_frame()["size"].sum() == len(np.unique(ends))


def test_unadjusted_placebos_reject_as_often_as_their_level_implies(fit):
    with pytest.warns(DataWarning, match="more frequent than stated"):
        found = fit.placebo(100, adjust="none")
    # Ten nearly independent tests at 5%, each time.
    for test in ("white_noise", "lead_lag"):
        assert found.rejections["flipped", test] == pytest.approx(0.5, abs=3.5 * (10 * 0.0475 / 100) ** 0.5)
        assert found.rate["flipped", test] == pytest.approx(1 - 0.95**10, abs=3.5 * 0.05)
    assert (found.rejections > found.rate).all()
    chances = stats.binom.sf(np.round(100 * found.rate) - 1, 100, 0.05)
    np.testing.assert_array_equal(found.exceeds, chances < 0.01 / 5)
    assert_regular_plot(found, "rates")


def test_plots(fit):
    assert_regular_plot(fit, "communality", "spectra")
    assert_regular_plot(fit.white_noise_test(), "pvalues")
    assert_regular_plot(fit.lead_lag_test(), "delays")
    with pytest.raises(InputError, match="Did you mean kind='spectra'"):
        fit.plot("spectra")
