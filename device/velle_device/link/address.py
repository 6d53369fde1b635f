"""The path of a home folder's socket."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from velle_device.home import SOCKET_FILE

_LONGEST_ADDRESS = 100


@contextmanager
def socket_address(home: Path) -> Iterator[str]:
    """An address to bind or connect to. A Unix socket's is short, so a deep folder is reached by descriptor."""
    path = home / SOCKET_FILE
    if len(bytes(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    folder = os.open(home, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_FILE}"
    finally:
        os.close(folder)
