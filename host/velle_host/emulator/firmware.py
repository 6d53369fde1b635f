"""What the emulated board does with a driver's commands."""

import re
from collections.abc import Sequence

import numpy as np

from velle_device.sources import cyton_wire as wire
from velle_host.emulator.replies import greeting
from velle_shared.stage import Array

GOOD_CONTACT_OHM = 8000.0
# The letters inside a command of several, such as a pin's, are not commands themselves.
_LENGTHS = {b"z": 5, b"x": 9}
_LEAD_OFF = re.compile(rb"z([%s])([01][01])Z" % wire.PIN_LETTERS)


class Firmware:
    def __init__(self, board: wire.Board, impedances_ohm: Sequence[float]) -> None:
        self._board = board
        self._ohms = np.full(board.n_channels, GOOD_CONTACT_OHM)
        self._ohms[: len(impedances_ohm)] = impedances_ohm
        self._driven = np.zeros(board.n_channels, dtype=bool)
        self._command = b""
        self.streaming = False
        self.n_samples = 0
        """Since the stream was started."""

    def obey(self, byte: bytes) -> bytes:
        """Takes one byte, and gives the reply. A streaming board gives none."""
        self._command += byte
        if len(self._command) < _LENGTHS.get(self._command[:1], 1):
            return b""
        command, self._command = self._command, b""
        reply = b""
        if command == wire.START:
            self.streaming, self.n_samples = True, 0
        elif command == wire.STOP:
            self.streaming = False
        elif command == wire.RESET:
            self.streaming, self._driven[:], reply = False, False, greeting(self._board)
        elif command == wire.DEFAULTS:
            reply = b"updating channel settings to default" + wire.END_OF_REPLY
        elif (found := _LEAD_OFF.fullmatch(command)) and (row := wire.PIN_LETTERS.index(found[1])) < len(self._driven):
            self._driven[row] = found[2] != b"00"
            reply = b"Success: Lead off set for %d" % (row + 1) + wire.END_OF_REPLY
        return b"" if self.streaming else reply

    def on_pins(self, samples_uv: Array) -> Array:
        """What the amplifier sees of these electrodes: a row for every pin, with the tone of lead-off mode."""
        pins_uv = np.pad(samples_uv, ((0, self._board.n_channels - len(samples_uv)), (0, 0))).astype(float)
        if self._driven.any():
            time_s = (self.n_samples + np.arange(pins_uv.shape[1])) / self._board.rate_hz
            peaks_uv = self._driven * (self._ohms + wire.SERIES_OHM) * wire.LEAD_OFF_UA
            pins_uv += peaks_uv[:, None] * np.sin(2 * np.pi * wire.LEAD_OFF_HZ * time_s)
        return pins_uv
