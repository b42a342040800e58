"""The Gaussian calibrations, linear tests and intervals."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from statsmodels.stats.multitest import multipletests

import jaxdfm
from benchmarks._band_peers import panel_spectra, white_noise_deviance
from jaxdfm import InputError

CHI = {"calibration": "asymptotic"}


def dunnett(label, bands=(0, 1, 2, 3)):
    return [{(bands[0], *label): 1, (band, *label): -1} for band in bands[1:]]


def test_what_was_planted_is_found(fit):
    noise, loadings = fit.white_noise_test(**CHI), fit.instantaneous_test(**CHI)
    assert noise.rejected["d"] and loadings.rejected["f"].any()
    assert len(loadings.pvalues) == 16 and set(loadings.df) == {7} and set(noise.df) == {3}
    np.testing.assert_allclose(noise.pvalues, stats.chi2.sf(noise.statistic, 3))
    np.testing.assert_allclose(noise.adjusted, multipletests(noise.pvalues, method="holm")[1])


def test_a_gaussian_calibration_says_what_it_assumes(fit):
    named = (fit.white_noise_test(statistic="deviance"), fit.instantaneous_test(form="modulus"))
    for test in (*named, fit.goodness_of_fit(correction=True)):
        assert test.calibration == "asymptotic" and "assumes Gaussian noise" in test.summary()


def score_term(value, loadings, spectrum, noise, size, anchors, i, j):
    """One band's part of Fieller's statistic for Λ_ij = value, with Paul's correction for weak factors."""
    (series, k), inverse = loadings.shape, np.linalg.inv
    error = inverse(loadings.conj().T @ (loadings / noise[:, None]))
    rest = np.eye(series) - loadings @ error @ loadings.conj().T / np.sqrt(np.outer(noise, noise))
    of_noise = inverse(size * abs(rest) ** 2)
    unexplained, root = noise * np.sqrt(size * np.diag(of_noise)), np.linalg.cholesky(spectrum)
    seen, axes = np.linalg.eigh((loadings @ root).conj().T @ (loadings @ root / unexplained[:, None]))
    gamma = (series - k) / size
    strength = np.array([max(np.roots([1, gamma - one, gamma]).real.max(), gamma**0.5) for one in seen])
    widen = root @ axes @ np.diag(1 + gamma / (strength * (strength + gamma))) @ inverse(root @ axes)
    shape = inverse(spectrum) @ widen @ (spectrum + error) @ widen.conj().T @ inverse(spectrum) / size
    gap = loadings[i, j] - value
    row, response = loadings[i] - gap * shape[j] / shape[j, j], (loadings @ error @ inverse(spectrum))[:, j]
    slopes = np.zeros(series, complex)
    slopes[anchors], slopes[i] = row * response[anchors], -response[i]
    slopes, gap = np.array([slopes.real, slopes.imag]), np.array([gap.real, gap.imag])
    circular = (noise[i] + abs(row) ** 2 @ noise[anchors]) * shape[j, j].real / 2
    form = gap @ inverse(circular * np.eye(2) + slopes @ of_noise @ slopes.T) @ gap
    return 2 * (size - k) * np.log1p(form / (2 * size))


def test_the_score_statistic_follows_its_formula(fit):
    anchors, found = fit.series.get_indexer(fit.anchors), fit.instantaneous_test(**CHI).statistic
    bands = list(
        zip(fit.loadings, fit.factor_spectrum, fit.noise_spectrum, fit.bands["frequencies"], strict=True)
    )
    for series, factor in found.index:
        place = fit.series.get_loc(series), fit.anchors.index(factor)
        best = minimize_scalar(
            lambda value, *place: sum(score_term(value, *band, anchors, *place) for band in bands),
            np.sort(fit.loadings[:, *place].real)[[0, -1]],
            args=place,
        )
        assert found[series, factor] == pytest.approx(best.fun, rel=1e-3)


def test_the_deviance_follows_its_formula(panel, fit):
    want = white_noise_deviance(panel_spectra(panel.to_numpy(), 4), fit.bands["frequencies"], 2)
    np.testing.assert_allclose(fit.white_noise_test(**CHI).statistic, want, rtol=5e-3)


def test_the_papers_statistics_are_wald_tests_of_dunnett_contrasts(fit):
    factor = fit.anchors[0]
    contrast = np.column_stack([np.ones(3), -np.eye(3)])
    gap = contrast @ fit.noise_spectrum[:, 3]
    variances = fit.standard_errors.xs(("noise", "d"), level=["parameter", "row"]).to_numpy() ** 2
    want = gap @ np.linalg.inv(contrast @ np.diag(variances) @ contrast.T) @ gap
    assert fit.white_noise_test(statistic="wald").statistic["d"] == pytest.approx(want)
    assert fit.linear_test(dunnett(("noise", "d"))).statistic == pytest.approx(want)

    real, imaginary = ("loading_real", "f", factor), ("loading_imag", "f", factor)
    complete = fit.linear_test(dunnett(real) + [{(band, *imaginary): 1} for band in range(4)])
    assert complete.df == 7
    assert fit.instantaneous_test(statistic="wald").statistic["f", factor] == pytest.approx(
        complete.statistic
    )

    # The modulus form is the test of the linearised contrasts.
    values = fit.loadings[:, 5, 0]
    slopes = [{(b, *real): 2 * value.real, (b, *imaginary): 2 * value.imag} for b, value in enumerate(values)]
    rows = [slopes[0] | {label: -slope for label, slope in other.items()} for other in slopes[1:]]
    modulus = fit.linear_test(rows, contrast @ abs(values) ** 2)
    assert fit.instantaneous_test(form="modulus").statistic["f", factor] == pytest.approx(modulus.statistic)


def test_redundant_restrictions_do_not_count(fit):
    matrix = np.random.default_rng(0).normal(size=(3, len(fit.parameters)))
    value = matrix @ fit.parameters.to_numpy() + [0.5, -1, 2]
    mix = np.array([[1, 0, 0], [0, 1e9, 0], [0, 0, 1], [1, 1, 1]])
    plain, redundant = fit.linear_test(matrix, value), fit.linear_test(mix @ matrix, mix @ value)
    assert redundant.df == plain.df == 3 and redundant.statistic == pytest.approx(plain.statistic)
    with pytest.raises(InputError, match="contradict"):
        fit.linear_test(mix @ matrix, mix @ value + [0, 0, 0, 5])


def test_the_bootstrap_of_one_parameter_is_students_t(fit):
    label = (1, "noise", "a", "")
    test = fit.linear_test(
        {label: 1},
        fit.parameters[label] + 2 * fit.standard_errors[label],
        calibration="bootstrap",
        draws=40000,
    )
    assert test.statistic == pytest.approx(4)
    assert test.pvalue == pytest.approx(
        2 * stats.t.sf(2 * np.sqrt(61 / 62), 61), abs=4 * np.sqrt(0.05 / 40000)
    )


def test_band_subsets(fit):
    tests = fit.white_noise_test(statistic="wald", bands={"d": [2, 3]})
    assert tests.df["d"] == 1 and tests.df["a"] == 3
    assert tests.statistic["d"] == pytest.approx(fit.linear_test(dunnett(("noise", "d"), (2, 3))).statistic)
    loadings = fit.instantaneous_test(bands={"f": [0], ("d", fit.anchors[1]): [1, 2]}, **CHI)
    assert list(loadings.df["f"]) == [1, 1] and list(loadings.df["d"]) == [7, 3]
    assert set(fit.white_noise_test(bands=[0, 1, 3], **CHI).df) == {2}


@pytest.mark.parametrize(
    ("test", "calibration"),
    [("white_noise_test", "refit"), ("instantaneous_test", "refit"), ("instantaneous_test", "bootstrap")],
)
@pytest.mark.slow
def test_bootstraps_come_near_the_limit_law_and_do_not_recompile(fit, test, calibration, compilations):
    run = getattr(fit, test)
    drawn = run(calibration=calibration, draws=999)
    assert drawn.draws + drawn.failed == 999 and drawn.adjust == "step-down"
    # 4 standard errors of a p-value from 999 draws, and as much again for the limit law's own error.
    np.testing.assert_allclose(drawn.pvalues, run(**CHI).pvalues, atol=0.13)
    assert (drawn.adjusted >= drawn.pvalues).all() and drawn.adjusted.min() == 1 / (1 + drawn.draws)
    assert drawn.adjusted[drawn.statistic.sort_values().index].is_monotonic_decreasing
    compilations.clear()
    assert not run(0.1, calibration, draws=333, seed=5).pvalues.equals(
        run(0.1, calibration, draws=333).pvalues
    )
    assert not compilations


def test_the_memory_budget_changes_no_draw(fit):
    with jaxdfm.settings(memory_budget=1e6):
        small = fit.white_noise_test(calibration="bootstrap", draws=99)
    assert small.adjusted.equals(fit.white_noise_test(calibration="bootstrap", draws=99).adjusted)


@pytest.mark.slow
def test_error_rates_and_coverage_on_simulated_truth(make_panel):
    errors = []
    for seed in range(300):
        x, loadings = make_panel(1000 + seed)
        fit = jaxdfm.fit_bands(x, 2, bands=4)
        noise, lagged = (fit.confidence_intervals(group) for group in ("noise", "loadings"))
        places = x.columns.get_indexer(fit.anchors)
        anchored = np.delete(loadings @ np.linalg.inv(loadings[places]), places, axis=0).ravel()
        truth = np.tile(np.concatenate([anchored, 0 * anchored]), 4)
        errors.append(
            [
                fit.white_noise_test(**CHI).rejected.any(),
                fit.instantaneous_test(**CHI).rejected.any(),
                jaxdfm.fit_bands(x, 2, bands=4, anchors=["a", "b"]).instantaneous_test(**CHI).rejected.any(),
                fit.goodness_of_fit(**CHI).pvalue < 0.05,
                ((noise["low"] > 1 / (2 * np.pi)) | (noise["high"] < 1 / (2 * np.pi))).any(),
                ((lagged["low"] > truth) | (lagged["high"] < truth)).any(),
            ]
        )
    np.testing.assert_allclose(np.mean(errors, axis=0), 0.05, atol=3.5 * np.sqrt(0.05 * 0.95 / 300))


def test_goodness_of_fit_follows_its_formula(panel, fit):
    sizes = fit.bands["frequencies"].to_numpy()
    saturated = -sizes * (10 * np.log(np.pi) + np.linalg.slogdet(panel_spectra(panel.to_numpy(), 4))[1] + 10)
    test = fit.goodness_of_fit(correction=False)
    np.testing.assert_allclose(test.to_frame()["statistic"], 2 * (saturated - fit.loglik))
    assert test.df == 4 * 54 and test.pvalue == pytest.approx(
        stats.chi2.sf(2 * (saturated - fit.loglik).sum(), 216)
    )


@pytest.mark.slow
def test_goodness_of_fit_holds_its_level_with_barely_more_frequencies_than_series():
    random = np.random.default_rng(0)
    panels = random.normal(size=(300, 150, 1)) + random.normal(size=(300, 150, 33))
    tests = [jaxdfm.fit_bands(x, 1, 2, anchors=[0], starts=1).goodness_of_fit(**CHI) for x in panels]
    assert stats.kstest([test.pvalue for test in tests], "uniform").pvalue > 0.001


def test_intervals_widen_with_the_adjustment(fit):
    tables = [
        fit.confidence_intervals("all", adjust=adjust) for adjust in ("none", "max", "sidak", "bonferroni")
    ]
    widths = np.array([table["high"] - table["low"] for table in tables])
    assert (widths[0] < widths[1]).all() and (widths[2] < widths[3]).all()
    np.testing.assert_allclose(widths[1], widths[2], rtol=0.05)
    assert tables[0]["estimate"].between(tables[0]["low"], tables[0]["high"]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.white_noise_test(level=5), "level must be"),
        (lambda fit: fit.white_noise_test(calibration="exact"), "calibration must be"),
        (lambda fit: fit.white_noise_test(adjust="step-down", **CHI), "needs draws"),
        (lambda fit: fit.white_noise_test(bands=[0]), "at least 2"),
        (lambda fit: fit.white_noise_test(bands={"zz": [0, 1]}), "'zz'"),
        (lambda fit: fit.instantaneous_test(form="modulus", statistic="score"), "statistic must be"),
        (lambda fit: fit.linear_test(np.ones(3)), "184 columns"),
        (lambda fit: fit.linear_test({(9, "noise", "a"): 1}), "not a label"),
        (lambda fit: fit.linear_test(np.zeros(184)), "restricts no parameter"),
        (lambda fit: fit.linear_test(np.ones(184), [1, 2]), "value must be"),
    ],
)
def test_bad_arguments_are_named(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)
