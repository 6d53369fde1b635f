"""Banked messages: the recordings in the home folder that buttons play, as plain 16-bit WAV files."""

import io
import os
import re
import wave
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from velle_device.core.refusal import Refusal
from velle_shared.core.errors import VelleError

SOUNDS_FOLDER = "sounds"
MOST_SOUND_S = 60
"""The wearer can say nothing else, nor call, while one plays."""
MOST_SOUND_BYTES = 12_000_000
"""Room for the longest at 48 kHz in stereo."""
ALL_SOUNDS_BYTES = 80_000_000
"""Of one page set, so that its backup stays within 100 MB. That is 30 minutes at 22,050 Hz."""
_RATES_HZ = range(8000, 48_001)
# 50 dB under full scale, which nobody hears from a small speaker.
_LEAST_PEAK = 100


def damaged() -> Refusal:
    """The one refusal for a sound that can't be decoded."""
    return Refusal("It is damaged, or is no sound that Velle can play.")


def check_size(n_bytes: int) -> None:
    """Refuses a sound file that is over the limit."""
    if n_bytes > MOST_SOUND_BYTES:
        raise Refusal("It is larger than {n} MB.", n=MOST_SOUND_BYTES // 10**6)


def sound_path(home: Path, key: str) -> Path:
    """The file of that name, or its decoded copy where it needed one."""
    path = home / SOUNDS_FOLDER / key
    if re.fullmatch(r"\w[\w .-]{0,99}", key):
        with suppress(OSError):
            copy = decoded_path(path)
            return copy if copy.exists() else path
    raise Refusal("It is missing from the device.")


def decoded_path(path: Path) -> Path:
    """It names the original's version, so a file that is replaced never plays its old words."""
    stat = path.stat()
    return path.with_name(f".{path.name[:50]}.{stat.st_ino}-{stat.st_size}-{stat.st_mtime_ns}.decoded")


def sound_s(home: Path, key: str) -> float | None:
    """Its length, from its header alone. None for one that can't be played."""
    with suppress(VelleError), _opened(home, key) as file, _reading(file) as wav:
        return wav.getnframes() / wav.getframerate()
    return None


def load_sound(home: Path, key: str) -> bytes:
    """The checked WAV of a banked message."""
    with _opened(home, key) as file:
        return checked_wav(file)


def checked_wav(file: IO[bytes]) -> bytes:
    """The samples under a plain header, without the tags in which a phone may note a name or a place."""
    with _reading(file) as wav:
        samples, n_channels, rate_hz = wav.readframes(wav.getnframes()), wav.getnchannels(), wav.getframerate()
    if len(samples) % (2 * n_channels):
        raise damaged()
    if not samples or np.ptp(np.frombuffer(samples, np.int16)).astype(np.uint16) < 2 * _LEAST_PEAK:
        raise Refusal("It is silent.")
    return wav_of(samples, n_channels, rate_hz)


def wav_of(samples: bytes, n_channels: int, rate_hz: int) -> bytes:
    """A WAV file of these 16-bit samples."""
    content = io.BytesIO()
    with wave.open(content, "wb") as wav:
        wav.setparams((n_channels, 2, rate_hz, 0, "NONE", ""))
        wav.writeframes(samples)
    return content.getvalue()


@contextmanager
def _opened(home: Path, key: str) -> Iterator[IO[bytes]]:
    path = sound_path(home, key)
    try:
        # Opening a named pipe would wait for ever.
        if not path.is_file():
            raise damaged()
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise damaged() from error


@contextmanager
def _reading(file: IO[bytes]) -> Iterator[wave.Wave_read]:
    """Refuses a file that was cut short, since half of a message may mean its opposite."""
    check_size(n_bytes := file.seek(0, os.SEEK_END))
    file.seek(0)
    try:
        with wave.open(file, "rb") as wav:
            is_plain = wav.getsampwidth() == 2 and wav.getnchannels() <= 2 and wav.getframerate() in _RATES_HZ
            if not (is_plain and 0 < 2 * wav.getnchannels() * wav.getnframes() <= n_bytes - file.tell()):
                raise damaged()
            if wav.getnframes() > MOST_SOUND_S * wav.getframerate():
                raise Refusal("It is longer than {n} seconds.", n=MOST_SOUND_S)
            yield wav
    except (wave.Error, EOFError, RuntimeError) as error:
        raise damaged() from error
