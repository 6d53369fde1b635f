"""What the runtime tells the world: one JSON object a line, each with its `type`."""

from typing import Literal

from msgspec import Struct

from velle_shared.pipeline import Command


class State(Struct, frozen=True, tag="state"):
    t: float
    state: Literal["warming_up", "listening", "bad_signal", "stopped"]


class Quality(Struct, frozen=True, tag="quality"):
    t: float
    bad: dict[str, str]
    """The fault of each electrode that has one."""


Message = Command | State | Quality
