"""A key press for each command, from a virtual keyboard that every program on this machine sees."""

from difflib import get_close_matches
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from velle_device.outputs.output import HoldSeconds, Library, Text
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

_SHORT_NAMES = {"ctrl": "leftctrl", "alt": "leftalt", "shift": "leftshift", "meta": "leftmeta"}
# udev calls a device a keyboard only if it has all the keys from Esc to S.
_KEYBOARD_CODES = range(1, 32)


class KeysSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="keys"):
    """The key, or keys joined by `+`, for each label."""

    keys: Annotated[dict[str, Text], Meta(min_length=1)]
    hold_s: HoldSeconds = 0.1

    library: ClassVar[Library | None] = Library("evdev", "keys")

    @property
    def name(self) -> str:
        return "keys"

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.keys)

    def open(self) -> "KeysOutput":
        return KeysOutput(self)


class KeysOutput:
    """A uinput keyboard."""

    def __init__(self, settings: KeysSettings) -> None:
        import evdev

        self._kind = evdev.ecodes.EV_KEY
        self._chords = {label: [_code(key) for key in chord.split("+")] for label, chord in settings.keys.items()}
        self._down: list[int] = []
        codes = sorted(set(_KEYBOARD_CODES).union(*self._chords.values()))
        try:
            self._keyboard = evdev.UInput({self._kind: codes}, name="Velle")
        except (evdev.UInputError, OSError) as error:
            raise VelleError(
                "Can't open /dev/uinput. Load the module uinput and let the group input write to it: "
                "docs/outputs.md has the commands."
            ) from error

    def send(self, command: Command, stale_at_s: float) -> None:
        for code in self._chords[command.label]:
            self._down.append(code)
            self._write(code, 1)

    def release(self) -> None:
        while self._down:
            self._write(self._down.pop(), 0)

    def check(self) -> None:
        pass

    def close(self) -> None:
        self._keyboard.close()

    def _write(self, code: int, state: int) -> None:
        self._keyboard.write(self._kind, code, state)
        self._keyboard.syn()


def key_name(key: str) -> str:
    """Takes Linux's name for a key, such as KEY_SPACE, in any case and with or without KEY_."""
    name = key.strip().lower().removeprefix("key_")
    return _SHORT_NAMES.get(name, name)


def _code(key: str) -> int:
    from evdev.ecodes import ecodes

    codes = {name[4:].lower(): code for name, code in ecodes.items() if name.startswith("KEY_")}
    name = key_name(key)
    if name not in codes or name in ("max", "cnt", "reserved"):
        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, set(codes) - {name}, n=1))
        raise VelleError(f"There is no key {key!r}.{hint} Use Linux's names, such as space, enter, left or ctrl+c.")
    return codes[name]
