"""The quality watch: which electrodes can't be trusted, and why."""

import math
from enum import StrEnum

from velle_shared.quality.hum import LEAST_HUM_UV, HumWatch
from velle_shared.stage import Array


class Fault(StrEnum):
    GAP = "gap"
    RAILED = "railed"
    FLAT = "flat"
    SPIKE = "spike"
    HUM = "hum"


# A Cyton's rails are at 187,500 uV, and it stops being linear a little before them.
RAIL_UV = 170_000.0
# A dead input's own noise spans about 0.4 uV in a step, and the faintest real EEG about 2 uV.
FLAT_UV = 0.8
# No body signal spans this much in a step: it is a flipped bit or a pulled lead.
SPIKE_UV = 20_000.0
# Hum comes and goes slowly, and looking for it costs more than all the rest.
_STEPS_PER_HUM_LOOK = 2


class QualityWatch:
    """Judges each raw step, at the source's own rate."""

    def __init__(self, n_channels: int, rate_hz: float) -> None:
        self._hum = HumWatch(n_channels, rate_hz)
        self._n_steps = 0

    def process(self, step_uv: Array) -> dict[int, Fault]:
        """The fault of each channel that has one. Lost samples arrive as NaN."""
        faults = {}
        may_hum = not self._hum.idle
        lows, highs = step_uv.min(axis=1).tolist(), step_uv.max(axis=1).tolist()
        for row, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if high - low > LEAST_HUM_UV:
                may_hum = True
            if not (FLAT_UV < high - low < SPIKE_UV and low > -RAIL_UV and high < RAIL_UV):
                faults[row] = _name_fault(low, high)
        self._n_steps += 1
        if may_hum and self._n_steps % _STEPS_PER_HUM_LOOK == 0:
            self._hum.look(_without_dead(step_uv, faults) if faults else step_uv)
        for row in self._hum.rows:
            if faults.get(row) in (None, Fault.SPIKE):
                faults[row] = Fault.HUM
        return faults


def _name_fault(low_uv: float, high_uv: float) -> Fault:
    if not (math.isfinite(low_uv) and math.isfinite(high_uv)):
        return Fault.GAP
    if high_uv - low_uv >= SPIKE_UV:
        return Fault.SPIKE
    return Fault.RAILED if max(high_uv, -low_uv) >= RAIL_UV else Fault.FLAT


def _without_dead(step_uv: Array, faults: dict[int, Fault]) -> Array:
    """Zeroes the channels that say nothing about hum. One that swings widely may be swinging with it."""
    live_uv = step_uv.clip(-RAIL_UV, RAIL_UV)
    live_uv[[row for row, fault in faults.items() if fault is not Fault.SPIKE]] = 0
    return live_uv
