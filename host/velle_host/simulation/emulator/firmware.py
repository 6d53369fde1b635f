"""What the emulated board and its dongle do with a driver's commands, by OpenBCI's Cyton SDK page."""

import re
from collections.abc import Sequence

import numpy as np

from velle_device.sources import cyton_wire as wire
from velle_device.sources.settings import DEFAULT_GAIN, GAINS
from velle_shared.core.stage import Array

GOOD_CONTACT_OHM = 8000.0
# What a floating pin picks up, and the part of it that the bias passes to every other. Neither is a measured size.
_FLOATING_UV, _THROUGH_BIAS = 2000.0, 0.01
# The letters inside a command of several, such as a pin's, are not commands themselves.
_LENGTHS = {b"z": 5, b"x": 9}
_LEAD_OFF = re.compile(rb"z[%s]([01][01])Z" % wire.PIN_LETTERS)
_CHANNEL = re.compile(rb"x[%s](?P<off>[01])(?P<gain>[0-6])[0-7](?P<bias>[01])[01][01]X" % wire.PIN_LETTERS)


class Firmware:
    """The board. Version 1 names no version in its greeting, and ends no other reply with the mark."""

    def __init__(
        self, board: wire.Board, impedances_ohm: Sequence[float], version: int = 3, floating: bool = False
    ) -> None:
        self._board, self._version, self._floating = board, version, floating
        self._ohms = np.full(board.n_channels, GOOD_CONTACT_OHM)
        self._ohms[: len(impedances_ohm)] = impedances_ohm
        self._driven = np.zeros(board.n_channels, dtype=bool)
        self._set_defaults()
        self._random = np.random.default_rng(0)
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
        if command == wire.START:
            self.streaming, self.n_samples = True, 0
        elif command == wire.STOP:
            self.streaming = False
        elif command == wire.RESET:
            self.streaming, self._driven[:] = False, False
            self._set_defaults()
            return self._greeting()
        elif (reply := self._set(command)) and not self.streaming:
            return reply + (b"\r\n" if self._version == 1 else wire.END_OF_REPLY)
        return b""

    def on_pins(self, samples_uv: Array) -> Array:
        """What the converter makes of these electrodes: a row for every pin, scaled as if its gain were the default."""
        n_worn, n_samples = samples_uv.shape
        pins_uv = np.pad(samples_uv, ((0, self._board.n_channels - n_worn), (0, 0))).astype(float)
        if self._floating:
            pins_uv[n_worn:] = self._random.normal(0, _FLOATING_UV, pins_uv[n_worn:].shape)
            pins_uv[:n_worn] += _THROUGH_BIAS * self._in_bias[n_worn:] @ pins_uv[n_worn:]
        if self._driven.any():
            time_s = (self.n_samples + np.arange(n_samples)) / self._board.rate_hz
            peaks_uv = self._driven * (self._ohms + wire.SERIES_OHM) * wire.LEAD_OFF_UA
            pins_uv += peaks_uv[:, None] * np.sin(2 * np.pi * wire.LEAD_OFF_HZ * time_s)
        pins_uv *= self._gains[:, None] / DEFAULT_GAIN
        pins_uv[self._gains == 0] = 0
        pins_uv[:, ~np.isfinite(samples_uv).any(axis=0)] = np.nan
        return pins_uv

    def _set_defaults(self) -> None:
        # A gain of 0 stands for a pin that is off.
        self._gains = np.full(self._board.n_channels, DEFAULT_GAIN)
        self._in_bias = np.ones(self._board.n_channels, dtype=bool)

    def _set(self, command: bytes) -> bytes:
        if command == wire.DEFAULTS:
            self._set_defaults()
            return b"updating channel settings to default"
        row = wire.PIN_LETTERS.find(command[1:2])
        if row < self._board.n_channels and (found := _LEAD_OFF.fullmatch(command)):
            self._driven[row] = found[1] != b"00"
            return b"Success: Lead off set for %d" % (row + 1)
        if row < self._board.n_channels and (found := _CHANNEL.fullmatch(command)):
            self._gains[row] = 0 if int(found["off"]) else GAINS[int(found["gain"])]
            self._in_bias[row] = int(found["bias"])
            return b"Success: Channel set for %d" % (row + 1)
        return b""

    def _greeting(self) -> bytes:
        chips = [b"On Board", wire.DAISY_GREETING][: self._board.packets_per_sample]
        lines = [b"OpenBCI V3 8-16 channel", *(chip + b" ADS1299 Device ID: 0x3E" for chip in chips)]
        version = [] if self._version == 1 else [b"Firmware: v3.1.2"]
        return b"\n".join([*lines, b"LIS3DH Device ID: 0x33", *version, wire.END_OF_REPLY])


class Dongle:
    """The radio between the driver and the board. It starts on channel 1. With firmware 1 it never speaks itself."""

    def __init__(self, board_channel: int, version: int) -> None:
        self._channel, self._board_channel, self._version = 1, board_channel, version
        self._command = b""

    @property
    def tuned(self) -> bool:
        return self._channel == self._board_channel

    def obey(self, byte: bytes, in_range: bool) -> bytes | None:
        """Takes one byte, and gives the dongle's own reply, or None if the byte goes on to the board."""
        linked = in_range and self.tuned
        if self._version == 1:
            return None if linked else b""
        command, self._command = self._command + byte, b""
        if command in (wire.RADIO_OVERRIDE[:1], wire.RADIO_OVERRIDE):
            self._command = command
            return b""
        if command.startswith(wire.RADIO_OVERRIDE):
            self._channel = byte[0]
            reply = b"Success: Host override - Channel number: %c" % self._channel
        elif command == wire.RADIO_GET:
            who = b"Success: Host and Device" if linked else b"Failure: Host"
            reply = b"%s on Channel number: %c" % (who, self._channel)
        elif command == wire.RADIO_STATUS:
            reply = b"Success: System is Up" if linked else b"Failure: System is Down"
        elif command == wire.RESET and not linked:
            reply = b"Failure: Communications timeout - Device failed to poll Host"
        else:
            return None if linked and command == byte else b""
        return reply + wire.END_OF_REPLY
