"""Talks to a Cyton or Daisy with pyserial: the handshake of both drivers, and the stream of the second."""

import re
import time
from contextlib import suppress

from serial import Serial

from velle_device.sources import cyton_wire as wire
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

# A reset takes about a second.
_REPLY_S = 3.0
_END = re.escape(wire.END_OF_REPLY)
# Text before the mark tells a reply from samples that happen to hold it.
_REPLY = re.compile(rb"[\t-~]{12,}" + _END)
_CHANNEL_REPLY = re.compile(rb"(?is)channel number.{0,5}?([\x00-\x19])" + _END)
_STATUS_REPLY = re.compile(rb"(?i)system is (up|down)" + _END)
# Firmware 1 is the one whose greeting names no version.
_LATER_FIRMWARE = re.compile(rb"Firmware: v(?![01]\.)")
# OpenBCI's SDK page asks for more than 10 ms between the bytes of a command to firmware 1.
_BYTE_GAP_S = 0.015
# A board calls its dongle every 80 ms.
_RADIO_POLL_S = 0.1
_READ_BYTES = 4096


class NoBoardError(VelleError):
    """The dongle works, and says that it hears no board."""


class CytonControl:
    """The commands of a board that is not streaming, and those of its dongle."""

    def __init__(self, port: Serial) -> None:
        self.port = port
        self._confirms = True

    def stop(self) -> None:
        """A crash may have left the board streaming."""
        self.port.write(wire.STOP)
        deadline = time.monotonic() + _REPLY_S
        while len(self.port.read(_READ_BYTES)) >= wire.PACKET_BYTES and time.monotonic() < deadline:
            pass

    def reset(self, board: wire.Board) -> None:
        """Also checks that the board is of the kind that was asked for."""
        greeting = self._ask_board(wire.RESET)
        self._confirms = bool(_LATER_FIRMWARE.search(greeting))
        found = wire.DAISY if wire.DAISY_GREETING in greeting else wire.CYTON
        if found != board:
            fitted = "a Daisy fitted" if found == wire.DAISY else "no Daisy"
            raise VelleError(
                f"The board on {self.port.port} has {fitted}, so as a {board.name} its samples would be wrong. "
                f"Use the source {found.name}."
            )

    def set(self, command: bytes) -> None:
        if self._confirms:
            self._ask_board(command)
            return
        for byte in command:
            self.port.write(bytes([byte]))
            time.sleep(_BYTE_GAP_S)
        # What firmware 1 does say has no end mark, and is over once the line is quiet.
        self.port.read(_READ_BYTES)

    def tune(self, channel: int) -> None:
        """The dongle keeps its channel in flash memory, which wears, so it is written only when it differs."""
        if (now := self._radio_channel()) is None:
            raise VelleError(
                f"The dongle on {self.port.port} does not tell its radio channel. Check that its switch is at GPIO 6. "
                "With firmware 1, leave radio_channel out."
            )
        if now != channel:
            self._move_dongle(channel)

    def search_radio(self) -> tuple[int | None, int | None]:
        """The dongle's channel, and another on which a board answers. The dongle goes back to its own."""
        if (own := self._radio_channel()) is None:
            return None, None
        try:
            for channel in wire.RADIO_CHANNELS:
                if channel != own:
                    self._move_dongle(channel)
                    if (status := self._ask(wire.RADIO_STATUS, _STATUS_REPLY)) is None:
                        return None, None
                    if status[1].lower() == b"up":
                        return own, channel
            return own, None
        finally:
            self._move_dongle(own)

    def _radio_channel(self) -> int | None:
        reply = self._ask(wire.RADIO_GET, _CHANNEL_REPLY)
        return reply[1][0] if reply else None

    def _move_dongle(self, channel: int) -> None:
        self._ask(wire.RADIO_OVERRIDE + bytes([channel]), _CHANNEL_REPLY)
        time.sleep(_RADIO_POLL_S)

    def _ask_board(self, command: bytes) -> bytes:
        reply = self._ask(command, _REPLY)
        if reply is None:
            raise VelleError(
                f"No board answers on {self.port.port}. Check that it is switched on (to PC), charged and in range, "
                "and that the dongle's switch is at GPIO 6."
            )
        if wire.FAILURE in reply[0]:
            raise NoBoardError(
                f"No board answers on {self.port.port}. Check that it is switched on (to PC), charged and in range."
            )
        return reply[0]

    def _ask(self, command: bytes, reply: re.Pattern[bytes]) -> re.Match[bytes] | None:
        self.port.write(command)
        heard, deadline = b"", time.monotonic() + _REPLY_S
        while not (found := reply.search(heard)) and time.monotonic() < deadline:
            heard = heard[-512:] + self.port.read(self.port.in_waiting or 1)
        return found


class SerialStream:
    """The samples of a board, scaled as if its gain were the default."""

    def __init__(self, port: Serial, board: wire.Board) -> None:
        self._port = port
        self._decoder = wire.PacketDecoder(board)
        self._behind = False

    def start(self) -> None:
        self._port.write(wire.START)

    def pull(self) -> tuple[Array, wire.Counts]:
        """Waits only after a backlog, for more of it."""
        data = self._port.read(_READ_BYTES if self._behind else self._port.in_waiting)
        self._behind = len(data) > 3 * _READ_BYTES // 4
        return self._decoder.decode(data)

    def close(self) -> None:
        with suppress(OSError):
            self._port.write(wire.STOP)
