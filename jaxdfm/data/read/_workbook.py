"""The sheets of xlsx, xls and ods workbooks."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from posixpath import join, normpath
from xml.etree.ElementTree import fromstring
from xml.parsers import expat

import numpy as np

from jaxdfm._errors import InputError
from jaxdfm.data import counted
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._limits import check_sheet, check_unpacked
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._words import Words

_REFERENCE = re.compile(r"([A-Za-z]+)(\d+)")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip file is an xlsx or ods workbook."""
    return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist())


def sheets(data: bytes, options: Options) -> dict[str, Callable[[], Grid]]:
    """A loader for each visible sheet, and for a hidden one that is asked for by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    kind = "xls"
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(data), workbook=True)
        if "xl/workbook.bin" in archive.namelist():
            raise InputError("Binary workbooks (xlsb) cannot be read. Save the file as xlsx or CSV.")
        kind = "ods" if "content.xml" in archive.namelist() else "xlsx"
    # The reader lays out the whole rectangle of a sheet at once, so one far cell could take all memory.
    broken = _Survey(archive, "content.xml").broken if kind == "ods" else Counter[str]()
    members = _sheet_members(archive) if kind == "xlsx" else {}
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def load(name: str) -> Grid:
        if kind == "xlsx":
            with archive.open(members[name]) as stream:  # counting is far faster than parsing
                check_sheet(name, sum(map(_count_values, iter(partial(stream.read, 1 << 18), b""))))
            broken.update(_Survey(archive, members[name], name).broken)
        sheet = workbook.get_sheet_by_name(name)
        height, width = (place + 1 for place in sheet.end or (-1, -1))
        grid = Grid(height, width, Words(options))
        grid.put_cells(sheet.to_python(skip_empty_area=False))
        grid.facts["format"] = kind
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


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file that holds each sheet of an xlsx workbook."""
    book, links = (
        fromstring(archive.read(f"xl/{name}")) for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    members = {"/" + name.casefold(): name for name in archive.namelist()}
    paths = {each.get("Id"): join("/xl", each.get("Target", "").removeprefix("xl/")) for each in links}
    return {
        sheet.get("name", ""): members[normpath(paths[link]).casefold()]
        for sheet in book.findall("{*}sheets/{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in paths
    }


def _count_values(xml: bytes) -> int:
    """Each value has two tags, which end in ``v>`` or, for a text in place, in ``is>``."""
    codes = np.frombuffer(xml, np.uint8)
    before = codes[:-1][codes[1:] == ord(">")]
    return int(np.count_nonzero((before == ord("v")) | (before == ord("s")))) // 2


class _Survey:
    """Checks how far a sheet's values reach, and counts its errors and formulas without a result."""

    def __init__(self, archive: zipfile.ZipFile, member: str, name: str = "") -> None:
        self.name, self.row, self.column, self.earlier, self.broken = name, 0, 0, 0, Counter[str]()
        self.lowest = self.rightmost = 0, 0
        self.type, self.awaiting, self.in_value = "", False, False
        parser, start = expat.ParserCreate(), self.xlsx_tag if name else self.ods_tag
        parser.StartElementHandler = lambda tag, attributes: start(tag.rpartition(":")[2], attributes)
        parser.CharacterDataHandler = self.text
        with archive.open(member) as stream:
            parser.ParseFile(stream)
        self.close()

    def xlsx_tag(self, tag: str, attributes: dict[str, str]) -> None:
        self.in_value = tag == "v"
        if tag == "c":
            self.type, self.awaiting, self.column = attributes.get("t", ""), False, self.column + 1
            if place := _REFERENCE.fullmatch(attributes.get("r", "")):
                self.row, self.column = int(place[2]), _column_number(place[1])
            if self.type == "e":
                self.broken[self.name] += 1
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "f" and self.type in ("", "n"):
            self.broken[self.name], self.awaiting = self.broken[self.name] + 1, True
        elif tag in ("v", "is"):
            self.reach()

    def text(self, content: str) -> None:
        if self.awaiting and self.in_value and content.strip():
            self.broken[self.name], self.awaiting = self.broken[self.name] - 1, False

    def ods_tag(self, tag: str, attributes: dict[str, str]) -> None:
        """A few bytes can repeat a cell a billion times, and all sheets load at once."""
        given = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        if tag == "table":
            self.close()
            self.name, self.row, self.lowest, self.rightmost = given.get("name", ""), 0, (0, 0), (0, 0)
        elif tag == "table-row":
            self.row, self.column = self.row + int(given.get("number-rows-repeated", 1)), 0
        elif tag in ("table-cell", "covered-table-cell"):
            self.column += int(given.get("number-columns-repeated", 1))
            if any("value" in key or key == "formula" for key in given):
                self.broken[self.name] += given.get("value-type") == "error"
                self.reach()

    def reach(self) -> None:
        if self.row > self.lowest[0]:
            self.lowest = self.row, self.column
        if self.column > self.rightmost[1]:
            self.rightmost = self.row, self.column

    def close(self) -> None:
        self.earlier += self.lowest[0] * self.rightmost[1]
        check_sheet(self.name, self.earlier, self.lowest, self.rightmost)


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))
