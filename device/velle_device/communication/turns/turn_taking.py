"""Chooses how the running models take turns, and stands between that and the rest of the device."""

import logging
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from velle_device.communication.messages import Prompt
from velle_device.communication.page_sets.page_set import PageSet
from velle_device.communication.scanning.scan import Scan
from velle_device.communication.turns.dialogue import Dialogue
from velle_device.communication.turns.evidence import Trust
from velle_device.communication.turns.messages import Answer, Labelled, SideView, TurnView
from velle_device.communication.turns.pacer import ModelListener, Pacer, Speaker
from velle_device.communication.turns.speller import Speller
from velle_device.communication.turns.words import Words
from velle_device.languages import _
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

_log = logging.getLogger(__name__)

TRUST_FILE = "trust.json"
_ANSWERS: tuple[Literal["yes", "no"], ...] = ("yes", "no")
_QUESTION_ROUNDS = 5
_QUESTION_PACE_S = 2.5


class _StoredTrust(Struct, frozen=True):
    """`trust.json`: the settled turns, and the checksum of the model that read them."""

    model: int
    settled: tuple[Annotated[float, Meta(ge=-100, le=100)], ...]


class TurnTaking:
    """Phrases go by turns with a whole-turn read-out and no switch. Mouthed words and questions do with any model."""

    def __init__(self, settings: SpeechSettings, home: Path, voice: Speaker, emit: Callable[[Struct], None]) -> None:
        self._settings, self._home, self._voice, self._emit = settings, home, voice, emit
        self._listener: ModelListener | None = None
        self._pacer: Pacer | None = None
        self._dialogue: Dialogue | None = None
        self._words: Words | None = None
        self._switch: Sequence[str] = ()
        self._scan: Scan | None = None
        self._answer: Answer | None = None
        self._t = 0.0
        self.works_board = False
        """The board is worked by turns, and so must not scan or step."""

    @property
    def asking(self) -> bool:
        return self._scan is not None or bool(self._dialogue and self._dialogue.asking)

    @property
    def busy(self) -> bool:
        """Whatever the wearer does now is a reply to the device, and no command."""
        return self.asking or any(part and part.busy for part in (self._dialogue, self._words))

    def use_models(self, listener: ModelListener | None, switch: Sequence[str]) -> None:
        """`switch` has the commands of any switch. Follow this with `use_board`."""
        if self.asking:
            self._tell(Answer(self._t, None, 0.5))
        self._listener, self._switch, self._dialogue, self._words, self._scan = listener, switch, None, None, None
        if listener:
            self._pacer = pacer = Pacer(listener, self._voice, self._emit, self._settings.prompts)
            self._dialogue = Dialogue(pacer, self._voice, self._tell, self._load_trust())
            if listener.bundle.decoder.startswith("tfr-cnn"):
                self._words = Words(pacer, self._voice, self._emit)

    def use_board(self, board: PageSet | None) -> None:
        chosen = self._settings.select or self._settings.step
        self.works_board = bool(
            board and self._listener and self._listener.bundle.turn and not (self._switch or chosen)
        )
        if self._dialogue and board and self.works_board:
            self._dialogue.use(board, Speller(board, self._home, self._voice))
        elif self._dialogue:
            self._dialogue.use(None, None)

    def set_night(self, night: bool) -> None:
        if self._dialogue:
            self._dialogue.night = night

    def tick(self, t: float, listening: bool) -> None:
        seconds, self._t = max(0.0, t - self._t), t
        if self._scan:
            self._scan.advance(seconds, listening)
            if self._scan.rounds >= _QUESTION_ROUNDS:
                self._end_scan(t, None, 0.5)
            elif text := self._scan.take_prompt():
                self._prompt(t, text)
        elif self._words and self._words.busy and not self.asking:
            self._words.tick(t, listening)
        elif self._dialogue:
            self._dialogue.tick(t, listening)

    def takes(self, label: str, t: float, confidence: float) -> bool:
        """Whether this command belongs to the turns, and so not to the scan."""
        if self._scan and label in self._switch and (index := self._scan.meant()) is not None:
            self._end_scan(t, _ANSWERS[index], confidence)
            return True
        if self._dialogue and self.works_board:
            self._dialogue.stir(t)
        return self.works_board or self.asking

    def confirms(self, label: str, t: float) -> bool:
        """Whether this label is a mouthed word, which is then asked for again and not spoken at once."""
        listener = self._listener
        if not (self._words and listener and label in listener.commands):
            return False
        self._words.hear(t, listener.vote(listener.commands.index(label)))
        return True

    def ask(self) -> None:
        """A switch answers by a scan of yes and no."""
        self._answer = None
        if self._switch:
            pace_s = max(self._settings.pace_s, _QUESTION_PACE_S)
            self._scan = Scan((_("Yes"), _("No")), msgspec.structs.replace(self._settings, pace_s=pace_s), wait_s=1.0)
        elif self._dialogue:
            self._dialogue.ask(self._t)
        else:
            raise VelleError("No model that can answer is running. Install a switch, or a model of two commands.")

    def set_awake(self, awake: bool) -> None:
        if not (self._dialogue and self.works_board):
            raise VelleError("The phrase board is not being worked by turns, so there is nothing to wake or rest.")
        (self._dialogue.wake if awake else self._dialogue.rest)(self._t)

    def take_back(self) -> None:
        self._answer = None
        if self._dialogue:
            self._dialogue.take_back()

    def view(self) -> TurnView | None:
        if self._scan:
            return TurnView("asking", (SideView(self._switch[0], (_("Yes"), _("No"))[self._scan.index]),))
        if self._words and self._words.busy and not self.asking:
            return self._words.view()
        if self._switch:
            return TurnView("resting", answer=self._answer)
        return self._dialogue.view() if self._dialogue else None

    def _prompt(self, t: float, text: str) -> None:
        self._emit(Prompt(t, text))
        if self._settings.prompts:
            self._voice.prompt(text)

    def _end_scan(self, t: float, text: Literal["yes", "no"] | None, confidence: float) -> None:
        self._scan, self._answer = None, Answer(t, text, confidence)
        self._emit(self._answer)
        if text:
            self._voice.say(_("Yes") if text == "yes" else _("No"))
        else:
            self._prompt(t, _("I couldn't tell."))

    def _tell(self, message: Struct) -> None:
        if isinstance(message, Labelled) and self._dialogue:
            stored = _StoredTrust(self._model_checksum(), tuple(self._dialogue.trust.settled))
            self._voice.later(lambda: self._save_trust(stored))
        self._emit(message)

    def _model_checksum(self) -> int:
        return zlib.crc32(self._listener.bundle.model) if self._listener else 0

    def _load_trust(self) -> Trust:
        """What was learned of one model says nothing of the next."""
        try:
            stored = msgspec.json.decode((self._home / TRUST_FILE).read_bytes(), type=_StoredTrust)
        except (OSError, ValueError):
            return Trust()
        return Trust(stored.settled if stored.model == self._model_checksum() else ())

    def _save_trust(self, stored: _StoredTrust) -> None:
        try:
            write_atomic(self._home / TRUST_FILE, msgspec.json.encode(stored))
        except VelleError as error:
            _log.debug("What was learned of the wearer's turns is not being kept: %s", error)
