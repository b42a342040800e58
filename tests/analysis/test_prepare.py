import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdfm import DataWarning, InputError, prepare, read_panel
from tests.data.files import record

MONTHS = pd.period_range("2000-01", periods=60, freq="M")


@pytest.fixture
def levels():
    steps = np.random.default_rng(0).normal(0.01, 0.02, (60, 4))
    return pd.DataFrame(np.exp(steps.cumsum(axis=0)), MONTHS, ["a1", "a2", "b", "c"])


def same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, rtol=1e-9, atol=1e-13, check_freq=False)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "code", "formula"),
    [
        ("none", 1, lambda x: x),
        ("diff", 2, lambda x: x.diff()),
        ("diff2", 3, lambda x: x.diff().diff()),
        ("log", 4, np.log),
        ("logdiff", 5, lambda x: np.log(x).diff()),
        ("logdiff2", 6, lambda x: np.log(x).diff().diff()),
        ("growthdiff", 7, lambda x: x.pct_change().diff()),
        ("growth", "growth", lambda x: x.pct_change()),
    ],
)
def test_transformations_agree_with_pandas(levels, name, code, formula):
    before = levels.copy()
    same(prepare(levels, name), formula(levels).dropna())
    same(prepare(levels, code), formula(levels).dropna())
    same(levels, before)
    assert levels.attrs == {}


def test_codes_apply_by_default_once_and_can_be_overridden(levels):
    levels.attrs["transform"] = {"a1": 5, "a2": 2, "b": 1, "c": 4}
    expected = levels.assign(a1=np.log(levels.a1).diff(), a2=levels.a2.diff(), c=np.log(levels.c))[1:]
    same(result := prepare(levels), expected)
    same(prepare(result), expected)
    same(prepare(levels, "none"), levels)
    same(prepare(levels, {"c": "none"}), expected.assign(c=levels.c))
    levels.attrs["transform"]["b"] = 0
    with pytest.warns(DataWarning, match=r"no FRED code.*: b"):
        same(prepare(levels, "fred"), expected)


def test_logarithm_of_a_negative_value(levels):
    levels.loc["2000-05", "b"] = -1
    with pytest.raises(InputError, match="negative values in b"):
        prepare(levels, "logdiff")
    with pytest.raises(InputError, match="negative values in b"):
        prepare(levels, "logdiff", start="2000-06")
    assert prepare(levels, "logdiff", start="2000-07").shape == (54, 4)
    levels.attrs["transform"] = dict.fromkeys(levels, 5)
    with pytest.warns(DataWarning, match="became gaps"):
        assert prepare(levels, missing="keep").b.isna().sum() == 2


@pytest.mark.parametrize(
    "index", [MONTHS, MONTHS.to_timestamp(), MONTHS.to_timestamp(how="end").normalize().tz_localize("UTC")]
)
@pytest.mark.parametrize(
    ("start", "end"),
    [(2001, 2002), ("2001Q1", "2002-Q4"), ("2001-01", "2002M12"), ("2001-01-01", pd.Timestamp("2002-12-31"))],
)
def test_the_window_is_cut_after_differencing(levels, index, start, end):
    levels.index = index
    same(prepare(levels, "diff", start, end), levels.diff().iloc[12:36])


def test_arrays_are_numbered(levels):
    result = prepare(levels.to_numpy(), "diff", start="10", end=19, series=["2", 0])
    np.testing.assert_allclose(result, levels.diff().to_numpy()[10:20, [2, 0]])


def test_choice_of_series(levels):
    assert list(prepare(levels, series=["c", "a*"], exclude="a2")) == ["c", "a1"]
    assert list(prepare(levels, series="b")) == ["b"]


def test_policies_for_gaps(levels):
    levels.iloc[:5, 0] = levels.iloc[50, 2] = np.nan
    with pytest.warns(DataWarning, match=r"a1 \(5 missing, first in 2000-01\), b \(1 missing"):
        dropped = prepare(levels)
    same(dropped, levels[["a2", "c"]])
    assert dropped.attrs["changes"][-1]["series"] == ["a1", "b"]
    with pytest.warns(DataWarning, match="Trimmed to 2000-06 to 2004-02"):
        same(prepare(levels, missing="trim"), levels.iloc[5:50])
    same(prepare(levels, missing="keep"), levels)
    with pytest.raises(InputError, match=r"gaps in a1.*missing=.em"):
        prepare(levels, missing="error")
    with pytest.raises(InputError, match="Every series has gaps"):
        prepare(levels[["a1", "b"]])


def test_one_late_month_costs_a_period_and_not_the_series(levels):
    levels.iloc[-1, :3] = np.nan
    with pytest.warns(DataWarning, match='Left out 3 of 4.*give end="2004-11", which leaves 59 of 60'):
        prepare(levels)
    for policy in ("auto", None):
        with pytest.warns(DataWarning, match='as end="2004-11" would. That keeps 3 series'):
            same(prepare(levels, missing=policy), levels[:-1])
    with pytest.warns(DataWarning, match="Left out 1 of 4"):
        same(prepare(levels.fillna({"a1": 1, "a2": 1}), missing=None)[["c"]], levels[["c"]])


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(1, 5), st.integers(0, 3)), min_size=1, max_size=5))
def test_auto_keeps_the_most_values_of_any_window(runs):
    x = np.random.default_rng(0).normal(size=(12, 5))
    for start, length, column in runs:
        x[start : start + length, column] = np.nan
    sizes = [(b - a) * np.isfinite(x[a:b]).all(axis=0).sum() for b in range(13) for a in range(b - 1)]
    with pytest.warns(DataWarning):
        result = prepare(x, missing="auto")
    assert result.size == result.count().sum() == max(sizes)


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        MONTHS.to_timestamp(how="end").normalize().tz_localize("Europe/Rome"),
        pd.period_range("2000", periods=60, freq="Q-MAR"),
        pd.period_range("2000", periods=60, freq="W"),
        pd.date_range("2000-01-01 15:00", periods=60, freq="h"),
        pd.RangeIndex(60),
    ],
)
def test_the_window_that_a_warning_names_keeps_every_series(levels, index):
    levels.index = index
    levels.iloc[:4, 0] = levels.iloc[-2:, 1] = np.nan
    with pytest.warns(DataWarning) as caught:
        prepare(levels, "diff")
    named = dict(re.findall(r'(start|end)="(.*?)"', str(caught[0].message)))
    same(prepare(levels, "diff", **named), levels.diff().iloc[5:-2])


def test_em_recovers_the_common_component():
    rng = np.random.default_rng(1)
    common = 10 + rng.normal(size=(80, 2)) @ rng.normal(size=(2, 30))
    x = common + 0.1 * rng.normal(size=common.shape)
    gaps = rng.random(x.shape) < 0.05
    result = prepare(np.where(gaps, np.nan, x), missing="em", fill_factors=2)
    np.testing.assert_array_equal(result.to_numpy()[~gaps], x[~gaps])
    assert np.sqrt(np.mean((result.to_numpy() - common)[gaps] ** 2)) < 0.1
    chosen = prepare(np.where(gaps, np.nan, x), missing="em")
    assert np.sqrt(np.mean((chosen.to_numpy() - common)[gaps] ** 2)) < 0.2
    assert f"Filled {gaps.sum()} gaps" in record(chosen)


def test_no_difference_reaches_across_a_hole(levels):
    for index in (MONTHS, MONTHS.to_timestamp()):
        with pytest.warns(DataWarning, match="holes"):
            result = prepare(levels.set_axis(index).drop(index[10])[::-1], "diff", missing="keep")
        assert list(result.index[result.b.isna()]) == list(index[10:12])


def test_holidays_are_skipped_in_daily_data(levels):
    levels.index = pd.bdate_range("2020-01-01", periods=60)
    levels.iloc[12] = np.nan
    with pytest.warns(DataWarning, match="1 day with no value"):
        same(prepare(levels, "diff"), levels.dropna().diff()[1:])


def test_empty_and_constant_series_are_left_out(levels):
    with pytest.warns(DataWarning) as caught:
        result = prepare(
            levels.assign(empty=np.nan, line=np.linspace(1000, 1001, 60)), "diff", missing="keep"
        )
    assert list(result) == list(levels) and len(caught) == 2


def test_outliers(levels):
    x = levels.diff()[1:]
    x.iloc[7, 1] = 50
    replaced = x.copy()
    replaced.iloc[7, 1] = x.a2.median()
    same(result := prepare(x, outliers=True), replaced)
    assert "1 value more than 10 interquartile ranges" in record(result)
    far = abs(x - x.median()) > 1.5 * (x.quantile(0.75) - x.quantile(0.25))
    same(prepare(x, outliers=1.5, missing="keep"), x.mask(far))


def test_seasonal_means(levels):
    x = levels[2:].copy()
    x.iloc[3, 0] = np.nan
    expected = x - x.groupby(x.index.month).transform("mean")
    same(prepare(x, deseasonalize=True, missing="keep"), expected)
    np.testing.assert_allclose(prepare(x.to_numpy(), deseasonalize=12, missing="keep"), expected, atol=1e-14)
    with pytest.raises(InputError, match="length of the cycle"):
        prepare(levels.to_numpy(), deseasonalize=True)


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "cube"},
        {"transform": "fred"},
        {"transform": {"z": 1}},
        {"start": "01/02/2001"},
        {"start": 2030},
        {"end": "2001-13"},
        {"missing": "zero"},
        {"outliers": -1},
        {"series": "z"},
        {"exclude": "*"},
        {"fill_factors": 2},
        {"deseasonalize": 1},
    ],
)
def test_a_bad_option_is_named(levels, options):
    (name,) = options
    with pytest.raises(InputError, match=f"{name}="):
        prepare(levels, **options)


@pytest.mark.filterwarnings("ignore::jaxdfm.DataWarning")
@given(
    st.lists(st.tuples(st.integers(0, 59), st.integers(0, 2)), max_size=8),
    st.sampled_from(["drop", "trim", "auto"]),
)
def test_what_remains_is_complete_unchanged_and_on_record(gaps, policy):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), MONTHS, list("abcd"))
    for place in gaps:
        x.iloc[place] = np.nan
    result = prepare(x, missing=policy)
    assert result.notna().all(axis=None) and bool(result.attrs["changes"]) == bool(gaps)
    same(result, x.loc[result.index, result.columns])


def test_fred_md_and_fred_qd(reference):
    folder = reference / "data" / "as-downloaded"
    published = read_panel(folder / "fredmd_2019-10.csv")
    with pytest.warns(DataWarning, match=r"6 of 128 series.*ACOGNO"):
        result = prepare(published, start="1960-01", end="2019-06")
    assert result.shape == (714, 122)
    assert result.loc["1960-01", "INDPRO"] == pytest.approx(np.log(published.INDPRO).diff()["1960-01"])
    assert json.loads(json.dumps(result.attrs)) == result.attrs
    assert [change["step"] for change in result.attrs["changes"]][:3] == ["read", "read", "prepare"]
    with pytest.warns(DataWarning, match="stay in levels"):
        assert prepare(read_panel(folder / "fredqd_2025-01.csv"), missing="keep").shape == (262, 245)


@pytest.mark.parametrize(
    "labels", [[2003, 2002, 2001], ["2001Q3", "2001Q2", "2001Q1"], ["1/2/2002", "1/1/2002", "1/12/2001"]]
)
def test_labels_that_look_like_dates_out_of_order_are_reported(labels):
    frame = pd.DataFrame({"a": [4.0, 2, 1]}, labels)
    with pytest.warns(DataWarning, match="not in time order"):
        prepare(frame, "diff")
    assert prepare(frame[::-1], "diff")["a"].tolist() == [1, 2]
