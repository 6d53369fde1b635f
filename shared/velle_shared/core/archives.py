"""Reads a zip file that came from outside, in bounded memory whatever it says of itself."""

import io
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import IO, cast
from zipfile import ZipInfo

BLOCK_BYTES = 2**18
MOST_MEMBERS = 50_000
_MOST_DIRECTORY_BYTES = 8_000_000
# From PKWARE's APPNOTE, 4.3: the mark of a directory's entry, a member's shortest header, and the longest end record.
_ENTRY_MARK = b"PK\x01\x02"
_HEADER_BYTES = 30
_END_BYTES = 22 + 2**16


class ArchiveError(ValueError):
    """A zip file, or one member, can't be read. Its words are a clause for the caller's own message."""


class ArchiveLimitError(ArchiveError):
    """It may be sound, but holds more than is allowed."""


class ArchiveMethodError(ArchiveError):
    """A member is packed by a method whose output Python can't bound."""


class Archive:
    """A zip file's members. None yields more than its stated size, so limits on those sizes hold."""

    def __init__(self, file: IO[bytes], most_members: int = MOST_MEMBERS, most_bytes: int | None = None) -> None:
        """`most_bytes` is for all members together, unpacked. The caller keeps `file` open, and closes it."""
        with _as_damage():
            self._zip = zipfile.ZipFile(cast(IO[bytes], _Metered(file, most_members)))
            n_bytes = file.seek(0, os.SEEK_END)
        self.members = self._zip.infolist()
        _check_count(len(self.members), most_members)
        if most_bytes is not None and sum(member.file_size for member in self.members) > most_bytes:
            raise ArchiveLimitError(f"it would unpack to more than the limit of {most_bytes // 10**6} MB")
        starts = [*sorted(member.header_offset for member in self.members), n_bytes]
        self._room_bytes: dict[int, int] = {}
        for start, end in pairwise(starts):
            self._room_bytes.setdefault(start, end - start - _HEADER_BYTES)

    def blocks(self, member: ZipInfo) -> Iterator[bytes]:
        """Its content, a piece at a time. The checksum is verified with the last."""
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ArchiveMethodError(f"{member.filename[:80]!r} is not compressed with deflate")
        if member.compress_size > self._room_bytes[member.header_offset]:
            raise ArchiveError(f"{member.filename[:80]!r} is cut short, or overlaps another member")
        with _as_damage(), self._zip.open(member) as file:
            while block := file.read(BLOCK_BYTES):
                yield block

    def read(self, member: ZipInfo, most_bytes: int) -> bytes:
        if member.file_size > most_bytes:
            raise ArchiveLimitError(f"{member.filename[:80]!r} is larger than the limit of {most_bytes // 10**6} MB")
        content = io.BytesIO()
        content.writelines(self.blocks(member))
        return content.getvalue()


class _Metered:
    """The file as `zipfile` sees it. That reads the whole directory at once, and makes an object of every entry."""

    def __init__(self, file: IO[bytes], most_members: int) -> None:
        self._file, self._most_members = file, most_members
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable

    def read(self, n_bytes: int = -1) -> bytes:
        if n_bytes > _MOST_DIRECTORY_BYTES:
            raise ArchiveLimitError(f"its list of members is over the limit of {_MOST_DIRECTORY_BYTES // 10**6} MB")
        content = self._file.read(n_bytes if n_bytes >= 0 else _END_BYTES)
        # Nothing but the directory is read in a larger piece than a block.
        if n_bytes > BLOCK_BYTES:
            _check_count(content.count(_ENTRY_MARK), self._most_members)
        return content


def _check_count(n_members: int, most_members: int) -> None:
    if n_members > most_members:
        raise ArchiveLimitError(f"it has {n_members} members, and the limit is {most_members}")


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except ArchiveError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        struct.error,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ) as error:
        raise ArchiveError("it is cut short, corrupted, or not a zip file") from error
