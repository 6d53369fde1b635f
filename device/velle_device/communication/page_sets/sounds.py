"""Fills the home folder's `sounds` from uploads and from exports, and clears out what no button plays."""

import logging
import os.path
import re
import time
import zlib
from collections.abc import Container, Iterable
from contextlib import closing, suppress
from pathlib import Path

from msgspec.structs import replace

from velle_device.communication.page_sets.page_set import Button, PageSet, Row
from velle_device.core.refusal import Refusal
from velle_device.storage.home import make_folder, spare_bytes
from velle_device.voice.banked import (
    ALL_SOUNDS_BYTES,
    MOST_SOUND_BYTES,
    SOUNDS_FOLDER,
    decoded_path,
    load_sound,
    sound_path,
    sound_s,
)
from velle_device.voice.decoder import Decoder
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

_log = logging.getLogger(__name__)

# Velle names a sound by its checksum and size. Any other was put there by hand, and is never removed.
_OWN_KEY = re.compile(r"[0-9a-f]{9,14}")
_UNSAVED = ".unsaved"
_UNSAVED_S = 7 * 24 * 3600


def keys_of(*page_sets: PageSet) -> set[str]:
    """The keys of the sounds that any button plays."""
    return {button.sound for page_set in page_sets for button in page_set.buttons if button.sound}


def without_sounds(page_set: PageSet, keys: Container[str]) -> PageSet:
    """The page set with these sounds taken off their buttons."""

    def less(row: Row) -> Row:
        buttons = (
            replace(one, sound="") if isinstance(one, Button) and one.sound in keys else one for one in row.buttons
        )
        return replace(row, buttons=tuple(buttons))

    return replace(page_set, pages=tuple(replace(page, rows=tuple(map(less, page.rows))) for page in page_set.pages))


def decoded(content: bytes) -> bytes:
    """One sound file of any kind as plain WAV. For several, keep a `Decoder` open."""
    with closing(Decoder()) as decoder:
        return decoder.wav(content)


def add_sound(wav: bytes, home: Path, in_use: PageSet) -> str:
    """Stores an upload, and gives its key. It is spared for a week, since its edit is not saved yet."""
    key, folder = f"{zlib.crc32(wav):08x}{len(wav):x}", make_folder(home / SOUNDS_FOLDER)
    _check_room(len(wav), _bytes_of((keys_of(in_use) | _unsaved(folder)) - {key}, folder), folder)
    write_atomic(folder / f".{key}{_UNSAVED}", b"")
    write_atomic(folder / key, wav)
    return key


def copy_sounds(export: Path, keys: set[str], home: Path) -> dict[str, str]:
    """Stores those of an export's sounds that are not there yet. Gives why each that was refused was."""
    from velle_device.communication.page_sets.obf import read_obf

    folder, wanted, refused = home / SOUNDS_FOLDER, unplayable(keys, home), dict[str, str]()
    n_bytes = _bytes_of(keys - wanted, folder)

    def keep(key: str, content: bytes) -> None:
        nonlocal n_bytes
        if key in wanted:
            wanted.remove(key)
            try:
                _check_room(0, n_bytes, make_folder(folder))
                wav = decoder.wav(content)
                n_bytes += len(wav)
                _check_room(len(wav), n_bytes - len(wav), folder)
                write_atomic(folder / key, wav)
            except (OSError, VelleError) as error:
                refused[key] = str(error)

    if wanted:
        with closing(Decoder()) as decoder:
            read_obf(export, keep_sound=keep)
    return refused


def decode_named(keys: Iterable[str], home: Path) -> None:
    """Makes a playable copy of each file that was put there by hand and is no plain WAV."""
    with closing(Decoder()) as decoder:
        for key in keys:
            with suppress(OSError, VelleError):
                if not _OWN_KEY.fullmatch(key) and (path := sound_path(home, key)).is_file() and path.name == key:
                    with path.open("rb") as file:
                        wav = decoder.wav(file.read(MOST_SOUND_BYTES + 1))
                    _check_room(len(wav), 0, path.parent)
                    write_atomic(decoded_path(path), wav)


def unplayable(keys: Iterable[str], home: Path) -> set[str]:
    """Those of the keys whose sound the home folder can't give."""
    return {key for key in keys if sound_s(home, key) is None}


def exported_sound(key: str, home: Path) -> tuple[bytes, float] | None:
    """A WAV file and its length in seconds."""
    try:
        return load_sound(home, key), sound_s(home, key) or 0.0
    except VelleError as error:
        _log.warning("The recording %r is left out of the export. %s", key, error)
        return None


def unused_sounds(home: Path, *page_sets: PageSet) -> set[Path]:
    """Those that Velle named, and none of these page sets plays."""
    used = keys_of(*page_sets)
    paths = (home / SOUNDS_FOLDER).glob("*")
    return {path for path in paths if _OWN_KEY.fullmatch(path.name) and path.name not in used}


def prune_sounds(home: Path, saved: PageSet, *others: PageSet) -> None:
    """Also removes the decoded copies of files that have since changed or gone."""
    folder = home / SOUNDS_FOLDER
    waiting = _unsaved(folder) - keys_of(saved)
    stale = {path for path in unused_sounds(home, saved, *others) if path.name not in waiting}
    stale |= set(folder.glob(f".*{_UNSAVED}")) - {folder / f".{key}{_UNSAVED}" for key in waiting}
    stale |= set(folder.glob(".*.decoded")) - {decoded_path(path) for path in folder.glob("[!.]*") if path.is_file()}
    for path in stale:
        path.unlink(missing_ok=True)


def _unsaved(folder: Path) -> set[str]:
    marks = folder.glob(f".*{_UNSAVED}")
    return {mark.stem[1:] for mark in marks if time.time() < mark.stat().st_mtime + _UNSAVED_S}


def _bytes_of(keys: Iterable[str], folder: Path) -> int:
    return sum((folder / key).stat().st_size for key in keys if os.path.isfile(folder / key))  # noqa: PTH113


def _check_room(n_bytes: int, n_held: int, folder: Path) -> None:
    if n_held + n_bytes > ALL_SOUNDS_BYTES:
        raise Refusal("The recordings would take more than {n} MB in all.", n=ALL_SOUNDS_BYTES // 10**6)
    if n_bytes > spare_bytes(folder):
        raise Refusal("The device's storage is full or locked. Delete some recordings, or restart it.")
