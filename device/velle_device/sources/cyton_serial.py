"""Talks to a Cyton or Daisy with pyserial: the handshake of both drivers, and the stream of the second."""

import re
import time
from contextlib import suppress

from serial import Serial

from velle_device.sources import cyton_wire as wire
from velle_device.sources.receiver import POLL_S
from velle_shared.errors import VelleError
from velle_shared.stage import Array

# A reset takes about a second.
_REPLY_S = 3.0
# Text before the mark tells a reply from samples that happen to hold it.
_REPLY = re.compile(rb"[\t-~]{12,}" + re.escape(wire.END_OF_REPLY))
_READ_BYTES = 4096


def greet(port: Serial, board: wire.Board) -> None:
    """Stops a board that was left streaming, resets it, and checks that it is of the kind that was asked for."""
    port.write(wire.STOP)
    deadline = time.monotonic() + _REPLY_S
    while len(port.read(_READ_BYTES)) >= wire.PACKET_BYTES and time.monotonic() < deadline:
        pass
    found = wire.DAISY if wire.DAISY_GREETING in ask(port, wire.RESET) else wire.CYTON
    if found != board:
        fitted = "a Daisy fitted" if found == wire.DAISY else "no Daisy"
        raise VelleError(
            f"The board on {port.port} has {fitted}, so as a {board.name} its samples would be wrong. "
            f"Use the source {found.name}."
        )


def ask(port: Serial, command: bytes) -> bytes:
    """The reply of a board that is not streaming."""
    port.write(command)
    heard, deadline = b"", time.monotonic() + _REPLY_S
    while not (reply := _REPLY.search(heard)) and time.monotonic() < deadline:
        heard = heard[-512:] + port.read(port.in_waiting or 1)
    if reply is None or wire.FAILURE in reply[0]:
        raise VelleError(
            f"No board answers on {port.port}. Check that it is switched on (to PC), charged and in range, "
            "and that the dongle's switch is at GPIO 6."
        )
    return reply[0]


class SerialStream:
    def __init__(self, port: Serial, board: wire.Board) -> None:
        self._port = port
        self._decoder = wire.PacketDecoder(board)
        self._behind = False
        port.write(wire.START)

    def pull(self) -> tuple[Array, wire.Counts]:
        # Waking for each packet would cost more than all the decoding. Only a backlog is read without a rest.
        if not self._behind:
            time.sleep(POLL_S)
        data = self._port.read(_READ_BYTES if self._behind else self._port.in_waiting)
        self._behind = len(data) > _READ_BYTES // 2
        return self._decoder.decode(data)

    def close(self) -> None:
        with suppress(OSError):
            self._port.write(wire.STOP)
