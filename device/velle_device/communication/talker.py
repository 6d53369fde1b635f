"""Sets the conversation up from the settings, with a page set, a language and a voice, and makes do where it must."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from velle_device.communication.conversation import Conversation
from velle_device.communication.conversation.stored import StandingFile
from velle_device.communication.conversation.views import page_view, turn_view
from velle_device.communication.messages import PageView, TurnView
from velle_device.communication.page_sets.page_set import PageSet
from velle_device.communication.page_sets.store import (
    is_on,
    keep_good_page_set,
    load_page_set,
    page_set_loss,
    ready_sounds,
    spare_page_set,
)
from velle_device.communication.paradigms.paradigm import Context
from velle_device.communication.presenter import Presenter
from velle_device.core.messages import Said, Unheard, VoiceTest
from velle_device.languages import CATALOGUE, _, current_language, language_files, set_language
from velle_device.voice.settings import SpeechSettings, assign_roles
from velle_device.voice.sound import SoundSettings
from velle_device.voice.voice import Silence, Voice, check_voice, open_wav_folder
from velle_shared.core.errors import VelleError

_log = logging.getLogger(__name__)


class Talker:
    """No method waits for speech.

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
        standing: Path | None = None,
    ) -> None:
        """With no `language` the process's stays as it is, and with an empty one it follows the page set's.

        A call and a pause are kept in the file `standing`.
        """
        self._commands = commands
        self._home = home
        self.voice_test: VoiceTest | None = None
        self._language, self._unattended = language, forgiving
        self._faults: dict[str, str | None] = {}
        self._settings, page_set, faults = self._prepare(settings, language, forgiving)
        self.voice = Silence() if silent else Voice(self._settings, home, current_language(), sound)
        self.presenter = Presenter(self.voice, emit)
        self.conversation = Conversation(Context(self.presenter, home, self._settings), StandingFile(standing))
        self._settle(page_set, faults)

    @property
    def page_set(self) -> PageSet | None:
        """The page set in use, if one is on."""
        navigator = self.conversation.navigator
        return navigator.page_set if navigator else None

    @property
    def problem(self) -> str | None:
        """Why the latest speech may not have been heard. It clears when speech works again."""
        return self.voice.problem

    @property
    def said(self) -> Said | None:
        return self.voice.said

    @property
    def actions(self) -> tuple[str, ...]:
        """The names that the buttons send to the outputs."""
        return self.page_set.outputs if self.page_set else ()

    def problems(self) -> list[tuple[str, str | None]]:
        return [
            ("voice", self.problem),
            ("banked message", next(iter(self.voice.lost_sounds.values()), None)),
            *self._faults.items(),
        ]

    def take_unheard(self, t: float) -> Iterator[Unheard]:
        """The phrases that the voice has failed to say since the last call."""
        while self.voice.unheard:
            yield Unheard(t, self.voice.unheard.popleft())

    def apply(
        self,
        settings: SpeechSettings,
        sound: SoundSettings,
        language: str,
        forgiving: bool = False,
        commands: Sequence[str] | None = None,
    ) -> None:
        """Takes other settings, and the commands as they name them, or else changes nothing.

        The wearer stays where they were.
        """
        spoken, former = current_language(), self._commands
        self._commands = former if commands is None else commands
        try:
            settings, page_set, faults = self._prepare(settings, language, forgiving)
            self.voice.configure(settings, sound)
        except VelleError:
            self._commands = former
            set_language(spoken, self._home)
            raise
        self._settings, self._language = settings, language
        if forgiving:
            # A restore has replaced the sentence and the learned words too.
            self.conversation.configure(settings, None)
        self._settle(page_set, faults)

    def set_commands(self, commands: Sequence[str]) -> None:
        """A new model may lack the commands that the settings name. The wearer must not lose their voice for that."""
        self._commands, context = commands, self.conversation.context
        try:
            context.roles = assign_roles(self._settings, commands)
            self._note("controls", None)
        except VelleError as error:
            context.roles = assign_roles(replace(self._settings, select="", step=""), commands)
            news = _("The board now selects with {command}.").format(command=_(context.roles.select))
            self._note("controls", f"{error} {news}", news)

    def announce(self, text: str) -> None:
        self.presenter.announce(text)

    def try_voice(self, prompt: bool) -> None:
        """Lets a carer hear the wearer's voice, or a prompt."""
        text = _("This is how prompts sound.") if prompt else _("This is a test of the voice.")
        self.presenter.hold(text)
        self.voice_test = "saying"
        self.voice.sample(text, prompt, lambda well: setattr(self, "voice_test", "said" if well else "failed"))

    def view(self) -> PageView | None:
        view = page_view(self.conversation)
        return view and replace(view, said=self._if_heard(view.said))

    def turn_view(self) -> TurnView | None:
        view = turn_view(self.conversation)
        return view and replace(view, said=self._if_heard(view.said))

    def reload(self) -> None:
        """Reads the page set again, and turns it on if it was off. A broken one changes nothing."""
        page_set = load_page_set(self._settings, self._home)
        self._follow_language(self._language, page_set)
        self._settings = replace(self._settings, board=True)
        # Whoever asks for the file to be read has meant it, however short it is.
        keep_good_page_set(page_set, self._settings, self._home)
        self._settle(page_set, {"phrases": page_set_loss(self._settings, self._home)})

    def close(self) -> None:
        """Finishes what is being said, within a few seconds."""
        self.voice.close()

    def _prepare(
        self, settings: SpeechSettings, language: str | None, forgiving: bool
    ) -> tuple[SpeechSettings, PageSet | None, dict[str, str | None]]:
        """The settings that can be met, their page set, and what had to be given up. It sets the language."""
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
        page_set = works("phrases", load_page_set)
        faults["phrases"] = faults["phrases"] or page_set_loss(settings, self._home)
        # Whoever starts the device by hand is there to read of a loss, and may have meant to shorten the file.
        if not page_set or (faults["phrases"] and self._unattended):
            page_set = spare_page_set(settings, self._home)
        self._follow_language(language, page_set)
        return settings, page_set, faults

    def _follow_language(self, chosen: str | None, page_set: PageSet) -> None:
        if chosen == "":
            known = language_files(page_set.language, CATALOGUE, self._home)
            set_language(page_set.language if known else "", self._home)

    def _settle(self, page_set: PageSet | None, faults: dict[str, str | None]) -> None:
        self.voice.language = page_set.language if page_set else current_language()
        self._take_sounds(page_set)
        self.conversation.configure(self._settings, page_set)
        self.set_commands(self._commands)
        spoken = {
            "chosen voice": _("Your own voice is missing, so I am using this one."),
            "wav_dir": _("Speech can't be saved, so it goes to the speaker."),
            "phrases": _("Your phrases could not be read, so I am using earlier ones."),
        }
        for part, fault in faults.items():
            self._note(part, fault, spoken[part])
        if page_set and not self._faults["phrases"]:
            self.voice.later(partial(keep_good_page_set, page_set, self._settings, self._home))

    def _take_sounds(self, page_set: PageSet | None) -> None:
        """The carer hears of a recording that is lost before the wearer needs it."""
        buttons = [button for button in page_set.buttons if button.sound] if page_set else []
        lost = ready_sounds(page_set, self._settings, self._home) if page_set and isinstance(self.voice, Voice) else ()
        self.presenter.call_sounds = {one.phrase or one.label: one.sound for one in buttons if one.urgent}
        self.voice.lost_sounds = {
            one.sound: f"The recording of {one.label[:40]!r} is missing, damaged or too long. Add it again."
            for one in buttons
            if one.sound in lost
        }

    def _note(self, part: str, fault: str | None, spoken: str = "") -> None:
        if fault and fault != self._faults.get(part):
            _log.warning("%s", fault)
            self.announce(spoken)
        self._faults[part] = fault

    def _if_heard(self, text: str) -> str:
        return "" if self.said and self.said.state == "unheard" else text
