"""`models.json`, the stored list of a device's models. A field added to it needs a default."""

import logging
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from velle_shared.bundle import Bundle, Scores, decode_bundle
from velle_shared.bundle.archive import read_bundle_file
from velle_shared.core.digest import sha256_hex
from velle_shared.core.errors import VelleError

FORMAT_VERSION = 1
# The flash's number keeps the order when the list is lost: a Pi has no clock that file dates could trust.
MODEL_FILE = re.compile(r"^([0-9]{6,12})-([0-9a-f]{16})\.velle\Z")

Slot = Literal["main", "switch", "eyelid"]

_log = logging.getLogger(__name__)


class Entry(Struct, frozen=True):
    """One installed bundle."""

    file: Annotated[str, Meta(pattern=MODEL_FILE.pattern)]
    name: str
    date: datetime
    """When it was flashed."""
    slot: Slot
    decoder: str
    classes: tuple[str, ...]
    scores: Scores | None


class _Version(Struct):
    """What every version of the list has."""

    format_version: int


class _List(Struct):
    """The whole of `models.json`."""

    format_version: int
    models: list[Entry]


def file_name(number: int, content: bytes) -> str:
    """It holds the flash's number and a digest, so the name alone can show damage."""
    return f"{number:06}-{_digest(content)}.velle"


def file_number(file: str) -> int:
    """The number of the flash, from a `file_name`."""
    return int(file.partition("-")[0])


def holds(file: str, content: bytes) -> bool:
    """Whether these are the bytes that the file was named for."""
    return file.endswith(f"-{_digest(content)}.velle")


def slot_of(route: str) -> Slot:
    """Each switch has a slot of its own, and all other routes share the main one."""
    return "switch" if route == "jaw" else "eyelid" if route == "eyelid" else "main"


def describe(bundle: Bundle, file: str, name: str, flashed_s: float) -> Entry:
    """The list's entry for a bundle. `flashed_s` is Unix time."""
    date = datetime.fromtimestamp(int(flashed_s), UTC)
    return Entry(file, name, date, slot_of(bundle.route), bundle.decoder, bundle.task.classes, bundle.scores)


def encode_list(entries: list[Entry]) -> bytes:
    """The bytes of `models.json`."""
    return msgspec.json.format(msgspec.json.encode(_List(FORMAT_VERSION, entries)), indent=1) + b"\n"


def decode_list(content: bytes | None, folder: Path) -> list[Entry]:
    """The entries, newest first. A list that is damaged or absent is rebuilt from the bundles in `folder`."""
    if content is not None:
        try:
            version = msgspec.json.decode(content, type=_Version).format_version
            if version > FORMAT_VERSION:
                raise VelleError(
                    f"The models in {folder.parent} are listed in the newer format version {version}, and this "
                    f"Velle reads up to {FORMAT_VERSION}. Update Velle on this machine."
                )
            return msgspec.json.decode(content, type=_List).models
        except (ValueError, msgspec.DecodeError, RecursionError):
            _log.warning("The list of models in %s is damaged, so the bundles there give their order.", folder.parent)
    paths = sorted(model_files(folder), key=lambda path: file_number(path.name), reverse=True)
    return [entry for path in paths if (entry := _recover(path))]


def model_files(folder: Path) -> list[Path]:
    """Only those that are named as a flash names them."""
    return [path for path in folder.glob("*.velle") if MODEL_FILE.match(path.name)]


def _recover(path: Path) -> Entry | None:
    try:
        return describe(decode_bundle(read_bundle_file(path), path.name), path.name, path.name, path.stat().st_mtime)
    except (VelleError, OSError):
        return None


def _digest(content: bytes) -> str:
    return sha256_hex(content)[:16]
