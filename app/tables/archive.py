"""Compressed uploads, unpacked no further than the limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from app.problems import InvalidInput, listing
from app.tables.options import Limits

_CHUNK_BYTES = 1 << 24


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError):
        raise InvalidInput("The file is damaged, incomplete or encrypted.") from None


def gunzip(data: bytes, limits: Limits) -> bytes:
    """Measure first, keeping nothing, since gzip does not reliably state its size."""
    with _undamaged(), gzip.open(io.BytesIO(data)) as stream:
        while stream.read(_CHUNK_BYTES):
            limits.check("unpacked_bytes", stream.tell())
        stream.seek(0)
        return stream.read()


@contextmanager
def opened_zip(data: bytes, limits: Limits) -> Iterator[zipfile.ZipFile]:
    """An archive whose members unpack to what they state, and to no more than the limit."""
    with _undamaged(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check("unpacked_bytes", sum(member.file_size for member in archive.infolist()))
        # Python stops at the stated size, so a member that understates it fails its checksum.
        if archive.testzip() is not None:
            raise zipfile.BadZipFile
        yield archive


def only_member(archive: zipfile.ZipFile) -> bytes:
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    files = [name for name in names if not name.endswith("/")]
    if len(files) != 1:
        raise InvalidInput(
            f"The file is no xlsx workbook, and as an archive it should hold one table, not "
            f"{listing(files, 5) or 'nothing'}. Save it as xlsx or CSV."
        )
    return archive.read(files[0])
