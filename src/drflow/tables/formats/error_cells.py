"""The cells of an Excel sheet whose formulas failed. Calamine reads them as empty."""

import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree


def error_cells(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Each one's row and column, from 0, and what it shows."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        content = archive.read(_member(archive, sheet))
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
