"""Layouts that are easily misread, each beside files that look like it and must be read otherwise."""

import csv
import io
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdfm import DataWarning, InputError
from tests.data.files import (
    MONTHS,
    NAMES,
    PLAIN,
    QUARTERS,
    VALUES,
    YEARS,
    across,
    advised,
    check,
    down,
    long,
    quietly,
    record,
    with_gaps,
    xlsx,
)

DAYS = pd.bdate_range("2021-03-01", periods=len(VALUES))
HEAD = "date,DE,FR,IT\n"


@pytest.fixture(params=["text", "workbook"])
def read(read, request):
    """Each test also runs on a workbook that has the same cells, with their types."""

    def typed(cell):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
            return date.fromisoformat(cell)
        return float(cell) if re.fullmatch(r"[-+]?\d+(\.\d+)?", cell) else cell or None

    def as_workbook(text, **options):
        return read(xlsx(Data=[[*map(typed, row)] for row in csv.reader(io.StringIO(text))]), **options)

    return read if request.param == "text" else as_workbook


def warned(read, text, match):
    with pytest.warns(DataWarning, match=match) as caught:
        frame = read(text)
    return frame, advised(caught[0].message)


def refused(read, text, match):
    with pytest.raises(InputError, match=match) as caught:
        read(text)
    return advised(caught.value)


OWN = pd.DataFrame(with_gaps(np.s_[:5, 1], np.s_[[3, 8], 2], np.s_[12:, 2]), DAYS, NAMES)


def blocks(frame, form="%Y-%m-%d", cells="{0},{1}", gap=",", step=1):
    """The lines of a table in which each series has its own dates, and no gaps."""
    columns = [
        [cells.format(day.strftime(form), value) for day, value in frame[name].dropna()[::step].items()]
        for name in frame
    ]
    rows = range(max(map(len, columns)))
    return "".join(gap.join((each[t:] or [","])[0] for each in columns) + "\n" for t in rows)


@pytest.mark.parametrize(
    "text",
    [
        "Day,DE,,Day,FR,,Day,IT\n" + blocks(OWN, gap=",,"),
        "Date,DE,Date.1,FR,Date.2,IT\n" + blocks(OWN, "%d/%m/%Y", step=-1),
        "date_de,DE,date_fr,FR,date_it,IT\n" + blocks(OWN, "%d %b %Y"),
        "Date,DE,Date,FR,Date,IT\n" + blocks(OWN, "%Y%m%d"),
        "DE,,,FR,,,IT,\nDate,PX_LAST,,Date,PX_LAST,,Date,PX_LAST\n" + blocks(OWN, gap=",,"),
        "Security,DE,Security,FR,Security,IT\nCurrency,EUR,Currency,USD,Currency,GBP\n,,,,,\n"
        "Date,Last,Date,Last,Date,Last\n" + blocks(OWN),
        "DE,,FR,,IT,\n" + blocks(OWN),
        ",DE,,FR,,IT\n" + blocks(OWN, "%Y%m%d"),
        "Date DE,DE,Date FR,FR,Date IT,IT\n" + blocks(OWN, "%Y%m%d"),
        "DE,Date,FR,Date,IT,Date\n" + blocks(OWN, cells="{1},{0}"),
    ],
    ids=lambda text: text[:12],
)
def test_series_with_their_own_dates_are_joined_on_them(read, text):
    check(read(text), DAYS, values=OWN)


def test_naming_one_column_of_dates_does_not_put_other_series_on_it(read):
    check(read("Day,DE,,Day,FR,,Day,IT\n" + blocks(OWN, gap=",,"), dates=1), DAYS, values=OWN)


@settings(max_examples=25)
@given(st.lists(st.sets(st.integers(0, 24), min_size=1), min_size=2, max_size=4))
def test_any_dates_for_each_series(tmp_path_factory, chosen):
    frame = pd.DataFrame(
        np.arange(60)[:, None] + [0.1, 0.2, 0.3, 0.4, 0.5], pd.date_range("2021", periods=60)
    )
    frame = (
        frame[[0]].join([frame[[j]].iloc[sorted(rows)] for j, rows in enumerate(chosen, 1)]).add_prefix("s")
    )
    path = tmp_path_factory.getbasetemp() / "own.csv"
    path.write_text(",".join(f"Date,{name}" for name in frame) + "\n" + blocks(frame))
    check(quietly(path), frame.index, frame.columns, frame)


def test_blocks_of_months_that_are_dated_differently(read):
    lines = zip(MONTHS, VALUES, strict=True)
    text = "Date,DE,Date,FR\n" + "".join(
        f"{m.start_time:%F},{a},{m.end_time:%F},{b}\n" for m, (a, b, _) in lines
    )
    check(read(text), names=NAMES[:2], values=VALUES[:, :2])


def test_blocks_of_several_frequencies_are_asked(read):
    rows = zip(DAYS.date, MONTHS, VALUES, strict=True)
    text = "Date,DE,Date,FR,Date,IT\n" + "".join(f"{d},{a},{m},{b},{d},{c}\n" for d, m, (a, b, c) in rows)
    table, frequency = refused(read, text, "3 tables.*mixed frequencies")
    check(read(text, **table), DAYS, ["DE"], VALUES[:, :1])
    check(read(text, **frequency), DAYS, ["DE", "IT"], VALUES[:, ::2])


def test_dates_of_release_are_no_calendar(read):
    rows = zip(MONTHS, VALUES, strict=True)
    text = "Date,DE,Release date,FR,IT\n" + "".join(f"{m},{a},{m + 2},{b},{c}\n" for m, (a, b, c) in rows)
    _, joined, first = refused(read, text, "2 tables")
    assert read(text, **joined)["FR"].first_valid_index() == MONTHS[2]
    with pytest.warns(DataWarning, match="Column 3 has other dates"):
        check(read(text, **first))
    check(read("Date,DE,FR,IT,Release date\n" + re.sub(r"(?m)^(\S{7})(.*)$", r"\1\2,\1-20", down(MONTHS))))


def test_fiscal_years_beside_the_years_are_asked(read):
    text = "Year,DE,Fiscal year,FR,IT\n" + "".join(
        f"{y},{a},{y + 1},{b},{c}\n" for y, (a, b, c) in zip(YEARS, VALUES, strict=True)
    )
    check(read(text, **refused(read, text, "2 tables")[-1]), YEARS)


def test_a_value_without_a_date_in_its_own_block_is_refused(read):
    with pytest.raises(InputError, match="4 has values, but no date"):
        read("Day,DE,Day,FR,Day,IT\n" + blocks(OWN).replace(f"2021-03-10,{VALUES[7, 1]}", f",{VALUES[7, 1]}"))


@pytest.mark.parametrize(
    "again",
    [
        lambda m: m.year + (m.month - 0.5) / 12,
        lambda m: round(m.year + (m.month - 1) / 12, 3),
        lambda m: 100 * m.year + m.month,
        lambda m: m.end_time.strftime("%Y%m%d"),
        lambda m: m.end_time.date(),
    ],
)
@pytest.mark.parametrize("title", ["Fraction", "Date"])
def test_the_same_dates_twice(read, again, title):
    rows = zip(MONTHS, VALUES, strict=True)
    check(
        read(f"Date,DE,{title},FR,IT\n" + "".join(f"{m},{a},{again(m)},{b},{c}\n" for m, (a, b, c) in rows))
    )


def test_a_trend_and_a_level_near_the_year_are_series(read):
    values = np.column_stack([VALUES[:, 0], 2001 + np.arange(14) / 4, np.arange(14)])
    check(read(HEAD + down(MONTHS, values=values)), values=values)


@pytest.mark.parametrize(
    "head",
    [
        "Name,DE,FR,IT\nLabel,Land one,Land two,Land three\nTcode,5,5,2\nUse,1,1,2\nGroup,1.01,1.02,2.01\n",
        ",DE,FR,IT\n,Land one,Land two,Land three\nAggCode,0,1,1\nTransCode,5,5,2\nCatCode,3,1,2\n",
        "Label,Land one,Land two,Land three\nName,DE,FR,IT\n,,,\nTcode,5,5,2\nCode,1.01,1.02,2.01\n",
        "Variable,DE,FR,IT\nTcode,5,5,2\nSA,yes,no,yes\nYear,1990,1990,1995\n",
        ",DE,FR,IT\nTcode,5,5,2\nGroup,a1,b1,c1\n",
        "Weight,0.5,0.3,0.2\nTcode,5,5,2\nName,DE,FR,IT\nOrder,1,2,3\n",
    ],
    ids=lambda text: text[:8],
)
def test_rows_of_settings_are_no_names(read, head):
    check(frame := read(head + down(MONTHS)))
    assert frame.attrs["transform"] == {"DE": 5, "FR": 5, "IT": 2}


@pytest.mark.parametrize(("label", "names"), [("Date", "0.25,1,10"), ("Series ID", "101,205,33")])
def test_numbers_may_still_be_names(read, label, names):
    check(read(f"Title,Short,Middle,Long\n{label},{names}\n" + down(MONTHS)), names=names.split(","))


CHANGES = np.round(VALUES - 50, 2)


def with_marks(values, *marks):
    text = HEAD + down(MONTHS, values=values)
    for row, mark in enumerate(marks, 3):
        text = text.replace(f",{values[row, 1]},", f",{mark},")
    return text


@pytest.mark.parametrize(("dash", "gap"), [("-", "."), ("–", "..."), ("—", "n/a")])
def test_a_dash_beside_another_mark_is_zero(read, dash, gap):
    frame, (as_gap,) = warned(read, text := with_marks(CHANGES, dash, gap), "as zero in 1 cell")
    np.testing.assert_array_equal(frame["FR"].iloc[3:5], [0, np.nan])
    assert read(text, **as_gap)["FR"].isna().sum() == 2
    frame, (as_zero,) = warned(read, text := with_marks(VALUES + 100, dash, gap), "may mean zero")
    assert frame["FR"].isna().sum() == 2
    np.testing.assert_array_equal(read(text, **as_zero)["FR"].iloc[3:5], [0, np.nan])


@pytest.mark.parametrize(
    ("marks", "note", "value"),
    [
        ("-", "", np.nan),
        ("-", "Source - zero hours survey", np.nan),
        ("-.", "- not available; . confidential", np.nan),
        ("-", "- = nichts vorhanden", 0),
        ("-.", "Symbols: . not available; - nil", 0),
        ("-", "-,magnitude zero", 0),
    ],
)
def test_a_note_settles_what_a_dash_means(read, marks, note, value):
    np.testing.assert_equal(read(with_marks(CHANGES, *marks) + note)["FR"].iloc[3], value)


WIDE = np.hstack([VALUES, VALUES + 1])


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (",All,Food,,,,Fuel\n,,,Grain,,Meat,\n,,,,Rye,,\n", "All|Food|Grain|Rye|Meat|Fuel"),
        ("Date,All,,,,,\n,,Food,,,Fuel,\n,,,Rye,Oats,,Oil\n", "All|Food|Rye|Oats|Fuel|Oil"),
        (",Food,,,Fuel,,\n,,Rye,Other,,Oil,Other\n", "Food|Food Rye|Food Other|Fuel|Fuel Oil|Fuel Other"),
        (
            ",Short,,Gross,Net,,\n,Loan,Retail,Export,Export,Bank,Real\nDate,Rate,Price,Price,Price,Rate,Wage\n",
            "Short Loan Rate|Retail Price|Gross Export Price|Net Export Price|Bank Rate|Real Wage",
        ),
        (
            "A title of some length,,,,,,\n,,Real,,,Real,Long\nDate,Price,Price,CPI,Wage,Wage,Rate\n",
            "Price|Real Price|CPI|Wage|Real Wage|Long Rate",
        ),
        (
            "Date,Loan,Loan,Real,Real,Gold,Oil\n,Rate,Volume,Wage,Rent,,\n",
            "Loan Rate|Loan Volume|Real Wage|Real Rent|Gold|Oil",
        ),
        (
            ",SHORT,,GROSS,NET,,\n,LOAN,SHOP,EXPORT,EXPORT,BANK,REAL\nDATE,RATE,PRICE,PRICE,PRICE,RATE,WAGE\n",
            "SHORT LOAN RATE|SHOP PRICE|GROSS EXPORT PRICE|NET EXPORT PRICE|BANK RATE|REAL WAGE",
        ),
        (
            ",Short,,Gross,,,\n,Loan,Retail,Export,Oil,Bank,Real\n,Rate,Price,Price,Price,Rate,Wage\n",
            "Short Loan Rate|Retail Price|Gross Export Price|Oil Price|Bank Rate|Real Wage",
        ),
        (
            ",All,Food,,,,Fuel\n,,,Grain,Rye,Meat,\n" + ",(2010=100)" * 6 + "\n",
            "All|Food|Grain|Rye|Meat|Fuel",
        ),
        (
            ",Short,,Gross,,,\n,Loan,Retail,Export,Oil,Bank,Real\nStichtag,Rate,Price,Price,Price,Rate,Wage\n",
            "Short Loan Rate|Retail Price|Gross Export Price|Oil Price|Bank Rate|Real Wage",
        ),
        (",In,,,Out,,\nDate,DE,FR,IT,DE,FR,IT\n", "In DE|In FR|In IT|Out DE|Out FR|Out IT"),
        ("Date,In,,,Out,,\n,DE,FR,IT,DE,ES,PT\n", "In DE|In FR|In IT|Out DE|Out ES|Out PT"),
        ("Date,West,,,East,,\n,DE,FR,IT,PL,CZ,HU\n", "DE|FR|IT|PL|CZ|HU"),
        ("Date,Rye,Oats,Oil,Gas,Tin,Ore\n,%,EUR,index,%,2015=100,%\n", "Rye|Oats|Oil|Gas|Tin|Ore"),
    ],
    ids=lambda text: text[:14],
)
def test_headings_over_several_rows(read, head, names):
    check(read(head + down(MONTHS, values=WIDE)), names=names.split("|"), values=WIDE)


def test_doubtful_headings_name_the_other_reading(read):
    text = ",Short,Retail,\nDate,Rate,Price,Output\n" + down(MONTHS)
    frame, (wrapped,) = warned(read, text, "alone")
    assert list(frame) == list(read(text, header=2)) == ["Rate", "Price", "Output"]
    assert list(read(text, **wrapped)) == ["Short Rate", "Retail Price", "Output"]
    text = ",Short,,Long\nDate,Rate,Price,Rate\n" + down(MONTHS)
    frame, (wrapped,) = warned(read, text, "to their right")
    assert list(frame) == ["Short Rate", "Short Price", "Long Rate"]
    assert list(read(text, **wrapped)) == ["Short Rate", "Price", "Long Rate"]
    text = ",Short,,Gross\nDate,Rate,Price,Price\n" + down(MONTHS)
    frame = read(text)
    assert list(frame) == ["Short Rate", "Price", "Gross Price"]
    assert list(read(text, **advised(record(frame))[0])) == ["Short Rate", "Short Price", "Gross Price"]


@pytest.mark.parametrize(
    ("names", "notes", "expected"),
    [
        ("Bread 1|Tea|Rent 2", "1,Rolls count too.\n2,Inns only.", "Bread|Tea|Rent"),
        ("Bread (a)|Tea*|Rent 1/", "(a) Rolls count too.\n* Green only.\n1/ Inns only.", "Bread|Tea|Rent"),
        ("Bread¹|Area m²|Rent1)", "¹ Rolls count too.", "Bread|Area m²|Rent"),
        ("Sector 1|Sector 2|M1", "1 Rolls count too.", "Sector 1|Sector 2|M1"),
        ("Tier 1|Tea|Rent 2", "Source: 2 surveys", "Tier 1|Tea|Rent 2"),
    ],
)
def test_marks_of_footnotes_are_no_part_of_names(read, names, notes, expected):
    names, expected = names.split("|"), expected.split("|")
    check(read(f"date,{','.join(names)}\n{down(MONTHS)}\n{notes}\n"), names=expected)
    check(read(f"Item,{','.join(map(str, MONTHS))}\n{across(names)}\n{notes}\n"), names=expected)


def test_years_and_their_parts_without_headings(read):
    for periods, part in ((QUARTERS, QUARTERS.quarter), (MONTHS, MONTHS.month)):
        dates = [f"{period.year},{n}" for period, n in zip(periods, part, strict=True)]
        check(read(long("{name},{date},{value}", dates)), periods)
        check(read(down(dates)), periods, range(3))
        text = "geo,year,k,gdp\n" + long("{name},{date},{value}", dates)
        check(read(text, **refused(read, text, "Duplicate dates")[-1]), periods)
    days = pd.date_range("2001-01-01", "2002-01-05")
    values = np.resize(VALUES, (len(days), 3))
    check(read(down((f"{d.year},{d.month},{d.day}" for d in days), values=values)), days, range(3), values)


def test_four_numbered_units_look_like_quarters(read):
    text = "".join(f"{year},{unit},{unit}.5\n" for year in YEARS for unit in range(1, 5))
    _, (yearly,) = warned(read, text, "parts of the year")
    check(read(text, **yearly), YEARS, "1234", np.tile([1.5, 2.5, 3.5, 4.5], (14, 1)))


@pytest.mark.parametrize("form", [r"%m\%d\%Y", r"%d\%m\%Y", r"%Y\%m\%d", r"%m\%Y", "%m_%d_%Y", "%Y-D%j"])
def test_further_spellings(read, form):
    check(read(HEAD + down(MONTHS.to_timestamp().strftime(form))))


@pytest.mark.parametrize("origin", ["1904", "1960", "1970"])
@pytest.mark.parametrize("index", [MONTHS, QUARTERS, pd.bdate_range("2001-01-01", periods=14)])
def test_days_from_another_origin(read, origin, index):
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    text = HEAD + down((stamps - pd.Timestamp(origin)).days)
    _, ways = warned(read, text, "another origin")
    way = {"date_format": f"days-since-{origin}"}
    assert way in ways
    check(read(text, **way), index)


def test_other_counts_of_time(read):
    check(read(HEAD + down(range(492, 506)), date_format="months-since-1960"))
    check(read(HEAD + down(range(164, 178)), date_format="quarters-since-1960"), QUARTERS)
    check(read(HEAD + down(DAYS.as_unit("s").asi8), date_format="seconds-since-1970"), DAYS)
    with pytest.warns(DataWarning, match="MATLAB's serial dates"):
        check(read(HEAD + down(day.toordinal() + 366 for day in MONTHS.to_timestamp())))


def test_years_of_52_weeks(read):
    weeks = [(2004 + n // 52, n % 52 + 1) for n in range(45, 59)]
    starts = [pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week - 1) for year, week in weeks]
    for form in ("{}w{}", "{}W{:02}"):
        check(read(HEAD + down(form.format(*week) for week in weeks)), starts)
    with pytest.warns(DataWarning, match="Added 1 empty period"):
        frame = read(re.sub("2005w1,.*\n", "", HEAD + down("{}w{}".format(*week) for week in weeks)))
    check(frame, starts, values=with_gaps(7))
    mondays = pd.date_range("2004-11-15", periods=14, freq="7D")
    check(read(HEAD + down(mondays.strftime("%GW%V"))), mondays)
    with pytest.warns(DataWarning, match="Added 1 empty period"):
        frame = read(re.sub("2004-W53.*\n", "", HEAD + down(mondays.strftime("%G-W%V"))))
    check(frame, mondays, values=with_gaps(6))


def test_thirds_of_a_year_and_french_quarters(read):
    frame = read(HEAD + down(f"{2001 + t // 3}-T{t % 3 + 1}" for t in range(14)))
    check(frame, pd.period_range("2001-01", periods=56, freq="M")[::4])
    check(read(HEAD + down(QUARTERS.strftime("%Y-T%q"))), QUARTERS)


@pytest.mark.parametrize(("periods", "form"), [(MONTHS, "%Y-%m: %B %Y"), (YEARS, "%Y: %Y")])
def test_sdmx_with_labelled_periods_and_actions(read, periods, form):
    text = "STRUCTURE,ACTION,GEO: Area,TIME_PERIOD: Period,OBS_VALUE: Value,OBS_STATUS: Status\n"
    text += long("flow,M,{name}: Land {name},{date},{value},A: Normal", periods.strftime(form))
    check(read(text.replace(",M,", ",R,", 3)), periods)
    check(read(text, where={"GEO": "FR"}), periods, ["FR"], VALUES[:, 1:2])
    check(read(PLAIN + "2002: provisional figures\n"))


def test_flags_never_cost_a_value(read):
    first = str(VALUES[0, 0])
    for flag in (" bdep", " bdeiu", " b@C", " @N"):
        check(read(PLAIN.replace(first, first + flag)))
    check(read(PLAIN.replace(first, ": bdu@C")), values=with_gaps((0, 0)))
    text = PLAIN.replace(first, first + " est.").replace(f"{VALUES[5, 1]}", f"{VALUES[5, 1]}!")
    (flags,) = refused(read, text, "is not a number")
    check(read(text, **flags))
    _, (flags,) = warned(read, text := HEAD + down(MONTHS).replace("\n", " A\n"), "hold text")
    check(read(text, **flags))


TABLE = np.round(np.random.default_rng(3).normal(100, 5, (3, 12)), 2)
NAMED = MONTHS[:12].strftime("%b")
THREE_YEARS = pd.period_range("2001-01", periods=36, freq="M")


@pytest.mark.parametrize(
    "text",
    [
        f"Year,{','.join(NAMED)}\n" + down(YEARS[:3], values=TABLE),
        f"Year,{','.join(NAMED)},Annual,HALF1\n" + down(YEARS[:3], values=np.hstack([TABLE, TABLE[:, :2]])),
        f"Year,{','.join(sorted(NAMED))}\n" + down(YEARS[:3][::-1], values=TABLE[::-1, np.argsort(NAMED)]),
        "Month,2001,2002,2003\n" + across(MONTHS[:12].strftime("%B"), values=TABLE),
    ],
    ids=lambda text: text[:9],
)
def test_one_series_laid_out_by_year(read, text):
    for options in ({}, {"frequency": "monthly"}):
        check(read(text, **options), THREE_YEARS, ["value"], TABLE.reshape(-1, 1))
    assert len(read(text, frequency="yearly")) == 3


def test_several_series_laid_out_by_year(read):
    text = f"geo,year,{','.join(NAMED)}\n"
    text += "".join(
        down((f"{name},{y}" for y in YEARS[:3]), values=TABLE + j) for j, name in enumerate(NAMES)
    )
    check(read(text), THREE_YEARS, values=TABLE.reshape(-1, 1) + np.arange(3)[None, :])


def test_columns_that_may_not_be_the_parts_of_a_calendar_year(read):
    text = "Year,Q1,Q2,Q3,Q4\n" + down(YEARS[:3], values=TABLE[:, :4])
    frame, (yearly,) = warned(read, text, "parts of each year")
    check(frame, QUARTERS[:12], ["value"], TABLE[:, :4].reshape(-1, 1))
    assert read(text, **yearly).shape == (3, 4)
    warned(read, text.replace("Q1,Q2,Q3,Q4", "Class I,Class II,Class III,Class IV"), "parts of each year")
    frame, _ = warned(
        read, f"Year,{','.join(NAMED[:5])}\n" + down(YEARS[:1], values=TABLE[:1, :5]), "parts of"
    )
    check(frame, MONTHS[:5], ["value"], TABLE[0, :5, None])
    warned(
        read, f"Year,{','.join(NAMED)},GDP\n" + down(YEARS[:3], values=TABLE).replace("\n", ",1\n"), "'GDP'"
    )
    for names in ("Q1,Q2,Q3,Q4,Q5", "M1,M2,M3,M4,GDP"):
        assert read(f"Year,{names}\n" + down(YEARS[:3], values=TABLE[:, :5])).shape == (3, 5)
    for names, shift in ((map(str, range(1, 13)), 0), (np.roll(NAMED, -3), 3)):
        text = f"Year,{','.join(names)}\n" + down(YEARS[:3], values=TABLE)
        frame, (monthly,) = warned(read, text, "yearly series")
        assert frame.shape == (3, 12)
        check(read(text, **monthly), THREE_YEARS + shift, ["value"], TABLE.reshape(-1, 1))
