"""Finds, reads and writes a page set's files: the one that the settings name, the console's edit, and pictures."""

# ruff: noqa: PTH110, PTH111
# Path's own methods raise in a locked folder, and for an unknown user.

import json
import logging
import os.path
import zlib
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock

import msgspec
from msgspec.structs import replace

from velle_device.communication.page_sets.page_set import (
    MOST_PICTURE_BYTES,
    Button,
    Page,
    PageSet,
    Picture,
    Row,
    as_picture,
    check_page_set,
    is_picture_key,
)
from velle_device.languages import catalogue, current_language
from velle_device.storage.home import make_folder
from velle_device.storage.toml_file import MOST_BYTES, read_toml
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

_log = logging.getLogger(__name__)

DAILY_NEEDS = Path(__file__).with_name("daily_needs.toml")
EDITED_FILE = "board.toml"
PICTURES_FOLDER = "pictures"
_BEFORE_IMPORT = "board-before-import.toml"
_ORIGIN = "# Edited in the console, from a file with the checksum"
_LAST_GOOD = Path("last-good", EDITED_FILE)
_OBF_SUFFIXES = (".obf", ".obz", ".json", ".zip")
# A page asks for many pictures at once.
_copying = Lock()


def is_on(settings: SpeechSettings, home: Path) -> bool:
    return bool(settings.file or os.path.exists(home / EDITED_FILE)) if settings.board is None else settings.board


def page_set_path(settings: SpeechSettings, home: Path) -> Path:
    """The named file, unless it was edited in the console and has not changed since."""
    edited, named = home / EDITED_FILE, _named(settings, home)
    if named is None:
        return edited if os.path.exists(edited) else DAILY_NEEDS
    with suppress(OSError), edited.open("rb") as file:
        start = file.read(200).decode(errors="replace")
        if not named.exists():
            stands_in = _ORIGIN in start
        else:
            # A Pi has no clock, so the times alone may put an edit before the file that it was made from.
            stands_in = edited.stat().st_mtime > named.stat().st_mtime or _origin(named) in start
        if stands_in:
            _log.warning("Using %s, which is newer than %s. Remove it to go back.", edited, named)
            return edited
    return named


def load_page_set(settings: SpeechSettings, home: Path) -> PageSet:
    path = page_set_path(settings, home)
    return daily_needs(current_language(), home) if path == DAILY_NEEDS else read_page_set(path)


def daily_needs(language: str, home: Path | None = None) -> PageSet:
    """The default page set, in English if the language's catalogue does not have it."""
    english, texts = read_page_set(DAILY_NEEDS), catalogue(language, home, "pages")
    if not texts:
        return english

    def said(text: str) -> str:
        return texts.get(text, text)

    def row(given: Row) -> Row:
        buttons = [one for one in given.buttons if isinstance(one, Button)]
        buttons = [replace(one, label=said(one.label), say=said(one.say), page=said(one.page)) for one in buttons]
        return replace(given, name=said(given.name), letters=said(given.letters), buttons=tuple(buttons))

    pages = tuple(Page(said(page.name), tuple(map(row, page.rows))) for page in english.pages)
    try:
        return check_page_set(PageSet(pages, language), f"The {language} catalogue")
    except VelleError as error:
        _log.warning("%s The phrases stay in English.", error)
        return english


def read_page_set(path: Path) -> PageSet:
    """Reads TOML or Open Board Format, by the file's ending."""
    page_set, warnings = _read(path)
    for warning in warnings:
        _log.warning("%s", warning)
    return page_set


def save_page_set(page_set: PageSet, home: Path, settings: SpeechSettings | None = None) -> Path:
    """Checks an edited page set, and writes it to the home folder, to stand in for any file that the settings name."""
    content = _content(page_set)
    if named := settings and _named(settings, home):
        _keep_pictures(named, home)
        with suppress(OSError):
            content = f"{_origin(named)}\n".encode() + content
    write_atomic(make_folder(home) / EDITED_FILE, content)
    return home / EDITED_FILE


def import_page_set(path: Path, home: Path, settings: SpeechSettings) -> list[str]:
    """Puts a file's page set in use, and returns its warnings. The edit that it replaces is kept beside it."""
    page_set, warnings = _read(path)
    _content(page_set)
    _keep_pictures(path, home)
    with suppress(OSError):
        write_atomic(home / _BEFORE_IMPORT, (home / EDITED_FILE).read_bytes())
    save_page_set(page_set, home, settings)
    return warnings


def export_page_set(settings: SpeechSettings, home: Path) -> bytes:
    """The page set in use, with its pictures, as an .obz archive."""
    from velle_device.communication.page_sets.obf import obz_bytes

    return obz_bytes(load_page_set(settings, home), partial(load_picture, settings=settings, home=home))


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


def keep_good_page_set(page_set: PageSet, settings: SpeechSettings, home: Path) -> None:
    """Keeps a copy of a page set that opened, against the day when its file does not. It never fails."""
    copy = home / _LAST_GOOD
    with suppress(OSError, VelleError):
        if not (settings.file or (home / EDITED_FILE).exists()):
            copy.unlink()
        elif (content := _content(page_set)) != (copy.read_bytes() if copy.exists() else b""):
            make_folder(copy.parent)
            write_atomic(copy, content)


def spare_page_set(home: Path) -> PageSet:
    """The last one that opened, or else the default."""
    try:
        return read_page_set(home / _LAST_GOOD)
    except VelleError:
        return daily_needs(current_language(), home)


def _named(settings: SpeechSettings, home: Path) -> Path | None:
    return home / os.path.expanduser(settings.file.replace("\0", "")) if settings.file else None


def _origin(named: Path) -> str:
    checksum = 0
    with named.open("rb") as file:
        while named.is_file() and (block := file.read(2**16)):
            checksum = zlib.crc32(block, checksum)
    return f"{_ORIGIN} {checksum:08x}."


def _read(path: Path) -> tuple[PageSet, list[str]]:
    if path.suffix.lower() not in _OBF_SUFFIXES:
        return check_page_set(read_toml(path, PageSet), str(path)), []
    from velle_device.communication.page_sets.obf import read_obf

    page_set, warnings = read_obf(path)
    return check_page_set(page_set, str(path)), warnings


def _keep_pictures(path: Path, home: Path) -> None:
    """A file that is gone, or a card that is full, costs only pictures."""
    if path.suffix.lower() in _OBF_SUFFIXES:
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
        raise VelleError(f"The board would be larger than the limit of {MOST_BYTES // 10**6} MB. Remove some pages.")
    return content


def page_set_toml(page_set: PageSet) -> str:
    """One button a line, as a person would write it."""
    lines = [f"language = {_value(page_set.language)}"]
    if wording := msgspec.to_builtins(page_set.wording):
        lines += ["", "[wording]", *_pairs(wording)]
    for page in page_set.pages:
        lines += ["", "[[pages]]", f"name = {_value(page.name)}"]
        for row in page.rows:
            fields = msgspec.to_builtins(row)
            buttons = [f"    {_value(button)}," for button in fields.pop("buttons", ())]
            lines += ["", "[[pages.rows]]", *_pairs(fields), *(["buttons = [", *buttons, "]"] if buttons else [])]
    return "\n".join(lines) + "\n"


def _pairs(table: dict[str, object]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: object) -> str:
    if isinstance(value, dict):
        return _value(value["label"]) if len(value) == 1 else f"{{ {', '.join(_pairs(value))} }}"
    # JSON's strings are TOML's, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
