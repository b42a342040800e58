"""The sheets of xlsx, xls and ods workbooks."""

import io
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from xml.parsers import expat

from jaxdfm._errors import InputError
from jaxdfm.data._record import counted
from jaxdfm.data.read._grid import Grid, GridBuilder
from jaxdfm.data.read._limits import check_cells, check_unpacked
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._words import Words

_Start = Callable[[str, dict[str, str]], None]
_REFERENCE = re.compile(r"([A-Za-z]+)(\d+)")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip file is an xlsx or ods workbook."""
    return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist())


def sheets(data: bytes, options: Options) -> dict[str, Callable[[], Grid]]:
    """A loader for each visible sheet, and for a hidden one that is asked for by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    kind, broken = "xls", Counter[str]()
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(data), workbook=True)
        if "xl/workbook.bin" in archive.namelist():
            raise InputError("Binary workbooks (xlsb) cannot be read. Save the file as xlsx or CSV.")
        # The reader lays out the whole rectangle of a sheet at once, so one far cell could take all memory.
        kind, broken = (
            ("ods", _survey_ods(archive))
            if "content.xml" in archive.namelist()
            else ("xlsx", _survey_xlsx(archive))
        )
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def load(name: str) -> Grid:
        sheet = workbook.get_sheet_by_name(name)
        height, width = (place + 1 for place in sheet.end or (-1, -1))
        check_cells(height, width, sheet=True)
        builder = GridBuilder(height, width, Words(options))
        builder.put_cells(sheet.to_python(skip_empty_area=False))
        grid = builder.build(format=kind)
        if broken[name]:
            text = (
                f"The sheet has {counted(broken[name], 'cell')} with an error such as #DIV/0!, or with a "
                "formula whose result was not saved. Such cells were read as missing."
            )
            grid.record.add("missing-marks", text, warning=True)
        return grid

    return {
        sheet.name: partial(load, sheet.name)
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
        and (sheet.visible == SheetVisibleEnum.Visible or sheet.name == options.sheet)
    }


def _scan(
    archive: zipfile.ZipFile, member: str, start: _Start, text: Callable[[str], None] | None = None
) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: start(tag.rpartition(":")[2], attributes)
    parser.CharacterDataHandler = text
    with archive.open(member) as stream:
        while block := stream.read(1 << 20):
            parser.Parse(block)


def _local(attributes: dict[str, str]) -> dict[str, str]:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


def _survey_xlsx(archive: zipfile.ZipFile) -> Counter[str]:
    """Check each sheet's extent, and count its cells that hold an error or a formula without a result."""
    elements: list[dict[str, str]] = []
    for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        _scan(archive, member, lambda tag, attributes: elements.append(_local(attributes) | {"tag": tag}))
    targets = {each["Id"]: each["Target"] for each in elements if each["tag"] == "Relationship"}
    members = {name.casefold(): name for name in archive.namelist()}
    broken = Counter[str]()
    for sheet in (each for each in elements if each["tag"] == "sheet" and each.get("id") in targets):
        path = posixpath.join("/xl", targets[sheet["id"]].removeprefix("xl/"))
        survey = _SheetSurvey()
        _scan(archive, members[posixpath.normpath(path)[1:].casefold()], survey.start, survey.text)
        broken[sheet["name"]] = survey.broken
    return broken


class _SheetSurvey:
    def __init__(self) -> None:
        self.row = self.column = self.rows = self.columns = self.broken = 0
        self.type, self.awaiting, self.in_value = "", False, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.in_value = tag == "v"
        if tag == "c":
            self.type, self.awaiting, self.column = attributes.get("t", ""), False, self.column + 1
            if place := _REFERENCE.fullmatch(attributes.get("r", "")):
                self.row, self.column = int(place[2]), _column_number(place[1])
            self.broken += self.type == "e"
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "f" and self.type in ("", "n"):
            self.broken, self.awaiting = self.broken + 1, True
        elif tag in ("v", "is") and (self.row > self.rows or self.column > self.columns):
            self.rows, self.columns = max(self.rows, self.row), max(self.columns, self.column)
            check_cells(self.rows, self.columns, sheet=True)

    def text(self, content: str) -> None:
        if self.awaiting and self.in_value and content.strip():
            self.broken, self.awaiting = self.broken - 1, False


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _survey_ods(archive: zipfile.ZipFile) -> Counter[str]:
    """The same for ods, where a few bytes can repeat a cell a billion times. All sheets load at once."""
    broken = Counter[str]()
    name, row, column, columns, earlier, rows = "", 0, 0, 0, 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal name, row, column, columns, earlier, rows
        given = _local(attributes)
        if tag == "table":
            name, earlier, row, rows, columns = given.get("name", ""), earlier + rows * columns, 0, 0, 0
        elif tag == "table-row":
            row, column = row + int(given.get("number-rows-repeated", 1)), 0
        elif tag in ("table-cell", "covered-table-cell"):
            column += int(given.get("number-columns-repeated", 1))
            if any("value" in key or key == "formula" for key in given):
                rows, columns = row, max(columns, column)
                broken[name] += given.get("value-type") == "error"
                check_cells(rows + earlier // max(columns, 1), columns, sheet=True)

    _scan(archive, "content.xml", start)
    return broken
