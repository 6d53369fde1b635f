"""Joins the commands, the phrase board and the voice."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from threading import RLock
from typing import Any

from msgspec.structs import replace

from velle_device.dialogue.pacer import ModelListener
from velle_device.dialogue.turn_taking import TurnTaking
from velle_device.speech.messages import PageView, Spoken
from velle_device.speech.page_files import is_on, load_page_set
from velle_device.speech.page_set import PageSet
from velle_device.speech.scanner import Scanner
from velle_device.speech.settings import SpeechSettings, assign_roles
from velle_device.speech.tones import Tone
from velle_device.speech.voice import Silence, Voice
from velle_shared.errors import VelleError

_log = logging.getLogger(__name__)


class Talker:
    """No method waits for speech, and each may be called from any thread. `t` is in seconds of signal."""

    def __init__(
        self,
        settings: SpeechSettings,
        home: Path,
        commands: Sequence[str],
        emit: Callable[[Any], None],
        silent: bool = False,
    ) -> None:
        self._settings = settings = replace(settings, board=is_on(settings, home))
        self._commands = commands
        self._home = home
        self._emit = emit
        self._lock = RLock()
        self._roles = assign_roles(settings, commands)
        board = load_page_set(settings, home) if settings.board else None
        self._voice = Silence() if silent else Voice(settings, home, board.language if board else "en")
        self._board = Scanner(board, settings, home, self._voice, emit) if board else None
        self.turns = TurnTaking(settings, home, self._voice, emit)
        self._t: float | None = None

    @property
    def board(self) -> PageSet | None:
        """The board in use, if one is on."""
        return self._board.page_set if self._board else None

    @property
    def problem(self) -> str | None:
        """Why the latest speech may not have been heard. It clears when speech works again."""
        return self._voice.problem

    def set_commands(self, commands: Sequence[str]) -> None:
        """A new model may lack the commands that the settings name. The wearer must not lose their voice for that."""
        self._commands = commands
        try:
            self._roles = assign_roles(self._settings, commands)
        except VelleError as error:
            self._roles = assign_roles(replace(self._settings, select="", step=""), commands)
            _log.warning("%s The board now selects with %r.", error, self._roles.select)

    def set_listener(self, listener: ModelListener | None, switch: Sequence[str]) -> None:
        """The model that can read turns, and the commands of any switch."""
        with self._lock:
            self.turns.use_models(listener, switch)
            self.turns.use_board(self.board)

    def tick(self, t: float, listening: bool, attended: bool = False) -> None:
        """With a helper `attended`, the scan goes on though there is no signal."""
        with self._lock:
            seconds, self._t = 0.0 if self._t is None else max(0.0, t - self._t), t
            self.turns.tick(t, listening)
            if self._board and (listening or attended) and not (self.turns.works_board or self.turns.asking):
                self._board.advance(t, seconds, scanning=not self._roles.step)

    def command(self, label: str, t: float, confidence: float = 1.0) -> None:
        with self._lock:
            if self.turns.takes(label, t, confidence):
                return
            if self._board and label == self._roles.select:
                self._board.select(t, lagging=not self._roles.step)
            elif self._board and label == self._roles.step:
                self._board.step(t)
            elif self._settings.speak_labels and not self.turns.confirms(label, t):
                text = label.replace("_", " ")
                self._emit(Spoken(t, text, file=self._voice.say(text)))

    def press(self, t: float, step: bool = False) -> None:
        """Selects what is highlighted, or moves the highlight on, as a helper's key does."""
        with self._lock:
            if self.turns.works_board:
                self.turns.set_awake(True)
            elif self._board and step:
                self._board.step(t)
            elif self._board:
                self._board.select(t, lagging=False)

    def announce(self, text: str) -> None:
        """Says a notice from the device, which is not the wearer's speech."""
        self._voice.announce(text)

    def tone(self, kind: Tone) -> None:
        self._voice.tone(kind)

    def view(self) -> PageView | None:
        with self._lock:
            if not self._board or self.turns.works_board:
                return None
            select, step = self._roles
            return replace(self._board.view(scanning=not step), select=select, step=step)

    def reload(self) -> None:
        """Reads the board again, and turns it on if it was off. A broken one changes nothing."""
        board = load_page_set(self._settings, self._home)
        with self._lock:
            self._voice.language = board.language
            if self._board:
                self._board.change(board)
            else:
                self._settings = replace(self._settings, board=True)
                self._board = Scanner(board, self._settings, self._home, self._voice, self._emit)
                self.set_commands(self._commands)
            self.turns.use_board(board)

    def close(self) -> None:
        """Finishes what is being said, within a few seconds."""
        self._voice.close()
