"""Workbooks, archives, Parquet, Stata and npy, and the limits on their size."""

import bz2
import gzip
import io
import lzma
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest

from jaxdfm import DataWarning, InputError
from jaxdfm.data.read import _limits, _workbook
from tests.data.files import (
    MONTHS,
    NAMES,
    PLAIN,
    QUARTERS,
    VALUES,
    YEARS,
    check,
    long,
    record,
    saved,
    with_gaps,
    xlsx,
)

ROWS = [["date", *NAMES]] + [
    [day, *row] for day, row in zip(MONTHS.to_timestamp().date, VALUES.tolist(), strict=True)
]


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def ods(rows, extra=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        kind, attribute = ("float", "value") if isinstance(value, float) else ("date", "date-value")
        return f'<table:table-cell office:value-type="{kind}" office:{attribute}="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Data">'
        f"{body}{extra}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"content.xml": content, "META-INF/manifest.xml": "<manifest/>"}
    return zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet", **parts)


def repeated(attributes=""):
    return (
        '<table:table-row table:number-rows-repeated="1000000">'
        f'<table:table-cell table:number-columns-repeated="1000" {attributes}/></table:table-row>'
    )


@pytest.mark.quick
def test_xlsx_and_ods(read):
    check(read(xlsx(Data=ROWS)))
    check(read(ods(ROWS, repeated())))


def test_xls(read):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            sheet.write(i + 2, j + 1, value, dated if j == 0 else xlwt.Style.default_style)
    check(read(saved(book.save)))


def test_the_one_sheet_with_data_is_found(read):
    index = [["Series", "Series Start", "Series End", "No. Obs."]]
    index += [[f"S{n}", ROWS[1 + n % 5][0], ROWS[-1][0], 14] for n in range(60)]
    frame = read(xlsx(Notes=[["Release", 7]], Index=index, Data=ROWS, Blank=[]))
    check(frame)
    assert frame.attrs["source"]["sheet"] == "Data" and "'Notes', 'Index', 'Blank'" in record(frame)


def test_several_sheets_with_data_are_asked(read):
    book = xlsx(One=ROWS[:8], Two=ROWS)
    with pytest.raises(InputError, match=r"'One', 'Two'.*sheet=.One"):
        read(book)
    check(read(book, sheet="Two"))
    check(read(book, sheet=2))


def test_workbook_with_flag_columns_between_the_periods(read):
    def spaced(cells, flag=None):
        return [part for cell in cells for part in (cell, flag)]

    values = with_gaps((2, 1))
    rows = [
        ["Data extracted on 01/02/2024 10:00:00"],
        ["Dataset:", "Output"],
        ["Last updated:", "12/01/2024 11:00"],
        [],
    ]
    rows += [["TIME", None, *spaced(QUARTERS.strftime("%Y-Q%q"))], ["GEO (Codes)", "GEO (Labels)"]]
    for name, series in zip(NAMES, values.T.tolist(), strict=True):
        rows.append(
            [
                name,
                f"Land of {name}",
                *spaced([v if v == v else ":" for v in series], "p" if name == "IT" else None),
            ]
        )
    rows += [[], ["Special value"], [":", "not available"], ["Available flags:"], ["p", "provisional"]]
    check(read(xlsx(Summary=[["Output"]], Sheet=rows)), QUARTERS, values=values)


def test_errors_and_formulas_without_results_warn(read):
    with pytest.warns(DataWarning, match="2 cells with an error"):
        check(read(xlsx({"B2": "#DIV/0!", "C3": "=1+1"}, Data=ROWS)), values=with_gaps((0, 0), (1, 1)))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(a=data)])
def test_compressed_files(read, pack):
    check(read(pack(PLAIN.encode())))
    check(read(pack(xlsx(Data=ROWS))))
    with pytest.raises(InputError, match="damaged"):
        read(pack(PLAIN.encode())[:-30])


def test_archive_with_files_of_metadata(read):
    check(read(zipped(about="Code,Region\nDE,Europe\n", logo=bytes(range(256)), data=PLAIN)))


@pytest.mark.quick
@pytest.mark.parametrize("index", [MONTHS, MONTHS.to_timestamp(), QUARTERS, pd.RangeIndex(14)])
def test_parquet(read, index):
    frame = read(saved(pd.DataFrame(VALUES, index, NAMES).to_parquet))
    check(frame, MONTHS if isinstance(index, pd.DatetimeIndex) else index)


def test_long_parquet_and_stata(read):
    table = pd.read_csv(io.StringIO("country,year,gdp\n" + long("{name},{date},{value}", YEARS)))
    check(read(saved(table.set_index(["country", "year"]).to_parquet)), YEARS)
    for version in (114, 118):
        check(read(saved(partial(table.astype({"country": "category"}).to_stata, version=version))), YEARS)


def test_stata_quarters(read):
    table = pd.DataFrame(VALUES, columns=NAMES).assign(quarter=QUARTERS.to_timestamp())
    check(
        read(saved(lambda s: table.to_stata(s, convert_dates={"quarter": "tq"}, write_index=False))), QUARTERS
    )


def test_npy(read):
    check(read(saved(lambda s: np.save(s, VALUES))), range(14), range(3))
    check(read(saved(lambda s: np.save(s, VALUES.T)), layout="rows"), range(14), range(3))
    for bad in (np.array([{}]), np.ones((2, 2, 2)), VALUES + 1j):
        with pytest.raises(InputError, match="Save real numbers"):
            read(saved(partial(np.save, arr=bad)))


def test_damaged_files(read):
    for data in (
        xlsx(Data=ROWS),
        saved(pd.DataFrame(VALUES, columns=NAMES).to_parquet),
        saved(pd.DataFrame(VALUES, columns=NAMES).to_stata),
        saved(lambda s: np.save(s, VALUES)),
    ):
        with pytest.raises(InputError, match="damaged"):
            read(data[:-40])


def test_small_files_that_describe_huge_tables_are_refused(read):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    for data in (
        xlsx({"XFD1048576": 1}, Data=ROWS),
        ods(ROWS, repeated('office:value-type="float" office:value="1"')),
        saved(lambda s: np.lib.format.write_array_header_1_0(s, header)),
        "1," * 3_000_000,
        "1," * 20_000 + "\n" * 20_000,
        "day,unit,value\n"
        + "".join(f"{np.datetime64('1950-01-01') + n},u{n // 2},1\n" for n in range(24_000)),
    ):
        with pytest.raises(InputError, match=r"too large.*limit"):
            read(data)


def test_a_stray_cell_is_named_and_refuses_only_its_sheet(read):
    with pytest.raises(InputError, match=r"'Data' is too large.*reach to XFD1048576\. "):
        read(xlsx({"XFD1048576": 1}, Data=ROWS))
    book = xlsx({"A900000": "x", "ZZ2": 1}, Good=ROWS, Data=ROWS)
    with pytest.raises(InputError, match="A900000 and ZZ2"):
        read(book)
    check(read(book, sheet="Good"))


def test_a_sheet_with_too_many_values_is_refused_before_it_is_parsed(read, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_SHEET_CELLS", 50)
    monkeypatch.delattr(_workbook, "_Survey")
    with pytest.raises(InputError, match="'Data' is too large"):
        read(xlsx(Data=ROWS))


def test_limits_on_bytes(read, monkeypatch):
    monkeypatch.setattr(_limits, "RATIO_APPLIES_FROM", 100_000)
    for data in (gzip.compress(b"1" * 10**6), zipped(a=b"1" * 10**6), ods(ROWS, " " * 10**7)):
        with pytest.raises(InputError, match="unpacks to"):
            read(data)
    monkeypatch.setattr(_limits, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="too large"):
        read(PLAIN)
