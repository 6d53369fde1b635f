"""The bytes that an OpenBCI Cyton sends."""

from dataclasses import dataclass

import numpy as np

from velle_shared.stage import Array

PACKET_BYTES = 33
# 4.5 V over 24 signed bits, at the default gain of 24.
UV_PER_COUNT = 4.5e6 / (2**23 - 1) / 24


@dataclass(frozen=True)
class Board:
    name: str
    n_channels: int
    rate_hz: int

    @property
    def packets_per_sample(self) -> int:
        return self.n_channels // 8

    @property
    def greeting(self) -> bytes:
        daisy = b"On Daisy ADS1299 Device ID: 0x3E\n" if self.n_channels == 16 else b""
        return (
            b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n"
            + daisy
            + b"LIS3DH Device ID: 0x33\nFirmware: v3.1.2\n$$$"
        )


CYTON = Board("cyton", 8, 250)
DAISY = Board("daisy", 16, 125)


def encode_packets(samples_uv: Array, board: Board, first_sample: int) -> bytes:
    """Packets for `(board.n_channels, samples)`. A sample with a NaN in it is lost on the way."""
    counts = np.rint(np.nan_to_num(samples_uv) / UV_PER_COUNT).clip(-(2**23), 2**23 - 1).astype(">i4")
    # A Daisy's sample is an even packet of channels 9 to 16, then an odd one of 1 to 8.
    rows = counts.T.reshape(-1, board.packets_per_sample, 8)[:, ::-1].reshape(-1, 8)
    packets = np.zeros((len(rows), PACKET_BYTES), dtype=np.uint8)
    packets[:, 0], packets[:, -1] = 0xA0, 0xC0
    packets[:, 1] = (first_sample * board.packets_per_sample + np.arange(len(rows))) % 256
    packets[:, 2:26] = np.ascontiguousarray(rows).view(np.uint8).reshape(-1, 8, 4)[:, :, 1:].reshape(-1, 24)
    return packets[np.repeat(~np.isnan(samples_uv).any(axis=0), board.packets_per_sample)].tobytes()
