"""`conversation.json`: a call and a pause, which must outlast a restart."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from velle_device.communication.page_sets.page_set import MOST_CHARACTERS
from velle_device.storage.home import read_if_there, remember

LIVE_FILE = "conversation.json"
REPLAY_FILE = "conversation-replay.json"
"""A replay must never ring or pause the wearer's own device."""


class Standing(Struct, frozen=True):
    """What stands until someone ends it."""

    call: str | None = None
    paused: bool = False
    pause_left_s: Annotated[float, Meta(gt=0)] | None = None
    """A Pi has no clock that runs while it is off, so the time that is left goes on after the restart."""


class StandingFile:
    """It is written at once, for the power may go at any moment, but only when it has changed by a minute or more."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._written = path, _outline(Standing())

    def load(self) -> Standing:
        """A damaged file is no call and no pause."""
        standing = Standing()
        if self._path:
            with suppress(ValueError, RecursionError):
                standing = msgspec.json.decode(read_if_there(self._path, 10 * MOST_CHARACTERS) or b"", type=Standing)
        self._written = _outline(standing)
        return standing

    def save(self, standing: Standing) -> None:
        if self._path is None or _outline(standing) == self._written:
            return
        self._written = _outline(standing)
        remember(self._path, msgspec.json.encode(standing))


def _outline(standing: Standing) -> tuple[object, ...]:
    return standing.call, standing.paused, math.ceil((standing.pause_left_s or 0) / 60)
