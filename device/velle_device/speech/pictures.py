"""A button's picture. Its kind is told from its bytes, since exports often name the wrong one."""

import re
from typing import NamedTuple

MOST_PICTURE_BYTES = 5_000_000
_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/bmp": rb"BM....\0\0\0\0",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!][^>]*>.*)?<svg[\s>]",
}


class Picture(NamedTuple):
    """An image file that a browser can show."""

    content: bytes
    content_type: str


def as_picture(content: bytes) -> Picture | None:
    kinds = [kind for kind, signature in _SIGNATURES.items() if re.match(signature, content[:2000], re.DOTALL)]
    return Picture(content, kinds[0]) if kinds and len(content) <= MOST_PICTURE_BYTES else None
