"""The device's home folder: its settings, models, recordings, and the running device's socket."""

import os
import sys
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path

from velle_shared.errors import VelleError

SETTINGS_FILE = "settings.toml"
RECORDINGS_FOLDER = "recordings"
SOCKET_FILE = "device.sock"


def default_home() -> Path:
    return Path(os.environ.get("VELLE_HOME") or "~/.velle").expanduser()


def add_home_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--home",
        type=lambda text: Path(text).expanduser(),
        default=default_home(),
        metavar="DIR",
        help="the folder that `velle flash` writes to (default: $VELLE_HOME, or ~/.velle)",
    )


def make_folder(folder: Path, owner: tuple[int, int] | None = None) -> Path:
    """Under sudo, each new level goes to `owner`, a user and a group, or else to the owner of the folder above it."""
    try:
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VelleError(f"Can't make the folder {folder}: {error.strerror}. Choose another.") from error
    if sys.platform == "win32" or os.geteuid() != 0:
        return folder
    for path in reversed(missing):
        above = path.parent.stat()
        # A FAT card has no owners.
        with suppress(OSError):
            os.chown(path, *(owner or (above.st_uid, above.st_gid)))
    return folder
