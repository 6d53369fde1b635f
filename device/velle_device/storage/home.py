"""The device's home folder: its settings, models, recordings, and the running device's socket."""

import os
import shutil
import sys
import tempfile
from argparse import ArgumentParser, ArgumentTypeError
from contextlib import suppress
from pathlib import Path

from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

SETTINGS_FILE = "settings.toml"
RECORDINGS_FOLDER = "recordings"
SOCKET_FILE = "device.sock"
LAST_GOOD_FOLDER = "last-good"
RESTORING_FOLDER = ".restoring"
SENSITIVITY_FILE = "sensitivity.json"
TREND_FILE = "trend.json"
# Recordings and WAV files leave this much of the card to the system and to what the wearer's voice needs.
RESERVE_BYTES = 200_000_000
_RESERVE_SHARE = 0.05


def expand_path(text: str) -> Path:
    """With `~` or `~user` as that user's folder."""
    if "\0" in text:
        raise VelleError(f"{text!r} can't be a path, for it has a null character. Type it again.")
    try:
        return Path(text).expanduser()
    except RuntimeError as error:
        raise VelleError(f"There is no home folder for {text.partition('/')[0]}. Write {text} in full.") from error


def default_home() -> Path:
    """`$VELLE_HOME`, or else `~/.velle`."""
    return expand_path(_default_home())


def _default_home() -> str:
    return os.environ.get("VELLE_HOME") or "~/.velle"


def _home(text: str) -> Path:
    try:
        return expand_path(text)
    except VelleError as error:
        raise ArgumentTypeError(str(error).removesuffix(".")) from error


def add_home_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--home",
        type=_home,
        default=_default_home(),
        metavar="DIR",
        help="the folder that `velle flash` writes to (default: $VELLE_HOME, or ~/.velle)",
    )


def make_folder(folder: Path, owner: tuple[int, int] | None = None) -> Path:
    """It is private. Under sudo, each new level goes to `owner`, a user and a group, or to the one above's owner."""
    try:
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        for path in [*reversed(missing), folder]:
            path.mkdir(mode=0o700, exist_ok=True)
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


def make_private(home: Path) -> None:
    """Closes to other users what an earlier release or an editor left open. The folder itself may be shared."""
    names = (SETTINGS_FILE, "board.toml", "spelled.txt", "spelling.txt", "models.json", "models", RECORDINGS_FOLDER)
    for path in (*(home / name for name in names), *home.glob("models/*"), *home.glob(f"{RECORDINGS_FOLDER}/*")):
        with suppress(OSError):
            if not path.is_symlink() and (mode := path.stat().st_mode) & 0o077:
                path.chmod(mode & 0o700)


def home_problem(home: Path) -> str | None:
    """Why nothing can be stored there, as on a card that is full or has turned read-only."""
    try:
        with tempfile.TemporaryFile(dir=home, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        return f"Can't write in {home}: {error.strerror}. Changes, recordings and learned words are not kept."
    return None


def read_if_there(path: Path, most_bytes: int) -> bytes | None:
    """The file's first bytes, or None if it can't be read."""
    try:
        with path.open("rb") as file:
            return file.read(most_bytes)
    except OSError:
        return None


def spare_bytes(folder: Path) -> int:
    """The room on this folder's disk beyond the reserve, which on a small disk is smaller too."""
    disk = shutil.disk_usage(folder)
    return disk.free - min(RESERVE_BYTES, int(_RESERVE_SHARE * disk.total)) if disk.total else sys.maxsize


def remember(path: Path, content: bytes) -> None:
    """Keeps a note of the device's own, if it has changed. On a full or read-only card, the device does without."""
    with suppress(OSError, VelleError):
        if read_if_there(path, len(content) + 1) != content:
            make_folder(path.parent)
            write_atomic(path, content)
