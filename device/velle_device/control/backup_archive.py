"""Which files a backup holds, and the zip file around them. Each passes through memory a block at a time."""

import os
import re
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import msgspec
from msgspec import Struct

from velle_device.communication.page_sets.store import EDITED_FILE
from velle_device.core.refusal import Refusal
from velle_device.storage.changes import MANIFEST, MODEL_LIST
from velle_device.storage.home import SENSITIVITY_FILE, SETTINGS_FILE, TREND_FILE
from velle_shared.core.archives import BLOCK_BYTES, Archive, ArchiveLimitError
from velle_shared.core.errors import VelleError

FORMAT_VERSION = 1
MOST_BACKUP_BYTES = 100_000_000
MOST_FILES = 20_000
PLAIN_NAME = r"\w[\w .()+-]{0,150}"
_MOST_MANIFEST_BYTES = 4_000_000
_LIMIT = f"the limit of {MOST_BACKUP_BYTES // 10**6} MB or {MOST_FILES} files"

# What a backup holds, besides a page set that the settings name. A * is one plain name.
CHECKED = (SETTINGS_FILE, EDITED_FILE, MODEL_LIST, "models/*")
"""These are backed up only as far as they work, and are opened before a restore."""
COPIED = (
    "spelled.txt",
    "spelling.txt",
    "said.txt",
    "kept.txt",
    "trust.json",
    SENSITIVITY_FILE,
    TREND_FILE,
    "pictures/*",
    "sounds/*",
    "languages/*/*",
)
"""These go in and come out as they are."""
_STARS = {"models/*": r"[\w-]{1,40}\.velle"}


class Content(NamedTuple):
    """What a file holds, wherever that is now. It can be read any number of times."""

    n_bytes: int
    blocks: Callable[[], Iterable[bytes]]

    @classmethod
    def of(cls, content: bytes) -> "Content":
        return cls(len(content), lambda: [content])

    @classmethod
    def at(cls, path: Path) -> "Content":
        try:
            return cls(path.stat().st_size, partial(_file_blocks, path))
        except OSError as error:
            raise _unreadable(path) from error

    def whole(self) -> bytes:
        return b"".join(self.blocks())


Files = dict[str, Content]
"""By their paths within a home folder."""


class Manifest(Struct, frozen=True):
    """Says that a zip file is a backup, and what it must hold."""

    format_version: int
    files: tuple[str, ...] = ()


def manifest_of(names: Iterable[str]) -> Files:
    return {MANIFEST: Content.of(msgspec.json.encode(Manifest(FORMAT_VERSION, tuple(names))))}


def is_among(name: str, patterns: Iterable[str]) -> bool:
    return any(re.fullmatch(re.escape(one).replace(r"\*", _STARS.get(one, PLAIN_NAME)), name) for one in patterns)


def present(home: Path, patterns: Iterable[str] = (*CHECKED, *COPIED)) -> list[str]:
    """The files of this home that a restore replaces or takes away."""
    found = ((path.relative_to(home).as_posix(), one) for one in patterns for path in sorted(home.glob(one)))
    return [name for name, pattern in found if is_among(name, [pattern]) and (home / name).is_file()]


def pack(files: Mapping[str, Content], target: IO[bytes], name: str) -> None:
    members = {**manifest_of(files), **files}
    too_large = Refusal(
        "The backup would be too large. Remove some pictures or recorded messages.",
        f"{name} would be larger than {_LIMIT}. Remove some pictures or recorded messages.",
    )
    if sum(content.n_bytes for content in members.values()) > MOST_BACKUP_BYTES or len(members) > MOST_FILES:
        raise too_large
    with zipfile.ZipFile(target, "w") as archive:
        for path, content in members.items():
            # A Pi with no clock may believe that it is 1970, which a zip file can't say.
            entry = zipfile.ZipInfo(path, max(time.localtime()[:6], (1980, 1, 1, 0, 0, 0)))
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as member:
                member.writelines(content.blocks())
    if max(target.tell(), sum(entry.file_size for entry in archive.infolist())) > MOST_BACKUP_BYTES:
        raise too_large


def unpack(source: IO[bytes], name: str) -> Files:
    """Verifies every checksum. The files can be read for as long as `source` is open.

    It may have been unzipped and zipped again, inside a folder and with a system's own files beside it.
    """
    if source.seek(0, os.SEEK_END) > MOST_BACKUP_BYTES:
        raise VelleError(f"{name} is larger than {_LIMIT}.")
    try:
        archive = Archive(source, MOST_FILES, MOST_BACKUP_BYTES)
        members = {member.filename.replace("\\", "/"): member for member in archive.members}
        for path, member in members.items():
            if _escapes(path) or member.external_attr >> 28 == 0xA:
                raise VelleError(f"{name} is refused, for {path[:80]!r} in it leads out of the home folder.")
        top = min((path for path in members if PurePosixPath(path).name == MANIFEST), key=len)
        manifest = msgspec.json.decode(archive.read(members[top], _MOST_MANIFEST_BYTES), type=Manifest)
        if manifest.format_version > FORMAT_VERSION:
            raise Refusal("{file} was made by a newer Velle. Update Velle on this machine.", file=name)
        listed = {file: members[top.removesuffix(MANIFEST) + file] for file in manifest.files}
        return {
            file: Content(sum(map(len, archive.blocks(member))), partial(archive.blocks, member))
            for file, member in listed.items()
        }
    except ArchiveLimitError as error:
        raise VelleError(f"{name} is larger than {_LIMIT}.") from error
    except (LookupError, ValueError, RecursionError) as error:
        raise VelleError(f"{name} is damaged, or is no backup of Velle's. Nothing was changed.") from error


def is_backup(path: Path) -> bool:
    with suppress(OSError, ValueError), path.open("rb") as file:
        return any(member.filename == MANIFEST for member in Archive(file).members)
    return False


def _escapes(path: str) -> bool:
    return path.startswith("/") or ".." in path.split("/") or bool(re.match(r"[A-Za-z]:", path))


def _file_blocks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                yield block
    except OSError as error:
        raise _unreadable(path) from error


def _unreadable(path: Path) -> VelleError:
    return VelleError(f"Can't read {path}. Run this as the user who owns it.")
