"""What the host and `velle-device remote` say to each other over SSH.

The request is one line of JSON, and a flash's bundle follows it. Each reply is `MARK` and a line of JSON, and a
recording's bytes follow theirs. So no name or path is ever on a command line, where a shell would read it.
"""

from typing import Annotated

from msgspec import Meta, Struct

from velle_device.store.model_list import Entry

VERSION = 1
# A login script may print before the first reply.
MARK = b"velle-reply "


class Flash(Struct, frozen=True, tag="flash"):
    """Asks the device to install the bundle that follows."""

    version: int
    home: str
    """Empty for the device's default."""
    name: str


class Pull(Struct, frozen=True, tag="pull"):
    """Asks for the recordings that the host lacks."""

    version: int
    home: str
    have: frozenset[str]
    """The SHA-256 of each recording that the host has."""


class Flashed(Struct, frozen=True, tag="flashed"):
    """The bundle is installed."""

    home: str
    model: Entry
    running: bool
    """A device runs from that home, so it takes the model now."""
    problem: str | None = None
    """Why the running device can't use it, such as an electrode that is on no pin."""


class Sending(Struct, frozen=True, tag="sending"):
    """A recording's bytes follow."""

    name: str
    n_bytes: Annotated[int, Meta(ge=0)]
    sha256: str


class Skipped(Struct, frozen=True, tag="skipped"):
    """A recording is not sent."""

    name: str
    growing: bool
    """It is still being recorded. Otherwise the host has it."""


class Done(Struct, frozen=True, tag="done"):
    """The last reply to a request that was met."""


class Refused(Struct, frozen=True, tag="refused"):
    """The last reply to a request that was not."""

    message: str


Request = Flash | Pull
Reply = Flashed | Sending | Skipped | Done | Refused
