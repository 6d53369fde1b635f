"""What a speech engine offers, and how text is kept from being read as anything but text."""

import re
import shutil
from collections.abc import Sequence
from typing import NamedTuple, Protocol

TIMEOUT_S = 60.0
"""No engine may take longer over one phrase."""
# Each plays a WAV file from its standard input.
_PLAYERS = (("aplay", "-q"), ("paplay",), ("play", "-q", "-t", "wav", "-"))


class Sound(NamedTuple):
    """A program that makes the speaker sound, and its standard input."""

    program: Sequence[str]
    content: bytes


class Engine(Protocol):
    def wav(self, text: str, language: str) -> bytes: ...

    def sound(self, text: str, language: str) -> Sound: ...

    def close(self) -> None: ...


def find_player() -> Sequence[str] | None:
    """A program that plays a WAV file from its standard input, if one is installed."""
    return next((player for player in _PLAYERS if shutil.which(player[0])), None)


def plain(text: str) -> str:
    """Both engines read `[[...]]` as phonemes, and espeak-ng reads control characters as commands."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]|(?<=\[)(?=\[)|(?<=\])(?=\])", " ", text)
