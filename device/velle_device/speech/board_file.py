"""Finds, reads and writes a board's file."""

import json
import logging
from contextlib import suppress
from pathlib import Path

import msgspec

from velle_device.home import make_folder
from velle_device.speech.board import Board, check_board
from velle_device.speech.settings import SpeechSettings
from velle_device.toml_file import MOST_BYTES, read_toml
from velle_shared.atomic import write_atomic
from velle_shared.errors import VelleError

_log = logging.getLogger(__name__)

DEFAULT_BOARD = Path(__file__).with_name("daily_needs.toml")
EDITED_BOARD = "board.toml"


def board_path(settings: SpeechSettings, home: Path) -> Path:
    """The named file, unless the board was edited in the console after that file last changed."""
    edited = home / EDITED_BOARD
    if not settings.file:
        return edited if edited.exists() else DEFAULT_BOARD
    named = home / Path(settings.file).expanduser()
    with suppress(OSError):
        if edited.stat().st_mtime > named.stat().st_mtime:
            _log.warning("Using %s, which is newer than %s. Remove it to go back.", edited, named)
            return edited
    return named


def is_on(settings: SpeechSettings, home: Path) -> bool:
    return bool(settings.file or (home / EDITED_BOARD).exists()) if settings.board is None else settings.board


def load_board(settings: SpeechSettings, home: Path) -> Board:
    return read_board(board_path(settings, home))


def read_board(path: Path) -> Board:
    """Reads TOML or Open Board Format, by the file's ending."""
    if path.suffix.lower() in (".obf", ".obz"):
        from velle_device.speech.open_board import read_open_board

        return check_board(read_open_board(path), str(path))
    return check_board(read_toml(path, Board), str(path))


def save_board(board: Board, home: Path) -> Path:
    """Checks an edited board, and writes it to the home folder."""
    content = board_toml(check_board(board, "The board")).encode(errors="replace")
    if len(content) > MOST_BYTES:
        raise VelleError(f"The board would be larger than the limit of {MOST_BYTES // 10**6} MB. Remove some pages.")
    write_atomic(make_folder(home) / EDITED_BOARD, content)
    return home / EDITED_BOARD


def board_toml(board: Board) -> str:
    """One button a line, as a person would write it."""
    lines = [f"language = {_value(board.language)}"]
    if wording := msgspec.to_builtins(board.wording):
        lines += ["", "[wording]", *_pairs(wording)]
    for page in board.pages:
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
