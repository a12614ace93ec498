"""Reads Excel 2003 XML spreadsheets, in which some fund managers publish their positions."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from app.tables.options import Limits
from app.tables.workbooks.sheet import CellStyle, SheetBuilder, Sheets, shows_percent

NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_SS = f"{{{NAMESPACE}}}"
# Such files are often pasted together from text, with the ampersand of S&P left as it is.
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")


def sheets(text: bytes, limits: Limits) -> Sheets:
    """Parse the worksheets of an Excel 2003 XML file. `text` must already be UTF-8; its own
    encoding declaration is ignored.
    """
    start = re.search(rb"<(\w+:)?Workbook", text)
    workbook = ElementTree.fromstring(
        _BARE_AMPERSAND.sub(b"&amp;", text[start.start() if start else 0 :])
    )
    percent = {
        style.get(f"{_SS}ID")
        for style in workbook.iter(f"{_SS}Style")
        for shown in (part.get(f"{_SS}Format", "") for part in style.iter(f"{_SS}NumberFormat"))
        if shown == "Percent" or shows_percent(shown)
    }
    return {
        sheet.get(f"{_SS}Name", ""): _collected(sheet, percent, limits).sheet
        for sheet in workbook.iter(f"{_SS}Worksheet")
    }


def _collected(sheet: Element, percent: set[str | None], limits: Limits) -> SheetBuilder:
    builder = SheetBuilder(limits, is_hidden="Hidden" in sheet.findtext(".//{*}Visible", ""))
    column_styles: dict[int, str | None] = {}
    column = -1
    for element in sheet.iter(f"{_SS}Column"):
        first = _index(element, column)
        column = first + min(int(element.get(f"{_SS}Span", 0)), limits.max_columns)
        column_styles |= dict.fromkeys(range(first, column + 1), element.get(f"{_SS}StyleID"))
    row = -1
    for element in sheet.iter(f"{_SS}Row"):
        row, column = _index(element, row), -1
        builder.has_hidden_rows |= element.get(f"{_SS}Hidden") == "1"
        for cell in element.iterfind(f"{_SS}Cell"):
            column = _index(cell, column)
            style = cell.get(
                f"{_SS}StyleID", element.get(f"{_SS}StyleID", column_styles.get(column))
            )
            if (content := cell.find(f"{_SS}Data")) is not None:
                builder.add(row, column, *_content(content, style in percent))
            if down := int(cell.get(f"{_SS}MergeDown", 0)):
                builder.merged.append((column, row, row + down))
            column += int(cell.get(f"{_SS}MergeAcross", 0))
        row += int(element.get(f"{_SS}Span", 0))
    return builder


def _index(element: Element, previous: int) -> int:
    """The zero-based index of a row, column or cell: its one-based `Index` attribute if it has one,
    or else the index after `previous`.
    """
    return max(int(element.get(f"{_SS}Index", previous + 2)), 1) - 1


def _content(data: Element, is_percent: bool) -> tuple[str | float, CellStyle | None]:
    kind, text = data.get(f"{_SS}Type"), "".join(data.itertext())
    if kind == "Number" and re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?", text.strip()):
        return float(text), CellStyle.PERCENT if is_percent else None
    if kind == "DateTime":
        return text[:19].replace("T", " ").removesuffix(" 00:00:00"), None
    return text, CellStyle.ERROR if kind == "Error" else None
