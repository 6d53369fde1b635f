"""The quality watch: which electrodes can't be trusted, and why."""

import math
from collections import deque
from enum import StrEnum

import numpy as np

from velle_shared.core.stage import Array
from velle_shared.quality.gaps import bridge_gaps
from velle_shared.quality.hum import LEAST_HUM_UV, HumWatch


class Fault(StrEnum):
    """Why an electrode's step can't be used."""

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
# A gap is bridged from its own step and this many before it.
_EARLIER_STEPS = 3


class QualityWatch:
    """Bridges each raw step's short gaps and judges it, at the source's own rate."""

    def __init__(self, n_channels: int, rate_hz: float, rail_uv: float = RAIL_UV) -> None:
        self._hum = HumWatch(n_channels, rate_hz)
        self._rate_hz, self._rail_uv = rate_hz, rail_uv
        self._all_rows = list(range(n_channels))
        self._earlier: deque[tuple[Array, dict[int, Fault]]] = deque(maxlen=_EARLIER_STEPS)
        self._range_faults: dict[int, Fault] = {}
        self._may_hum = False
        self.n_steps = 0
        self.bridged_uv: Array = np.empty((n_channels, 0))
        """The latest step. Only a channel whose fault is a gap still has NaN."""
        self.n_lost = 0
        """How many of its samples were lost on every channel."""
        self.faults: dict[int, Fault] = {}
        self.suspects: list[int] = []
        """The channels that hum may be swamping, well before it is sure enough to be called a fault."""

    def process(self, step_uv: Array) -> dict[int, Fault]:
        """The fault of each channel that has one. Lost samples arrive as NaN."""
        faults, self._may_hum = _judge(step_uv, self._rail_uv)
        self.bridged_uv, self.n_lost = step_uv, 0
        if faults and Fault.GAP in faults.values():
            self.bridged_uv, self.n_lost = self._bridge(step_uv), int((~np.isfinite(step_uv).any(axis=0)).sum())
            faults, self._may_hum = _judge(self.bridged_uv, self._rail_uv)
        self.n_steps += 1
        self._range_faults = faults
        self._add_hum(faults, self._may_hum)
        self._earlier.append((step_uv, self.faults))
        return self.faults

    def follow(self, whole: "QualityWatch", rows: list[int]) -> dict[int, Fault]:
        """Stands in for `process` where these rows are among those that another watch has just judged."""
        self.n_steps = whole.n_steps
        if rows == whole._all_rows:
            self.bridged_uv, self.faults, self.suspects = whole.bridged_uv, whole.faults, whole.suspects
            return self.faults
        # Hum is judged against the neighbours, and a model's verdict must not depend on pins that it does not read.
        self.bridged_uv, found = whole.bridged_uv.take(rows, axis=0), whole._range_faults
        self._add_hum({own: found[row] for own, row in enumerate(rows) if row in found}, whole._may_hum)
        return self.faults

    def _add_hum(self, faults: dict[int, Fault], may_hum: bool) -> None:
        hum = self._hum
        if (may_hum or not hum.idle) and self.n_steps % _STEPS_PER_HUM_LOOK == 0:
            hum.look(_without_dead(self.bridged_uv, faults, self._rail_uv) if faults else self.bridged_uv)
        self.faults, self.suspects = faults, hum.suspects
        if hum.rows:
            self.faults = faults | {row: Fault.HUM for row in hum.rows if faults.get(row) in (None, Fault.SPIKE)}

    def _bridge(self, step_uv: Array) -> Array:
        window_uv = np.concatenate([*(earlier_uv for earlier_uv, _ in self._earlier), step_uv], axis=1)
        stale, end = np.zeros(window_uv.shape, dtype=bool), 0
        for earlier_uv, faults in self._earlier:
            end += earlier_uv.shape[1]
            for row, fault in faults.items():
                # An electrode's offset can be another after any fault but hum.
                stale[row, :end] |= fault is not Fault.HUM
        return bridge_gaps(window_uv, stale, step_uv.shape[1], self._rate_hz)


def _judge(step_uv: Array, rail_uv: float) -> tuple[dict[int, Fault], bool]:
    """The faults that each channel's range shows, and whether any is wide enough to hold strong hum."""
    faults, may_hum = {}, False
    lows, highs = np.minimum.reduce(step_uv, 1).tolist(), np.maximum.reduce(step_uv, 1).tolist()
    for row, low in enumerate(lows):
        high = highs[row]
        if not (FLAT_UV < high - low <= LEAST_HUM_UV and low > -rail_uv and high < rail_uv):
            may_hum = may_hum or high - low > LEAST_HUM_UV
            if not (FLAT_UV < high - low < SPIKE_UV and low > -rail_uv and high < rail_uv):
                faults[row] = _name_fault(low, high, rail_uv)
    return faults, may_hum


def _name_fault(low_uv: float, high_uv: float, rail_uv: float) -> Fault:
    if not (math.isfinite(low_uv) and math.isfinite(high_uv)):
        return Fault.GAP
    if high_uv - low_uv >= SPIKE_UV:
        return Fault.SPIKE
    return Fault.RAILED if max(high_uv, -low_uv) >= rail_uv else Fault.FLAT


def _without_dead(step_uv: Array, faults: dict[int, Fault], rail_uv: float) -> Array:
    """Zeroes the channels that say nothing about hum. One that swings widely may be swinging with it."""
    live_uv = step_uv.clip(-rail_uv, rail_uv)
    live_uv[[row for row, fault in faults.items() if fault is not Fault.SPIKE]] = 0
    return live_uv
