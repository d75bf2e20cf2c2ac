"""What the XML of an .xlsx sheet shows, and the library that reads its values does not.

Rows and columns count from 0 here.
"""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

_BLOCK_BYTES = 4 << 20
_MOST_BLANK_CELLS = 20_000_000
"""The library holds every cell of a sheet's rectangle, and aborts if it runs out of memory."""

_PREFIX = re.compile(rb"<(\w+:)worksheet\b")
_ADDRESS = rb'<c [^>]*?\br="([A-Z]{1,3})([0-9]{1,7})"'
_ROW = re.compile(rb'<row [^>]*?\br="([0-9]{1,7})"')
_FILLED = re.compile(_ADDRESS + rb"[^>]*(?<!/)><(?!/c>)")
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})[0-9]')
_FORMULA = re.compile(_ADDRESS + rb"([^>]*)><f\b[^>]*?(?:/>|>[^<]*</f>)(?:<v>([^<]*))?")
_LONG = rb"<v>([0-9]{16,}|[0-9][0-9.]*[eE]\+?(?:1[5-9]|[2-9][0-9]))</v>"
_LONG_NUMBER = re.compile(_ADDRESS + rb'(?: s="[0-9]+"| t="n")*>' + _LONG)
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')


@dataclass
class SheetMarkup:
    """By column: the rows of formulas never calculated, of numbers that have lost digits, and of
    each merged cell. `stray` is the last cell of a sheet that is vast and all but blank.
    """

    uncalculated: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    rounded: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    merged: dict[int, list[range]] = field(default_factory=lambda: defaultdict(list))
    stray: str | None = None


def sheet_markup(path: Path, title: str) -> SheetMarkup:
    """What a sheet's XML shows. Other formats show nothing, and damage is left to the library."""
    try:
        with zipfile.ZipFile(path) as archive:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            stale = any(
                each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
            )
            return _scanned(archive, _member(archive, book, title), stale=stale)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ElementTree.ParseError):
        return SheetMarkup()


def _member(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    by_title = {
        sheet.get("name"): value
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for name, value in sheet.items()
        if name.endswith("}id")
    }
    target = targets[by_title[title]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _blocks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """The XML in blocks that cut no row, without the prefix that some programs put on its tags."""
    with archive.open(member) as file:
        rest = file.read(_BLOCK_BYTES)
        prefix = found[1] if (found := _PREFIX.search(rest)) else b""
        while rest:
            more = file.read(_BLOCK_BYTES)
            end = rest.rfind(b"row>") + 4 if more and b"row>" in rest else len(rest)
            block, rest = rest[:end], rest[end:] + more
            if prefix:
                block = block.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</")
            yield block


def _scanned(archive: zipfile.ZipFile, member: str, *, stale: bool) -> SheetMarkup:
    """A program that cannot calculate stores nothing for a formula, or else stores 0 for every
    one and marks the workbook as `stale`.
    """
    markup = SheetMarkup()
    zeros: list[tuple[bytes, bytes]] = []
    rows, columns, cells = 0, 26, 0
    for block in _blocks(archive, member):
        cells += block.count(b"</c>")
        if last := _ROW.match(block, max(block.rfind(b"<row "), 0)):
            rows = max(rows, int(last[1]))
        columns = max([columns, *(_column(name) + 1 for name in set(_FAR_COLUMN.findall(block)))])
        for column, row, attributes, value in _FORMULA.findall(block) if b"<f" in block else ():
            if not value and b't="str"' not in attributes:
                markup.uncalculated[_column(column)].append(int(row) - 1)
            elif stale and value == b"0":
                zeros.append((column, row))
            else:
                stale = False
        for column, row, value in _LONG_NUMBER.findall(block) if re.search(_LONG, block) else ():
            if (
                len(value) != 16
                or not value.isdigit()
                or value.endswith(b"0")
                or int(value) > 2**53
            ):
                markup.rounded[_column(column)].append(int(row) - 1)
        for column, top, bottom in _MERGED.findall(block):
            if int(bottom) > int(top):
                markup.merged[_column(column)].append(range(int(top) - 1, int(bottom)))
    for column, row in zeros if stale else ():
        markup.uncalculated[_column(column)].append(int(row) - 1)
    if rows * columns > (most := _MOST_BLANK_CELLS + 10 * cells):
        markup.stray = _stray_cell(archive, member, most)
    return markup


def _stray_cell(archive: zipfile.ZipFile, member: str, most: int) -> str | None:
    """The first cell with a value that stretches the sheet's rectangle beyond `most` cells."""
    rows = columns = 0
    for block in _blocks(archive, member):
        for column, row in _FILLED.findall(block):
            rows, columns = max(rows, int(row)), max(columns, _column(column) + 1)
            if rows * columns > most:
                return (column + row).decode()
    return None


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: number * 26 + letter - 64, letters, 0) - 1
