"""A picture's width and height, from its header."""

import re
import struct
from contextlib import suppress

from velle_device.communication.page_sets.page_set import Picture

# The format requires a size, and an SVG need not have one.
_UNSTATED = (300, 300)
# By CSS, at 96 pixels an inch.
_PIXELS = {b"": 1, b"px": 1, b"pt": 96 / 72, b"pc": 16, b"in": 96, b"cm": 96 / 2.54, b"mm": 96 / 25.4}
_NUMBER = rb"[-+]?[\d.]{1,30}(?:[eE][-+]?\d)?"
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


def picture_size(picture: Picture) -> tuple[int, int]:
    """In pixels. A header that is damaged or gives none counts as a square."""
    with suppress(struct.error, ValueError, IndexError, ZeroDivisionError):
        width, height = _stated(picture)
        if width > 0 and height > 0:
            return max(1, round(width)), max(1, round(height))
    return _UNSTATED


def _stated(picture: Picture) -> tuple[float, ...]:
    content = picture.content
    match picture.content_type:
        case "image/png":
            return struct.unpack_from(">II", content, content.index(b"IHDR") + 4)
        case "image/gif":
            return struct.unpack_from("<HH", content, 6)
        case "image/bmp":
            # A negative height means that the top row comes first.
            return tuple(map(abs, struct.unpack_from("<HH" if content[14] == 12 else "<ii", content, 18)))
        case "image/webp":
            return _webp(content)
        case "image/jpeg":
            return _jpeg(content)
    return _svg(content)


def _webp(content: bytes) -> tuple[int, ...]:
    if content[12:16] == b"VP8X":
        return tuple(1 + int.from_bytes(content[at : at + 3], "little") for at in (24, 27))
    if content[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", content, 21)
        return 1 + (bits & 0x3FFF), 1 + (bits >> 14 & 0x3FFF)
    return tuple(side & 0x3FFF for side in struct.unpack_from("<HH", content, 26))


def _jpeg(content: bytes) -> tuple[int, ...]:
    """It steps over whole segments, for a thumbnail within one has a size of its own."""
    at = 2
    while (marker := content[(at := content.index(0xFF, at)) + 1]) not in _JPEG_FRAMES:
        at += 1 if marker == 0xFF else 2 + struct.unpack_from(">H", content, at + 2)[0]
    return struct.unpack_from(">HH", content, at + 5)[::-1]


def _svg(content: bytes) -> tuple[float, ...]:
    """A side that is missing, or is a percentage, follows from the view box."""
    tag = content[content.index(b"<svg") :][:20_000].partition(b">")[0]
    width, height = (_svg_side(tag, name) for name in (b"width", b"height"))
    box = re.search(rb"""\sviewBox\s*=\s*["']([^"']*)""", tag)
    if (width and height) or not box:
        return width, height
    _left, _top, across, down = map(float, re.findall(_NUMBER, box[1]))
    scale = width / across or height / down or 1
    return across * scale, down * scale


def _svg_side(tag: bytes, name: bytes) -> float:
    found = re.search(rb"""\s%b\s*=\s*["']\s*(%b)([a-z]*)\s*["']""" % (name, _NUMBER), tag)
    return float(found[1]) * _PIXELS.get(found[2], 0) if found else 0
