"""Makes a folder that the device's user can write in, even under sudo."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from velle_shared.errors import VelleError


def make_owned_folder(folder: Path, owner: tuple[int, int] | None = None) -> None:
    """Root gives each new level to `owner`, a user and a group, or else to the owner of the folder above it."""
    try:
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VelleError(f"Can't make the folder {folder}: {error.strerror}. Choose another.") from error
    if sys.platform == "win32" or os.geteuid() != 0:
        return
    for path in reversed(missing):
        above = path.parent.stat()
        # A FAT card has no owners.
        with suppress(OSError):
            os.chown(path, *(owner or (above.st_uid, above.st_gid)))
