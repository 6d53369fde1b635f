"""The speech engines, espeak-ng and Piper. Text reaches each on standard input, and never as anything but text."""

import io
import json
import re
import subprocess
import sys
import threading
import unicodedata
import wave
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Protocol

from velle_device.core.extras import install_command, python_command
from velle_device.storage.home import expand_path
from velle_device.voice.reading import as_read
from velle_device.voice.sound import find_player
from velle_shared.core.errors import VelleError

# Prompts are faster, quieter and higher than the wearer's own voice, so that a listener can tell them apart.
_PROMPT_STYLE = ("-s", "230", "-a", "60", "-p", "70", "-z")
# An English voice would spell these scripts out, or skip them. The keys are the first words of Unicode's names.
_SCRIPT_VOICES = {
    "ARABIC": "ar", "ARMENIAN": "hy", "BENGALI": "bn", "CJK": "cmn", "CYRILLIC": "ru", "DEVANAGARI": "hi",
    "ETHIOPIC": "am", "GEORGIAN": "ka", "GREEK": "el", "GUJARATI": "gu", "GURMUKHI": "pa", "HANGUL": "ko",
    "HEBREW": "he", "HIRAGANA": "ja", "KANNADA": "kn", "KATAKANA": "ja", "MALAYALAM": "ml", "MYANMAR": "my",
    "ORIYA": "or", "SINHALA": "si", "TAMIL": "ta", "TELUGU": "te", "THAI": "th",
}  # fmt: skip
VOICES = "voices"
_LOADING_S = 45.0
_LEAST_PATIENCE_S = 10.0
_PIPER_NAME = re.compile(r"[a-z]{2,3}_[A-Z]{2}-[\w-]+-(x_low|low|medium|high)")


class Sound(NamedTuple):
    """A program that makes the speaker sound, and its standard input."""

    program: Sequence[str]
    content: bytes


class Engine(Protocol):
    """Turns text into a WAV file, or into a program that sounds it."""

    def wav(self, text: str, language: str) -> bytes: ...

    def sound(self, text: str, language: str) -> Sound: ...

    def close(self) -> None: ...


def patience_s(text: str) -> float:
    """An engine that takes longer than this has hung. Slow speech takes 0.1 s a letter."""
    return _LEAST_PATIENCE_S + 0.3 * len(text)


def plain(text: str) -> str:
    """Both engines read `[[...]]` as phonemes, and espeak-ng reads control characters as commands."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]|(?<=\[)(?=\[)|(?<=\])(?=\])", " ", text)


class Espeak:
    """One run of the program for each phrase, so that a crash costs no more than that run."""

    def __init__(self, program: str, voice: str = "", prompting: bool = False) -> None:
        self._program = program
        # A variant alone, such as `+f3`, goes with each text's own language.
        self._voice, self._variant = ("", voice) if voice.startswith("+") else (voice, "")
        self._style = _PROMPT_STYLE if prompting else ()
        if voice and not _has_voice(program, self._voice or f"en{voice}"):
            raise VelleError(f"espeak-ng has no voice {voice!r}. `espeak-ng --voices` lists those that it has.")

    def wav(self, text: str, language: str) -> bytes:
        program, content = self.sound(text, language)
        # No file is written, for the card may be full or read-only.
        command = [*program, "--stdout"]
        made = subprocess.run(command, input=content, capture_output=True, timeout=patience_s(text), check=True)
        # On standard output, espeak-ng can't go back to put the length in the header.
        whole = io.BytesIO()
        try:
            with wave.open(io.BytesIO(made.stdout)) as streamed, wave.open(whole, "wb") as file:
                file.setparams(streamed.getparams())
                file.writeframes(streamed.readframes(len(made.stdout)))
        except (wave.Error, EOFError) as error:
            raise VelleError("The engine gave no sound.") from error
        return whole.getvalue()

    def sound(self, text: str, language: str) -> Sound:
        voice = self._voice or self._voice_of(language)
        if voice.lower().startswith("en") and (other := script_language(text)):
            voice = self._voice_of(other)
        return Sound(
            [self._program, "--stdin", "-b", "1", "-v", voice + self._variant, *self._style],
            f"{as_read(plain(text), language)}\n".encode(),
        )

    def close(self) -> None:
        pass

    def _voice_of(self, language: str) -> str:
        names = (language, language.partition("-")[0])
        return next((name for name in names if _has_voice(self._program, name)), "en")


def script_language(text: str) -> str:
    """A language that is written in the text's main script, or nothing for Latin."""
    scripts = Counter(unicodedata.name(letter, "?").split()[0] for letter in text if letter.isalpha())
    if scripts["HIRAGANA"] or scripts["KATAKANA"]:
        return "ja"
    return _SCRIPT_VOICES.get(scripts.most_common(1)[0][0], "") if scripts else ""


@cache
def _has_voice(program: str, voice: str) -> bool:
    if not voice[:1].isalnum() or not voice.isprintable() or ".." in voice or len(voice) > 39:
        return False
    try:
        tried = subprocess.run([program, "-q", "-v", voice, ""], capture_output=True, timeout=patience_s(""))
    except (OSError, subprocess.TimeoutExpired):
        return True
    # An engine that hangs or is killed says nothing about the voice.
    return tried.returncode <= 0


def find_piper_voice(voice: str, home: Path) -> Path | None:
    """The file of a Piper voice that is given by name or path. None for any other kind of voice."""
    if voice.endswith(".onnx"):
        path = home / expand_path(voice)
    elif _PIPER_NAME.fullmatch(voice):
        path = home / VOICES / f"{voice}.onnx"
    else:
        return None
    if not find_spec("piper"):
        raise VelleError(f"{voice} is a Piper voice, and Piper is not installed. Run: {install_command('piper')}")
    if not (path.is_file() and Path(f"{path}.json").is_file()):
        raise VelleError(
            f"The Piper voice needs {path} and its .json file. Fetch them once with: "
            + python_command("-m", "piper.download_voices", path.stem, "--download-dir", str(path.parent))
        )
    return path


class Piper:
    """A natural voice. It stays loaded in a worker process, which is started again after it has crashed or hung."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._loaded = False
        self._worker = self._start()

    def wav(self, text: str, language: str) -> bytes:
        if self._worker.poll() is not None:
            self.close()
            self._worker = self._start()
        requests, replies = self._worker.stdin, self._worker.stdout
        assert requests is not None
        assert replies is not None
        watchdog = threading.Timer(patience_s(text) + (0 if self._loaded else _LOADING_S), self._worker.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            with suppress(BrokenPipeError):
                requests.write(json.dumps(as_read(plain(text), language)).encode() + b"\n")
                requests.flush()
            size = int.from_bytes(replies.read(4))
            content = replies.read(size)
        finally:
            watchdog.cancel()
        if not 0 < len(content) == size:
            self.close()
            raise VelleError(f"Piper made no sound with {self._path}. Fetch the voice again.")
        self._loaded = True
        return content

    def sound(self, text: str, language: str) -> Sound:
        player = find_player()
        if not player:
            raise VelleError("Piper needs a program to play its sound. Install one: sudo apt install alsa-utils")
        return Sound(player, self.wav(text, language))

    def close(self) -> None:
        with suppress(BrokenPipeError), self._worker:
            self._worker.kill()

    def _start(self) -> subprocess.Popen[bytes]:
        self._loaded = False
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "velle_device.voice.piper_worker", str(self._path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
