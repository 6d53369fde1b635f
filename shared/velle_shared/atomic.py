"""Writes a file so that it is either whole or as it was before."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from velle_shared.errors import VelleError


def check_writable(path: Path) -> None:
    """Refuses an output path at once, before the long work that would end in writing it."""
    if path.is_dir():
        raise VelleError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise VelleError(f"Can't write {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise VelleError(f"Can't write {path}: you may not write in {path.parent}. Choose another folder.")


@contextmanager
def replacing(path: Path, private: bool = True) -> Iterator[Path]:
    """Yields a scratch path beside `path`, which takes its place once written and on the disk.

    Nearly all that Velle writes tells of the wearer, and so is for its owner alone.
    """
    check_writable(path)
    scratch = path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        scratch.touch(0o600 if private else 0o666, exist_ok=False)
        if private:
            _give_to_folders_owner(scratch)
        yield scratch
        _sync(scratch, os.O_RDWR)
        scratch.replace(path)
        if os.name == "posix":
            _sync(path.parent, os.O_RDONLY)
    except OSError as error:
        raise VelleError(f"Can't write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomic(path: Path, content: bytes, private: bool = True) -> None:
    with replacing(path, private) as scratch:
        scratch.write_bytes(content)


def _give_to_folders_owner(path: Path) -> None:
    """What is flashed under sudo must stay readable by the device. A FAT card has no owners."""
    if os.name == "posix" and os.geteuid() == 0:
        with suppress(OSError):
            folder = path.parent.stat()
            os.chown(path, folder.st_uid, folder.st_gid)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
