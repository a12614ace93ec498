"""Parses CSV, TSV and other delimited text into a grid of cells.

Polars parses the file. It needs regular quoting, so a file without that is first rewritten by
Python's slower and more forgiving reader.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

import numpy as np
import polars as pl

from app.core.problems import InvalidInput
from app.tables.encoding import to_utf8
from app.tables.fields import Field, count_known
from app.tables.grid import Grid, Source, trimmed
from app.tables.options import Limits, ReadOptions

_SEPARATORS = ("\t", ";", "|", ",")
_DECLARED = re.compile(rb'"?sep=([\t -~])"?[,;\t]*\n', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(^| )"[^"]*$')
_SAMPLE_BYTES = 1 << 18
_SAMPLE_LINES = 120
_CHUNK_BYTES = 1 << 22


def read_delimited(
    data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field]
) -> Grid:
    """Parse delimited text into a grid, detecting its encoding and separator. Headers that match
    `fields` help to choose the separator.
    """
    data, encoding, warnings = to_utf8(data, options.encoding)
    data = _with_plain_line_ends(data)
    if declared := _DECLARED.match(data):
        separator, data = declared[1].decode(), data[declared.end() - 1 :]
    else:
        separator = options.separator or _find_separator(data, fields)
    if separator in '"\\' or separator.isalnum():
        raise InvalidInput(f"The file declares {separator!r} as its separator.", row=1)
    if separator == " " or not _is_regularly_quoted(data, separator):
        data = _requoted(data, separator, limits)

    widths = _fields_per_record(data, separator)
    limits.check_shape(len(widths), int(widths.max()))
    names = [str(index) for index in range(int(widths.max()))]
    cells = pl.read_csv(
        separator.join(names).encode() + b"\n" + data, separator=separator, infer_schema=False
    )
    if b'="' in data:  # how exports keep Excel from eating an id's leading zeros
        cells = cells.select(pl.all().str.replace(r'^="(.*)"$', "$1"))
    rows = pl.int_range(1, len(widths) + 1, eager=True)
    source = Source("csv", encoding, separator)
    return Grid(trimmed(cells), rows, source, widths=pl.Series(widths), warnings=warnings)


def _with_plain_line_ends(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of old exports
    return data if data.endswith(b"\n") else data + b"\n"


def _find_separator(data: bytes, fields: Sequence[Field]) -> str:
    """Guess the column separator: the one that reveals the most known headers, and among those the
    one that splits the lines most evenly.
    """
    text = data[:_SAMPLE_BYTES].decode(errors="ignore")
    lines = list(islice(filter(str.strip, text.split("\n")), _SAMPLE_LINES))

    # Eurostat joins its labels with commas within the first of its tab-separated cells.
    tabs = {line.count("\t") for line in lines}
    if len(tabs) == 1 < min(tabs) and not re.search(r"[,;|]\t|\t[,;|]|\t\t|\"", text):
        return "\t"

    def merit(separator: str) -> tuple[int, float]:
        records = [_split(line, separator) for line in lines]
        records = [record for record in records if len(record) > 1]
        even = max(Counter(map(len, records)).values(), default=0)
        known = max((count_known(record, fields) for record in records), default=0)
        # Commas also turn up as decimal marks and in prose, so they count for less.
        return known, even * (0.6 if separator == "," else 1)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=lambda separator: merits[separator])
    if merits[best][1] > 0:
        return " " if _is_aligned_below_prose(lines, merits[best][0], fields) else best
    is_even = merit(" ")[1] >= max(2, 0.7 * len(lines))
    return " " if is_even or _is_aligned_below_prose(lines, 0, fields) else ","


def _is_aligned_below_prose(lines: list[str], known: int, fields: Sequence[Field]) -> bool:
    """Whether the file is a space-aligned table below lines of prose, as FRED's text files are.

    Splitting at spaces must reveal more known headers than the `known` of the best other separator.
    """
    start = len(lines)
    while start and not any(separator in lines[start - 1] for separator in _SEPARATORS):
        start -= 1
    records = [_split(line, " ") for line in lines[start:]]
    closing = list(takewhile(lambda record: len(record) == len(records[-1]), reversed(records)))
    return any(count_known(record, fields) > max(known, 1) for record in closing[1:])


def _split(line: str, separator: str) -> list[str]:
    line = line.strip(" ")[: csv.field_size_limit()]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _is_regularly_quoted(data: bytes, separator: str) -> bool:
    """Whether quotes pair up, each pair opening at a field's start and closing at its end.

    A doubled quote within a field passes too, as one pair that closes and another that opens.
    """
    text = np.frombuffer(data, np.uint8)
    is_edge = np.isin(np.arange(256), list(f'{separator}"\n'.encode()))
    seen = 0
    for start in range(0, len(text), _CHUNK_BYTES):
        quotes = start + np.flatnonzero(text[start : start + _CHUNK_BYTES] == ord('"'))
        opening, closing = quotes[seen % 2 :: 2], quotes[1 - seen % 2 :: 2]
        # The last byte is a line end, which also stands in for the byte before the first.
        if not (is_edge[text[opening - 1]].all() and is_edge[text[closing + 1]].all()):
            return False
        seen += len(quotes)
    return seen % 2 == 0


def _requoted(data: bytes, separator: str, limits: Limits) -> bytes:
    limits.check("rows", data.count(b"\n"))
    lines = [line.strip(" ") + "\n" for line in data.decode().split("\n")[:-1]]
    if separator == " ":  # no aligned cell spans lines, though a quotation in the notes may
        lines = [line[:-1] + '"\n' if _OPEN_QUOTE.search(line) else line for line in lines]
    output = io.StringIO()
    writer = csv.writer(output, delimiter=separator, lineterminator="\n")
    writer.writerows(_lenient_records(lines, separator))
    return output.getvalue().encode()


def _lenient_records(lines: list[str], separator: str) -> Iterator[list[str]]:
    """Yield the CSV records, tolerating stray quotes within a line. An unclosed quote that would
    swallow the following lines raises `InvalidInput`.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for record in reader:
            if any("\n" in cell for cell in record):
                spanned = lines[start : reader.line_num]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            start = reader.line_num
            yield record
    except csv.Error:
        detail = f"A quotation mark opens in row {start + 1} and is not properly closed."
        raise InvalidInput(detail, row=start + 1) from None


def _fields_per_record(data: bytes, separator: str) -> np.ndarray:
    """The number of fields in each record of a regularly quoted file, counted from its separators,
    quotes and line ends alone.
    """
    others = bytes(set(range(256)) - set(f'{separator}"\n'.encode()))
    marks = np.frombuffer(data.translate(None, others), np.uint8)
    quotes = marks == ord('"')
    if quotes.any():
        marks = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    return np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1)
