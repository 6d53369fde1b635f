"""The bytes that an OpenBCI Cyton sends and obeys, for the driver and the emulator alike.

A packet is 0xA0, a counter, eight signed 24-bit big-endian samples, six auxiliary bytes, and an end byte from 0xC0
to 0xCF. With a Daisy, a sample is an even packet of pins 9 to 16 and then an odd one of pins 1 to 8.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from velle_device.sources.settings import DEFAULT_GAIN, GAINS
from velle_shared.core.stage import Array

BAUD = 115_200
PACKET_BYTES = 33
COUNTER_BYTE = 1
SAMPLE_BYTES = slice(2, 26)
N_COUNTS = 256
# 4.5 V over 24 signed bits. Packets are coded and decoded here as if the gain were the default.
RAIL_UV = 4.5e6 / DEFAULT_GAIN
UV_PER_COUNT = RAIL_UV / (2**23 - 1)

START, STOP, RESET, DEFAULTS = b"b", b"s", b"v", b"d"
END_OF_REPLY = b"$$$"
DAISY_GREETING = b"On Daisy"
FAILURE = b"Failure"
PIN_LETTERS = b"12345678QWERTYUI"

# The dongle answers these itself, from firmware 2 on. An override is followed by a channel, and moves only the dongle.
RADIO_GET, RADIO_OVERRIDE, RADIO_STATUS = b"\xf0\x00", b"\xf0\x02", b"\xf0\x07"
RADIO_CHANNELS = range(1, 26)

# In lead-off mode the board drives this current through a series resistor and the electrode.
LEAD_OFF_HZ = 31.25
LEAD_OFF_UA = 0.006
SERIES_OHM = 2200.0

_PACKET = re.compile(rb"\xa0.{31}[\xc0-\xcf]", re.DOTALL)

Counts = NDArray[np.int64]
Packets = NDArray[np.uint8]


@dataclass(frozen=True)
class Board:
    """A Cyton alone, or with its Daisy."""

    name: str
    n_channels: int
    rate_hz: int

    @property
    def packets_per_sample(self) -> int:
        return self.n_channels // 8


CYTON = Board("cyton", 8, 250)
DAISY = Board("daisy", 16, 125)


def channel_command(row: int, on: bool, gain: int) -> bytes:
    """A pin that is on measures against SRB2 and feeds the bias. One that is off is shorted, and leaves both."""
    return b"x%c%d%d%sX" % (PIN_LETTERS[row], not on, GAINS.index(gain), b"0110" if on else b"1000")


def lead_off_command(row: int, on: bool) -> bytes:
    """Drives the N input, where an EEG electrode goes: the P inputs are joined to the reference."""
    return b"z%c0%dZ" % (PIN_LETTERS[row], on)


def encode_packets(samples_uv: Array, board: Board, first_sample: int) -> Packets:
    """From `(board.n_channels, samples)` to `(samples, packets_per_sample, 33)`."""
    counts = np.rint(samples_uv / UV_PER_COUNT).clip(-(2**23), 2**23 - 1).astype(">i4")
    rows = counts.T.reshape(-1, board.packets_per_sample, 8)[:, ::-1].reshape(-1, 8)
    packets = np.zeros((len(rows), PACKET_BYTES), dtype=np.uint8)
    packets[:, 0], packets[:, -1] = 0xA0, 0xC0
    packets[:, COUNTER_BYTE] = (first_sample * board.packets_per_sample + np.arange(len(rows))) % N_COUNTS
    packets[:, SAMPLE_BYTES] = np.ascontiguousarray(rows).view(np.uint8).reshape(-1, 8, 4)[:, :, 1:].reshape(-1, 24)
    return packets.reshape(-1, board.packets_per_sample, PACKET_BYTES)


class PacketDecoder:
    """Finds whole samples in a stream of bytes, however it is split, and skips all else."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._unread = b""

    def decode(self, data: bytes) -> tuple[Array, Counts]:
        """Gives `(channels, samples)` in microvolts, and the counter of each sample's first packet."""
        data = self._unread + data
        found = _PACKET.findall(data)
        end = data.rindex(found[-1]) + PACKET_BYTES if found else 0
        self._unread = data[max(end, len(data) - PACKET_BYTES + 1) :]
        if not found:
            return np.empty((self._board.n_channels, 0)), np.empty(0, np.int64)
        packets = b"".join(found)
        counts = np.array(list(packets[COUNTER_BYTE::PACKET_BYTES]))
        # Each sample is read with the byte after it, which a shift that keeps the sign then drops.
        words = np.ndarray((8, len(found)), ">i4", packets, SAMPLE_BYTES.start, (3, PACKET_BYTES))
        samples_uv = (words >> 8) * UV_PER_COUNT
        if self._board.packets_per_sample == 1:
            return samples_uv, counts
        if counts[-1] % 2 == 0:
            self._unread = found[-1] + self._unread
        firsts = np.flatnonzero((counts[:-1] % 2 == 0) & (counts[1:] == counts[:-1] + 1))
        return np.vstack([samples_uv[:, firsts + 1], samples_uv[:, firsts]]), counts[firsts]
