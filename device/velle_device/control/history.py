"""A carer's changes to what the device remembers the wearer saying."""

from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from velle_device.communication.spelling.history import History
from velle_device.communication.spelling.sentence import SAID_FILE, SPELLED_FILE
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import ReloadHistory
from velle_device.core.refusal import Refusal
from velle_device.storage.changes import BEFORE_FOLDER, changing

_MOST_SHOWN = 50


class ShownHistory(Struct, frozen=True):
    """The wearer's sentences, the latest first."""

    kept: list[str]
    sentences: list[str]
    n_texts: int
    """That are remembered in all, with the buttons that were pressed."""


def show_history(home: Path) -> ShownHistory:
    history = History(home)
    others = [text for text in history.sentences if text not in history.kept]
    return ShownHistory(history.kept, others[:_MOST_SHOWN], len({*history.sentences, *history.uses()}))


def keep_sentence(home: Path, text: str, kept: bool) -> None:
    with changing(home):
        history = History(home)
        history.keep(text, kept)
        _store(history, home)


def erase_history(home: Path, text: str | None = None) -> None:
    """One text or all, and the copies that a restore has left. Sentences that are kept stay."""
    with changing(home):
        history = History(home)
        history.erase(text)
        for name in (SPELLED_FILE, SAID_FILE):
            with suppress(FileNotFoundError):
                (home / BEFORE_FOLDER / name).unlink()
        _store(history, home)


def _store(history: History, home: Path) -> None:
    for write in history.take_writes():
        write()
    stored = History(home)
    if (stored.kept, stored.sentences) != (history.kept, history.sentences):
        raise Refusal("The device can't save changes.")
    ask_if_running(home, ReloadHistory())
