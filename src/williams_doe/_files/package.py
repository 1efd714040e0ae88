"""The parts of an .xlsx file, as bytes: for what openpyxl does not show, or would not keep."""

import posixpath
import re
import zipfile
from xml.etree import ElementTree

WORKBOOK, RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
TAG = rb"<(?:\w+:)?"  # some programs give every element a prefix


def worksheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """By title."""
    if not {WORKBOOK, RELATIONS} <= {*archive.namelist()}:
        return {}
    relations = ElementTree.fromstring(archive.read(RELATIONS))
    targets = {item.get("Id"): item.get("Target", "") for item in relations}
    return {
        sheet.get("name", ""): posixpath.normpath(posixpath.join("/xl", targets[value]))[1:]
        for sheet in ElementTree.fromstring(archive.read(WORKBOOK)).iterfind("{*}sheets/{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def column_place(letters: bytes) -> int:
    """From 0."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def column_letters(place: int) -> bytes:
    return (column_letters(place // 26 - 1) if place >= 26 else b"") + bytes([65 + place % 26])


def merged_down(page: bytes) -> list[tuple[int, int, int]]:
    """The column, first row and last row of each merged cell that is one column wide."""
    spans = re.findall(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})"', page)
    return [(column_place(letters), int(top), int(bottom)) for letters, top, bottom in spans]


def least_cells(page: bytes) -> int:
    """The rows that hold values, times the width that far columns give the table."""
    far = re.findall(rb'<c r="([A-Z]{2,3})[0-9]+"[^>/]*>', page)
    width = 1 + max(map(column_place, {*far}), default=0)
    return width * (page.count(b"</c></row>") if width > 1 else 0)
