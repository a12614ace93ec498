"""Detects a workbook's file format, and chooses the sheet that holds the data."""

import re
import struct
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple
from xml.etree import ElementTree

import fastexcel
import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.tables.encoding import to_utf8
from app.tables.fields import Field, count_known
from app.tables.grid import FileFormat, Grid, Source
from app.tables.layout import is_figure, sample_of
from app.tables.options import Limits, ReadOptions, option_needed
from app.tables.workbooks import html_tables, ods, spreadsheet_xml, xls, xlsb, xlsx
from app.tables.workbooks.sheet import Sheets

_OLE = b"\xd0\xcf\x11\xe0"
_MARKUP = re.compile(rb"(?i)[\xef\xbb\xbf\xfe\xff]*\s*<(\?xml|!doctype|html|table|workbook|meta)")
_UNREADABLE = (
    fastexcel.FastExcelError,
    ElementTree.ParseError,
    LookupError,
    ArithmeticError,
    ValueError,
    struct.error,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
)


class _Merit(NamedTuple):
    known_headers: int
    rows_of_figures: float


def read_workbook(
    data: bytes,
    archive: zipfile.ZipFile | None,
    options: ReadOptions,
    limits: Limits,
    fields: Sequence[Field],
) -> Grid | None:
    """Read the sheet that `options` names, or else the one most like the data, into a grid.

    Returns None if the file is not a workbook. If the file is a zip, `archive` is that zip, opened.
    """
    warnings: list[ResultWarning] = []
    if not (found := _format_of(data, archive, options, limits, warnings)):
        return None
    (file_format, open_sheets), wanted = found, options.sheet
    grids, hidden, cells = {}, set(), 0
    try:
        sheets = open_sheets()
        for name in sheets if wanted is None else [_named_sheet(list(sheets), wanted)]:
            sheet = sheets[name]()
            rows, columns = sheet.markup.shape
            limits.check_shape(rows, columns)
            limits.check("cells", cells := cells + rows * columns)
            listed = tuple(dict.fromkeys([name, *sheets]))
            if grid := sheet.grid(Source(file_format, sheet=name, sheets=listed)):
                grids[name] = replace(grid, warnings=warnings + grid.warnings)
            if sheet.is_hidden():
                hidden.add(name)
    except InvalidInput:
        raise
    except _UNREADABLE:
        raise InvalidInput("The workbook is damaged. Open it and save it again.") from None
    if wanted is not None:
        if not grids:
            raise option_needed(f"The sheet {name!r} is empty.", "sheet", listed[1:])
        return grids[name]
    if not grids:
        raise InvalidInput("The workbook is empty.")
    shown = {name: grid for name, grid in grids.items() if name not in hidden}
    return _data_sheet(shown or grids, fields)


def _format_of(
    data: bytes,
    archive: zipfile.ZipFile | None,
    options: ReadOptions,
    limits: Limits,
    warnings: list[ResultWarning],
) -> tuple[FileFormat, Callable[[], Sheets]] | None:
    """Detect the workbook's format from its content, since many `.xls` downloads are really XML or
    HTML. Returns the format and a function that opens the sheets, or None for other files.
    """
    if archive is not None:
        members = archive.namelist()
        if xlsx.WORKBOOK in members:
            return "xlsx", lambda: xlsx.sheets(data, archive)
        if xlsb.WORKBOOK in members:
            return "xlsb", lambda: xlsb.sheets(archive, limits)
        return ("ods", lambda: ods.sheets(archive, limits)) if ods.is_ods(archive) else None
    if data.startswith(_OLE):
        return "xls", lambda: xls.sheets(data, limits)
    start = data[:4000].replace(b"\0", b"")
    if not _MARKUP.match(start):
        return None
    text, _, guesses = to_utf8(data, options.encoding)
    warnings += guesses
    if spreadsheet_xml.NAMESPACE.encode() in start and b"<html" not in start.lower():
        return "xml", lambda: spreadsheet_xml.sheets(text, limits)
    return "html", lambda: html_tables.sheets(text.decode(), limits)


def _named_sheet(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted in map(str, range(1, len(names) + 1)):
        return names[int(wanted) - 1]
    raise option_needed(f"There is no sheet {wanted!r}, only {listing(names)}.", "sheet", names)


def _data_sheet(grids: dict[str, Grid], fields: Sequence[Field]) -> Grid:
    """Choose the sheet with the most known headers. If another is just as plausible, raise an error
    that asks for the option `sheet`.
    """
    merits = {name: _merit(grid, fields) for name, grid in grids.items()}
    best = max(merits, key=lambda name: merits[name])
    known, rows = merits[best]
    rivals = [
        name
        for name, merit in merits.items()
        if (merit.known_headers == known and merit.rows_of_figures >= rows / 4)
        or (merit.known_headers > 1 and merit.rows_of_figures > rows)
    ]
    if len(rivals) > 1:
        detail = f"Each of the sheets {listing(rivals)} could hold the data. Choose with sheet=."
        raise option_needed(detail, "sheet", rivals)
    if others := [name for name in grids if name != best]:
        grids[best].warn(
            WarningCode.SHEET_CHOSEN,
            f"The sheet {best!r} was read, and not {listing(others)}. sheet= chooses another.",
            Severity.MEDIUM
            if any(merits[name].known_headers >= max(known, 1) for name in others)
            else Severity.LOW,
        )
    likeliest = tuple(sorted(merits, key=lambda name: merits[name], reverse=True))
    return replace(grids[best], source=replace(grids[best].source, sheets=likeliest))


def _merit(grid: Grid, fields: Sequence[Field]) -> _Merit:
    sample = sample_of(grid)
    with_figures = sum(len(row) > 1 and any(map(is_figure, row)) for row in sample)
    known = max(count_known(row, fields) for row in sample) if with_figures else 0
    return _Merit(known, len(grid) * with_figures / len(sample))
