"""The quality watch: which electrodes can't be trusted, and why."""

from enum import StrEnum

import numpy as np

from velle_shared.stage import Array


class Fault(StrEnum):
    GAP = "gap"
    RAILED = "railed"
    FLAT = "flat"
    SPIKE = "spike"


# A Cyton's rails are at 187,500 uV, and it stops being linear a little before them.
RAIL_UV = 170_000.0
# An amplifier's own noise spans more than this in any step.
FLAT_UV = 0.1
# No body signal spans this much in a step: it is a flipped bit or a pulled lead.
SPIKE_UV = 20_000.0


class QualityWatch:
    """Judges each raw step, at the source's own rate."""

    def __init__(self, n_channels: int, rate_hz: float) -> None:
        self._n_channels = n_channels

    def process(self, step_uv: Array) -> dict[int, Fault]:
        """The fault of each channel that has one. Lost samples arrive as NaN."""
        faults = {}
        lows, highs = step_uv.min(axis=1).tolist(), step_uv.max(axis=1).tolist()
        for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if FLAT_UV < high - low < SPIKE_UV and low > -RAIL_UV and high < RAIL_UV:
                continue
            if not np.isfinite(high - low):
                faults[row] = Fault.GAP
            elif high - low >= SPIKE_UV:
                faults[row] = Fault.SPIKE
            else:
                faults[row] = Fault.RAILED if max(high, -low) >= RAIL_UV else Fault.FLAT
        return faults
