"""What a speech engine offers, and how text is kept from being read as anything but text."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Sound(NamedTuple):
    """A program that makes the speaker sound, and its standard input."""

    program: Sequence[str]
    content: bytes


class Engine(Protocol):
    def wav(self, text: str, language: str) -> bytes: ...

    def sound(self, text: str, language: str) -> Sound: ...

    def close(self) -> None: ...


def patience_s(text: str) -> float:
    """An engine that takes longer than this has hung. Slow speech takes 0.1 s a letter."""
    return 10 + 0.3 * len(text)


def plain(text: str) -> str:
    """Both engines read `[[...]]` as phonemes, and espeak-ng reads control characters as commands."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]|(?<=\[)(?=\[)|(?<=\])(?=\])", " ", text)
