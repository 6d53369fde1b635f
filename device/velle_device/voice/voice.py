"""The voice. Speech is made on a thread of its own and in other processes, so it never stalls the signal path."""

import logging
import shutil
import subprocess
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from velle_device.core.messages import Said
from velle_device.languages import CATALOGUE, _, current_language, language_files
from velle_device.storage.home import expand_path
from velle_device.voice.banked import load_sound, sound_s
from velle_device.voice.engines import Engine, Espeak, Piper, find_piper_voice, patience_s
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.sound import (
    MOST_WAV_BYTES,
    SoundSettings,
    Tone,
    WavFolder,
    at_volume,
    find_player,
    tone_wav,
    usb_speakers,
)
from velle_device.voice.speech_queue import SpeechQueue
from velle_shared.core.errors import VelleError

_log = logging.getLogger(__name__)
_INSTALL = "No speech engine is installed, so phrases are only printed. Install one: sudo apt install espeak-ng"
_NO_PLAYER = "There is no program to play sound with. Install one: sudo apt install alsa-utils"
_UNPLUGGED = "The USB speaker has gone, so nobody may hear the voice. Plug it in again, or choose another speaker."
_MOST_UNHEARD = 100
_LETTER_S = 0.1
_LEAST_WAV_BYTES_PER_S = 32_000
_FAILURES = (OSError, ValueError, subprocess.SubprocessError, VelleError)


class Voice:
    """Phrases and notices go to the speaker, and prompts and tones to the earphone. No method waits for either."""

    def __init__(self, settings: SpeechSettings, home: Path, language: str, sound: SoundSettings | None = None) -> None:
        self.language = language
        self.said: Said | None = None
        self.unheard: deque[str] = deque(maxlen=_MOST_UNHEARD)
        """Phrases that could not be said, for whoever takes them."""
        self.lost_sounds: dict[str, str] = {}
        """Why each recording can't be played, by its key, until it can."""
        self._repeating = False
        self._home = home
        self._queue = SpeechQueue()
        self._warned: set[str] = set()
        self._problems: dict[str, str | None] = dict.fromkeys(("phrase", "speaker", "folder", "prompt", "tone"))
        self._name = ""
        self._engines: list[Engine] = []
        self.configure(settings, sound or SoundSettings())

    @property
    def problem(self) -> str | None:
        """Why the latest speech may not have been heard. A prompt that works is no sign that phrases do."""
        return next(filter(None, self._problems.values()), None)

    @property
    def stalled(self) -> bool:
        """It hangs, or is so slow that no prompt is heard to its end."""
        return self._queue.stalled

    def configure(self, settings: SpeechSettings, sound: SoundSettings) -> None:
        """What is waiting is still said. Settings that are refused change nothing."""
        folder, former = open_wav_folder(settings, self._home), self._engines
        # A natural voice takes a Pi many seconds to load.
        if settings.voice != self._name or not former:
            self._engines, self._prompters = _engines(settings, self._home)
            for engine in former:
                self.later(engine.close)
        self._name, self._folder, self._sound = settings.voice, folder, sound
        self._problems = dict.fromkeys(self._problems)
        self._had_usb = False
        if not self._engines and (settings.board or settings.speak_labels):
            self._warn("phrase", _INSTALL)

    def sound_s(self, sound: str) -> float | None:
        """The length of a recording that can be played."""
        return sound_s(self._home, sound) if sound else None

    def say(self, text: str, sound: str = "") -> str | None:
        """Says the wearer's phrase after those before it, and returns its WAV file where there is to be one.

        The recording `sound` is played in its place, if it can be.
        """
        self.said = saying = Said(text, "saying")

        def ended(heard: bool) -> None:
            if not heard:
                self.unheard.append(text)
            if self.said is saying:
                self.said = Said(text, "said" if heard else "unheard")

        return self._speak(text, self.language, "phrase", ended, sound)

    def repeat(self, text: str, sound: str = "") -> None:
        """Says, in the wearer's voice, something that is no new phrase of theirs. Repeats never pile up."""
        if self._folder or not self._repeating:
            self._repeating = True
            self._speak(text, self.language, "repeat", lambda heard: setattr(self, "_repeating", False), sound)

    def sample(self, text: str, as_prompt: bool, ended: Callable[[bool], None]) -> None:
        """Says a carer's test to its end, and tells whether that went as it was set up to."""
        if as_prompt and self._prompters and not self._folder:
            say = partial(self._utter, "prompt", self._prompters, text, current_language(), None)
            self._queue.add(lambda: ended(say() and not self._problems["prompt"]), takes_s=_LETTER_S * len(text))
        else:
            kinds = ("phrase", "speaker")
            self._speak(
                text,
                current_language(),
                "repeat",
                lambda heard: ended(heard and not any(map(self._problems.get, kinds))),
            )

    def announce(self, text: str) -> None:
        """With no catalogue a notice is still English, and needs an English voice."""
        translated = language_files(current_language(), CATALOGUE, self._home)
        self._speak(text, current_language() if translated else "en", "notice")

    def prompt(self, text: str) -> None:
        """Anything newer cuts a prompt short. Prompts are never written to files."""
        if self._prompters and not self._folder:
            self._queue.add(partial(self._prompt, text), fleeting=True, takes_s=_LETTER_S * len(text))

    def tone(self, kind: Tone) -> str | None:
        """Sounds a tone after what is waiting to be said, and returns its WAV file where there is to be one.

        It needs no speech engine. Where it can't be played, its name is spoken, so that the wearer still knows.
        """
        if self._folder and kind not in ("go", "stop"):
            return None  # A resting device would fill the folder with them.
        path = self._next_path(kind)
        self._queue.add(partial(self._ring, kind, path))
        return str(path) if path else None

    def later(self, work: Callable[[], None]) -> None:
        """Does slow work, such as writing to the card, once what is waiting has been said."""
        self._queue.add(work)

    def close(self) -> None:
        self._queue.close()
        for engine in self._engines:
            engine.close()

    def _speak(
        self, text: str, language: str, kind: str, ended: Callable[[bool], None] = lambda heard: None, sound: str = ""
    ) -> str | None:
        length_s = self.sound_s(sound)
        if not (self._engines or length_s):
            ended(self._synthesize(text, language, None))
            return None
        path = self._next_path(kind)

        def speak() -> None:
            played = bool(sound) and self._play_recording(sound, text, path, length_s)
            ended(not self._queue.was_cut if played else self._synthesize(text, language, path))

        self._queue.add(speak, takes_s=max(_LETTER_S * len(text), length_s or 0))
        return str(path) if path else None

    def _synthesize(self, text: str, language: str, path: Path | None) -> bool:
        if self._engines:
            return self._utter("phrase", self._engines, text, language, path)
        self._warn("phrase", _INSTALL)
        _log.warning("%s", text)
        return False

    def _play_recording(self, sound: str, text: str, path: Path | None, length_s: float | None) -> bool:
        try:
            problem = self._deliver(load_sound(self._home, sound), path, self._devices(private=False), length_s)
        except _FAILURES as error:
            lost = f"The recording of {text[:40]!r} can't be played, so the synthetic voice says it. {error}"
            if self.lost_sounds.get(sound) != lost:
                _log.warning("%s", lost)
            # Another thread reads it, so it is replaced and never changed.
            self.lost_sounds = self.lost_sounds | {sound: lost}
            return False
        self.lost_sounds = {key: why for key, why in self.lost_sounds.items() if key != sound}
        self._warn("phrase", problem)
        return True

    def _next_path(self, kind: str) -> Path | None:
        if not self._folder:
            return None
        path = self._folder.next_path(kind)
        full = f"{self._folder.path} has reached its limit of {MOST_WAV_BYTES // 10**6} MB, or the card is nearly full."
        self._warn("folder", None if path else f"{full} Speech goes to the speaker.")
        return path

    def _prompt(self, text: str) -> None:
        self._utter("prompt", self._prompters, text, self.language, None)

    def _ring(self, kind: Tone, path: Path | None) -> None:
        try:
            problem = self._deliver(tone_wav(kind), path, self._devices(private=True))
        except _FAILURES as error:
            problem = f"A tone failed: {error}"
            if kind in ("go", "stop") and not path:
                self._prompt(_("go") if kind == "go" else _("stop"))
        self._warn("tone", problem)

    def _utter(self, kind: str, engines: Sequence[Engine], text: str, language: str, path: Path | None) -> bool:
        """With the first engine that works, and the last is started a second time. Returns whether one did."""
        devices = self._devices(private=kind == "prompt")
        needs_player = any(devices) or self._sound.volume < 1
        problem, heard = None, False
        for engine in [*engines, *engines[-1:]]:
            try:
                # An engine that plays for itself starts sooner, and needs no player.
                if path or (needs_player and find_player()):
                    problem = self._deliver(engine.wav(text, language), path, devices) or problem
                else:
                    self._queue.run(*engine.sound(text, language), patience_s(text))
                    problem = _NO_PLAYER if needs_player else problem
            except _FAILURES as error:
                problem = f"Speech failed, and the engine was started again: {error}"
            else:
                heard = not self._queue.was_cut
                break
        if problem or not self._queue.was_cut:
            self._warn(kind, problem)
        return heard

    def _devices(self, private: bool) -> list[str]:
        """The sound devices to try, the best first. The last is the system's default, which has no name."""
        sound, usb = self._sound, usb_speakers(self._sound.earphone)
        # A Pi's default card plays without complaint into an empty socket.
        self._had_usb |= bool(usb)
        self._warn("speaker", _UNPLUGGED if self._had_usb and not (usb or sound.speaker or self._folder) else None)
        named = [sound.earphone if private else "", sound.speaker, *usb]
        return [*dict.fromkeys(filter(None, named)), ""]

    def _deliver(
        self, wav: bytes, path: Path | None, devices: Sequence[str], length_s: float | None = None
    ) -> str | None:
        """A sound device that fails gives way to the next, and the result then says so."""
        wav = at_volume(wav, self._sound.volume)
        if path and self._folder:
            self._folder.write(path, wav)
            return None
        failure = None
        for device in devices:
            try:
                self._play(wav, device, length_s or len(wav) / _LEAST_WAV_BYTES_PER_S)
                break
            except _FAILURES as error:
                if not device:
                    raise
                failure = failure or error
        if failure is None:
            return None
        return f"The sound device {devices[0]} failed, so {device or 'the default one'} is used: {failure}"

    def _play(self, wav: bytes, device: str, length_s: float) -> None:
        player = find_player(device)
        if not player:
            raise VelleError(_NO_PLAYER)
        self._queue.run(player, wav, patience_s("") + length_s)

    def _warn(self, kind: str, message: str | None) -> None:
        self._problems[kind] = message
        if message and message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)


def open_wav_folder(settings: SpeechSettings, home: Path) -> WavFolder | None:
    """The folder that takes the speaker's place, if one is set. A relative path is under `home`."""
    return WavFolder(home / expand_path(settings.wav_dir)) if settings.wav_dir else None


def check_voice(settings: SpeechSettings, home: Path) -> None:
    """Refuses a voice that is not there, without loading it."""
    if settings.voice and not find_piper_voice(settings.voice, home) and (program := find_espeak()):
        Espeak(program, settings.voice)


def find_espeak() -> str | None:
    """The path of espeak-ng, or else of the older espeak."""
    return shutil.which("espeak-ng") or shutil.which("espeak")


def _engines(settings: SpeechSettings, home: Path) -> tuple[list[Engine], list[Engine]]:
    """The engines for phrases, the best first, and those for prompts, which must start at once."""
    natural = find_piper_voice(settings.voice, home)
    best: list[Engine] = [Piper(natural)] if natural else []
    program = find_espeak()
    if not program:
        return best, best
    voice = "" if natural else settings.voice
    return [*best, Espeak(program, voice)], [Espeak(program, voice, prompting=True)]


class Silence:
    """Stands in for `Voice` where the caller does the speaking, from the messages. It runs and writes nothing."""

    language = "en"
    stalled = False
    problem: str | None = None
    said: Said | None = None

    def __init__(self) -> None:
        self.unheard: deque[str] = deque()
        self.lost_sounds: dict[str, str] = {}

    def configure(self, settings: SpeechSettings, sound: SoundSettings) -> None:
        pass

    def sound_s(self, sound: str) -> float | None:
        return None

    def say(self, text: str, sound: str = "") -> str | None:
        self.said = Said(text, "said")
        return None

    def repeat(self, text: str, sound: str = "") -> None:
        pass

    def sample(self, text: str, as_prompt: bool, ended: Callable[[bool], None]) -> None:
        ended(True)

    def announce(self, text: str) -> None:
        pass

    def prompt(self, text: str) -> None:
        pass

    def tone(self, kind: Tone) -> str | None:
        return None

    def later(self, work: Callable[[], None]) -> None:
        pass

    def close(self) -> None:
        pass
