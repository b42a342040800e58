from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxdfm
from benchmarks._dominant_peer import numpy_smt
from jaxdfm import DataWarning, InputError
from jaxdfm._runtime import _calls
from tests.plot_calls import assert_regular_plot

# Kapetanios, Pesaran and Reese, Tables 8, 9 and S6: SMT by max_factors, then Brownlees–Mesters.
PUBLISHED = {
    "gvar2016_y": ({3: "FR", 4: "FR", 5: "FR"}, "FR ES", "IT ES FR US DE CA GB MY BE FI ZA", [2, 11]),
    "gvar2016_eq": ({}, "US NL GB CA CH DE", "NL", [25, 1]),
    "house_price_growth": ({2: "NY", 3: "KY NY"}, "NC MD VA CT", "CT NH MA MD VA RI", [47]),
}


def real_panel(reference, name):
    x = pd.read_csv(reference / "data" / f"{name}.csv", index_col=0, parse_dates=True)
    return x.diff().dropna() if name.startswith("gvar") else x - x.groupby(x.index.quarter).transform("mean")


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_papers_applications(reference, name):
    x, (smt, plain, standardized, unmodified) = real_panel(reference, name), PUBLISHED[name]
    assert jaxdfm.dominant_sensitivity(x).units == {p: smt.get(p, "").split() for p in range(2, 7)}
    assert jaxdfm.dominant_units(x, method="brownlees-mesters").units == plain.split()
    assert (
        jaxdfm.dominant_units(x, method="brownlees-mesters", standardize=True).units == standardized.split()
    )
    for standardize, count in zip((False, True), unmodified, strict=False):
        found = jaxdfm.dominant_units(x, method="brownlees-mesters", standardize=standardize, modified=False)
        assert len(found.units) == count


@pytest.mark.parametrize(
    ("name", "restandardize", "factors", "units"),
    [
        ("gvar2016_y", False, 1, ""),
        ("gvar2016_eq", False, 2, "FR DE MY SG TH"),
        ("gvar2016_eq", True, 2, "FR DE MY NL SG TH"),
        ("house_price_growth", False, 5, None),  # the paper's NH and NV are not reproduced
    ],
)
def test_parker_sul_in_the_papers_applications(reference, name, restandardize, factors, units):
    found = jaxdfm.dominant_units(
        real_panel(reference, name), method="parker-sul", restandardize=restandardize
    )
    assert found.factors == factors
    assert units is None or found.units == units.split()


def frame(seed=0):
    """Series s7 drives the others."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((120, 30))
    x += np.outer(x[:, 7], rng.uniform(0.3, 1, 30) * (np.arange(30) != 7))
    return pd.DataFrame(x, pd.period_range("1990Q1", periods=120, freq="Q"), [f"s{j}" for j in range(30)])


@pytest.mark.parametrize("unit", [1, 1e-60])
def test_the_evidence_is_in_the_datas_units(unit):
    x = frame() * unit
    found, (_, steps) = jaxdfm.dominant_units(x, 2), numpy_smt(x.to_numpy(), 2)
    assert found.units == ["s7"] and found.rejections_needed == 6
    for name in ("residual_variance", "threshold"):
        np.testing.assert_allclose(found.steps[name], np.concatenate([step[name] for step in steps]))
        assert found.to_frame().loc["s7", name] == found.steps.loc[(1, "s7"), name]
    assert found.steps.loc[(1, "s7"), "rejections"] == steps[0]["rejections"]
    assert list(found.steps["selected"]) == [True, False, False]
    assert "In the last step" in found.summary()


@pytest.mark.parametrize("method", ["smt", "max-ratio", "brownlees-mesters", "parker-sul"])
def test_each_kind_of_method_finds_the_unit_in_float32(method):
    found = jaxdfm.dominant_units(frame() + 1e8, 2, method, dtype="float32")
    assert found.units == ["s7"] == list(found.to_frame().query("dominant").index)
    assert repr(found) == f"<DominantUnitsResult: 1 dominant unit by {method}: s7>"
    assert ("always selects" in found.summary()) == (method == "brownlees-mesters")
    assert found.plot().has_data()


def test_levels_change_the_answer_without_compiling(compilations):
    usual = jaxdfm.dominant_units(frame(), 2)
    compilations.clear()
    strict = jaxdfm.dominant_units(frame(), 2, level=1e-200)
    dense = jaxdfm.dominant_units(frame(), 2, covariance_level=0.9, covariance_exponent=0.1)
    assert not compilations
    assert strict.units == [] and "s7 fails the hurdle" in strict.summary()
    assert dense.steps["threshold"].iloc[0] != usual.steps["threshold"].iloc[0]


def test_unlike_units_draw_a_warning_and_standardising_removes_them():
    x = frame().assign(s3=lambda x: x["s3"] / 1e4)
    with pytest.warns(DataWarning, match="times that of s3"):
        jaxdfm.dominant_units(x, 2)
    found = jaxdfm.dominant_units(x, 2, standardize=True)
    expected = jaxdfm.dominant_units(x / x.std(), 2)
    pd.testing.assert_frame_equal(found.steps, expected.steps)


def test_rolling_windows_agree_with_single_runs(compilations):
    x = pd.concat([frame(0), frame(1).set_axis(frame().columns[::-1], axis=1)], ignore_index=True)
    found = jaxdfm.rolling_dominant_units(x, 120, 2, step=7)
    assert list(found.selected.index) == list(range(119, 240, 7))
    for start, row in zip(found.starts, found.selected.to_numpy(), strict=True):
        assert list(np.flatnonzero(row)) == sorted(numpy_smt(x.to_numpy()[start : start + 120], 2)[0])
    assert found.to_frame()["units"].iloc[[0, -1]].tolist() == ["s7", "s22"]
    assert "of 18 windows" in found.summary()
    assert_regular_plot(found, "windows")
    assert list(found.starts) == list(range(0, 120, 7))
    assert found.share["s7"] == found.selected["s7"].sum() / 18 and found.share.is_monotonic_decreasing
    shorter = replace(found, failed=pd.Series(np.arange(18) > 14))
    assert shorter.share["s7"] == found.selected["s7"].iloc[:15].sum() / 15
    compilations.clear()
    x.loc[:130, "s1"] = 0.3
    with pytest.warns(DataWarning, match="failed in 3 of 25 windows"):
        found = jaxdfm.rolling_dominant_units(x, 120, 2, step=5)
    assert list(np.flatnonzero(found.failed)) == [0, 1, 2]
    assert not compilations


def test_the_sensitivity_table():
    found = jaxdfm.dominant_sensitivity(frame(), [2, 1])
    assert found.to_frame().to_dict("list") == {"count": [1, 1], "units": ["s7", "s7"]}
    assert found.robust == ["s7"] and "s7 selected every time" in found.summary()
    pd.testing.assert_frame_equal(found.results[2].steps, jaxdfm.dominant_units(frame(), 2).steps)
    with pytest.raises(InputError, match="must list the values"):
        jaxdfm.dominant_sensitivity(frame(), 3)


def test_the_labelled_covariance():
    x = frame() * np.arange(1, 31)
    found, whole = jaxdfm.thresholded_covariance(x), x.cov(ddof=0)
    assert 0 < (found == 0).mean(axis=None) < 1
    pd.testing.assert_frame_equal(found, whole.where(found != 0, 0))
    assert x.corr().abs()[found == 0].max(axis=None) < x.corr().abs()[found != 0].min(axis=None)


def low_rank(x):
    return x.iloc[:, :2].to_numpy() @ x.iloc[:2].to_numpy()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(s3=np.nan), {}, "no values: s3"),
        (lambda x: x.assign(s3=1.0), {}, "Constant series: s3"),
        (lambda x: x.assign(s3=2 * x["s9"]), {}, "Duplicated.*s3 and s9"),
        (low_rank, {}, "low rank.*smaller max_factors"),
        (low_rank, {"dtype": "float32"}, "low rank"),
        (low_rank, {"method": "parker-sul", "dtype": "float32"}, "low rank"),
        (lambda x: x.assign(s3=x["s1"] + x["s2"]), {"method": "brownlees-mesters"}, "no inverse"),
        (lambda x: x.iloc[:30], {"method": "brownlees-mesters"}, "more periods than series"),
        (lambda x: x, {"max_factors": 30}, "max_factors=29 or fewer"),
        (lambda x: x, {"max_factors": None}, "needs max_factors"),
        (lambda x: x, {"modified": False}, "no option modified"),
        (lambda x: x, {"level": 5}, "level must be"),
        (lambda x: x, {"method": "ols"}, "method must be"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        jaxdfm.dominant_units(change(frame()), **{"max_factors": 2} | options)


def test_levels_instead_of_growth_rates_draw_a_warning():
    with pytest.warns(DataWarning, match="unit roots"):
        jaxdfm.dominant_units(frame().cumsum(), 2)


@pytest.mark.parametrize("name", ["dominant_units", "pca", "select_factors", "dynamic_pca"])
def test_what_cannot_fit_in_memory_is_refused(name, monkeypatch):
    monkeypatch.setattr(_calls, "device_memory", lambda: 10**4)
    with pytest.raises(InputError, match="GB of memory"):
        getattr(jaxdfm, name)(frame(), 2)


def test_every_series_has_its_residual_variance():
    x = 3 * (frame() - frame().mean())
    found, scores = jaxdfm.dominant_units(x, 2), np.linalg.svd(x)[0][:, :2]
    np.testing.assert_allclose(found.evidence["residual_variance"], np.linalg.lstsq(scores, x)[1] / 120)
    assert found.steps["below"].equals(found.steps["residual_variance"] <= found.steps["threshold"])
    assert_regular_plot(found, "evidence")


@pytest.mark.parametrize("standardize", [False, True])
def test_brownlees_mesters_evidence_is_that_of_the_inverse(standardize):
    x = frame() * np.linspace(5, 9, 30)
    found = jaxdfm.dominant_units(x, method="brownlees-mesters", standardize=standardize, dtype="float32")
    inverse = np.linalg.inv(x.corr() if standardize else x.cov(ddof=0))
    norms = pd.Series(np.linalg.norm(inverse, axis=0), x.columns).sort_values(ascending=False)
    table = found.evidence.loc[norms.index]
    np.testing.assert_allclose(table[["norm", "ratio"]].T, [norms, norms / norms.shift(-1)], rtol=1e-3)


def test_parker_suls_evidence_is_the_fit_to_the_one_factor():
    x = frame()
    found = jaxdfm.dominant_units(x, 2, "parker-sul", dtype="float32")
    fits = x.corrwith(pd.Series(np.linalg.svd((x - x.mean()) / x.std())[0][:, 0], x.index)) ** 2
    assert found.factors == 1
    np.testing.assert_allclose(found.evidence["r_squared"], fits, rtol=1e-3)
    assert set(x.columns[found.evidence["candidate"]]) == set(fits.nlargest(3).index)


def test_only_what_every_limit_selects_is_robust():
    found = jaxdfm.dominant_units(frame(), 2)
    results = {
        limit: replace(found, units=list(units)) for limit, units in {2: "ab", 3: "cba", 4: "bc"}.items()
    }
    assert jaxdfm.DominantSensitivityResult(results, "smt").robust == ["b"]
