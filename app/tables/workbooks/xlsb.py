"""Reads binary Excel workbooks (.xlsb) record by record, following Microsoft's [MS-XLSB].

fastexcel does not report percentage formats or error cells, and skips the short cell records that
some programs write.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from app.tables.options import Limits
from app.tables.workbooks.sheet import (
    BUILT_IN_PERCENT,
    ERRORS,
    CellStyle,
    Sheet,
    SheetBuilder,
    Sheets,
    shows_percent,
)
from app.tables.workbooks.xlsx import member_paths

WORKBOOK = "xl/workbook.bin"
_ROW, _SHARED_TEXT, _FORMAT, _STYLE, _PROPERTIES, _SHEET, _MERGED = 0, 19, 44, 47, 153, 156, 176
_CELL_STYLES_BEGIN, _CELL_STYLES_END = 617, 618
_VALUES = ("blank", "packed", "error", "flag", "real", "text", "shared")
_CELLS = dict(enumerate((*_VALUES, "text", "real", "flag", "error"), 1))
"""The type of value in each cell record, by record id. The last four are results of formulas."""
_SHORT_CELLS = dict(enumerate(_VALUES, 12))
"""The type of value in each short cell record, by record id. A short record has no column index,
and follows the previous cell.
"""
_BUILT_IN_DATES = (*range(14, 18), 22, *range(27, 37), *range(50, 59))
_ROW_IS_HIDDEN = 0x10


@dataclass(frozen=True)
class _Workbook:
    archive: zipfile.ZipFile
    limits: Limits
    texts: list[str]
    styles: list[CellStyle | None]
    """How each cell style displays numbers (as a percentage, as a date, or None), by style index.
    """
    starts_in_1904: bool


def sheets(archive: zipfile.ZipFile, limits: Limits) -> Sheets:
    head = list(_records(archive, WORKBOOK))
    shared = _records(archive, "xl/sharedStrings.bin")
    workbook = _Workbook(
        archive,
        limits,
        [_text(record, 1) for kind, record in shared if kind == _SHARED_TEXT],
        _styles(archive),
        any(kind == _PROPERTIES and record[0] & 1 for kind, record in head),
    )
    members, found = member_paths(archive, WORKBOOK), {}
    for record in (record for kind, record in head if kind == _SHEET):
        link = _text(record, 8)
        if "worksheets" in members[link]:
            name = _text(record, 12 + 2 * len(link))
            found[name] = partial(_sheet, workbook, members[link], is_hidden=record[0] > 0)
    return found


def _records(archive: zipfile.ZipFile, path: str) -> Iterator[tuple[int, bytes]]:
    """Yield the id and the payload of each record in the archive's member `path`. A record starts
    with its id and length, both as variable-length integers of seven bits a byte.
    """
    data, at = archive.read(path) if path in archive.namelist() else b"", 0
    while at < len(data):
        head = [0, 0]
        for part in (0, 1):
            for shift in (0, 7, 14, 21):
                head[part] |= (data[at] & 0x7F) << shift
                at += 1
                if data[at - 1] < 0x80:
                    break
        yield head[0], data[at : at + head[1]]
        at += head[1]


def _integer(record: bytes, at: int, size: int = 4) -> int:
    return int.from_bytes(record[at : at + size], "little")


def _text(record: bytes, at: int) -> str:
    return record[at + 4 : at + 4 + 2 * _integer(record, at)].decode("utf-16-le", "replace")


def _styles(archive: zipfile.ZipFile) -> list[CellStyle | None]:
    shown: dict[int, CellStyle | None] = dict.fromkeys(BUILT_IN_PERCENT, CellStyle.PERCENT)
    shown |= dict.fromkeys(_BUILT_IN_DATES, CellStyle.DATE)
    styles, is_inside = [], False
    for kind, record in _records(archive, "xl/styles.bin"):
        if kind == _FORMAT:
            code = _text(record, 2)
            is_date = re.search("(?i)[dy]", re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", code))
            style = (
                CellStyle.PERCENT if shows_percent(code) else CellStyle.DATE if is_date else None
            )
            shown[_integer(record, 0, 2)] = style
        elif kind in (_CELL_STYLES_BEGIN, _CELL_STYLES_END):
            is_inside = kind == _CELL_STYLES_BEGIN
        elif kind == _STYLE and is_inside:
            styles.append(shown.get(_integer(record, 2, 2)))
    return styles or [None]


def _sheet(workbook: _Workbook, path: str, is_hidden: bool) -> Sheet:
    builder = SheetBuilder(
        workbook.limits, is_hidden=is_hidden, starts_in_1904=workbook.starts_in_1904
    )
    row, column = 0, -1
    for kind, record in _records(workbook.archive, path):
        if kind == _ROW:
            row, column = _integer(record, 0), -1
            builder.has_hidden_rows |= bool(record[11] & _ROW_IS_HIDDEN)
        elif kind == _MERGED and _integer(record, 4) > _integer(record, 0):
            builder.merged.append((_integer(record, 8), _integer(record, 0), _integer(record, 4)))
        elif holds := _CELLS.get(kind) or _SHORT_CELLS.get(kind):
            column, cell = (
                (_integer(record, 0), record[4:]) if kind in _CELLS else (column + 1, record)
            )
            if holds != "blank":
                style = (
                    CellStyle.ERROR if holds == "error" else workbook.styles[_integer(cell, 0, 3)]
                )
                builder.add(row, column, _value(workbook, holds, cell[4:]), style)
    return builder.sheet()


def _value(workbook: _Workbook, holds: str, data: bytes) -> str | float:
    if holds == "real":
        return struct.unpack_from("<d", data)[0]
    if holds == "packed":
        # Thirty bits of an integer or of a float's upper half, and a bit that divides by 100.
        (bits,) = struct.unpack_from("<i", data)
        number = bits >> 2 if bits & 2 else struct.unpack("<d", struct.pack("<ii", 0, bits & ~3))[0]
        return number / (100 if bits & 1 else 1)
    if holds == "error":
        return ERRORS.get(data[0], "#VALUE!")
    if holds == "flag":
        return "true" if data[0] else "false"
    return _text(data, 0) if holds == "text" else workbook.texts[_integer(data, 0)]
