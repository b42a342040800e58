"""Real downloads, read with no options and no warning."""

import json

import pytest

from jaxdfm import read_panel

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
