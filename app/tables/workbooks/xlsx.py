"""Reads .xlsx workbooks: the text with fastexcel, and the rest from the sheets' XML.

The XML gives each sheet's size before a dense array is allocated, numbers at full precision,
percentage formats, error values, merged cells and hidden rows.
"""

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from xml.etree import ElementTree

import fastexcel
import polars as pl

from app.tables.workbooks.sheet import BUILT_IN_PERCENT, Markup, Sheet, Sheets, shows_percent

WORKBOOK = "xl/workbook.xml"
_CHUNK_BYTES = 1 << 23
_UNSOLVED = "#FORMULA! (never calculated: open the workbook and save it)"
_PREFIX = r"(?:\w+:)?"
_CELL = (
    rf"<{_PREFIX}c(?:\s[^>]*[^/>])?>\s*"
    rf"(?:<{_PREFIX}f\b[^>]*?(?:/>|>[^<]*</{_PREFIX}f>)\s*)?(?:<{_PREFIX}v>[^<]*)?"
)
_HIDDEN_ROW = re.compile(r'row [^<>]{0,200}hidden="(1|true)"')
_MERGED = re.compile(r'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]+(\d{1,7})"')


def sheets(data: bytes, archive: zipfile.ZipFile) -> Sheets:
    paths, percent = _sheet_paths(archive), _percent_styles(archive)
    reader = fastexcel.read_excel(data)

    def sheet(name: str) -> Sheet:
        @cache
        def loaded() -> fastexcel.ExcelSheet:
            return reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")

        def texts() -> dict[int, pl.Series]:
            places = [column.absolute_index for column in loaded().selected_columns]
            return dict(zip(places, loaded().to_polars(), strict=True)) if loaded().width else {}

        markup = _markup(archive, paths[name], percent)
        return Sheet(markup, texts, lambda: loaded().visible != "visible")

    return {name: partial(sheet, name) for name in paths}


def member_paths(archive: zipfile.ZipFile, workbook: str) -> dict[str | None, str]:
    """Map each relationship id of the workbook to the path of the zip member that it refers to."""
    folder, name = posixpath.split(workbook)
    links = ElementTree.fromstring(archive.read(f"{folder}/_rels/{name}.rels"))
    paths = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {link: posixpath.normpath(path).lstrip("/") for link, path in paths.items()}


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Map each worksheet's name, hidden or not, to the path of its XML within the zip archive."""
    members, paths = member_paths(archive, WORKBOOK), {}
    for sheet in ElementTree.fromstring(archive.read(WORKBOOK)).iterfind(".//{*}sheet"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        if "chartsheet" not in members[link]:
            paths[html.unescape(sheet.get("name", ""))] = members[link]
    return paths


def _percent_styles(archive: zipfile.ZipFile) -> list[str]:
    """The indices, as strings, of the cell styles that display numbers as percentages."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {
        entry.get("numFmtId")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        if shows_percent(entry.get("formatCode", ""))
    }.union(map(str, BUILT_IN_PERCENT))
    numbered = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return [str(number) for number, style in numbered if style.get("numFmtId") in formats]


def _markup(archive: zipfile.ZipFile, path: str, percent: list[str]) -> Markup:
    frames, merged, hides = [], [], False
    for xml in _whole_rows(archive, path):
        frames.append(_cells(xml, percent))
        hides = hides or ("hidden=" in xml and bool(_HIDDEN_ROW.search(xml)))
        for letters, first, last in _MERGED.findall(xml):
            if int(last) > int(first):
                merged.append((_column_index(letters), int(first) - 1, int(last) - 1))
    return Markup(pl.concat(frames), merged, hides)


def _whole_rows(archive: zipfile.ZipFile, path: str) -> Iterator[str]:
    pending = b""
    with archive.open(path) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            done, end, pending = (pending + chunk).rpartition(b"row>")
            yield (done + end).decode(errors="replace")
    yield pending.decode(errors="replace")


def _cells(xml: str, percent: list[str]) -> pl.DataFrame:
    def attribute(name: str, pattern: str) -> pl.Expr:
        return pl.col("tag").str.extract(rf"""\s{name}\s*=\s*["']{pattern}""")

    tags = pl.DataFrame({"tag": [xml]}).select(pl.col("tag").str.extract_all(_CELL).explode())
    found = tags.select(
        place=attribute("r", "([A-Za-z]{1,7}[0-9]{1,12})").str.to_uppercase(),
        kind=attribute("t", r"(\w+)").fill_null("n"),
        is_percent=attribute("s", "([0-9]+)").fill_null("0").is_in(percent) if percent else False,
        value=pl.col("tag").str.split("v>").list.get(1, null_on_oob=True).replace("", None),
        has_formula=pl.col("tag").str.contains(rf"<{_PREFIX}f\b"),
    ).drop_nulls("place")
    letters = found["place"].str.strip_chars_end("0123456789")
    indices = {name: _column_index(name) for name in letters.unique()}
    kind = pl.col("kind")
    unsolved = pl.col("has_formula") & pl.col("value").is_null() & (kind == "n")
    return found.select(
        row=pl.col("place").str.slice(letters.str.len_bytes()).cast(pl.Int64) - 1,
        column=letters.replace_strict(indices, return_dtype=pl.Int64).cast(pl.Int64),
        value=pl.when(unsolved).then(pl.lit(_UNSOLVED)).when(kind.is_in(["n", "e"])).then("value"),
        is_error=unsolved | (kind == "e"),
        is_percent="is_percent",
    )


def _column_index(letters: str) -> int:
    index = 0
    for letter in letters:
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1
