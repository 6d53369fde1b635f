"""Joins the commands, the page set and the voice."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from threading import RLock
from typing import Any

from msgspec.structs import replace

from velle_device.communication.messages import PageView, Spoken
from velle_device.communication.page_sets.files import is_on, keep_good_page_set, load_page_set, spare_page_set
from velle_device.communication.page_sets.page_set import PageSet
from velle_device.communication.scanning.scan import speaking_s
from velle_device.communication.scanning.scanner import Scanner
from velle_device.communication.turns.messages import TurnView
from velle_device.communication.turns.pacer import ModelListener
from velle_device.communication.turns.turn_taking import TurnTaking
from velle_device.core.messages import Said, Unheard
from velle_device.languages import CATALOGUE, _, current_language, language_files, set_language
from velle_device.voice.settings import SpeechSettings, assign_roles
from velle_device.voice.sound import SoundSettings, Tone
from velle_device.voice.voice import Silence, Voice, check_voice, open_wav_folder
from velle_shared.core.errors import VelleError

_log = logging.getLogger(__name__)


class Talker:
    """No method waits for speech, and each may be called from any thread. `t` is in seconds of signal.

    Settings that can't be met are refused. With `forgiving` it makes do instead, and says so.
    """

    def __init__(
        self,
        settings: SpeechSettings,
        home: Path,
        commands: Sequence[str],
        emit: Callable[[Any], None],
        silent: bool = False,
        sound: SoundSettings | None = None,
        forgiving: bool = False,
        language: str | None = None,
    ) -> None:
        """With no `language` the process's stays as it is, and with an empty one it follows the page set's."""
        self._commands = commands
        self._home = home
        self._emit = emit
        self._lock = RLock()
        self._t: float | None = None
        self._held_from_s = self._held_until_s = 0.0
        self._language = language
        self._models: tuple[ModelListener | None, Sequence[str]] = None, ()
        self._scanner: Scanner | None = None
        self.turns: TurnTaking
        self._faults: dict[str, str | None] = {}
        self._settings, page_set, faults = self._prepare(settings, language, forgiving)
        self._voice = Silence() if silent else Voice(self._settings, home, current_language(), sound)
        self._start(page_set, faults)

    @property
    def page_set(self) -> PageSet | None:
        """The page set in use, if one is on."""
        return self._scanner.page_set if self._scanner else None

    @property
    def problem(self) -> str | None:
        """Why the latest speech may not have been heard. It clears when speech works again."""
        return self._voice.problem

    @property
    def said(self) -> Said | None:
        return self._voice.said

    @property
    def asking(self) -> bool:
        """A carer's question is open."""
        return self.turns.asking

    @property
    def busy(self) -> bool:
        """Whatever the wearer does now is a reply to the device, and no command."""
        return self.turns.busy

    @property
    def by_turns(self) -> bool:
        """The page set is worked by turns, and so has no scan."""
        return self.turns.works_board

    @property
    def in_turn(self) -> bool:
        """The wearer is imagining or about to, and would be put off by a sound."""
        view = self.turns.view()
        return bool(view and view.go_s is not None)

    @property
    def actions(self) -> tuple[str, ...]:
        """The names that the buttons send to the outputs."""
        return self.page_set.outputs if self.page_set else ()

    def problems(self) -> list[tuple[str, str | None]]:
        return [("voice", self.problem), *self._faults.items()]

    def take_unheard(self, t: float) -> Iterator[Unheard]:
        """The phrases that the voice has failed to say since the last call."""
        while self._voice.unheard:
            yield Unheard(t, self._voice.unheard.popleft())

    def apply(self, settings: SpeechSettings, sound: SoundSettings, language: str, forgiving: bool = False) -> None:
        """Takes other settings, or else changes nothing. A change of sound alone leaves the wearer where they were."""
        spoken = current_language()
        try:
            settings, page_set, faults = self._prepare(settings, language, forgiving)
            self._voice.configure(settings, sound)
        except VelleError:
            set_language(spoken, self._home)
            raise
        with self._lock:
            same = replace(self._settings, voice=settings.voice, wav_dir=settings.wav_dir) == settings
            self._settings, self._language = settings, language
            if same and page_set == self.page_set and spoken == current_language() and not forgiving:
                self._settle(faults)
            else:
                self.turns.use_models(None, ())
                self._start(page_set, faults)

    def use_models(self, commands: Sequence[str], listener: ModelListener | None, switch: Sequence[str]) -> None:
        """Takes the commands that can be given, the model that can read turns, and the commands of any switch."""
        with self._lock:
            self.set_commands(commands)
            if (listener, switch) != self._models:
                self._models = listener, switch
                self._share_models()

    def set_commands(self, commands: Sequence[str]) -> None:
        """A new model may lack the commands that the settings name. The wearer must not lose their voice for that."""
        self._commands = commands
        try:
            self._roles = assign_roles(self._settings, commands)
            self._note("controls", None)
        except VelleError as error:
            self._roles = assign_roles(replace(self._settings, select="", step=""), commands)
            news = _("The board now selects with {command}.").format(command=_(self._roles.select))
            self._note("controls", f"{error} {news}", news)

    def tick(self, t: float, listening: bool, attended: bool = False) -> None:
        """With a carer `attended`, the scan goes on though there is no signal."""
        with self._lock:
            seconds, self._t = 0.0 if self._t is None else max(0.0, t - self._t), t
            self.turns.tick(t, listening)
            waiting = self.turns.works_board or self.turns.asking or t < self._held_until_s
            if self._scanner and (listening or attended) and not waiting:
                self._scanner.advance(t, seconds, scanning=not self._roles.step)

    def command(self, label: str, t: float, confidence: float = 1.0) -> None:
        with self._lock:
            if self.turns.takes(label, t, confidence):
                return
            if self._scanner and label == self._roles.select:
                standing = self._held_from_s + self._settings.lag_s <= t < self._held_until_s
                self._held_until_s = 0.0
                self._scanner.select(t, lagging=not (self._roles.step or standing))
            elif self._scanner and label == self._roles.step:
                self._scanner.step(t)
            elif self._settings.speak_labels and not self.turns.confirms(label, t):
                self.say(t, label.replace("_", " "))

    def press(self, t: float, step: bool = False) -> None:
        """Selects what is highlighted, or moves the highlight on, as a carer's key does."""
        with self._lock:
            if self.turns.works_board:
                self.turns.set_awake(True)
            elif self._scanner and step:
                self._scanner.step(t)
            elif self._scanner:
                self._scanner.select(t, lagging=False)

    def say(self, t: float, text: str, urgent: bool = False) -> None:
        """Says a phrase of the wearer's that does not come from the page set."""
        self._emit(Spoken(t, text, urgent, self._voice.say(text)))

    def takes_back(self, text: str) -> bool:
        """Whether this is what the wearer says to take their last phrase back."""
        return self.page_set is not None and text == self.page_set.cues.mistake

    def repeat(self, text: str) -> None:
        """Says a call again in the wearer's voice, and prints nothing."""
        self._hold_scan(text)
        self._voice.repeat(text)

    def announce(self, text: str) -> None:
        """Says a notice from the device, which is not the wearer's speech."""
        self._hold_scan(text)
        self._voice.announce(text)

    def try_voice(self, prompt: bool) -> None:
        """Lets a carer hear the wearer's voice, or a prompt."""
        text = _("This is how prompts sound.") if prompt else _("This is a test of the voice.")
        self._hold_scan(text)
        (self._voice.prompt if prompt else self._voice.repeat)(text)

    def ask(self) -> None:
        """A carer has put a yes-or-no question aloud."""
        self.turns.ask()

    def set_awake(self, awake: bool) -> None:
        self.turns.set_awake(awake)

    def set_night(self, night: bool) -> None:
        self.turns.set_night(night)

    def take_back(self) -> None:
        self.turns.take_back()

    def tone(self, kind: Tone) -> None:
        self._voice.tone(kind)

    def view(self) -> PageView | None:
        with self._lock:
            if not self._scanner or self.turns.works_board:
                return None
            select, step = self._roles
            view = self._scanner.view(scanning=not step)
            return replace(view, select=select, step=step, said=self._if_heard(view.said))

    def turn_view(self) -> TurnView | None:
        view = self.turns.view()
        return view and replace(view, said=self._if_heard(view.said))

    def reload(self) -> None:
        """Reads the page set again, and turns it on if it was off. A broken one changes nothing."""
        page_set = load_page_set(self._settings, self._home)
        if self._language == "":
            self._follow_language(page_set)
        with self._lock:
            if self._scanner:
                self._scanner.change(page_set)
            else:
                self._settings = replace(self._settings, board=True)
                self._scanner = Scanner(page_set, self._settings, self._home, self._voice, self._emit)
            self.turns.use_board(page_set)
            self._settle({"phrases": None})

    def close(self) -> None:
        """Finishes what is being said, within a few seconds."""
        self._voice.close()

    def _prepare(
        self, settings: SpeechSettings, language: str | None, forgiving: bool
    ) -> tuple[SpeechSettings, PageSet | None, dict[str, str | None]]:
        """The settings that can be met, their page_set, and what had to be given up. It sets the language."""
        if language is not None:
            set_language(language, self._home)
        settings = replace(settings, board=is_on(settings, self._home))
        faults: dict[str, str | None] = {}

        def works(part: str, attempt: Callable[[SpeechSettings, Path], Any]) -> Any:
            faults[part] = None
            try:
                return attempt(settings, self._home) or True
            except VelleError as error:
                # A fault that the device already lives with is no reason to refuse other changes.
                if not forgiving and str(error) != self._faults.get(part):
                    raise
                faults[part] = str(error)
                return None

        if not (forgiving or self._faults.get("controls")):
            assign_roles(settings, self._commands)
        if not works("chosen voice", check_voice):
            settings = replace(settings, voice="")
        if not works("wav_dir", open_wav_folder):
            settings = replace(settings, wav_dir="")
        if not settings.board:
            return settings, None, faults | {"phrases": None}
        page_set = works("phrases", load_page_set) or spare_page_set(self._home)
        if language == "":
            self._follow_language(page_set)
        return settings, page_set, faults

    def _follow_language(self, page_set: PageSet) -> None:
        known = language_files(page_set.language, CATALOGUE, self._home)
        set_language(page_set.language if known else "", self._home)

    def _share_models(self) -> None:
        self.turns.use_models(*self._models)
        self.turns.use_board(self.page_set)

    def _hold_scan(self, text: str) -> None:
        """Prompts can't be heard under other speech, and a scan that went on would be selected from blindly."""
        self._held_from_s = self._t or 0.0
        self._held_until_s = self._held_from_s + speaking_s(text, quick=False)

    def _start(self, page_set: PageSet | None, faults: dict[str, str | None]) -> None:
        self._scanner = Scanner(page_set, self._settings, self._home, self._voice, self._emit) if page_set else None
        self.turns = TurnTaking(self._settings, self._home, self._voice, self._emit)
        self._share_models()
        self._settle(faults)

    def _settle(self, faults: dict[str, str | None]) -> None:
        page_set = self.page_set
        self._voice.language = page_set.language if page_set else current_language()
        self.set_commands(self._commands)
        spoken = {
            "chosen voice": _("Your own voice is missing, so I am using this one."),
            "wav_dir": _("Speech can't be saved, so it goes to the speaker."),
            "phrases": _("Your phrases could not be read, so I am using earlier ones."),
        }
        for part, fault in faults.items():
            self._note(part, fault, spoken[part])
        if page_set and not self._faults["phrases"]:
            self._voice.later(partial(keep_good_page_set, page_set, self._settings, self._home))

    def _note(self, part: str, fault: str | None, spoken: str = "") -> None:
        if fault and fault != self._faults.get(part):
            _log.warning("%s", fault)
            self.announce(spoken)
        self._faults[part] = fault

    def _if_heard(self, text: str) -> str:
        return "" if self.said and self.said.state == "unheard" else text
