"""Unpacks gzip and zip uploads, enforcing the limit on their unpacked size."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from app.core.problems import InvalidInput, listing
from app.tables.options import Limits, option_needed

_CHUNK_BYTES = 1 << 24
_NO_TABLE = re.compile(r"(?i)^__MACOSX|(^|/)(readme[^/]*|\.DS_Store)$")
_OTHER_DOCUMENTS = {"[Content_Types].xml", "mimetype", "Index/Document.iwa"}  # Word, text, Numbers


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError):
        raise InvalidInput("The file is damaged, incomplete or encrypted.") from None


def gunzip(data: bytes, limits: Limits) -> bytes:
    """Decompress a gzip file. A first pass measures it against the size limit without keeping the
    output, since gzip does not reliably state its unpacked size.
    """
    with _undamaged(), gzip.open(io.BytesIO(data)) as stream:
        while stream.read(_CHUNK_BYTES):
            limits.check("unpacked_bytes", stream.tell())
        stream.seek(0)
        return stream.read()


@contextmanager
def opened_zip(data: bytes, limits: Limits) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive, after checking its unpacked size against the limit and verifying its
    members' checksums.
    """
    with _undamaged(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check("unpacked_bytes", sum(member.file_size for member in archive.infolist()))
        # Python stops at the stated size, so a member that understates it fails its checksum.
        if archive.testzip() is not None:
            raise zipfile.BadZipFile
        yield archive


def table_member(archive: zipfile.ZipFile, wanted: str | None) -> tuple[str, bytes]:
    """Return the name and bytes of the archive's data file: the one that `wanted` (the `sheet`
    option) names, or else the only file apart from any README.
    """
    names = archive.namelist()
    files = [name for name in names if not name.endswith("/") and not _NO_TABLE.search(name)]
    if not files or not _OTHER_DOCUMENTS.isdisjoint(names):
        raise InvalidInput(
            "The file is neither a workbook nor an archive of tables. Save it as xlsx or CSV."
        )
    named = [name for name in files if wanted is None or f"{wanted}/".startswith(f"{name}/")]
    if len(named) != 1:
        detail = f"The archive holds {listing(files, 5)}. Choose one table with sheet=."
        raise option_needed(detail, "sheet", files[:100])
    return named[0], archive.read(named[0])
