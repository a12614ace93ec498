"""One invented workbook in every format.

LibreOffice wrote the .xls and the .ods, and SheetJS the .xlsb.
"""

import io
import random
import struct
import zipfile
from datetime import date
from pathlib import Path

import pytest

from app.core.problems import InvalidInput
from app.tables import read_dates, read_fractions, read_numbers
from tests.support.files import codes, table_of, workbook

FOLDER = Path(__file__).with_name("workbooks")
SPREADSHEET_XML = """\ufeff\ufeff<?xml version="1.0"?>
<ss:Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">
<ss:Styles><ss:Style ss:ID="p"><ss:NumberFormat ss:Format="Percent"/></ss:Style></ss:Styles>
<ss:Worksheet ss:Name="Read me"><ss:Table><ss:Row><ss:Cell><s>Invented</s></ss:Cell></ss:Row>
</ss:Table></ss:Worksheet>
<ss:Worksheet ss:Name="Loans"><ss:Table>
<ss:Row ss:Index="4"><ss:Cell ss:Index="2"><s>Borrower</s></ss:Cell><c><s>Rating</s></c>
<c><s>EAD</s></c><c><s>PD (%)</s></c><c><s>Maturity date</s></c><c><s>Ratio</s></c></ss:Row>
<ss:Row><ss:Cell ss:Index="2"><s>Müller & Söhne</s></ss:Cell>
<ss:Cell ss:MergeDown="1"><s>BB</s></ss:Cell><c><n>1234.56</n></c>
<ss:Cell ss:StyleID="p"><n>0.005</n></ss:Cell><c><d>2030-01-02T00:00:00.000</d></c>
<c><n>12.5</n></c></ss:Row>
<ss:Row><c/><c><s>007</s></c><ss:Cell ss:Index="4"><n>0.3333333333333333</n></ss:Cell>
<ss:Cell ss:StyleID="p"><n>1.25E-5</n></ss:Cell><c><d>2031-03-04T00:00:00.000</d></c>
<c><ss:Data ss:Type="Error">#DIV/0!</ss:Data></c></ss:Row>
<ss:Row ss:Hidden="1"><c/><c><s>Elm  Retail</s></c><c><s>B</s></c><c><n>500</n></c>
<c><n>0.5</n></c><c><d>2032-12-31T00:00:00.000</d></c><c><n>-7</n></c></ss:Row>
<ss:Row><c/><c><s>Fir Leasing</s></c><c><s>B</s></c><c><n>500</n></c><c><n>2</n></c>
<c><d>2032-12-31T00:00:00.000</d></c><c><n>1E+15</n></c></ss:Row>
</ss:Table></ss:Worksheet></ss:Workbook>"""


def book(kind):
    if kind != "xml":
        return (FOLDER / f"book.{kind}").read_bytes()
    text = SPREADSHEET_XML.replace("<c>", "<ss:Cell>").replace("</c>", "</ss:Cell>")
    for tag, name in (("s", "String"), ("n", "Number"), ("d", "DateTime")):
        text = text.replace(f"<{tag}>", f'<ss:Data ss:Type="{name}">')
        text = text.replace(f"</{tag}>", "</ss:Data>")
    return text.replace("<c/>", "<ss:Cell/>").encode()


def zipped(members):
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return output.getvalue()


def edited(data, member, edit):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(members | {member: edit(members[member])})


@pytest.mark.parametrize("kind", ["xls", "xlsb", "ods", "xml"])
def test_every_format_keeps_values_places_percentages_and_errors(kind):
    table = table_of(book(kind))
    assert (table.source.format, table.source.sheet) == (kind, "Loans")
    assert (table.header_row, table.rows.to_list()) == (4, [5, 6, 7, 8])
    assert table.cells["Borrower"].to_list() == [
        "Müller & Söhne",
        "007",
        "Elm  Retail",
        "Fir Leasing",
    ]
    assert table.cells["Rating"].to_list() == ["BB", "BB", "B", "B"]
    assert read_numbers(table, "EAD").to_list() == pytest.approx([1234.56, 1 / 3, 500, 500], 1e-14)
    assert read_fractions(table, "PD (%)").to_list() == pytest.approx([0.005, 1.25e-5, 0.005, 0.02])
    days = [date(2030, 1, 2), date(2031, 3, 4), date(2032, 12, 31), date(2032, 12, 31)]
    assert read_dates(table, "Maturity date").values.to_list() == days
    assert table.cells["Ratio"].to_list() == ["12.5", "#DIV/0!", "-7", "1000000000000000"]
    assert codes(table) == ["hidden_rows", "sheet_chosen"]


def test_a_packed_number_of_an_xlsb_may_be_hundredths_or_half_a_float():
    def with_two_cells(sheet):
        row = b"\x00\x11" + struct.pack("<I13x", 8)
        packed = {3: (12345 << 2) | 3, 4: struct.unpack("<ii", struct.pack("<d", 0.75))[1]}
        cells = [b"\x02\x0c" + struct.pack("<IIi", at, 0, bits) for at, bits in packed.items()]
        rating = b"\x06\x0e" + struct.pack("<III", 2, 0, 1) + "A".encode("utf-16-le")
        return sheet + row + rating + b"".join(cells)

    table = table_of(edited(book("xlsb"), "xl/worksheets/sheet2.bin", with_two_cells))
    assert table.cells.select("Rating", "EAD", "PD (%)").row(-1) == ("A", "123.45", "0.75")


def test_an_html_export_is_read_with_its_spans():
    page = """<html><body><table><tr><td>Menu</td></tr></table><table>
    <tr><th colspan=3>Loan book</th><tr><th>Rating<th>Borrower<th>Market<br>value
    <tr><td rowspan="2">BB</td><td>A &amp; B</td><td>1,000.5</td></tr>
    <tr><td><b>Elm</b> Retail</td><td>20</td></tr></table></body></html>"""
    table = table_of(page)
    assert (table.source.format, table.source.sheet) == ("html", "Table 2")
    assert table.headers == ["Rating", "Borrower", "Market value"]
    assert table.cells.rows() == [("BB", "A & B", "1,000.5"), ("BB", "Elm Retail", "20")]


def test_a_workbook_in_an_archive_offers_its_sheets_by_their_path():
    rows = [["rating", "ead"], ["A", 1]]
    data = zipped({"a.csv": "x", "books.xlsx": workbook({"2023": rows, "2024": [*rows, ["B", 2]]})})
    with pytest.raises(InvalidInput) as refusal:
        table_of(data, sheet="books.xlsx")
    assert refusal.value.faults[0].choices == ("books.xlsx/2023", "books.xlsx/2024")
    assert len(table_of(data, sheet="books.xlsx/2024")) == 2


@pytest.mark.parametrize("repeats", [(b"9999999", b"1"), (b"900000", b"100")])
def test_repeated_cells_are_refused_before_they_are_written_out(repeats):
    row = (
        b'<table:table-row table:number-rows-repeated="%s"><table:table-cell '
        b'table:number-columns-repeated="%s"><text:p>x</text:p></table:table-cell>'
        b"</table:table-row></table:table>" % repeats
    )
    data = edited(book("ods"), "content.xml", lambda xml: xml.replace(b"</table:table>", row, 1))
    with pytest.raises(InvalidInput, match="CREDITLOSS_MAX_"):
        table_of(data, limits={"max_unpacked_bytes": 10**8})


@pytest.mark.parametrize(
    ("kind", "member"),
    [("xls", None), ("xml", None), ("ods", "content.xml"), ("xlsb", "xl/worksheets/sheet2.bin")],
)
def test_a_damaged_workbook_is_read_or_refused(kind, member):
    rng, refusals = random.Random(1), 0

    def damaged(data):
        data = bytearray(data)
        for _ in range(4):
            data[rng.randrange(8, len(data))] = rng.randrange(256)
        return bytes(data)

    for _ in range(60):
        try:
            data = edited(book(kind), member, damaged) if member else damaged(book(kind))
            assert len(table_of(data, limits={"max_cells": 10**6}))
        except InvalidInput:
            refusals += 1
    assert refusals
