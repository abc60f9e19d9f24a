"""The cells of a sheet whose formulas failed. Calamine reads them as empty."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def error_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Each one's row and column, from 0, and what it shows."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                yield from _in_excel(archive.read(_member(archive, sheet)))
            elif "content.xml" in archive.namelist():
                yield from _in_open_document(archive.read("content.xml"), sheet)


def _in_open_document(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    if b'value-type="error"' not in content:
        return
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == sheet)
    for rows, row in _positions(table.iter(f"{_TABLE}table-row"), "rows"):
        for columns, cell in _positions(row, "columns"):
            if "error" in (value for name, value in cell.items() if name.endswith("}value-type")):
                yield from product(rows, columns, [cell.findtext("{*}p") or "#VALUE!"])


def _positions(elements: Iterable[ElementTree.Element], kind: str) -> Iterator[tuple[range, ElementTree.Element]]:
    """One element may stand for several rows or columns."""
    start = 0
    for element in elements:
        stop = start + int(element.get(f"{_TABLE}number-{kind}-repeated", 1))
        yield range(start, stop), element
        start = stop


def _in_excel(content: bytes) -> Iterator[tuple[int, int, str]]:
    if not re.search(rb"""t=["']e["']""", content):
        return
    for cell in ElementTree.fromstring(content).iterfind(".//{*}c[@t='e']"):
        if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "")):
            column = reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, place[1], 0)
            yield int(place[2]) - 1, column - 1, cell.findtext("{*}v") or "#VALUE!"


def _member(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = next(entry.attrib for entry in sheets if entry.get("name") == sheet)
    key = next(value for name, value in attributes.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"
