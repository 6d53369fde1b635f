"""The pictures of an export: inline, or in its archive."""

import base64
import posixpath
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import unquote_to_bytes

from velle_device.communication.page_sets.obf.boards import (
    DAMAGE,
    Export,
    Media,
    records,
    text_of,
)
from velle_device.communication.page_sets.page_set import (
    MOST_PICTURE_BYTES,
)
from velle_shared.core.errors import VelleError

_ALL_PICTURES_BYTES = 200_000_000
_WHOLE_ESCAPES = re.compile("(?s).{1,65536}[^%]{0,2}")

Keep = Callable[[str, bytes], None]
"""Is given each picture's key and content."""


class Pictures:
    """Finds a board's picture by its id."""

    def __init__(self, export: Export, keep: Keep | None) -> None:
        self._export, self._keep_picture, self._faults = export, keep, export.faults
        self._images: dict[tuple[str, str], Media] = {}
        for member, board in export.boards.items():
            for number, image in records(board.images, Media):
                if image:
                    self._images[member, text_of(image.id)] = image
                else:
                    name = text_of(board.name)[:40]
                    self._faults.append(f"picture {number} of {name!r} is damaged or too large, and is left out")
        self._picture_keys: dict[tuple[str, str], str] = {}
        self._picture_bytes_left = _ALL_PICTURES_BYTES

    def key(self, member: str, id_: str) -> str:
        """Its key, which is its checksum and size. An archive lists both, so the device reads no picture from one."""
        if id_ and (member, id_) not in self._picture_keys:
            try:
                self._picture_keys[member, id_] = self._read_picture(member, id_)
            except DAMAGE:
                self._picture_keys[member, id_] = ""
                self._faults.append(f"the picture {id_[:40]!r} is damaged or too large, and is left out")
        return self._picture_keys.get((member, id_), "")

    def _read_picture(self, member: str, id_: str) -> str:
        image, content = self._images.get((member, id_), Media()), None
        name = self._export.find("images", id_, image.path, posixpath.dirname(member))
        if inline := image.data or (image.url if (image.url or "").startswith("data:") else None):
            header, _comma, body = inline.partition(",") if inline.startswith("data:") else (";base64", "", inline)
            # Whole, a text of many escapes would take 60 times its size to unquote.
            content = b"".join(unquote_to_bytes(piece[0]) for piece in _WHOLE_ESCAPES.finditer(body))
            content = base64.b64decode(content + b"==") if header.endswith(";base64") else content
            checksum, size = zlib.crc32(content), len(content)
        elif name:
            checksum, size = self._export.member(name).CRC, self._export.member(name).file_size
        else:
            return ""
        if size > min(MOST_PICTURE_BYTES, self._picture_bytes_left):
            raise ValueError(size)
        self._picture_bytes_left -= size
        key = f"{checksum:08x}{size:x}"
        if self._keep_picture and name and content is None:
            with suppress(VelleError):
                content = b"".join(self._export.blocks(name))
        if self._keep_picture and content:
            self._keep_picture(key, content)
        return key
