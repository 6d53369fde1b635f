"""A Lab Streaming Layer marker for each command, for recording beside other streams."""

import socket
import time
from typing import ClassVar

from msgspec import Struct

from velle_device.outputs.output import STALE_S, Library, Text
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command


class LslSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="lsl"):
    """A stream of markers."""

    stream: Text = "Velle"
    commands: tuple[str, ...] = ()

    library: ClassVar[Library | None] = Library("pylsl", "lsl")
    hold_s: ClassVar[None] = None

    @property
    def name(self) -> str:
        return f"lsl {self.stream}"

    @property
    def labels(self) -> tuple[str, ...]:
        return self.commands

    def open(self) -> "LslOutput":
        return LslOutput(self)


class LslOutput:
    """An outlet whose markers carry the time of the decision."""

    def __init__(self, settings: LslSettings) -> None:
        try:
            import pylsl
        except (RuntimeError, OSError) as error:
            raise VelleError("pylsl can't load liblsl. Install liblsl, and set PYLSL_LIB to its path.") from error

        # By its source's id, an inlet finds the stream again after the device restarts.
        source = f"velle {socket.gethostname()} {settings.stream}"
        info = pylsl.StreamInfo(settings.stream, "Markers", 1, pylsl.IRREGULAR_RATE, pylsl.cf_string, source)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=1)
        self._clock_offset_s = pylsl.local_clock() - time.monotonic()

    def send(self, command: Command, stale_at_s: float) -> None:
        decided_s = stale_at_s - STALE_S
        self._outlet.push_sample([command.label], decided_s + self._clock_offset_s)

    def release(self) -> None:
        pass

    def check(self) -> None:
        pass

    def close(self) -> None:
        del self._outlet
