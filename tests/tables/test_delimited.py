import gzip
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.problems import InvalidInput
from tests.support.files import codes, delimited, table_of

PLAIN = "id,rating,exposure\nx,AA,1.5\ny,B,2\n"
ROWS = [("x", "AA", "1.5"), ("y", "B", "2")]


def zipped(**members):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return output.getvalue()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    names=st.lists(st.from_regex(r"""Z[a-zé,;|'" \t\n]{0,8}z""", fullmatch=True), min_size=1),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    quoting=st.sampled_from([0, 1]),
    titles=st.lists(
        st.sampled_from([[], ["Book; Q4, final"], ["As of", "2024-12-31"]]), max_size=3
    ),
    margin=st.integers(0, 2),
    footer=st.sampled_from([[], [["Source: risk, 2024"]], [[], ["Confidential"]]]),
)
def test_cells_and_row_numbers_survive_any_way_of_saving(
    names, separator, line_end, encoding, quoting, titles, margin, footer
):
    data = [(name, "BB+", str(number)) for number, name in enumerate(names)]
    rows = [*titles, ("Issuer", "Rating", "EAD"), *data, *footer]
    text = delimited(
        ([""] * margin + list(row) for row in rows), delimiter=separator, quoting=quoting
    )
    table = table_of(text.replace("\r\n", line_end).encode(encoding))
    assert table.headers == ["Issuer", "Rating", "EAD"]
    assert table.cells.rows() == data
    assert table.rows.to_list() == [len(titles) + 2 + number for number in range(len(data))]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from(
            [
                *(b",", b";", b"\n", b"\n", b"\r", b'"', b" ", b"\t", b"\0", b"\xff", b"\xfe"),
                *(
                    b"rating",
                    b"ead",
                    b"Total",
                    b"1",
                    b"2.5",
                    b"%",
                    b"*",
                    b"^$",
                    b"-",
                    b"sep=",
                    b"#",
                ),
                *(
                    b"PK\x03\x04",
                    b"PAR1\x15",
                    b"\x1f\x8b",
                    b"\xef\xbb\xbf",
                    b"2020-01-01",
                    b"\xc2\xb2",
                ),
            ]
        ),
        max_size=30,
    ).map(b"".join)
)
def test_any_bytes_give_a_table_or_a_refusal(data):
    try:
        table = table_of(data)
    except InvalidInput as refusal:
        assert refusal.detail
    else:
        assert len(table) == table.cells.height > 0
        assert table.rows.is_sorted()


@pytest.mark.parametrize(
    "data",
    [
        "sep=;\n" + PLAIN.replace(",", ";"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        PLAIN.replace(",", "   "),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\r\r\n") + "\x1a",
        PLAIN.rstrip(),
        'id, rating, exposure\n "x" , "AA", 1.5\ny\u00a0, B , 2',
        'id,rating,exposure\n="x",AA,1.5\ny,B,2',
        gzip.compress(PLAIN.encode(), mtime=0),
        zipped(book=PLAIN),
        zipped(book=PLAIN, README="About this download"),
        'Notes: one, two; and a "quoted\n  title", too\n\nid  rating exposure\nx AA 1.5\ny  B    2',
    ],
)
def test_other_ways_of_saving(data):
    assert table_of(data).cells.select("id", "rating", "exposure").rows() == ROWS


def test_sheet_chooses_a_file_of_an_archive():
    archive = zipped(one="id,rating,exposure\nz,A,3\n", two=PLAIN)
    assert table_of(archive, sheet="two").cells.rows() == ROWS


def test_stray_quotes_stay_in_their_cells():
    table = table_of('name,ead\n5" Pipe Co,1\nBeta,2\n6" Pipe Co,3\n')
    assert table.cells["name"].to_list() == ['5" Pipe Co', "Beta", '6" Pipe Co']


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name,ead\nAcme,1\n"Beta,2\n"Gamma",3\n', "quotation mark"),
        ('name,ead\nAcme,1\n"Beta,2\nGamma,3\n', "quotation mark"),
        ("rating,ead\nAA,900\nB,1,250\n", "more cells than headers"),
        ("rating,ead,\nAA,900,\nB,1,250,\n", "more cells than headers"),
    ],
)
def test_a_row_that_would_shift_or_swallow_cells_is_refused(text, cause):
    with pytest.raises(InvalidInput, match=cause) as refusal:
        table_of(text)
    assert refusal.value.faults[0].row == 3


def test_decimal_commas_in_a_comma_separated_file_are_refused():
    with pytest.raises(InvalidInput, match="more cells than headers"):
        table_of("id,rating,ead\n1,AA,10,5\n2,B,20,25\n")


def test_a_short_row_is_reported():
    assert codes(table_of("id,ead,lgd\na,1,0.4\nb,2\nc,3,0.5\n")) == ["uneven_rows"]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Société Générale"),
        ("cp1252", "Müller"),
        ("cp1252", "São João – Ação €"),
        ("cp1250", "Zakłady Azotowe Puławy spółka akcyjna"),
        ("cp1251", "Российские железные дороги"),
        ("cp932", "株式会社みずほフィナンシャルグループ"),
    ],
)
def test_a_code_page_is_guessed_and_reported(encoding, name):
    table = table_of(f"name,ead\n{name},1\n".encode(encoding))
    assert (table.cells["name"][0], codes(table)) == (name, ["encoding_assumed"])


def test_a_stray_byte_does_not_garble_utf8():
    table = table_of("name,ead\nMüller,1\n".encode() + "Müller,2\n".encode("cp1252"))
    assert (table.cells["name"].to_list(), codes(table)) == (["Müller"] * 2, ["encoding_assumed"])


def test_the_users_encoding_is_used_or_refused():
    data = "name,ead\nŁódź,1\n".encode("cp1250")
    assert table_of(data, encoding="windows-1250").cells["name"][0] == "Łódź"
    for wrong in ("utf-8", "klingon", "zlib"):
        with pytest.raises(InvalidInput) as refusal:
            table_of(data, encoding=wrong)
        assert refusal.value.faults[0].option == "encoding"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\n \n,,\n", "empty"),
        (b"rating,ead\n", "no rows"),
        (b"%PDF-1.7", "a PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
        (b"<html><table>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        (b"PAR1\x15 cut short", "damaged"),
        (zipped(book=PLAIN)[:-30], "damaged"),
        (zipped(one=PLAIN, two=PLAIN), "one table"),
        (zipped(mimetype="spreadsheet", content="<xml/>"), "Save it as xlsx"),
    ],
)
def test_what_is_no_table_is_named(data, cause):
    with pytest.raises(InvalidInput, match=cause):
        table_of(data)


@pytest.mark.parametrize(
    ("data", "limit"),
    [
        (PLAIN, {"max_rows": 2}),
        (PLAIN, {"max_columns": 2}),
        (PLAIN, {"max_cells": 8}),
        (gzip.compress(b"0" * 10**6, mtime=0), {"max_unpacked_bytes": 10**5}),
        (zipped(book="0" * 10**6), {"max_unpacked_bytes": 10**5}),
    ],
    ids=range(5),
)
def test_a_limit_names_its_setting(data, limit):
    with pytest.raises(InvalidInput, match=f"CREDITLOSS_{next(iter(limit)).upper()}"):
        table_of(data, limits=limit)
