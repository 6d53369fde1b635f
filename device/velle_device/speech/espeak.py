"""The espeak-ng program. Text reaches it on standard input, never as an argument or through a shell."""

import subprocess
import tempfile
import unicodedata
from collections import Counter
from functools import cache
from pathlib import Path

from velle_device.speech.engine import Sound, patience_s, plain
from velle_shared.errors import VelleError

# Prompts are faster, quieter and higher than the wearer's own voice, so that a listener can tell them apart.
_PROMPT_STYLE = ("-s", "230", "-a", "60", "-p", "70", "-z")
# An English voice would spell these scripts out, or skip them. The keys are the first words of Unicode's names.
_SCRIPT_VOICES = {
    "ARABIC": "ar", "ARMENIAN": "hy", "BENGALI": "bn", "CJK": "cmn", "CYRILLIC": "ru", "DEVANAGARI": "hi",
    "ETHIOPIC": "am", "GEORGIAN": "ka", "GREEK": "el", "GUJARATI": "gu", "GURMUKHI": "pa", "HANGUL": "ko",
    "HEBREW": "he", "HIRAGANA": "ja", "KANNADA": "kn", "KATAKANA": "ja", "MALAYALAM": "ml", "MYANMAR": "my",
    "ORIYA": "or", "SINHALA": "si", "TAMIL": "ta", "TELUGU": "te", "THAI": "th",
}  # fmt: skip


class Espeak:
    """One run of the program for each phrase, so that a crash costs no more than that run."""

    def __init__(self, program: str, voice: str = "", prompting: bool = False) -> None:
        self._program = program
        self._voice = voice
        self._style = _PROMPT_STYLE if prompting else ()
        if voice and not _has_voice(program, voice):
            raise VelleError(f"espeak-ng has no voice {voice!r}. `espeak-ng --voices` lists those that it has.")

    def wav(self, text: str, language: str) -> bytes:
        program, content = self.sound(text, language)
        # On standard output, espeak-ng can't go back to put the length in the header.
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "phrase.wav"
            command = [*program, "-w", str(path)]
            subprocess.run(command, input=content, capture_output=True, timeout=patience_s(text), check=True)
            return path.read_bytes()

    def sound(self, text: str, language: str) -> Sound:
        voice = self._voice or self._voice_of(language)
        if voice.lower().startswith("en") and (other := script_language(text)):
            voice = self._voice_of(other)
        return Sound([self._program, "--stdin", "-b", "1", "-v", voice, *self._style], f"{plain(text)}\n".encode())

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
        status = subprocess.run(
            [program, "-q", "-v", voice, ""], capture_output=True, timeout=patience_s("")
        ).returncode
    except (OSError, subprocess.TimeoutExpired):
        return True
    # An engine that hangs or is killed says nothing about the voice.
    return status <= 0
