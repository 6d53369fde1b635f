"""The device's home folder: its settings, models, recordings, and the running device's socket."""

import os
from argparse import ArgumentParser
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


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VelleError(f"Can't make the folder {path}: {error.strerror}. Choose another.") from error
    return path
