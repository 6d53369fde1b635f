"""The pictures and sounds of an export: inline, or in its archive. One at a web address is never fetched."""

import base64
import posixpath
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple
from urllib.parse import unquote_to_bytes

from velle_device.communication.page_sets.obf.boards import DAMAGE, Export, Media, records, text_of
from velle_device.communication.page_sets.page_set import MOST_PICTURE_BYTES, as_picture
from velle_device.core.refusal import Refusal
from velle_device.voice.banked import ALL_SOUNDS_BYTES
from velle_device.voice.decoder import check_header
from velle_shared.core.errors import VelleError

_MOST_NAMED = 5
_WHOLE_ESCAPES = re.compile("(?s).{1,65536}[^%]{0,2}")

Keep = Callable[[str, bytes], None]
"""Is given each file's key and content."""


class Kind(NamedTuple):
    """Pictures, or sounds."""

    field: Literal["images", "sounds"]
    noun: str
    all_bytes: int
    check: Callable[[bytes, int], object]
    """Takes a file's start and its size, and raises if it can't be used."""


def _check_picture(head: bytes, n_bytes: int) -> None:
    if n_bytes > MOST_PICTURE_BYTES or not as_picture(head):
        raise ValueError(n_bytes)


PICTURES = Kind("images", "picture", 200_000_000, _check_picture)
SOUNDS = Kind("sounds", "sound", ALL_SOUNDS_BYTES, check_header)


class MediaFiles:
    """Finds a board's picture or sound by its id, and notes each that can't be had."""

    def __init__(self, export: Export, kind: Kind, keep: Keep | None) -> None:
        self._export, self._kind, self._keep, self._faults = export, kind, keep, export.faults
        self._listed: dict[tuple[str, str], Media] = {}
        self._damaged_boards: set[str] = set()
        for member, board in export.boards.items():
            given = getattr(board, kind.field)
            for number, media in records(given if isinstance(given, list | dict) else None, Media):
                if media:
                    self._listed[member, text_of(media.id)] = media
                else:
                    name = text_of(board.name)[:40]
                    self._damaged_boards.add(member)
                    self._faults.append(f"{kind.noun} {number} of {name!r} is damaged or too large, and is left out")
        self._keys: dict[tuple[str, str], str] = {}
        self._taken: set[str] = set()
        self._bytes_left = kind.all_bytes
        self._on_the_web: list[str] = []
        self._missing: list[str] = []

    def key(self, member: str, id_: str, label: str) -> str:
        """Its checksum and size. An archive lists both, so the device reads only the start of a file in one."""
        if id_ and (member, id_) not in self._keys:
            self._keys[member, id_], fault = "", ""
            try:
                self._keys[member, id_] = self._read(member, id_, label)
            except Refusal as refusal:
                fault = f"is left out ({refusal})"
            except (VelleError, *DAMAGE):
                fault = "is damaged or too large, and is left out"
            if fault:
                self._faults.append(f"the {self._kind.noun} {id_[:40]!r} of {label[:40]!r} {fault}")
        return self._keys.get((member, id_), "")

    def absences(self) -> list[str]:
        """One line for all of a cause, since some aids leave out every symbol."""
        causes = {"is at a web address, and is never fetched": self._on_the_web, "is not in the file": self._missing}
        return [f"the {self._kind.noun} of {_some(labels)} {cause}" for cause, labels in causes.items() if labels]

    def _read(self, member: str, id_: str, label: str) -> str:
        media = self._listed.get((member, id_), Media())
        name = self._export.find(self._kind.field, id_, media.path, posixpath.dirname(member))
        blocks: Iterator[bytes]
        if inline := media.data or (media.url if (media.url or "").startswith("data:") else None):
            content = _inline_content(inline)
            checksum, size, blocks = zlib.crc32(content), len(content), iter([content])
        elif name:
            entry = self._export.member(name)
            checksum, size, blocks = entry.CRC, entry.file_size, self._export.blocks(name)
        elif media.url or media.data_url:
            self._on_the_web.append(label)
            return ""
        else:
            # A damaged record has no id to find it by, and is listed already.
            self._missing += [] if member in self._damaged_boards else [label]
            return ""
        key = f"{checksum:08x}{size:x}"
        if key not in self._taken:
            self._kind.check(head := next(blocks, b""), size)
            if size > self._bytes_left:
                raise ValueError(size)
            self._bytes_left -= size
            if self._keep:
                self._keep(key, b"".join([head, *blocks]))
            self._taken.add(key)
        return key


def _some(labels: list[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(repr(label[:40]) for label in labels[:_MOST_NAMED]) + more


def _inline_content(inline: str) -> bytes:
    header, _comma, body = inline.partition(",") if inline.startswith("data:") else (";base64", "", inline)
    # Whole, a text of many escapes would take 60 times its size to unquote.
    content = b"".join(unquote_to_bytes(piece[0]) for piece in _WHOLE_ESCAPES.finditer(body))
    return base64.b64decode(content + b"==") if header.endswith(";base64") else content
