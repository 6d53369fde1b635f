"""Owns the page set in use: the file that the settings name, the console's edit, their copies, and their media."""

# ruff: noqa: PTH110, PTH111
# Path's own methods raise in a locked folder, and for an unknown user.

import io
import logging
import os.path
import re
import zlib
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from typing import IO, NamedTuple

from velle_device.communication.page_sets import sounds
from velle_device.communication.page_sets.edits import keep_lifelines, merge
from velle_device.communication.page_sets.files import (
    DAILY_NEEDS,
    daily_needs,
    is_open_board,
    page_set_toml,
    read_page_set,
    read_with_warnings,
)
from velle_device.communication.page_sets.page_set import (
    MOST_PICTURE_BYTES,
    PageSet,
    Picture,
    as_picture,
    check_page_set,
    is_picture_key,
)
from velle_device.core.refusal import Refusal
from velle_device.languages import current_language
from velle_device.storage.changes import changing
from velle_device.storage.edited_file import EditedFile
from velle_device.storage.home import make_folder, read_if_there
from velle_device.storage.toml_file import MOST_BYTES
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

_log = logging.getLogger(__name__)

EDITED_FILE = "board.toml"
PICTURES_FOLDER = "pictures"
EARLIER_FILE = "board-before-import.toml"
_ORIGIN = "# Edited in the console, from a file with the checksum"
_UNEDITED = b"# These were in use with no edit of the console's.\n"
# An import names a picture by its checksum and size. Any other was put there by hand, and is never removed.
_IMPORTED_KEY = re.compile(r"[0-9a-f]{9,14}")
# A page asks for many pictures at once.
_copying = Lock()
# The sounds of the named file that could not be decoded, by its version. Each try would hold the device up.
_refused_sounds: dict[tuple[Path, int], set[str]] = {}


class Imported(NamedTuple):
    """What a carer should know of an upload."""

    warnings: list[str]
    kept: list[str]
    """The labels of the urgent buttons and the pause that it lacked, and was given."""
    dropped: list[str]
    """Those of the urgent buttons that its own have replaced."""


def is_on(settings: SpeechSettings, home: Path) -> bool:
    """Whether there is a page set to talk with. Unless the settings say, a file that is named or edited turns it on."""
    if settings.board is not None:
        return settings.board
    return bool(settings.file or os.path.exists(home / EDITED_FILE) or _edited(home).is_gone)


def page_set_path(settings: SpeechSettings, home: Path) -> Path:
    """The named file, unless it was edited in the console and has not changed since."""
    edited, named = home / EDITED_FILE, _named(settings, home)
    if named is None:
        return edited if os.path.exists(edited) or _edited(home).is_gone else DAILY_NEEDS
    with suppress(OSError), edited.open("rb") as file:
        start = file.read(200).decode(errors="replace")
        if not named.exists():
            stands_in = _ORIGIN in start
        else:
            # A Pi has no clock, so the times alone may put an edit before the file that it was made from.
            stands_in = edited.stat().st_mtime > named.stat().st_mtime or _origin(named) in start
        if stands_in:
            _tell_once(f"Using {edited}, which is newer than {named}. Remove it to go back.")
            return edited
    return named


def load_page_set(settings: SpeechSettings, home: Path) -> PageSet:
    """As its file has it. An edit that is gone comes back from its last good copy."""
    path, edited = page_set_path(settings, home), _edited(home)
    if path == DAILY_NEEDS:
        return daily_needs(current_language(), home)
    return read_page_set(edited.last_good if path == edited.path and edited.is_gone else path)


def page_set_loss(settings: SpeechSettings, home: Path) -> str | None:
    """That the edit in use was deleted or cut short, if it was."""
    return _edited(home).loss() if page_set_path(settings, home) == home / EDITED_FILE else None


def spare_page_set(settings: SpeechSettings, home: Path) -> PageSet:
    """The last one that opened, or else the default."""
    try:
        return read_page_set(_in_use(settings, home).last_good)
    except VelleError:
        return daily_needs(current_language(), home)


def usable_page_set(settings: SpeechSettings, home: Path) -> PageSet:
    """The one that a device which must make do is using."""
    with suppress(VelleError):
        if not page_set_loss(settings, home):
            return load_page_set(settings, home)
    return spare_page_set(settings, home)


def keep_good_page_set(page_set: PageSet, settings: SpeechSettings, home: Path) -> None:
    """Keeps a copy of a page set that opened, against the day when its file does not. It never fails."""
    file = _in_use(settings, home)
    with suppress(OSError, VelleError):
        if file.named:
            file.keep_as_good(_content(page_set))
            return
        # It may have changed again since it was opened.
        content = read_if_there(file.path, MOST_BYTES)
        if content and (content == read_if_there(file.last_good, MOST_BYTES) or read_page_set(file.path) == page_set):
            file.keep_as_good(content)


def save_page_set(
    page_set: PageSet, home: Path, settings: SpeechSettings | None = None, base: PageSet | None = None
) -> Path:
    """Checks an edited page set, and writes it to the home folder, to stand in for any file that the settings name.

    With the `base` that the edit began from, whatever others have saved since is kept.
    """
    settings = settings or SpeechSettings()
    page_set = check_page_set(page_set, "The board")
    with changing(home):
        if base:
            page_set = merge(check_page_set(base, "The board"), page_set, usable_page_set(settings, home))
        _write(page_set, settings, home)
    return home / EDITED_FILE


def import_page_set(path: Path, home: Path, settings: SpeechSettings) -> Imported:
    """Puts a file's page set in use. The one that it replaces is kept beside it."""
    page_set, warnings = read_with_warnings(path)
    with changing(home):
        page_set, kept, dropped = keep_lifelines(page_set, usable_page_set(settings, home))
        _content(page_set)
        _keep_pictures(path, home)
        refused = sounds.copy_sounds(path, sounds.keys_of(page_set), home) if is_open_board(path) else {}
        warnings += dict.fromkeys(
            f"the sound of {button.label[:40]!r} is left out ({refused[button.sound]})"
            for button in page_set.buttons
            if button.sound in refused
        )
        page_set = sounds.without_sounds(page_set, refused)
        _replace(page_set, settings, home)
    return Imported(warnings, kept, dropped)


def take_earlier_page_set(settings: SpeechSettings, home: Path) -> None:
    """Undoes an import. The page set that it replaces becomes the earlier one, so this can be undone too."""
    with changing(home):
        content = read_if_there(home / EARLIER_FILE, len(_UNEDITED))
        if content is None:
            raise Refusal("There are no earlier phrases to go back to.")
        _replace(None if content == _UNEDITED else read_page_set(home / EARLIER_FILE), settings, home)


def write_page_set(settings: SpeechSettings, home: Path, target: IO[bytes]) -> None:
    """The page set in use, with its pictures and sounds, as an .obz archive. One file at a time is in memory."""
    from velle_device.communication.page_sets.obf.writer import write_obz

    ready_sounds(page_set := usable_page_set(settings, home), settings, home)
    picture = partial(load_picture, settings=settings, home=home)
    write_obz(page_set, target, picture, partial(sounds.exported_sound, home=home))


def export_page_set(settings: SpeechSettings, home: Path) -> bytes:
    """As `write_page_set`, into memory."""
    content = io.BytesIO()
    write_page_set(settings, home, content)
    return content.getvalue()


def ready_sounds(page_set: PageSet, settings: SpeechSettings, home: Path) -> set[str]:
    """Decodes, once, those in the named file and those put there by hand. Gives the keys that still can't be played."""
    keys = sounds.keys_of(page_set)
    lacking, named = sounds.unplayable(keys, home), _named(settings, home)
    if lacking and named and is_open_board(named):
        with suppress(OSError, VelleError):
            refused = _refused_sounds.setdefault((named, named.stat().st_mtime_ns), set())
            refused.update(sounds.copy_sounds(named, keys - refused, home))
    sounds.decode_named(lacking, home)
    return sounds.unplayable(lacking, home)


def upload_sound(content: bytes, settings: SpeechSettings, home: Path) -> str:
    """Gives the key by which a button can play it."""
    wav = sounds.decoded(content)
    with changing(home):
        return sounds.add_sound(wav, home, usable_page_set(settings, home))


def load_picture(key: str, settings: SpeechSettings, home: Path) -> Picture | None:
    """The named file's pictures are copied to the home folder when the first is asked for."""
    if not is_picture_key(key):
        return None
    path = home / PICTURES_FOLDER / key
    if not os.path.exists(path) and (named := _named(settings, home)):
        _keep_pictures(named, home)
    with suppress(OSError), path.open("rb") as file:
        return as_picture(file.read(MOST_PICTURE_BYTES + 1))
    return None


def unused_pictures(home: Path, *page_sets: PageSet) -> set[Path]:
    """Those that an import brought, and none of these page sets shows."""
    used = {button.image for page_set in page_sets for button in page_set.buttons}
    paths = (home / PICTURES_FOLDER).glob("*")
    return {path for path in paths if _IMPORTED_KEY.fullmatch(path.name) and path.name not in used}


def _replace(page_set: PageSet | None, settings: SpeechSettings, home: Path) -> None:
    """With no page set, the edit gives way to the named file or the default."""
    present = _content(usable_page_set(settings, home))
    is_edited = page_set_path(settings, home) == home / EDITED_FILE
    write_atomic(home / EARLIER_FILE, present if is_edited else _UNEDITED + present)
    if page_set:
        _write(page_set, settings, home)
    else:
        _edited(home).remove()


def _write(page_set: PageSet, settings: SpeechSettings, home: Path) -> None:
    content, file = _content(page_set), _edited(home)
    ready_sounds(page_set, settings, home)
    if named := _named(settings, home):
        _keep_pictures(named, home)
        with suppress(OSError):
            content = f"{_origin(named)}\n".encode() + content
    file.write(content, keep_damaged=_is_damaged(file))
    file.keep_as_good(content)
    with suppress(OSError, VelleError):
        earlier = [read_page_set(home / EARLIER_FILE)] if (home / EARLIER_FILE).exists() else []
        for path in unused_pictures(home, page_set, *earlier):
            path.unlink()
            _copy_pictures.cache_clear()
        sounds.prune_sounds(home, page_set, *earlier)


def _is_damaged(file: EditedFile) -> bool:
    try:
        return file.is_cut or not read_page_set(file.path)
    except VelleError:
        return True


def _edited(home: Path) -> EditedFile:
    return EditedFile(home, EDITED_FILE)


def _in_use(settings: SpeechSettings, home: Path) -> EditedFile:
    path = page_set_path(settings, home)
    return EditedFile(home, EDITED_FILE, None if path in (DAILY_NEEDS, home / EDITED_FILE) else path)


@lru_cache(1)
def _tell_once(message: str) -> None:
    _log.warning("%s", message)


def _named(settings: SpeechSettings, home: Path) -> Path | None:
    return home / os.path.expanduser(settings.file.replace("\0", "")) if settings.file else None


def _origin(named: Path) -> str:
    checksum = 0
    with named.open("rb") as file:
        while named.is_file() and (block := file.read(2**16)):
            checksum = zlib.crc32(block, checksum)
    return f"{_ORIGIN} {checksum:08x}."


def _keep_pictures(path: Path, home: Path) -> None:
    """A file that is gone, or a card that is full, costs only pictures."""
    if is_open_board(path):
        try:
            with _copying:
                _copy_pictures(path, path.stat().st_mtime_ns, home / PICTURES_FOLDER)
        except (OSError, VelleError) as error:
            _log.warning("The pictures of %s are left out: %s", path, error)


@lru_cache(1)
def _copy_pictures(path: Path, version: int, folder: Path) -> None:
    from velle_device.communication.page_sets.obf import read_obf

    def keep(key: str, content: bytes) -> None:
        if as_picture(content) and not (folder / key).exists():
            write_atomic(make_folder(folder) / key, content)

    read_obf(path, keep)


def _content(page_set: PageSet) -> bytes:
    content = page_set_toml(check_page_set(page_set, "The board")).encode(errors="replace")
    if len(content) > MOST_BYTES - 100:
        raise Refusal("The phrases would be larger than the limit of {n} MB. Remove some pages.", n=MOST_BYTES // 10**6)
    return content
