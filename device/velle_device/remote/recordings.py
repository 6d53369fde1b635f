"""Offers a device's finished recordings to the host."""

import hashlib
import sys
import time
from collections.abc import Collection, Generator, Iterator
from pathlib import Path
from typing import IO

from velle_device.home import RECORDINGS_FOLDER
from velle_device.remote.protocol import Sending, Skipped
from velle_shared.errors import VelleError

Offer = tuple[Sending | Skipped, IO[bytes]]
"""What comes next, and the stream from which a `Sending`'s bytes must be read before the next offer."""

# The recorder writes at least every 2 s.
_SETTLE_S = 2.5
_BLOCK_BYTES = 1 << 20


def offer_recordings(home: Path, have: Collection[str]) -> Generator[Offer, None, None]:
    """A recording that still grows is left: a copy of its first part would put the same trials in two files."""
    folder = home / RECORDINGS_FOLDER
    try:
        if not home.is_dir():
            raise VelleError(f"There is no device folder {home}. Give the folder that the device has as --home.")
        for path in recordings_in(folder):
            name = path.name.encode(errors="replace").decode()
            with path.open("rb") as file:
                sending = None if _locked(file) else _once_still(path, name)
                if sending is None or sending.sha256 in have:
                    yield Skipped(name, growing=sending is None), file
                else:
                    yield sending, file
    except OSError as error:
        raise VelleError(f"Can't read {error.filename or folder}: {error.strerror}.") from error


def recordings_in(folder: Path) -> list[Path]:
    paths = sorted(folder.iterdir()) if folder.exists() else []
    return [path for path in paths if path.suffix.lower() == ".bdf" and path.name[0] != "." and path.is_file()]


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_blocks(stream: IO[bytes], n_bytes: int) -> Iterator[bytes]:
    """The next `n_bytes`, or fewer if the stream ends."""
    while n_bytes and (block := stream.read(min(n_bytes, _BLOCK_BYTES))):
        n_bytes -= len(block)
        yield block


def _once_still(path: Path, name: str) -> Sending | None:
    before = path.stat()
    sha256 = sha256_of(path)
    # A date in the future is from another clock, as on a mounted card, and says nothing.
    if 0 <= (age_s := time.time() - before.st_mtime) < _SETTLE_S:
        time.sleep(_SETTLE_S - age_s)
    after = path.stat()
    still = (before.st_size, before.st_mtime_ns) == (after.st_size, after.st_mtime_ns)
    return Sending(name, before.st_size, sha256) if still else None


def _locked(file: IO[bytes]) -> bool:
    """The recorder holds a lock, even while a stalled board gives it nothing to write."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
