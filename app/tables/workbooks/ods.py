"""Reads OpenDocument spreadsheets (.ods) from their XML, because fastexcel does not report
percentage formats or error cells.
"""

import zipfile
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from app.tables.options import Limits
from app.tables.workbooks.sheet import CellStyle, SheetBuilder, Sheets

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "table", "text", "style")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_MEDIA_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"


def is_ods(archive: zipfile.ZipFile) -> bool:
    return "mimetype" in archive.namelist() and archive.read("mimetype").startswith(_MEDIA_TYPE)


def sheets(archive: zipfile.ZipFile, limits: Limits) -> Sheets:
    found, hidden_styles = {}, set()
    builder, row = SheetBuilder(limits), 0
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                row = _add_row(builder, element, row)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                builder.is_hidden = element.get(f"{_TABLE}style-name") in hidden_styles
                found[element.get(f"{_TABLE}name", "")] = builder.sheet
                builder, row = SheetBuilder(limits, earlier=builder.size), 0
            elif element.tag == f"{_STYLE}style" and _hides_its_sheet(element):
                hidden_styles.add(element.get(f"{_STYLE}name"))
    return found


def _hides_its_sheet(style: Element) -> bool:
    return any(part.get(f"{_TABLE}display") == "false" for part in style)


def _add_row(builder: SheetBuilder, element: Element, row: int) -> int:
    """Add a `table-row` element at the index `row`, and return the index of the next row. The
    format writes identical rows or cells once with a repeat count, which is expanded here.
    """
    rows, column = range(row, row + _count(element, "number-rows-repeated")), 0
    for cell in element:
        columns = range(column, column + _count(cell, "number-columns-repeated"))
        column = columns.stop
        if cell.tag != f"{_TABLE}table-cell" or (content := _content(cell)) is None:
            continue
        builder.expect(rows, columns)
        for place in product(rows, columns):
            builder.add(*place, *content)
        if (spanned := _count(cell, "number-rows-spanned")) > 1:
            builder.merged.append((columns.start, row, row + spanned - 1))
        builder.has_hidden_rows |= element.get(f"{_TABLE}visibility", "visible") != "visible"
    return rows.stop


def _count(element: Element, name: str) -> int:
    return max(int(element.get(f"{_TABLE}{name}", 1)), 1)


def _content(cell: Element) -> tuple[str | float, CellStyle | None] | None:
    kind = cell.get(f"{_OFFICE}value-type")
    text = "\n".join(map(_text, cell.iterfind(f"{_TEXT}p")))
    if cell.get(f"{_CALC}value-type") == "error":
        return text if text.startswith("#") else "#VALUE!", CellStyle.ERROR
    if kind in ("float", "currency", "percentage"):
        style = CellStyle.PERCENT if kind == "percentage" else None
        return float(cell.get(f"{_OFFICE}value", "")), style
    if kind in ("date", "boolean"):
        value = cell.get(f"{_OFFICE}{kind}-value", text)
        return value.replace("T", " ").removesuffix(" 00:00:00"), None
    return (text, None) if text else None


def _text(element: Element) -> str:
    """The text of an XML element and its children. Empty child elements, which encode extra spaces,
    tabs and line breaks, each become one space.
    """
    inner = (
        f"{_text(part) if len(part) or part.text else ' '}{part.tail or ''}" for part in element
    )
    return (element.text or "") + "".join(inner)
