"""One line of text for each command on a serial port, for an Arduino."""

import os
import time
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from velle_device.outputs.output import STALE_S, Library, Text
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command


class SerialSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="serial"):
    """A serial port."""

    port: Text
    baud: Annotated[int, Meta(ge=300, le=4_000_000)] = 9600
    commands: tuple[str, ...] = ()

    library: ClassVar[Library | None] = None
    hold_s: ClassVar[None] = None

    @property
    def name(self) -> str:
        return f"serial {self.port}"

    @property
    def labels(self) -> tuple[str, ...]:
        return self.commands

    def open(self) -> "SerialOutput":
        return SerialOutput(self)


class SerialOutput:
    """An open port, which no other program may share."""

    def __init__(self, settings: SerialSettings) -> None:
        import serial

        try:
            self._port = serial.Serial(settings.port, settings.baud, timeout=0, write_timeout=STALE_S, exclusive=True)
        except serial.SerialException as error:
            reason = os.strerror(error.errno) if error.errno else "it is not a serial port"
            raise VelleError(
                f"Can't open {settings.port}: {reason}. Plug it in, check `port`, and be in the group dialout."
            ) from error

    def send(self, command: Command, stale_at_s: float) -> None:
        self._port.write(" ".join(command.label.splitlines()).encode() + b"\n")
        # A board that hangs leaves the line in the driver's buffer, and would take it whenever it woke.
        while self._port.out_waiting:
            if time.monotonic() > stale_at_s:
                raise VelleError("It takes no more data. Reset the board, and check `baud`.")
            time.sleep(0.01)

    def release(self) -> None:
        pass

    def check(self) -> None:
        # Reading finds an unplugged board, and keeps a sketch that prints from waiting on a full buffer.
        self._port.read(4096)

    def close(self) -> None:
        try:
            if self._port.out_waiting:
                self._port.reset_output_buffer()
        finally:
            self._port.close()
