"""Reads a text file a few megabytes of whole lines at a time."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from velle_shared.errors import VelleError
from velle_shared.reading.text import detect_encoding

HEAD_BYTES = 2**18
BLOCK_BYTES = 2**22


def read_blocks(path: Path, size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """Bytes in which ASCII is itself. Only the last block can lack its line end.

    UTF-8 and code pages pass as they are, since numbers are the same in all of them, and a label that tells them
    apart may first come an hour in.
    """
    with path.open("rb") as file:
        chunk, rest = file.read(size), b""
        encoding = detect_encoding(chunk[:4096])
        wide = codecs.getincrementaldecoder(encoding)("replace") if encoding.startswith(("utf-16", "utf-32")) else None
        chunk = chunk.removeprefix(codecs.BOM_UTF8)
        while chunk:
            content, chunk = wide.decode(chunk).encode() if wide else chunk, file.read(size)
            # A power cut leaves zeros, and an SD card's unused part is zeros or ones.
            if content.endswith((b"\0", b"\xff\xff", b"\x1a")):
                content = content.rstrip(b"\0\xff\x1a")
            end = (content.rfind(b"\n") + 1 or content.rfind(b"\r") + 1) if chunk else len(content)
            if end or (rest and not chunk):
                yield rest + memoryview(content)[:end]
                rest = b""
            rest += content[end:]
            if len(rest) > size:
                raise VelleError(f"{path} has a line of over {size // 1000} kB. It needs a line for each sample.")
