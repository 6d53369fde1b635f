"""What the runtime prints: one JSON object a line, each with its `type` and `t`, in seconds of signal.

Commands are `velle_shared.Command`, and the phrase board adds its own.
"""

from typing import Literal

from msgspec import Struct

StateName = Literal["no_model", "warming_up", "listening", "bad_signal", "paused", "calibrating", "stopped"]
VoiceTest = Literal["saying", "said", "failed"]
CallState = Literal["raised", "acknowledged", "cancelled"]


class State(Struct, frozen=True, tag="state"):
    """The device's state has changed."""

    t: float
    state: StateName


class Quality(Struct, frozen=True, tag="quality"):
    """An electrode has gone bad, or come back."""

    t: float
    bad: dict[str, str]
    """The fault of each electrode that has one."""


class Link(Struct, frozen=True, tag="link"):
    """The connection to the board has changed."""

    t: float
    link: str
    driver: str


class Models(Struct, frozen=True, tag="models"):
    """The running models have changed."""

    t: float
    decoders: tuple[str, ...]
    commands: tuple[str, ...]


class Problem(Struct, frozen=True, tag="problem"):
    """A part of the device has failed, or with no `message` is well again."""

    t: float
    part: str
    message: str | None


class Call(Struct, frozen=True, tag="call"):
    """The wearer has called for help, or the call has ended. Its repeats print nothing."""

    t: float
    state: CallState
    text: str


class Unheard(Struct, frozen=True, tag="unheard"):
    """The voice could not say a phrase that a `speech` line had given."""

    t: float
    text: str


class Said(Struct, frozen=True):
    """The wearer's last phrase, and whether the voice got to the end of it."""

    text: str
    state: Literal["saying", "said", "unheard"]
