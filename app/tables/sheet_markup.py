"""What fastexcel does not tell of a worksheet, read from its XML.

That is: how far the cells reach, before a dense array is allocated for them; numbers to their last
digit; which of them are shown as percentages; error values; and merged and hidden cells.
"""

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

import polars as pl

WORKBOOK = "xl/workbook.xml"
_CHUNK_BYTES = 1 << 23
_BUILT_IN_PERCENT = ("9", "10")
_UNSOLVED = "#FORMULA! (never calculated: open the workbook and save it)"
_PREFIX = r"(?:\w+:)?"
_CELL = (
    rf"<{_PREFIX}c(?:\s[^>]*[^/>])?>\s*"
    rf"(?:<{_PREFIX}f\b[^>]*?(?:/>|>[^<]*</{_PREFIX}f>)\s*)?(?:<{_PREFIX}v>[^<]*)?"
)
_HIDDEN_ROW = re.compile(r'row [^<>]{0,200}hidden="(1|true)"')
_MERGED = re.compile(r'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]+(\d{1,7})"')


@dataclass(frozen=True)
class Markup:
    cells: pl.DataFrame
    """Of each filled cell: `row` and `column` from 0, `value`, `is_error`, `is_percent`.

    The value is null unless the cell holds a number or an error."""
    merged: list[tuple[int, int, int]]
    """The column, first row and last row of cells merged downwards."""
    has_hidden_rows: bool


def sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member that holds each visible or hidden worksheet, by its name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    paths = {}
    for sheet in ElementTree.fromstring(archive.read(WORKBOOK)).iterfind(".//{*}sheet"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        path = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
        if "chartsheet" not in path:
            paths[html.unescape(sheet.get("name", ""))] = path
    return paths


def percent_styles(archive: zipfile.ZipFile) -> list[str]:
    """The numbers of the cell styles that show a hundred times the value, with a percent sign."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {
        entry.get("numFmtId")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", entry.get("formatCode", ""))
    }.union(_BUILT_IN_PERCENT)
    numbered = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return [str(number) for number, style in numbered if style.get("numFmtId") in formats]


def read_markup(archive: zipfile.ZipFile, path: str, percent: list[str]) -> Markup:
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
