"""Detects the character encoding of a text file and converts it to UTF-8."""

import codecs
import re
from itertools import islice
from typing import NamedTuple

import charset_normalizer

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.tables.options import option_needed

# UTF-32's marks come first, as one of them starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_CODE_PAGES = [
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950"),
]
_CHOICES = ("utf-8", "utf-16", *_CODE_PAGES)
_FOREIGN_CELL = re.compile(rb"[^\n\r,;\t\x80-\xff]{0,30}[\x80-\xff][^\n\r,;\t]{0,60}")
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[ƒŸ\ufffd]|[^\W\d][³¹¼¾¥¿¯×÷][^\W\d]")
_BINARY = re.compile(rb"\0[\0-\x08]+[^\0]|[\x01-\x08].*\0")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")


class Decoded(NamedTuple):
    """Text converted to UTF-8, with the name of its original encoding and any warning about a
    guess.
    """

    utf8: bytes
    encoding: str
    warnings: list[ResultWarning]


def to_utf8(data: bytes, encoding: str | None) -> Decoded:
    """Convert text to UTF-8. The source encoding is taken from a byte-order mark, or else from
    `encoding`, or else guessed from the bytes; a guessed code page adds a warning.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is not None:
        return Decoded(_recode(data, encoding), encoding.removesuffix("-sig"), [])
    if _BINARY.search(data, 0, 1000):
        raise InvalidInput("The file is not a table: send CSV, TSV, xlsx or Parquet.")
    data = data.replace(b"\0", b"")
    if _is_utf8(data):
        return Decoded(data, "utf-8", [])
    text = data.decode(errors="surrogateescape")
    if _is_mostly_utf8(text):
        text = _STRAY_BYTE.sub(lambda byte: _as_western(byte[0]), text)
        detail = f"The file is UTF-8 but for some bytes, which were read as {_WESTERN}."
        return Decoded(
            text.encode(), "utf-8", [ResultWarning(WarningCode.ENCODING_ASSUMED, detail)]
        )
    encoding, example = _guess_code_page(data)
    detail = (
        f"The file is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        "If that is misspelt, name the code page with encoding=."
    )
    return Decoded(
        _recode(data, encoding), encoding, [ResultWarning(WarningCode.ENCODING_ASSUMED, detail)]
    )


def _is_mostly_utf8(text: str) -> bool:
    """Whether at least half of the non-ASCII characters were valid UTF-8, as in a file pasted
    together from two sources. `text` was decoded with `surrogateescape`.
    """
    foreign = [found[0] for found in islice(re.finditer(r"[^\0-\x7f]", text), 10_000)]
    return 2 * len(_STRAY_BYTE.findall("".join(foreign))) <= len(foreign)


def _as_western(stray: str) -> str:
    return stray.encode(errors="surrogateescape").decode(_WESTERN, "replace")


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(data: bytes) -> str | None:
    """Detect UTF-16 without a byte-order mark, in which every other byte of Latin text is zero.
    Returns the codec's name, or None.
    """
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def _guess_code_page(data: bytes) -> tuple[str, str]:
    """Guess the code page of non-UTF-8 text from its non-ASCII cells. Returns the code page and one
    decoded cell to show in the warning.
    """
    first = _HIGH_BYTE.search(data)
    start = max(first.start() - 30, 0) if first else 0
    found = islice(_FOREIGN_CELL.finditer(data, start, start + 200_000), 500)
    cells = list(dict.fromkeys(cell[0] for cell in found))
    sample, encoding = b" ".join(cells), _WESTERN
    # A few accents are too little for statistical detection, so assume the Western code page unless
    # it gives implausible text.
    if _NOT_WESTERN.search(sample.decode(_WESTERN, "replace")):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else _WESTERN
    return encoding, cells[0].decode(encoding, "replace")


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).replace("\0", "").encode()
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        detail = f"Row {row} is not valid {encoding}. Name the file's encoding with encoding=."
        raise option_needed(detail, "encoding", _CHOICES, row=row) from None
    except (LookupError, ValueError):
        detail = f"encoding={encoding[:40]!r} is not a text encoding that fits this file."
        raise option_needed(detail, "encoding", _CHOICES) from None
