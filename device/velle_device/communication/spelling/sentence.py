"""What the wearer spells: the sentence under way, and the private files that keep it and those before it."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path

from velle_device.communication.page_sets.page_set import MOST_CHARACTERS, capital
from velle_device.storage.home import make_folder
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text, replacing

_log = logging.getLogger(__name__)

SPELLED_FILE, SAID_FILE, KEPT_FILE = "spelled.txt", "said.txt", "kept.txt"
_DRAFT = "spelling.txt"
_MOST_SENTENCES = 5000


class Sentence:
    """Keeps every earlier state, for Undo. Text that it starts with is undone letter by letter."""

    def __init__(self, text: str = "") -> None:
        self._states = [text[:length] for length in range(min(len(text), MOST_CHARACTERS) + 1)]

    @property
    def text(self) -> str:
        return self._states[-1]

    @property
    def partial_word(self) -> str:
        return self.text.rpartition(" ")[2]

    @property
    def last_word(self) -> str:
        """The word being spelled, or else the one just finished."""
        return self.text.rstrip().rpartition(" ")[2]

    def change_case(self) -> None:
        """Of the last letter, or of the first letter of a word that is finished."""
        text = self.text
        place = len(text) - 1 if self.partial_word else len(text.rstrip()) - len(self.last_word)
        letter = text[place : place + 1]
        self.become(text[:place] + (capital(letter) if letter.islower() else letter.lower()) + text[place + 1 :])

    def undo(self) -> bool:
        """Whether there was a change to take back."""
        if len(self._states) == 1:
            return False
        self._states.pop()
        return True

    def become(self, text: str) -> None:
        if text != self.text and len(text) <= MOST_CHARACTERS:
            self._states = [*self._states[-MOST_CHARACTERS:], text]


def read_history(home: Path, name: str = SPELLED_FILE) -> list[str]:
    """Oldest first. Of a damaged file, only the lines that are still text."""
    lines = _read(home / name).splitlines()[-_MOST_SENTENCES:]
    return [line for line in lines if 0 < len(line) <= MOST_CHARACTERS and not {"\0", "\ufffd"} & set(line)]


def change_history(home: Path, name: str, change: Callable[[list[str]], list[str]]) -> None:
    """From the file as it is now, which a carer may have changed."""
    if (lines := change(former := read_history(home, name))) != former or not lines:
        _write(home / name, "".join(f"{line}\n" for line in lines))


def read_draft(home: Path) -> str:
    """The sentence that was half spelled when the device last stopped. A damaged file is not the wearer's words."""
    text, ended, rest = _read(home / _DRAFT).partition("\n")
    return text if ended and not rest and text.isprintable() and "\ufffd" not in text else ""


def save_draft(home: Path, text: str) -> None:
    """Keeps the unfinished sentence across a restart."""
    _write(home / _DRAFT, f"{text}\n")


def _read(path: Path) -> str:
    try:
        return decode_text(path.read_bytes())
    except (OSError, VelleError):
        return ""


def _write(path: Path, text: str) -> None:
    """A full or read-only card costs the wearer a prediction, never their voice."""
    try:
        make_folder(path.parent)
        with replacing(path) as scratch:
            scratch.touch(0o600)
            scratch.write_bytes(text.encode(errors="replace"))
    except (OSError, VelleError) as error:
        _warn_once(str(error))


@cache
def _warn_once(reason: str) -> None:
    _log.warning("The wearer's words are not being remembered: %s", reason)
