"""The voices that a carer can choose from, and which one a change of language leads to."""

import re
import shutil
from pathlib import Path

from msgspec import Struct

from velle_device.languages import language_tag
from velle_device.voice.engines import VOICES

_VARIANTS = ("+f2", "+f3", "+f4", "+m2", "+m3", "+m7")
_PIPER = re.compile(r"([a-z]{2,3})_([A-Z]{2})-(\w+)")
_ESPEAK = re.compile(r"([a-z]{2,3}(?:-[a-z]{2}\b)?)?[\w-]*(?:\+(?:([fm])(\d)|\w+))?")


class VoiceChoice(Struct, frozen=True):
    """A value of `speech.voice`, with what a page needs to name it."""

    value: str
    language: str = ""
    """A BCP 47 tag. Empty for a voice that follows the text, or whose language its name doesn't give."""
    natural: str = ""
    """The speaker of a Piper voice."""
    sex: str = ""
    number: int = 0


def describe_voice(value: str) -> VoiceChoice:
    """What the name of a Piper or espeak-ng voice tells of it."""
    name = value.rpartition("/")[2]
    if piper := _PIPER.match(name):
        return VoiceChoice(value, f"{piper[1]}-{piper[2]}", piper[3].replace("_", " ").title())
    if value.endswith(".onnx"):
        return VoiceChoice(value, natural=name.removesuffix(".onnx"))
    if espeak := _ESPEAK.fullmatch(value):
        return VoiceChoice(value, espeak[1] or "", sex=espeak[2] or "", number=int(espeak[3] or 0))
    return VoiceChoice(value)


def voice_choices(chosen: str, home: Path) -> list[VoiceChoice]:
    """The default, the chosen one, the Piper voices in the home folder, and some of espeak-ng's variants."""
    variants = _VARIANTS if shutil.which("espeak-ng") else ()
    return list(map(describe_voice, dict.fromkeys(["", chosen, *_natural_voices(home), *variants])))


def voice_for(language: str, chosen: str, home: Path) -> str:
    """The chosen voice if it speaks this language, and else the one most like it that does."""

    def speaks(value: str) -> bool:
        return describe_voice(value).language.partition("-")[0] == language_tag(language).partition("-")[0]

    voice = describe_voice(chosen)
    if not voice.language or speaks(chosen):
        return chosen
    if voice.natural:
        return next(filter(speaks, _natural_voices(home)), "")
    return "".join(chosen.partition("+")[1:])


def _natural_voices(home: Path) -> list[str]:
    return [f"{VOICES}/{path.name}" for path in sorted((home / VOICES).glob("*.onnx"))]
