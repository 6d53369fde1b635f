"""The voice. Speech is made on a thread of its own and in other processes, so it never stalls the signal path."""

import logging
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from velle_device.speech.engine import TIMEOUT_S, Engine, Sound, find_player
from velle_device.speech.espeak import Espeak
from velle_device.speech.piper import Piper, find_piper_voice
from velle_device.speech.settings import SpeechSettings
from velle_device.speech.tones import Tone, tone_wav
from velle_device.speech.turns import Turns
from velle_shared.atomic import write_atomic
from velle_shared.errors import VelleError

_log = logging.getLogger(__name__)
_INSTALL = "No speech engine is installed, so phrases are only printed. Install one: sudo apt install espeak-ng"
_NO_PLAYER = "Tones need a program to play them. Install one: sudo apt install alsa-utils"


class Voice:
    def __init__(self, settings: SpeechSettings, home: Path, language: str) -> None:
        self.language = language
        self._folder = home / Path(settings.wav_dir).expanduser() if settings.wav_dir else None
        self._engines, self._prompters = _engines(settings, home)
        self._numbers = count(1 + (_last_number(self._folder) if self._folder else 0))
        self._turns = Turns()
        self._warned: set[str] = set()
        self.problem: str | None = None
        """Why the latest speech may not have been heard."""
        if not self._engines and (settings.board or settings.speak_labels):
            self._warn(_INSTALL)

    def say(self, text: str) -> str | None:
        """Says the wearer's phrase after those before it, and returns its WAV file where there is to be one."""
        return self._speak(text, "phrase")

    def announce(self, text: str) -> None:
        self._speak(text, "notice")

    def prompt(self, text: str) -> None:
        """Anything newer cuts a prompt short. Prompts are never written to files."""
        if self._prompters and not self._folder:
            self._turns.add(lambda: self._utter(self._prompters, text, None), fleeting=True)

    def tone(self, kind: Tone) -> str | None:
        """Sounds a tone after what is waiting to be said, and returns its WAV file where there is to be one.

        It needs no speech engine. Where it can't be played, its name is spoken, so that the wearer still knows.
        """
        if self._folder and kind not in ("go", "stop"):
            return None  # A resting device would fill the folder with them.
        path = self._next_path(kind)
        self._turns.add(lambda: self._ring(kind, path))
        return str(path) if path else None

    def later(self, work: Callable[[], None]) -> None:
        """Does slow work, such as writing to the card, once what is waiting has been said."""
        self._turns.add(work)

    def close(self) -> None:
        self._turns.close()
        for engine in self._engines:
            engine.close()

    def _speak(self, text: str, kind: str) -> str | None:
        if not self._engines:
            self._warn(_INSTALL)
            # A terminal would obey control characters.
            _log.warning("%s", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text))
            return None
        path = self._next_path(kind)
        self._turns.add(lambda: self._utter(self._engines, text, path))
        return str(path) if path else None

    def _next_path(self, kind: str) -> Path | None:
        return self._folder / f"{next(self._numbers):04d}-{kind}.wav" if self._folder else None

    def _ring(self, kind: Tone, path: Path | None) -> None:
        problem = None
        try:
            if path:
                write_atomic(path, tone_wav(kind))
            else:
                player = find_player()
                problem = self._play(Sound(player, tone_wav(kind))) if player else _NO_PLAYER
        except (OSError, subprocess.SubprocessError, VelleError) as error:
            problem = f"A tone failed: {error}"
        if problem and kind in ("go", "stop") and not path:
            self._utter(self._prompters, kind, None)
        # A tone that works is no sign that speech does, so it clears no problem.
        if problem:
            self._warn(problem)

    def _play(self, sound: Sound) -> str | None:
        """Returns why it may not have been heard."""
        if complaint := self._turns.run(*sound, TIMEOUT_S):
            return f"The speaker may be silent ({complaint}). Check the sound output, or use --wav-dir."
        return None

    def _utter(self, engines: Sequence[Engine], text: str, path: Path | None) -> None:
        """With the first engine that works."""
        problem = None
        for engine in engines:
            try:
                if path:
                    write_atomic(path, engine.wav(text, self.language))
                else:
                    problem = self._play(engine.sound(text, self.language)) or problem
            except (OSError, ValueError, subprocess.SubprocessError, VelleError) as error:
                problem = f"Speech failed: {error}"
            else:
                break
        if problem or not self._turns.was_cut:
            self._warn(problem)

    def _warn(self, message: str | None) -> None:
        self.problem = message
        if message and message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)


def _engines(settings: SpeechSettings, home: Path) -> tuple[list[Engine], list[Engine]]:
    """The engines for phrases, the best first, and those for prompts, which must start at once."""
    natural = find_piper_voice(settings.voice, home)
    best: list[Engine] = [Piper(natural)] if natural else []
    program = shutil.which("espeak-ng") or shutil.which("espeak")
    if not program:
        return best, best
    voice = "" if natural else settings.voice
    return [*best, Espeak(program, voice)], [Espeak(program, voice, prompting=True)]


def _last_number(folder: Path) -> int:
    """Numbers go on from an earlier run's, so that no file is replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = [path.name for path in folder.iterdir()]
    except OSError as error:
        raise VelleError(f"Can't keep WAV files in {folder}: {error.strerror}. Choose another folder.") from error
    if not os.access(folder, os.W_OK):
        raise VelleError(f"Can't keep WAV files in {folder}: you may not write there. Choose another folder.")
    return max((int(found[1]) for name in names if (found := re.fullmatch(r"([0-9]+)-\w+\.wav", name))), default=0)


class Silence:
    """Stands in for `Voice` where the caller does the speaking, from the messages. It runs and writes nothing."""

    language = "en"
    problem: str | None = None

    def say(self, text: str) -> str | None:
        return None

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
