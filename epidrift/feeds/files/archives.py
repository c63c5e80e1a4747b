"""Unpacking gzip, bzip2, xz and zip, which are known by their first bytes and not by their names."""

import bz2
import fnmatch
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from epidrift.errors import InputError
from epidrift.feeds.limits import check_size
from epidrift.feeds.wording import listing

_TABLE = re.compile(r"\.(csv|tsv|tab|psv|txt|dat|xls[xmb]?|ods|parquet|pq|jsonl?|ndjson|gz|bz2|xz|zip)$", re.I)
_NOT_DATA = re.compile(r"[._~]|read_?me|licen[cs]e", re.I)
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_OPENERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TRUSTED_BYTES = 200_000_000
_DEEPEST = 3
FETCH_AGAIN = "Fetch or save the file again."


@dataclass(frozen=True)
class File:
    name: str
    data: bytes


def is_wanted(name: str, member: str | None) -> bool:
    """Whether a file in a folder or an archive is one of the feed's tables."""
    path = PurePosixPath(name)
    if path.name.startswith((".", "~$")) or "__MACOSX" in path.parts:
        return False
    if member:
        return name == member or fnmatch.fnmatch(name, member) or fnmatch.fnmatch(path.name, member)
    return bool(_TABLE.search(name)) and not _NOT_DATA.match(path.name)


def unpack(file: File, member: str | None, key: str, depth: int = 0) -> Iterator[File]:
    """The plain files in `file`: itself, if it is not packed. A workbook counts as plain."""
    if depth > _DEEPEST:
        raise InputError(file.name, "archives are nested too deeply.", "Unpack it first.")
    if file.data.startswith(tuple(_OPENERS)):
        yield from unpack(File(file.name, inflate(file.data, file.name)), member, key, depth + 1)
    elif file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        try:
            yield from _unzip(file, member, key, depth)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError):
            raise InputError(file.name, "the archive is cut short or damaged.", FETCH_AGAIN) from None
        except RuntimeError:
            cause = "the archive needs a password, or is packed by an unknown method."
            raise InputError(file.name, cause, "Unpack it first.") from None
    else:
        yield file


def inflate(data: bytes, place: str) -> bytes:
    """The content of a compressed stream. A large one is measured before it is given any memory."""
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), gzip.open)
    try:
        with opener(io.BytesIO(data)) as stream:
            content = stream.read(_TRUSTED_BYTES)
            size = len(content)
            while chunk := stream.read(1 << 22):
                size += len(chunk)
                check_size(size, place)
            if size == len(content):
                return content
            stream.seek(0)
            return stream.read()
    except (EOFError, OSError, zlib.error, lzma.LZMAError):
        raise InputError(place, "the compressed file is cut short or damaged.", FETCH_AGAIN) from None


def _unzip(file: File, member: str | None, key: str, depth: int) -> Iterator[File]:
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        workbook = bool(_WORKBOOK_PARTS.intersection(names))
        wanted = [name for name in names if workbook or is_wanted(name, member)]
        if not wanted and not member and len(names) == 1:
            wanted = names
        # zipfile never yields more than the size that an entry declares.
        check_size(sum(archive.getinfo(name).file_size for name in wanted), file.name)
        if workbook:
            yield file
            return
        if not wanted:
            cause = f"no table was found in the archive, which holds {listing(names) or 'nothing'}."
            raise InputError(file.name, cause, f"Set {key}.member to the name of the file to read.")
        for name in wanted:
            yield from unpack(File(f"{file.name}/{name}", archive.read(name)), None, key, depth + 1)
