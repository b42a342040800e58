"""Reading mixed tables, pairs of files and tables of series."""

import tarfile

import numpy as np
import pandas as pd
import pytest

from jaxdfm import DataWarning, InputError
from jaxdfm.analysis.forecasting import read_vintage
from tests.forecasting_reference import economy

SPEC = """Model,SeriesID,SeriesName,Frequency,Block1-Global,Block2-Real,Block3-Soft,Transformation
1,gdp,Real GDP,q,1,1,0,pca
1,jobs,,m,1,1,0,chg
0,poll,Survey,m,1,0,1,lin
1,prices,Prices,m,1,0,0,pch
"""


def mixed():
    months = pd.period_range("2000-01", "2004-11", freq="M")
    values = 100 + np.random.default_rng(0).uniform(size=(len(months), 4)).cumsum(axis=0)
    table = pd.DataFrame(values, months, ["prices", "jobs", "poll", "gdp"])
    return table.assign(gdp=table.gdp.where(months.month % 3 == 0))


def by_quarter(table):
    quarters = table[["gdp"]].dropna()
    return quarters.set_axis(quarters.index.asfreq("Q"))


def spec(**changes):
    rows = [line.split(",") for line in SPEC.splitlines()]
    return pd.DataFrame(rows[1:], columns=rows[0]).assign(**changes)


def test_a_mixed_file_is_transformed_as_its_table_of_series_says(tmp_path):
    table = mixed()
    table.to_csv(tmp_path / "v.csv")
    (tmp_path / "spec.csv").write_text(SPEC)
    found = read_vintage(tmp_path / "v.csv", spec=tmp_path / "spec.csv", start=2001)
    expected = pd.DataFrame({"jobs": table.jobs.diff(), "prices": 100 * table.prices.pct_change()})
    pd.testing.assert_frame_equal(found.monthly, expected.loc["2001":], check_names=False)
    growth = 100 * ((1 + by_quarter(table).pct_change()) ** 4 - 1)
    pd.testing.assert_frame_equal(found.quarterly, growth.loc["2001":], check_names=False)
    assert found.blocks.to_dict("list") == {"Global": [True] * 3, "Real": [True, False, True]}
    assert list(found.titles) == ["jobs", "Prices", "Real GDP"]
    assert "annual rate" in found.units.gdp and "poll" in found.summary()


@pytest.mark.parametrize(
    ("code", "formula"),
    [
        ("ch1", lambda x, n: x - x.shift(n)),
        ("pc1", lambda x, n: 100 * x.pct_change(n)),
        ("cca", lambda x, n: 100 * n * np.log(x / x.shift())),
        ("logdiff", lambda x, n: np.log(x / x.shift())),
        (3, lambda x, n: x.diff().diff()),
    ],
)
def test_each_series_is_transformed_at_its_own_frequency(code, formula):
    found = read_vintage(mixed(), transform=code)
    np.testing.assert_allclose(found.monthly.jobs, formula(mixed().jobs, 12).dropna())
    np.testing.assert_allclose(found.quarterly, formula(by_quarter(mixed()), 4).dropna())


def test_two_tables_dates_and_first_months_give_the_same_vintage():
    table = mixed()
    expected = read_vintage(table, transform="diff", end="2004-08")
    assert str(expected.quarterly.index[-1]) == "2004Q2"
    for found in (
        read_vintage(table.drop(columns="gdp"), by_quarter(table), transform="diff", end="2004-08"),
        read_vintage(table.to_timestamp()[::-1], transform="diff", end="2004-08"),
        read_vintage(table.assign(gdp=table.gdp.shift(-2)), transform="diff", end="2004-08", quarter_month=1),
    ):
        pd.testing.assert_frame_equal(found.monthly, expected.monthly)
        pd.testing.assert_frame_equal(found.quarterly, expected.quarterly)


def test_quarters_from_after_the_monthly_data_are_left_out_aloud():
    with pytest.warns(DataWarning, match="Left out 2003Q2 to 2004Q3"):
        found = read_vintage(mixed().loc[:"2003-06", :"poll"], by_quarter(mixed()))
    assert str(found.quarterly.index[-1]) == "2003Q1"


def test_undefined_values_become_gaps_aloud():
    table = mixed()
    table.loc["2002-05", "jobs"] = -1
    with pytest.warns(DataWarning, match="of jobs undefined"):
        assert read_vintage(table, transform="cch").monthly.jobs.isna().sum() == 2


def stray():
    table = mixed()
    table.loc["2002-04", "gdp"] = 1
    return table


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([stray()], {}, "gdp has 1 value in the wrong month: 2002-04"),
        ([mixed().shift(-2)], {}, "quarter_month=1"),
        ([mixed().iloc[:, :3], by_quarter(mixed()).shift(40, "Q")], {}, "calendars do not meet.*2010Q1"),
        ([mixed(), mixed()], {}, "monthly dates, where quarterly"),
        ([mixed().reset_index(drop=True)], {}, "no dates"),
        ([mixed().drop(columns="jobs")], {"spec": spec()}, "lists jobs, which the data lack"),
        ([mixed()], {"spec": spec(Frequency="m")}, "calls gdp monthly"),
        ([mixed()], {"spec": spec(Frequency="q")}, "jobs has 40 values in the wrong month"),
        ([mixed()], {"spec": spec(Transformation="pcx")}, "'pcx' for gdp"),
        ([mixed()], {"spec": spec().drop(columns="SeriesID")}, "needs a column SeriesID"),
        (
            [mixed().assign(gdp=lambda t: t.gdp.where(t.index.month == 12))],
            {},
            "gdp has a value at most every 12",
        ),
        ([mixed().assign(jobs=np.inf)], {}, "Infinite values in jobs"),
        ([mixed()], {"exclude": "x*"}, "unknown series, 'x"),
        ([mixed()[["gdp"]]], {}, "no monthly series"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        read_vintage(*arguments, **options)


def test_the_new_york_feds_means_and_scales_are_reproduced(reference, tmp_path):
    from scipy.io import loadmat

    folder = reference / "data" / "nyfed"
    with tarfile.open(folder / "vintages.tar.gz") as archive:
        (tmp_path / "v.xls").write_bytes(archive.extractfile("vintages/2016-06-29.xls").read())
    found = read_vintage(tmp_path / "v.xls", spec=folder / "Spec_US_example.xls", start="2000-01")
    theirs = loadmat(folder / "ResDFM.mat", squeeze_me=True, struct_as_record=False)
    assert list(found.units.index) == list(theirs["Spec"].SeriesID)
    np.testing.assert_array_equal(found.blocks, theirs["Spec"].Blocks)
    np.testing.assert_allclose([*found.monthly.mean(), *found.quarterly.mean()], theirs["Res"].Mx)
    np.testing.assert_allclose([*found.monthly.std(), *found.quarterly.std()], theirs["Res"].Wx)


def test_outliers_are_reported_by_frequency():
    monthly, quarterly = economy()
    monthly.iloc[50, 0] = 1000
    vintage = read_vintage(monthly, quarterly, outliers=True)
    texts = [entry["text"] for entry in vintage.changes if entry["kind"] == "outliers"]
    assert texts[0].startswith("Monthly data: Made gaps of 1 value") and np.isnan(vintage.monthly.iloc[50, 0])
    assert texts[1].startswith("Quarterly data: Found no value")


def test_a_table_of_series_may_have_titles_and_flags_with_a_point(tmp_path):
    written = SPEC.replace("\n1,", "\n1.0,").replace(",0,", ",0.0,")
    (tmp_path / "spec.csv").write_text(f"Our model,,,,,,,\n# Exported in July\n{written}")
    found, expected = (read_vintage(mixed(), spec=one) for one in (tmp_path / "spec.csv", spec()))
    pd.testing.assert_frame_equal(found.blocks, expected.blocks)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
