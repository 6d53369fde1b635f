"""Where sound goes: the speaker, an earphone, or WAV files."""

import io
import os
import re
import shutil
import time
import wave
from array import array
from itertools import count
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from velle_device.home import spare_bytes
from velle_shared.atomic import write_atomic
from velle_shared.errors import VelleError

MOST_WAV_BYTES = 500_000_000
_RECOUNT_S = 60.0
# ALSA's `file` and `tee` are no sound cards: they write files, and run programs.
_DEVICE = re.compile(r"(?!.*\b(file|tee)\b)(\w[\w.,:=-]{0,199})?", re.ASCII)


class SoundSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[sound]` table of the device's settings."""

    volume: Annotated[float, Meta(ge=0.05, le=1)] = 1.0
    """A share of the sound card's own. It can't be 0, which would take the voice away."""
    speaker: str = ""
    """The sound device for phrases, calls and notices. Without one: the system's default."""
    earphone: str = ""
    """The sound device for prompts and tones. Without one: the speaker."""

    def __post_init__(self) -> None:
        for device in (self.speaker, self.earphone):
            if not _DEVICE.fullmatch(device):
                raise ValueError(f"{device[:60]!r} can't be a sound device. Use a name such as plughw:CARD=Headphones")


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
    """Takes 16-bit samples, as both engines and the tones give."""
    if volume == 1:
        return wav
    scaled = io.BytesIO()
    try:
        with wave.open(io.BytesIO(wav)) as loud:
            shape, samples = loud.getparams(), array("h", loud.readframes(loud.getnframes()))
    except (wave.Error, EOFError) as error:
        raise VelleError("The engine gave no sound.") from error
    with wave.open(scaled, "wb") as quiet:
        quiet.setparams(shape)
        quiet.writeframes(array("h", (int(sample * volume) for sample in samples)).tobytes())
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
