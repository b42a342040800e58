"""Encodings, separators, numbers and the rows around a table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdfm import DataWarning, InputError, read_panel
from tests.data.files import (
    MONTHS,
    PLAIN,
    VALUES,
    across,
    check,
    comma,
    down,
    long,
    quietly,
    record,
    with_gaps,
)

pytestmark = pytest.mark.quick
FIRST = str(VALUES[0, 0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_and_line_ends(read, encoding, newline):
    check(
        read(PLAIN.replace("DE", "Türkiye").replace("\n", newline).encode(encoding)),
        names=["Türkiye", "FR", "IT"],
    )


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Österreich", "España", "Türkiye"]),
        ("cp1251", ["Промышленное производство", "Розничная торговля", "Безработица"]),
        ("cp932", ["鉱工業生産指数", "消費者物価の上昇率", "完全失業率です"]),
    ],
)
def test_a_guessed_code_page_is_announced(read, encoding, names):
    data = (f"date,{','.join(names)}\n" + down(MONTHS)).encode(encoding)
    with pytest.warns(DataWarning, match=r"not UTF-8.*encoding="):
        check(read(data), names=names)
    check(read(data, encoding=encoding), names=names)


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " ", ", "])
def test_separators(read, separator):
    check(read(PLAIN.replace(",", separator)))


@pytest.mark.parametrize("separator", [";", "\t", ","])
@pytest.mark.parametrize(
    ("group", "mark"), [(",", "."), (".", ","), ("\u00a0", ","), (" ", ","), ("'", "."), ("", ",")]
)
def test_thousands_and_decimal_marks(read, separator, group, mark):
    values = np.round(VALUES * 30001 - 1e6, 2)

    def cell(value):
        return f'"{value:,.2f}"'.translate({ord(","): group, ord("."): mark})

    check(
        read(separator.join(["date", "DE", "FR", "IT"]) + "\n" + down(MONTHS, separator, cell, values)),
        values=values,
    )


def test_1234_with_a_mark_is_asked(read):
    values = np.round(VALUES * 10 + 2000)
    text = "date;DE;FR;IT\n" + down(MONTHS, ";", "{:,.0f}".format, values)
    for content in (text, text.replace(",", ".")):
        with pytest.raises(InputError, match=r"line 2, column 2 .* ambiguous.*decimal=.,"):
            read(content)
    check(read(text, decimal="."), values=values)
    check(read(text, decimal=","), values=values / 1000)


def test_decimal_marks_must_agree(read):
    text = "date;DE;FR;IT\n" + down(MONTHS, ";", comma)
    with pytest.raises(InputError, match="decimal marks differ"):
        read(text.replace(comma(FIRST), FIRST))
    with pytest.raises(InputError, match="does not have the decimal mark"):
        read(text, decimal=".")


@pytest.mark.parametrize("cell", ["{} e", "{}*", "{} (p)", "+{}", "{}E0", "{}²", "'{}"])
def test_flags_beside_a_number(read, cell):
    check(read(PLAIN.replace(FIRST, cell.format(FIRST))))


@pytest.mark.parametrize("cell", ["−{}", "({})", "{}-"])
def test_negative_numbers(read, cell):
    assert read(PLAIN.replace(FIRST, cell.format(FIRST))).iloc[0, 0] == -VALUES[0, 0]


@pytest.mark.parametrize(
    "cell", ["about 5", "1.2M", "3 bn", "5 k", "<0.1", "1.2.3", "1_000", "inf", "2001-01-01"]
)
def test_text_among_numbers_is_refused_or_declared_missing(read, cell):
    with pytest.raises(InputError, match=r"line 2, column 2 \('DE'\).*na_values="):
        read(PLAIN.replace(FIRST, cell))
    check(read(PLAIN.replace(FIRST, cell), na_values=cell), values=with_gaps((0, 0)))


@pytest.mark.parametrize("mark", ["", " ", ".", "..", ":", ": c", "-", "NA", "n/a", "NaN", "null", "…"])
def test_missing_marks(read, mark):
    check(read(PLAIN.replace(FIRST, mark)), values=with_gaps((0, 0)))


def test_per_cent_signs(read):
    check(read("date,DE,FR,IT\n" + down(MONTHS, cell="{}%".format)))
    with pytest.warns(DataWarning, match="has a per cent sign"):
        read(PLAIN.replace(FIRST, "5%"))


def test_a_single_column_keeps_its_gaps_and_its_decimal_commas_are_not_split(read):
    check(read("x\n1.5\n\n2.5\n"), range(3), "x", [[1.5], [np.nan], [2.5]])
    with pytest.raises(InputError, match="separator="):
        read("x\n1,5\n7,5\n3,1\n")
    check(read("x\n1,5\n7,5\n", separator=";"), range(2), "x", [[1.5], [7.5]])


def test_spreadsheet_errors_and_undeclared_sentinels_warn(read):
    with pytest.warns(DataWarning, match="#DIV/0!"):
        check(read(PLAIN.replace(FIRST, "#DIV/0!")), values=with_gaps((0, 0)))
    with pytest.warns(DataWarning, match="-999 stands far below"):
        assert read(PLAIN.replace(FIRST, "-999")).iloc[0, 0] == -999
    check(read(PLAIN.replace(FIRST, "-999.00"), na_values=-999), values=with_gaps((0, 0)))


@pytest.mark.parametrize(
    "text",
    [
        "Output, prices, and more, by country\n\n" + PLAIN,
        "Exported,2024-05-01\nRows,14\n" + PLAIN,
        "2024-05-01\n" + PLAIN + "\nSource: an office, 2024\n2024-05-01\n",
        "sep=;\n" + PLAIN.replace(",", ";"),
        ",Core,,South\n" + PLAIN,
        PLAIN.replace("IT\n", "IT\n,%,EUR,index\n"),
        PLAIN.replace("2001-05", "\n,,,\n# revised, see notes, below\n2001-05"),
        PLAIN.replace("2001-05", "date,DE,FR,IT\n2001-05"),
        PLAIN.replace("\n", ",\n"),
        "".join(",".join([*line.split(",")[1:], line.split(",")[0]]) + "\n" for line in PLAIN.splitlines()),
        '"",date,DE,FR,IT\n' + down(f"{t + 1},{month}" for t, month in enumerate(MONTHS)),
    ],
)
def test_rows_and_columns_around_the_data(read, text):
    check(read(text))


def test_totals_and_columns_of_text_are_left_out_with_a_warning(read):
    with pytest.warns(DataWarning, match="numbers but no date: line 16"):
        check(read(PLAIN + "Total,1,2,3\n"))
    with pytest.warns(DataWarning, match=r"hold text.*'source'"):
        check(read("date,source,DE,FR,IT\n" + down(f"{month},wave {month.year}a" for month in MONTHS)))
    check(read("unit,date,DE,FR,IT\n" + down(f"EUR,{month}" for month in MONTHS)))


def test_lines_of_the_wrong_length(read):
    with pytest.raises(InputError, match="Line 2 has 5 fields, but there are 4 names"):
        read(PLAIN.replace(FIRST, "1,234.5"))
    with pytest.warns(DataWarning, match="line 15, have fewer fields"):
        read(PLAIN[: PLAIN.rindex(",")])
    with pytest.raises(InputError, match="Line 2 has a quotation mark"):
        read(PLAIN.replace(FIRST, '"' + FIRST))


def test_names(read):
    with pytest.raises(InputError, match="Duplicate series names: 'DE'"):
        read(PLAIN.replace("FR", "DE"))
    with pytest.warns(DataWarning, match="no name"):
        check(read(PLAIN.replace("FR", "")), names=["DE", "column 3", "IT"])
    for names in (["NA", "007", "1e3"], ["10001", "10002", "10003"], ["3 month", "1 year", "10 year"]):
        check(read(PLAIN.replace("DE,FR,IT", ",".join(names))), names=names)
    check(read(down(MONTHS)), names=range(3))
    check(read("a,b,c,d\n" + PLAIN, header=1), names="bcd")


def test_one_name_in_two_spellings(read):
    text = "geo,time,value\n" + long("{name},{date},{value}", names=["Côte d'Ivoire", "FR", "IT"])
    check(read(text.replace("ô", "o\u0302", 3)), names=["Côte d'Ivoire", "FR", "IT"])
    with pytest.warns(DataWarning, match="spelled in two ways"):
        read(text.replace("'", "’", 3))
    with pytest.warns(DataWarning, match="UTF-8 but for 1 byte"):
        assert read(text.encode().replace("ô".encode(), b"\xf4", 1)).shape == VALUES.shape


def test_a_last_row_of_totals_among_series_is_pointed_out(read):
    with pytest.warns(DataWarning, match="may sum up the others"):
        read(f"geo,{','.join(map(str, MONTHS))}\n" + across(["DE", "FR", "Total"]))


def test_fred_codes_are_kept_apart(read):
    frame = read(PLAIN.replace("IT\n", "IT\nfactors,1,0,1\nTransform:,5,2,1\n"))
    check(frame)
    assert frame.attrs["transform"] == {"DE": 5, "FR": 2, "IT": 1}
    assert "line 2" in record(frame)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,DE\n", "no rows of numbers"),
        ("<!DOCTYPE html><p>1,2</p>", "web page"),
        (bytes(range(256)), "not text"),
    ],
)
def test_files_that_hold_no_table(read, content, cause):
    with pytest.raises(InputError, match=f"panel.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "wide"},
        {"decimal": ";"},
        {"separator": "ab"},
        {"encoding": "klingon"},
        {"date_format": "dmy"},
        {"header": 99},
        {"dates": "when"},
        {"sheet": 1},
        {"table": 2},
        {"frequency": "weekly"},
        {"where": {"unit": "EUR"}},
        {"values": "ES"},
    ],
)
def test_a_bad_option_is_named(read, options):
    (name,) = options
    with pytest.raises(InputError, match=f"{name}="):
        read(PLAIN, **options)


def test_paths_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot be opened"):
            read_panel(path)


SEEDS = [
    PLAIN,
    "geo,time,value\n" + long("{name},{date},{value}"),
    f"geo,{','.join(map(str, MONTHS))}\n" + across("abc"),
]
JUNK = st.sampled_from(
    ["", ",", ";", '"', "\n", "\n\n", "x", "2001", "-", "1e999", "date", "Total", "\t", "0"]
)


@settings(max_examples=150)
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 300), st.integers(0, 40), JUNK), max_size=4))
def test_a_mangled_file_gives_a_panel_or_a_message(tmp_path_factory, text, edits):
    for start, length, junk in edits:
        text = text[:start] + junk + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes(text.encode())
    try:
        frame = quietly(path)
    except InputError as error:
        assert str(error).startswith("mangled.csv: ")
    else:
        assert frame.index.is_monotonic_increasing and frame.index.is_unique and frame.columns.is_unique
        assert not np.isinf(frame.to_numpy()).any()
