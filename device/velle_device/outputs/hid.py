"""A boot-protocol keyboard, as USB's HID specification defines it, whichever link carries its reports.

A report is a byte of modifiers, a zero, and the usages of up to six keys that are down. Windows ignores that page's
volume keys, so where a link can, it carries those in a second report: one byte, on the consumer page.
"""

import logging
import string
import time
import unicodedata
from collections.abc import Callable
from difflib import get_close_matches

from msgspec import Struct

from velle_device.outputs.keys import key_name
from velle_device.outputs.output import TEST, HoldSeconds, Phrase, Text
from velle_shared.pipeline import Command

log = logging.getLogger(__name__)

REPORT_DESCRIPTOR = bytes.fromhex(
    "0501 0906 a101"  # a keyboard, with
    "0507 19e0 29e7 1500 2501 7501 9508 8102"  # eight modifier bits,
    "7508 9501 8101"  # a reserved byte,
    "0508 1901 2905 7501 9505 9102 7503 9501 9101"  # five lamps that the host sets, padded to a byte,
    "0507 1900 2981 1500 268100 7508 9506 8100"  # and six keys.
    "c0"
)
RELEASED = bytes(8)
VOLUME_DESCRIPTOR = bytes.fromhex(
    "050c 0901 a101"  # a consumer control, with
    "09e2 09e9 09ea 1500 2501 7501 9503 8102"  # a bit each for mute, louder and softer,
    "7505 9501 8101"  # padded to a byte.
    "c0"
)
VOLUME_RELEASED = bytes(1)

_MOST_KEYS = 6
_FIRST_MODIFIER = 0xE0
# Linux's names, in the order of the HID usage tables' keyboard page from each first usage on.
_RUNS = {
    0x04: " ".join(string.ascii_lowercase + "1234567890") + " enter esc backspace tab space minus equal leftbrace "
    "rightbrace backslash",
    0x33: "semicolon apostrophe grave comma dot slash capslock f1 f2 f3 f4 f5 f6 f7 f8 f9 f10 f11 f12 sysrq scrolllock "
    "pause insert home pageup delete end pagedown right left down up numlock kpslash kpasterisk kpminus kpplus kpenter "
    "kp1 kp2 kp3 kp4 kp5 kp6 kp7 kp8 kp9 kp0 kpdot 102nd compose",
    0x68: "f13 f14 f15 f16 f17 f18 f19 f20 f21 f22 f23 f24",
    0x7F: "mute volumeup volumedown",
    _FIRST_MODIFIER: "leftctrl leftshift leftalt leftmeta rightctrl rightshift rightalt rightmeta",
}
_USAGES = {name: usage for first, names in _RUNS.items() for usage, name in enumerate(names.split(), first)}
_VOLUME_BITS = {_USAGES[name]: 1 << bit for bit, name in enumerate(("mute", "volumeup", "volumedown"))}

# A US keyboard's keys, and what each gives without and with Shift.
_PUNCTUATION = "minus equal leftbrace rightbrace backslash semicolon apostrophe grave comma dot slash"
_TYPING_KEYS = [*string.ascii_lowercase, *"1234567890", *_PUNCTUATION.split()]
_CHORDS = {
    " ": "space",
    **dict(zip(string.ascii_lowercase + "1234567890-=[]\\;'`,./", _TYPING_KEYS, strict=True)),
    **{
        character: f"shift+{key}"
        for character, key in zip(string.ascii_uppercase + '!@#$%^&*()_+{}|:"~<>?', _TYPING_KEYS, strict=True)
    },
}
_PLAINER = str.maketrans(
    dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("“”„«»", '"')
    | dict.fromkeys("\u2013—", "-")
    | {"¿": "", "¡": "", "ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe"}
)
# Each report stands for this long, which is about a Bluetooth keyboard's connection interval.
_STROKE_S = 0.015


class KeyboardSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """What both kinds of keyboard for another device are told."""

    keys: dict[str, Text] = {}
    hold_s: HoldSeconds = 0.1
    type_phrases: bool = False

    def __post_init__(self) -> None:
        if not (self.keys or self.type_phrases):
            raise ValueError('A keyboard needs keys, such as keys = { clench = "space" }, or type_phrases = true')
        for chord in self.keys.values():
            report(chord)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.keys) or (TEST,)

    @property
    def uses_volume_keys(self) -> bool:
        return any(any(_split_volume(report(chord))[1]) for chord in self.keys.values())


class Keyboard:
    """Presses and types. A link gives it `_write`, which delivers one report or raises."""

    # Whether the host knows of the volume report. If not, those keys stay on the keyboard page.
    _has_volume_report = False

    def __init__(self, settings: KeyboardSettings) -> None:
        self._settings = settings
        self._releases: list[bytes] = []

    def send(self, command: Command, stale_at_s: float) -> None:
        if chord := self._settings.keys.get(command.label):
            self._press(chord)
        else:
            self.say(Phrase(command.t, "Velle"), lambda: False)

    def say(self, phrase: Phrase, stopping: Callable[[], bool]) -> None:
        """Ends with a space and never with Enter, which could send or run what was typed."""
        if not self._settings.type_phrases:
            return
        letters = unicodedata.normalize("NFKD", " ".join(phrase.text.translate(_PLAINER).split()))
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
        if not set(text) <= set(_CHORDS):
            # With a part left out, it might say something else.
            log.warning("A phrase was not typed, for a US keyboard lacks some of its characters.")
            return
        for character in f"{text} ":
            if stopping() or not self._press(_CHORDS[character]):
                return
            time.sleep(_STROKE_S)
            self.release()
            time.sleep(_STROKE_S)

    def release(self) -> None:
        while self._releases:
            self._write(self._releases[-1])
            self._releases.pop()

    def _press(self, chord: str) -> bool:
        for pressed in filter(any, _split_volume(report(chord)) if self._has_volume_report else [report(chord)]):
            self._releases.append(bytes(len(pressed)))
            if not self._write(pressed):
                return False
        return True

    def _write(self, pressed: bytes) -> bool:
        """Takes either report, which its length tells apart. False if no host is there to take it."""
        raise NotImplementedError


def report(chord: str) -> bytes:
    """From keys' names joined by `+`. Raises ValueError, which the settings' reader gives a line number."""
    usages = list(dict.fromkeys(map(_usage, chord.split("+"))))
    keys = [usage for usage in usages if usage < _FIRST_MODIFIER]
    if len(keys) > _MOST_KEYS:
        raise ValueError(f"{chord[:60]!r} has more than the {_MOST_KEYS} keys that can be down at once")
    modifiers = sum(1 << usage - _FIRST_MODIFIER for usage in usages if usage >= _FIRST_MODIFIER)
    return bytes([modifiers, 0, *keys]).ljust(len(RELEASED), b"\0")


def _split_volume(pressed: bytes) -> tuple[bytes, bytes]:
    """The keyboard's report without its volume keys, and the volume report that has them."""
    others = bytes(usage for usage in pressed[2:] if usage not in _VOLUME_BITS)
    volume = sum(_VOLUME_BITS.get(usage, 0) for usage in pressed[2:])
    return (pressed[:2] + others).ljust(len(RELEASED), b"\0"), bytes([volume])


def _usage(key: str) -> int:
    if (name := key_name(key)) not in _USAGES:
        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name[:30], _USAGES, n=1))
        raise ValueError(f"There is no key {key[:30]!r}.{hint} Use Linux's names, such as space, enter, left or ctrl+c")
    return _USAGES[name]
