"""The faults that the emulator can produce, and what each does to the packets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from velle_device.sources import cyton_wire as wire
from velle_shared.core.stage import Array

Kind = Literal["lose-packets", "garbage", "flip-bit", "stall", "unplug", "electrode-off"]
OUTAGES = ("stall", "unplug")

# While packets are being lost or garbled, so it goes with this share of the samples, and always with the first.
_SHARE_HIT = 0.3
_MOST_GARBAGE_BYTES = 40


@dataclass(frozen=True)
class Fault:
    """Starts `at_s` seconds into the signal. A stall or an unplugging lasts `for_s` of real time at any speed."""

    kind: Kind
    at_s: float
    for_s: float = 2.0
    pin: int = 1
    """Of an electrode that falls off, or of a flipped bit. There, 0 stands for the packet counter."""
    bit: int = 22
    """The one that is flipped. Bit 0 is worth 0.022 uV."""

    def span(self, rate_hz: float) -> range:
        """The samples that it strikes."""
        first = round(self.at_s * rate_hz)
        return range(first, first + (1 if self.kind == "flip-bit" else math.ceil(self.for_s * rate_hz)))


class Mishaps:
    """Turns samples into bytes, with the faults that are due. The same faults always do the same damage."""

    def __init__(self, faults: Sequence[Fault], board: wire.Board) -> None:
        self._board = board
        self._spans = [(fault, fault.span(board.rate_hz)) for fault in faults if fault.kind not in OUTAGES]

    def encode(self, pins_uv: Array, position: int, first_count: int) -> bytes:
        """`position` is the place of the first sample in the whole signal. A sample that is all NaN is lost."""
        end = position + pins_uv.shape[1]
        due = [
            (fault, span, range(max(span.start, position) - position, min(span.stop, end) - position))
            for fault, span in self._spans
            if span.start < end and span.stop > position
        ]
        kept = np.isfinite(pins_uv).any(axis=0)
        pins_uv = np.where(np.isfinite(pins_uv), pins_uv, wire.RAIL_UV)
        for fault, _, columns in due:
            if fault.kind == "electrode-off":
                pins_uv[fault.pin - 1, columns] = wire.RAIL_UV
        packets = wire.encode_packets(pins_uv, self._board, first_count)
        if not due:
            return packets[kept].tobytes()
        sent = [sample.tobytes() if is_kept else b"" for sample, is_kept in zip(packets, np.ravel(kept), strict=True)]
        for fault, span, columns in due:
            for column in columns if fault.kind != "electrode-off" else ():
                if sent[column]:
                    sent[column] = self._damage(sent[column], fault, position + column, position + column == span.start)
        return b"".join(sent)

    def _damage(self, sample: bytes, fault: Fault, position: int, is_first: bool) -> bytes:
        if fault.kind == "flip-bit":
            packet, slot = divmod(fault.pin - 1, 8)
            place = (self._board.packets_per_sample - 1 - packet) * wire.PACKET_BYTES
            place = place + wire.SAMPLE_BYTES.start + 3 * slot + 2 - fault.bit // 8 if fault.pin else wire.COUNTER_BYTE
            return sample[:place] + bytes([sample[place] ^ 1 << fault.bit % 8]) + sample[place + 1 :]
        random = np.random.default_rng(position)
        if random.random() > _SHARE_HIT and not is_first:
            return sample
        if fault.kind == "lose-packets":
            # Of a Daisy's pair, either or both.
            return (b"", sample[: -wire.PACKET_BYTES], sample[wire.PACKET_BYTES :])[random.integers(3)]
        place = int(random.integers(1, len(sample)))
        return sample[:place] + random.bytes(int(random.integers(1, _MOST_GARBAGE_BYTES))) + sample[place:]
