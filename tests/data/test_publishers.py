"""Invented data in the layouts that publishers use."""

import re

import numpy as np
import pandas as pd
import pytest

from jaxdfm import DataWarning, InputError
from tests.data.files import (
    MONTHS,
    NAMES,
    QUARTERS,
    VALUES,
    YEARS,
    across,
    check,
    comma,
    down,
    long,
    record,
    with_gaps,
)

DAYS = pd.bdate_range("2021-03-01", periods=len(VALUES))


def heading(dates, separator=","):
    return separator.join(map(str, dates)) + "\n"


def test_central_bank_with_metadata_rows_flag_columns_and_decimal_commas(read):
    body = down(
        MONTHS,
        ";",
        lambda value: ".;Kein Wert vorhanden" if value != value else f"{comma(value)};",
        with_gaps((3, 1)),
    )
    text = (
        '"";BB.DE;BB.DE_FLAGS;BB.FR;BB.FR_FLAGS;BB.IT;BB.IT_FLAGS\n'
        '"";Rendite, Bund;;Rendite, OAT;;Rendite, BTP;\nDezimalstellen;2;;2;;2;\nEinheit;% p.a.;;% p.a.;;% '
        "p.a.;\n"
        "Dimension;Eins;;Eins;;Eins;\nStand vom;03.02.2021 09:12:45 Uhr;;03.02.2021 09:12:45 "
        "Uhr;;04.02.2021;\n"
        f'{body}"";"Allgemein: Ab 1999\nneue Methode.";;;;;\n'
    )
    check(read(text), names=["BB.DE", "BB.FR", "BB.IT"], values=with_gaps((3, 1)))


def test_years_quarters_and_months_in_one_column(read):
    text = (
        '"Title","Output, DE","Output, FR","Output, IT"\n"CDID","DE","FR","IT"\n"PreUnit","","",""\n'
        '"Unit","m","m","m"\n"Release Date","12-02-2021","12-02-2021","12-02-2021"\n"Important Notes","","",'
        '""\n'
        + down(YEARS, values=VALUES + 1)
        + down(QUARTERS.strftime("%Y Q%q"))
        + down(
            MONTHS.strftime("%Y %b").str.upper(),
            cell=lambda v: "" if v != v else str(v),
            values=with_gaps(np.s_[:, 2]),
        )
    )
    with pytest.raises(InputError, match=r"mixed frequencies.*frequency="):
        read(text)
    check(read(text, frequency="quarterly"), QUARTERS)
    check(read(text, frequency="yearly"), YEARS, values=VALUES + 1)
    check(read(text, frequency="monthly"), names=NAMES[:2], values=VALUES[:, :2])


def test_series_codes_below_descriptions_and_blank_rows(read):
    text = (
        "G1 CONSUMER PRICES,,,\nTitle,Prices in Germany,Prices in France,Prices in Italy\n"
        "Frequency,Quarterly,Quarterly,Quarterly\nUnits,Index,Index,Index\n,,,\n,,,\n"
        "Series Start,Mar-2001,Jun-2001,Sep-2001\nNo. Obs,14,14,14\n"
        "Publication date,27-Jan-2021,27-Jan-2021,27-Jan-2021\nSeries ID,DE,FR,IT\n"
    )
    check(read(text + down(QUARTERS.strftime("%b-%Y"))), QUARTERS)


def test_descriptions_above_a_time_period_row(read):
    text = (
        '"Series Description","Yield, 1 year","Yield, 5 years","Yield, 10 years"\n"Unit:","Percent",'
        '"Percent","Percent"\n'
        '"Multiplier:","1","1","1"\n"Currency:","NA","NA","NA"\n"Unique Identifier: ","H/DE","H/FR","H/IT"\n'
        '"Time Period","DE","FR","IT"\n'
        + down(DAYS.date, cell=lambda v: "ND" if v != v else str(v), values=with_gaps(4))
    )
    check(read(text), DAYS, values=with_gaps(4))
    assert list(read(text, names="Unique Identifier")) == ["H/DE", "H/FR", "H/IT"]


def test_stacked_tables_with_a_declared_missing_value(read):
    holed = np.nan_to_num(with_gaps((0, 1)), nan=-99.99)
    text = (
        "Made from the 202108 database.\nMissing data are indicated by -99.99 or -999.\n\n"
        f"  Value Weighted -- Monthly\n,DE,FR ,IT\n{down(MONTHS.strftime('%Y%m'), ',  ')}\n\n"
        f"  Equal Weighted -- Monthly\n,DE,FR ,IT\n{down(MONTHS.strftime('%Y%m'), ',  ', values=holed)}\n"
        f"  Value Weighted -- Annual\n,DE,FR ,IT\n{down(YEARS.strftime('  %Y'), ',  ')}\nCopyright 2021 A. "
        "Author\n"
    )
    with pytest.raises(InputError, match=r"3 tables: 1 'Value Weighted -- Monthly', 2 .*table=1"):
        read(text)
    check(read(text, table=1))
    check(read(text, table="equal"), values=with_gaps((0, 1)))
    check(read(text, table=3), YEARS)
    with pytest.raises(InputError, match="more than one table"):
        read(text, table="monthly")


def test_columns_aligned_with_spaces(read):
    text = "Returns, in percent, 2001 to 2002\n\n          DE      FR      IT\n" + down(
        MONTHS.strftime("%Y%m"), "    "
    )
    check(read(text))


def test_prices_with_two_rows_of_headings(read):
    both = np.hstack([VALUES, VALUES + 1])
    stamps = [f"{day.date()} 00:00:00-0{5 - (day.day > 14)}:00" for day in DAYS]
    text = "Price,Close,Close,Close,Open,Open,Open\nTicker,DE,FR,IT,DE,FR,IT\nDate,,,,,,\n" + down(
        stamps, values=both
    )
    check(read(text), DAYS, [f"{kind} {name}" for kind in ("Close", "Open") for name in NAMES], both)
    check(read(text, where={"Price": "Open"}), DAYS, values=VALUES + 1)


def test_quotes_newest_first_with_currency_signs(read):
    body = down(DAYS.strftime("%m/%d/%Y")[::-1], cell='"${:,.2f}"'.format, values=VALUES[::-1] + 1000)
    frame = read("Date,DE,FR,IT\n" + body)
    check(frame, DAYS, values=np.round(VALUES + 1000, 2))
    assert "newest came first" in record(frame) and "'$'" in record(frame)


def test_sdmx_with_codes_labels_and_attributes(read):
    text = (
        "STRUCTURE,REF_AREA,Reference area,FREQ,MEASURE,TIME_PERIOD,Time period,OBS_VALUE,Observation value,"
        "OBS_STATUS,UNIT_MULT,BASE_PER,LAST UPDATE\n"
        + long(
            "DATAFLOW,{name},Land of {name},Q,1010,{date},,{value},,A,0,2015,12/03/24 23:00:00",
            QUARTERS.strftime("%Y-Q%q"),
        )
    )
    check(read(text.replace(",A,0,", ",E,0,", 2)), QUARTERS)
    assert read(text, names="Reference area").columns[0] == "Land of DE"
    with pytest.warns(DataWarning, match="'UNIT_MULT' changes within a series"):
        read(text.replace(",A,0,", ",A,3,", 2))


def test_long_with_several_measures_for_each_country(read):
    text = (
        "LOCATION,SUBJECT,TIME,Value\n"
        + long("{name},MEN,{date},{value}")
        + long("{name},WOMEN,{date},{value}", values=VALUES + 1)
    )
    with pytest.warns(DataWarning, match=r"several measures.*where=\{.SUBJECT.: .MEN.\}"):
        frame = read(text)
    check(
        frame,
        names=[f"{name} {sex}" for sex in ("MEN", "WOMEN") for name in NAMES],
        values=np.hstack([VALUES, VALUES + 1]),
    )
    check(read(text, where={"subject": "WOMEN"}), values=VALUES + 1)
    check(read(text, where={"SUBJECT": "MEN", "LOCATION": "FR"}), names=["FR"], values=VALUES[:, 1:2])
    with pytest.raises(InputError, match="has only 'MEN', 'WOMEN'"):
        read(text, where={"SUBJECT": "ALL"})
    with pytest.raises(InputError, match=r"Duplicate dates.*differ in 'SUBJECT'"):
        read(text, names="LOCATION")


def test_long_with_measures_told_apart_by_numbers_only(read):
    text = "geo,product,time,value\n" + long("DE,870{j},{date},{value}")
    check(read(text), names=["8700", "8701", "8702"])


def test_long_with_vectors_coordinates_and_status(read):
    text = (
        '\ufeff"REF_DATE","GEO","DGUID","Products","UOM","UOM_ID","VECTOR","COORDINATE","VALUE","STATUS",'
        '"SYMBOL","DECIMALS"\n'
    )
    text += long(
        '"{date}","{name} province","2016A00{j}","All-items","2002=100","17","v4169{j}","{j}.1","{value}",'
        '"","","1"'
    )
    check(read(text), names=[f"{name} province" for name in NAMES])


def test_country_year_table_with_a_column_for_each_measure(read):
    text = "countrycode,country,currency_unit,year,rgdpe,pop,i_cig\n" + long(
        "{name},Land of {name},Euro,{date},{value},{t}.5,Extrapolated", YEARS
    )
    text = text.replace("Extrapolated", "Benchmark", 3)
    with pytest.warns(DataWarning, match=r"several measures.*values=.rgdpe."):
        assert list(read(text))[:3] == ["DE rgdpe", "DE pop", "FR rgdpe"]
    check(read(text, values="rgdpe"), YEARS)


def test_long_with_numbers_for_units(read):
    check(
        read("permno,date,ret\n" + long("1000{j},{date},{value}", MONTHS.strftime("%Y%m%d"))),
        names=["10000", "10001", "10002"],
    )
    check(read("i,t,y\n" + long("{j},{t},{value}")), range(14), ["0", "1", "2"])


def test_long_with_year_and_period_columns(read):
    dates = [f"{month.year}\tM{month.month:02}" for month in MONTHS]
    text = "series_id   \tyear\tperiod\t  value\tfootnote_codes\n" + long(
        "{name}   \t{date}\t  {value}\t", dates
    )
    check(read(text))
    with pytest.raises(InputError, match="mixed frequencies"):
        read(text + "DE\t2001\tM13\t1.5\t\n")


def test_outlook_table_with_descriptions_on_both_sides(read):
    labels = [
        f"13{j}\t{name}\tNGDP\tLand of {name}\tGross product\tSee notes, from 1990"
        for j, name in enumerate(NAMES)
    ]
    rows = across(labels, "\t", "{:,.3f}".format, VALUES + 1000).replace("\n", "\t2012\n")
    text = "WEO Country Code\tISO\tSubject Code\tCountry\tSubject\tNotes\t" + heading(
        [*YEARS, "Estimates Start After"], "\t"
    )
    with pytest.warns(DataWarning, match="numbers but no date: 'Estimates Start After'"):
        frame = read((text + rows + "\nA Fund, Outlook Database, April 2014\n").encode("utf-16-le"))
    check(frame, YEARS, values=np.round(VALUES + 1000, 3))


def test_databank_with_bracketed_years_and_a_footer(read):
    text = "Series Name,Series Code,Country Name,Country Code," + heading(
        f"{year} [YR{year}]" for year in YEARS
    )
    labels = [f'"Growth, annual",NY.G,"Land, {name}",{name}' for name in NAMES]
    text += across(labels, cell=lambda v: ".." if v != v else str(v), values=with_gaps((0, 0)))
    check(
        read(text + ",,,\n,,,\nData from database: Indicators,,,\nLast Updated: 12/16/2021,,,\n"),
        YEARS,
        values=with_gaps((0, 0)),
    )


def test_packed_dimensions_with_frequencies_side_by_side(read):
    gaps = np.full_like(VALUES, np.nan)

    def cell(value):
        return ": " if value != value else f"{value} p"

    text = "freq,unit,geo\\TIME_PERIOD\t" + heading([*YEARS, *QUARTERS.strftime("%Y-Q%q")], " \t")
    text += across([f"A,EUR,{name}" for name in NAMES], "\t", cell, np.vstack([VALUES + 1, gaps]))
    text += across([f"Q,EUR,{name}" for name in NAMES], "\t", cell, np.vstack([gaps, VALUES]))
    with pytest.raises(InputError, match="mixed frequencies"):
        read(text)
    check(read(text, frequency="quarterly"), QUARTERS)
    check(read(text, where={"freq": "A"}), YEARS, values=VALUES + 1)


def test_years_above_quarters_with_line_numbers(read):
    years = [quarter.year if quarter.quarter == 1 else "" for quarter in QUARTERS]
    text = "Table 1.1 Product\n[Billions]\nLine,," + heading(years) + ",," + heading(QUARTERS.strftime("Q%q"))
    check(
        read(text + across(f"{j + 1},    {name}" for j, name in enumerate(NAMES)) + "Legend\n1. Revised.\n"),
        QUARTERS,
    )


def test_year_and_month_names_down_the_side(read):
    names = [
        "Januar",
        "Februar",
        "März",
        "April",
        "Mai",
        "Juni",
        "Juli",
        "August",
        "September",
        "Oktober",
        "November",
        "Dezember",
    ]
    dates = [f"{month.year if month.month == 1 else ''};{names[month.month - 1]}" for month in MONTHS]
    text = "Tabelle: 61111-0002\nPreisindex: Monate;;;;\n;;DE;FR;IT\n;;2020=100;in (%);in (%)\n" + down(
        dates, ";", comma
    )
    check(read(text + "__________\n© Ein Amt, 2024\nStand: 12.03.2024 / 10:00:00\n"))


def test_sections_whose_rows_share_labels(read):
    text = (
        "Item,"
        + heading(YEARS)
        + "Exports\n"
        + across(NAMES)
        + "Imports\n"
        + across(NAMES, values=VALUES + 1)
    )
    check(read(text, where={"section": "Imports"}), YEARS, values=VALUES + 1)


def test_stacked_tables_of_series_in_rows(read):
    text = "".join(
        f"{title}\n," + heading(YEARS) + across(NAMES, values=VALUES + k) + "\n"
        for k, title in enumerate(["Output", "Prices"])
    )
    with pytest.raises(InputError, match="2 tables: 1 'Output', 2 'Prices'"):
        read(text)
    check(read(text, table="Prices"), YEARS, values=VALUES + 1)


def test_blocks_side_by_side_are_not_aligned_by_row(read):
    text = "Date,DE,,Date,FR\n" + "".join(
        f"{month},{a},,{month + 1},{b}\n" for month, (a, b, _) in zip(MONTHS, VALUES, strict=True)
    )
    assert read(text).loc[MONTHS[1]].tolist() == [VALUES[1, 0], VALUES[0, 1]]
    check(read(text, table=2), MONTHS + 1, ["FR"], VALUES[:, 1:2])


@pytest.mark.parametrize(
    ("names", "line", "periods"),
    [
        ("Year,DE,Year,FR", "{0.year},{2},{1.year},{3}", (YEARS, YEARS + 3)),
        ("Year,DE,,Quarter,FR", "{0.year},{2},,{1},{3}", (YEARS, QUARTERS)),
        (
            "Year,Month,DE,,Year,Month,FR",
            "{0.year},{0.month},{2},,{1.year},{1.month},{3}",
            (MONTHS, MONTHS + 3),
        ),
    ],
)
def test_blocks_side_by_side_whose_dates_are_numbers(read, names, line, periods):
    rows = zip(*periods, VALUES[:, 0], VALUES[:, 1], strict=True)
    text = "\n".join([names, *(line.format(*row) for row in rows)]) + "\n"
    if periods[0].freq == periods[1].freq:
        check(read(text)[["FR"]].dropna(), periods[1], ["FR"], VALUES[:, 1:2])
    check(read(text, table=1), periods[0], ["DE"], VALUES[:, :1])
    check(read(text, table=2), periods[1], ["FR"], VALUES[:, 1:2])


def test_stacked_tables_that_share_their_headings(read):
    text = "Year,DE,FR,IT\nExports,,,\n" + down(YEARS) + "Imports,,,\n" + down(YEARS, values=VALUES + 1)
    with pytest.raises(InputError, match="2 tables: 1 'Exports', 2 'Imports'"):
        read(text)
    check(read(text, table=1), YEARS)
    check(read(text, table="Imports"), YEARS, values=VALUES + 1)


def test_a_count_of_days_is_a_series(read):
    frame = read("Year,Output,Days\n2001,1.5,251\n2002,1.6,249\n2003,1.4,250\n")
    assert frame["Days"].tolist() == [251, 249, 250]


def test_a_long_table_with_a_numeric_code_beside_its_labels(read):
    rows = [f"{c},{k},{y},{k}.{y}\n" for c in ("DE", "FR") for k in (10, 20) for y in range(2001, 2005)]
    text = "country,sector,year,gdp\n" + "".join(rows)
    with pytest.raises(InputError, match=r"If 'sector' is a code.*names="):
        read(text)
    assert read(text, names=["country", "sector"])["FR 20"].iloc[0] == 20.2001


def test_a_measure_beside_the_column_called_value_is_reported(read):
    text = "country,year,value,volume\n" + "".join(
        f"{c},{y},1.{y},2.{y}\n" for c in ("DE", "FR") for y in range(2001, 2005)
    )
    with pytest.warns(DataWarning, match="values=.volume"):
        assert read(text)["DE"].iloc[0] == 1.2001
    assert read(text, values="volume")["DE"].iloc[0] == 2.2001


def test_vintages_across_and_periods_down(read):
    names = ["2002-03-01", "2002-04-01", "2002-05-01"]
    check(read("date," + heading(names) + down(MONTHS)), names=names)


def test_a_narrower_table_that_continues_the_dates_is_not_appended(read):
    text = "date,DE,FR,IT\n" + down(MONTHS) + "\ndate,US\n" + down(MONTHS + 14, values=VALUES[:, :1])
    with pytest.raises(InputError, match="2 tables"):
        read(text)
    check(read(text, table=2), MONTHS + 14, ["US"], VALUES[:, :1])
    with pytest.raises(InputError, match="2 tables"):
        read("a,b\n1.5,2\n3,4.5\n\nc,d\n7.5,8\n9,1\n")


def test_long_with_merged_labels_and_numeric_codes(read):
    text = "country,year,ifs,gdp\n" + long("{name},{date},11{j},{value}", YEARS)
    check(read(text), YEARS)
    check(read(re.sub(r"\n\w\w,(?!2001)", "\n,", text)), YEARS)


def test_selected_years_and_empty_series_across(read):
    years = [1990, 2000, 2005, *range(2010, 2021)]
    with pytest.warns(DataWarning, match="holes"):
        frame = read(
            "country," + heading(years) + "AA" + "," * 14 + "\n" + across(NAMES) + "Source: us" + "," * 14
        )
    check(frame.dropna(how="all")[NAMES], pd.PeriodIndex([*map(str, years)], freq="Y"))
    assert list(frame) == ["AA", *NAMES]


def test_a_series_called_value_does_not_make_a_table_long(read):
    with pytest.warns(DataWarning, match="hold text"):
        frame = read("date,Growth,Value,Size,Regime\n" + down(MONTHS).replace("\n", ",boom\n"))
    check(frame, names=["Growth", "Value", "Size"])
