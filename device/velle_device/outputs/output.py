"""What every output offers. Each call is made on the output's own thread, so it may take its time."""

import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple, Protocol, runtime_checkable

from msgspec import Meta, Struct

from velle_device.core.messages import CallState
from velle_shared.pipeline import Command

STALE_S = 0.5
"""A command that could not be delivered within this time is dropped: the wearer has moved on."""
PAIRING_S = 120.0
CALL, TEST = "call", "test"
"""The labels of a raised call and of a carer's test, which a table may name as it would a command."""

HoldSeconds = Annotated[float, Meta(gt=0, le=60)]
Port = Annotated[int, Meta(ge=1, le=65535)]
Text = Annotated[str, Meta(min_length=1)]


class Library(NamedTuple):
    """The module that an output imports, and the extra that installs it."""

    module: str
    extra: str


class Phrase(Struct, frozen=True, tag="phrase"):
    """Something that the wearer said."""

    t: float
    text: str


class Call(Struct, frozen=True, tag="call"):
    """The latest change in the wearer's call for help."""

    t: float
    state: CallState


class Pairing:
    """The short time in which a new Bluetooth host may bond. It shuts early once one has."""

    _until_s = 0.0

    @property
    def left_s(self) -> float:
        return max(self._until_s - time.monotonic(), 0.0)

    def open(self) -> None:
        self._until_s = time.monotonic() + PAIRING_S

    def shut(self) -> None:
        self._until_s = 0.0


class DeviceState(NamedTuple):
    """What stays true until it changes. Unlike a command it is never stale, so each new connection is told it."""

    labels: tuple[str, ...]
    """Those that the output can be sent."""
    call: Call | None
    pairing: Pairing
    home: Path | None


class Output(Protocol):
    """An open connection. Any error from it means that it is dead: it is closed, and another is opened."""

    def send(self, command: Command, stale_at_s: float) -> None:
        """Delivers the command before that time on the monotonic clock, or else never."""

    def release(self) -> None:
        """Lets go of whatever `send` holds."""

    def check(self) -> str | None:
        """Called several times a second. It raises if the connection is lost, and gives any trouble short of that."""

    def close(self) -> None: ...


@runtime_checkable
class TakesPhrases(Protocol):
    """An output that also passes on what the wearer says."""

    def say(self, phrase: Phrase, stopping: Callable[[], bool]) -> None:
        """Returns soon once `stopping` is true."""


@runtime_checkable
class TakesState(Protocol):
    """An output that also follows the device's state."""

    def follow(self, state: DeviceState) -> None: ...


class Settings(Protocol):
    """One `[[outputs]]` table."""

    library: ClassVar[Library | None]

    @property
    def name(self) -> str: ...

    @property
    def labels(self) -> Collection[str]:
        """The commands that it takes. With none, it takes all."""

    @property
    def hold_s(self) -> float | None:
        """How long after `send` comes `release`, for an output that holds something."""

    def open(self) -> Output: ...
