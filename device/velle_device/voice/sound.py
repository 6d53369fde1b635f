"""The tones, and where sound goes: the speaker, an earphone, or WAV files."""

import io
import math
import os
import re
import shutil
import time
import wave
from array import array
from functools import cache
from itertools import count
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from velle_device.storage.home import spare_bytes
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic

MOST_WAV_BYTES = 500_000_000
_RECOUNT_S = 60.0
# ALSA's `file` and `tee` are no sound cards: they write files, and run programs.
_DEVICE = re.compile(r"(?!.*\b(file|tee)\b)(\w[\w.,:=-]{0,199})?", re.ASCII)
_ALSA = Path("/proc/asound")
# Lines such as ` 1 [Device         ]: USB-Audio - USB Audio Device` and `01-00: USB Audio : USB Audio : playback 1`.
_CARD_LINE = re.compile(r"^ *(\d+) \[(\S+?) *\]: (.*?) - (.*)$", re.MULTILINE)
_PLAYBACK_LINE = re.compile(r"^(\d+)-(\d+): .* : playback \d", re.MULTILINE)

# The first two open and close a stretch of imagery, as in the console's `sound.js`. A resting device uses no words,
# and soft tones: a low one for its first command and a high one for its second.
Tone = Literal["go", "stop", "soft_go", "soft_stop", "first", "second"]

_PITCH_HZ: dict[Tone, float] = {
    "go": 784.0,
    "stop": 330.0,
    "soft_go": 784.0,
    "soft_stop": 330.0,
    "first": 523.0,
    "second": 1319.0,
}
_SOFT = 0.15
_LENGTH_S = 0.25
_RISE_S = 0.01
_RATE_HZ = 22_050
_PEAK = 16_000


class SoundSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[sound]` table of the device's settings."""

    volume: Annotated[float, Meta(ge=0.05, le=1)] = 1.0
    """A share of the sound card's own. It can't be 0, which would take the voice away."""
    speaker: str = ""
    """The sound device for phrases, calls and notices. Without one: a USB card, or else the system's default."""
    earphone: str = ""
    """The sound device for prompts and tones. Without one: the speaker."""

    def __post_init__(self) -> None:
        for device in (self.speaker, self.earphone):
            if not _DEVICE.fullmatch(device):
                raise ValueError(f"{device[:60]!r} can't be a sound device. Use a name such as plughw:CARD=Headphones")


class _Playback(NamedTuple):
    """One output of a sound card. A card's number can change at any boot, and its id does not."""

    card_number: int
    card_id: str
    number: int
    label: str
    is_usb: bool

    @property
    def name(self) -> str:
        return f"plughw:CARD={self.card_id},DEV={self.number}"


def sound_cards() -> dict[str, str]:
    """The label of each output that is there now, by its ALSA name. No two labels are the same."""
    outputs = _playbacks()
    labels = [output.label for output in outputs]
    return {
        output.name: output.label + (f" ({labels[:index].count(output.label) + 1})" * (labels.count(output.label) > 1))
        for index, output in enumerate(outputs)
    }


def usb_speakers(earphone: str = "") -> list[str]:
    """The USB cards that phrases may go to unasked. The earphone's is not one, for nobody else would hear them.

    A desktop's sound server holds the cards and knows which its user chose, so under one there are none.
    """
    session = os.environ.get("XDG_RUNTIME_DIR")
    if not shutil.which("aplay") or (session and os.access(f"{session}/pulse/native", os.F_OK)):
        return []
    taken = earphone.partition(":")[2].partition(",")[0].removeprefix("CARD=")
    return [one.name for one in _playbacks() if one.is_usb and taken not in (one.card_id, str(one.card_number))]


def _playbacks() -> list[_Playback]:
    """Asks the kernel, which is quick enough to do before each sound. A microphone has no playback, so is left out."""
    try:
        cards, streams = ((_ALSA / name).read_text(errors="replace") for name in ("cards", "pcm"))
    except OSError:
        return []
    return [
        _Playback(int(card), card_id, int(number), label.strip() or card_id, driver == "USB-Audio")
        for card, card_id, driver, label in _CARD_LINE.findall(cards)
        for its_card, number in _PLAYBACK_LINE.findall(streams)
        if int(its_card) == int(card)
    ]


def find_player(device: str = "") -> list[str] | None:
    """A program that plays a WAV file from its standard input, if one is installed."""
    if shutil.which("aplay"):
        return ["aplay", "-q", *(["-D", device] if device else [])]
    if shutil.which("paplay"):
        return ["paplay", *([f"--device={device}"] if device else [])]
    if shutil.which("play"):
        return [*(["env", f"AUDIODEV={device}"] if device else []), "play", "-q", "-t", "wav", "-"]
    return None


def at_volume(wav: bytes, volume: float) -> bytes:
    """Takes 16-bit samples, as the engines, the tones and banked messages give."""
    if volume == 1:
        return wav
    scaled = io.BytesIO()
    try:
        with wave.open(io.BytesIO(wav)) as loud:
            shape, samples = loud.getparams(), np.frombuffer(loud.readframes(loud.getnframes()), np.int16)
    except (wave.Error, EOFError) as error:
        raise VelleError("The engine gave no sound.") from error
    with wave.open(scaled, "wb") as quiet:
        quiet.setparams(shape)
        quiet.writeframes((samples * np.float32(volume)).astype(np.int16).tobytes())
    return scaled.getvalue()


class WavFolder:
    """Takes numbered WAV files in place of the speaker, until it or the card is full. It never deletes one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            sizes = self._sizes()
        except OSError as error:
            raise VelleError(f"Can't keep WAV files in {path}: {error.strerror}. Choose another folder.") from error
        if not os.access(path, os.W_OK):
            raise VelleError(f"Can't keep WAV files in {path}: you may not write there. Choose another folder.")
        # Numbers go on from an earlier run's, so that no file is replaced.
        self._numbers = count(1 + max((int(name.partition("-")[0]) for name in sizes), default=0))
        self._n_bytes, self._counted_s = sum(sizes.values()), time.monotonic()

    def next_path(self, kind: str) -> Path | None:
        """None while there is no room. Whoever reads the files may make some, so they are then counted again."""
        try:
            if self._n_bytes >= MOST_WAV_BYTES and time.monotonic() >= self._counted_s + _RECOUNT_S:
                self._n_bytes, self._counted_s = sum(self._sizes().values()), time.monotonic()
            if self._n_bytes >= MOST_WAV_BYTES or spare_bytes(self.path) <= 0:
                return None
        except OSError:
            return None
        return self.path / f"{next(self._numbers):04d}-{kind}.wav"

    def write(self, path: Path, wav: bytes) -> None:
        write_atomic(path, wav)
        self._n_bytes += len(wav)

    def _sizes(self) -> dict[str, int]:
        files = (file for file in self.path.iterdir() if re.fullmatch(r"[0-9]+-\w+\.wav", file.name))
        return {file.name: file.lstat().st_size for file in files}


@cache
def tone_wav(kind: Tone) -> bytes:
    """A WAV file. The tone rises and fades, for a sudden edge would click."""
    samples, peak = array("h"), _PEAK * (1 if kind in ("go", "stop") else _SOFT)
    for number in range(round(_LENGTH_S * _RATE_HZ)):
        t = number / _RATE_HZ
        volume = peak * min(t / _RISE_S, 1 - t / _LENGTH_S)
        samples.append(round(volume * math.sin(math.tau * _PITCH_HZ[kind] * t)))
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, _RATE_HZ, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    return content.getvalue()
