"""Real downloads, read with no options and no warning."""

import json

import pytest

from jaxdfm import read_panel
from tests.data.files import quietly

READINGS = [
    ("gvar2016_y.csv", (151, 33), 151 * 33, "1979Q2"),
    ("gvar2016_eq.csv", (151, 26), 151 * 26, "1979Q2"),
    ("house_price_growth.csv", (159, 48), 159 * 48, "1975Q2"),
    ("euro19_gdp.csv", (76, 19), 76 * 19, "2000Q1"),
    ("as-downloaded/fredmd_2019-10.csv", (729, 128), 92_364, "1959-01"),
    ("as-downloaded/fredqd_2025-01.csv", (264, 245), 61_632, "1959Q1"),
    ("as-downloaded/eurostat_irt_lt_mcby_m.tsv", (550, 30), 11_684, "1980-01"),
    ("as-downloaded/ecb_portal_household_loans_q.csv", (106, 31), 2_925, "1999Q1"),
    ("as-downloaded/worldbank_wdi_gdp_growth.csv", (57, 264), 10_872, "1960"),
    ("as-downloaded/oecd_long_unemployment.csv", (18, 40), 660, "2019-10"),
    ("as-downloaded/french_49_industry_handtrimmed.CSV", (1142, 49), 53_090, "1926-07"),
    ("as-downloaded/fred_VIXCLS.csv", (7858, 1), 7_586, "1990-01-02 00:00:00"),
]


@pytest.mark.parametrize(("name", "shape", "present", "first"), READINGS)
def test_shape_values_and_start(reference, name, shape, present, first):
    frame = read_panel(reference / "data" / name)
    assert (frame.shape, frame.count().sum(), str(frame.index[0])) == (shape, present, first)
    assert frame.index.is_monotonic_increasing
    assert json.loads(json.dumps(frame.attrs)) == frame.attrs


def test_known_cells_and_codes(reference):
    folder = reference / "data" / "as-downloaded"
    assert read_panel(folder / "eurostat_irt_lt_mcby_m.tsv").loc["1980-01", "DE"] == 8.06
    assert read_panel(folder / "worldbank_wdi_gdp_growth.csv").loc["2009", "DEU"] == pytest.approx(-5.61886)
    codes = read_panel(folder / "fredqd_2025-01.csv").attrs["transform"]
    assert (len(codes), codes["GDPC1"]) == (245, 5)


HARD = [
    ("own_dates_per_series.csv", (16, 3), 8, "2021-03-09", "Wool", 70.82),
    ("settings_rows_become_names.csv", (14, 4), 0, "2004-02", "HAY2", 100.43),
    ("dash_is_zero.csv", (15, 2), 3, "2010-03", "Monthly change", 0),
    ("no_headings_year_quarter.csv", (10, 3), 0, "1998Q2", "QC", 101.11),
    ("staircase_headings.csv", (12, 7), 0, "2015-02", "Stone", 99.68),
    ("wrapped_headings.csv", (14, 5), 0, "1990-02", "Deposit Rate", 101.04),
    ("same_dates_twice.csv", (26, 4), 0, "1990-02", "Fare", 100.71),
    ("same_dates_split_table.csv", (26, 4), 0, "1960-02", "Fare", 100.24),
    ("backslash_dates.csv", (15, 3), 0, "1984-02", "CLAY", 99.96),
    ("year_by_month.csv", (34, 1), 0, "2019-02", "value", 94.85),
    ("r_matrix.rds", (12, 3), 0, 1, 2, 103.68),
    ("matlab_matrix.mat", (12, 4), 0, 1, 3, 99.39),
    ("footnote_marks_in_names.csv", (8, 3), 0, "2020-02", "Lodging", 100.43),
    ("stata_value_labels.dta", (24, 3), 0, "2000-02", "score", -2),
    ("stata_weeks.dta", (520, 2), 0, "2000-01-08", "ore", -0.26),
    ("long_flags.tsv", (12, 2), 1, "2014-06", "XB", 12.3),
    ("sdmx_labelled_periods.csv", (12, 2), 0, "2014-10", "XA", 12.08),
]


@pytest.mark.parametrize(("name", "shape", "gaps", "period", "series", "value"), HARD)
def test_hard_files(reference, name, shape, gaps, period, series, value):
    if name.endswith(".rds"):
        pytest.importorskip("rdata")
    frame = quietly(reference / "hard-files" / name)
    assert (frame.shape, frame.isna().sum().sum(), frame.loc[period, series]) == (shape, gaps, value)
