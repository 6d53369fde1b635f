"""Tells a deliberate clench from chewing, which is a train of short bursts of the same muscles.

`tools.bench_switch` measures the constants together, on meals that are made of real clenches.
"""

import math
from collections import deque
from functools import cache
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from velle_shared.core.stage import STEP_S, Array

# The jaw rests for little over a tenth of a second between quick bites, so a step is too coarse.
_PARTS = 4
_PART_S = STEP_S / _PARTS
# A burst starts this far over both rest and the trough before it.
_RISE_DB = 8.0
# It lasts while it stays this near its peak, and keeps this share of its height.
_FALL_DB = 15.0
_KEPT_SHARE = 0.35
# A faint clench wavers down to the noise. So a burst ends only after a rest of one part, and one more for each
# `_DB_PER_PART` that it falls short of being clear.
_CLEAR_DB = 27.0
_DB_PER_PART = 3.0
_MOST_REST_PARTS = 4
# A burst this high has no such dips, so its end is the end of the clench, before the gate has faded.
_FIRM_DB = 20.0
# People chew once or twice a second, a little unevenly. Deliberate clenches are longer or further apart.
_SLOWEST_BITE_S = 1.27
_BITE_S = (0.12, 0.75)
# A burst this much weaker than another is the jaw settling, and not part of the same rhythm.
_WEAKER_DB = 12.0
# After so many bites in a row, a meal is taken to go on through the pauses between mouthfuls.
_BITES_OF_A_MEAL = 3
_MEAL_S = 20.0
# During it, a clench must outlast the longest of the latest bites by this much.
_KNOWN_BITES = 24
_LONGER_S = 1.5 * _PART_S
# The gate gathers, so it can fire this long after a burst has ended.
_GATE_LAG_S = 0.3
_MOST_PARTS = 64
# Nine in ten of the commands that idle faces give stay under this. So do a weak jaw's clenches.
_FAINT_DB = 17.0


@runtime_checkable
class ReadsJaw(Protocol):
    """The features of a switch."""

    jaw_db: list[float]
    """The latest step's `envelope_db`."""


def quarter_powers(muscle_uv: Array) -> Array:
    """The mean square in each quarter of a step: `(channels, step)` in, `(channels, 4)` out."""
    return np.square(muscle_uv).dot(_averager(muscle_uv.shape[1]))


@cache
def _averager(n_samples: int) -> Array:
    members = np.arange(n_samples)[:, None] * _PARTS // n_samples == np.arange(_PARTS)
    return members / np.maximum(members.sum(axis=0), 1)


def envelope_db(powers_uv2: Array, noise_uv2: Array) -> list[float]:
    """The level in each quarter: the mean over the channels of `quarter_powers` as multiples of `(channels,)` noise."""
    return [10 * math.log10(total / len(noise_uv2) + 1e-9) for total in (1 / noise_uv2).dot(powers_uv2).tolist()]


class Burst(NamedTuple):
    """One contraction of the jaw, in seconds of signal."""

    start_s: float
    end_s: float
    peak_db: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


class ChewingGuard:
    """Stands after a switch's gate. It drops the commands that bites fire, and times the clench that is held.

    A lone burst passes at once, so the first bite of a meal does too: nothing yet tells it from a short clench.
    One that follows a bite, or comes during a meal, waits until it has outlasted a bite.
    """

    def __init__(self) -> None:
        self._now_s = 0.0
        self._last_db = self._trough_db = 0.0
        self._levels_db: deque[float] = deque(maxlen=_MOST_PARTS)
        """Those of the burst that is going on."""
        self._n_resting = 0
        self._burst = self._bite = Burst(-math.inf, -math.inf, 0.0)
        self._bites_s: deque[float] = deque(maxlen=_KNOWN_BITES)
        self._n_in_row = 0
        self._meal_until_s = -math.inf
        self._waiting: int | None = None
        self.chewing = False
        self.held_s = 0.0

    @property
    def faint(self) -> bool:
        """No strong burst lies behind a command that goes out now."""
        return self._burst.peak_db < _FAINT_DB or self._now_s - self._burst.end_s > _GATE_LAG_S

    def process(self, jaw_db: list[float], fired: int | None, holding: bool, over: int | None) -> int | None:
        """Gives the command that may go out now.

        Takes what the gate fired, whether it is still held, and the command whose evidence is over its threshold.
        """
        for level_db in jaw_db:
            self._follow((level_db + self._last_db) / 2)
            self._last_db = level_db
        burst, going_on = self._burst, bool(self._levels_db)
        long = going_on and burst.length_s >= _BITE_S[1]
        self.chewing = self._n_in_row > 1 and self._now_s - self._bite.end_s < _SLOWEST_BITE_S and not long
        let_go = not going_on and burst.peak_db >= _FIRM_DB and self._now_s - burst.end_s < self.held_s
        held = self.held_s and (holding or long) and not (let_go or self.chewing)
        self.held_s = self.held_s + STEP_S if held else 0.0
        if fired is None and long and not self.held_s and self._n_in_row > 1:
            # Quick bites leave the gate no rest in which to re-arm.
            fired = over
        if fired is not None and self._now_s - burst.end_s > _GATE_LAG_S:
            # A blink, or a clench too faint to follow.
            self.held_s = 0.0 if self.chewing else STEP_S
            return None if self.chewing else fired
        waiting, self._waiting = self._waiting if fired is None else fired, None
        if waiting is None:
            return None
        if burst.length_s < self._needs_s():
            self._waiting = waiting if going_on else None
            return None
        self.chewing, self.held_s = False, burst.length_s
        return waiting

    def shut(self) -> None:
        """Stands in for `process` on a step that can't be trusted. A meal goes on through it."""
        self._now_s += STEP_S
        self._levels_db.clear()
        self._waiting, self.held_s, self._trough_db = None, 0.0, 0.0

    def _follow(self, level_db: float) -> None:
        self._now_s += _PART_S
        levels_db = self._levels_db
        if not levels_db:
            self._trough_db = min(self._trough_db, level_db)
            if level_db < max(self._trough_db, 0) + _RISE_DB:
                return
            self._waiting = None
        levels_db.append(level_db)
        peak_db = max(levels_db)
        edge_db = max(peak_db - _FALL_DB, _KEPT_SHARE * peak_db)
        if level_db >= edge_db:
            n_parts = len(levels_db) - next(n for n, earlier_db in enumerate(levels_db) if earlier_db >= edge_db)
            self._burst, self._n_resting = Burst(self._now_s - n_parts * _PART_S, self._now_s, peak_db), 0
            return
        self._n_resting += 1
        self._trough_db = level_db if self._n_resting == 1 else min(self._trough_db, level_db)
        if self._n_resting >= min(1 + (_CLEAR_DB - peak_db) / _DB_PER_PART, _MOST_REST_PARTS):
            levels_db.clear()
            self._count_bite()

    def _needs_s(self) -> float:
        """How long the latest burst must last to be a clench."""
        if self._n_in_row > 1 if self._burst is self._bite else self._follows_a_bite():
            return _BITE_S[1]
        return min(max(self._bites_s) + _LONGER_S, _BITE_S[1]) if self._now_s < self._meal_until_s else 0.0

    def _follows_a_bite(self) -> bool:
        return (
            self._n_in_row > 0
            and self._burst.start_s - self._bite.start_s <= _SLOWEST_BITE_S
            and self._bite.peak_db >= self._burst.peak_db - _WEAKER_DB
        )

    def _count_bite(self) -> None:
        burst, follows = self._burst, self._follows_a_bite()
        if burst.length_s < _BITE_S[0] or (follows and burst.peak_db < self._bite.peak_db - _WEAKER_DB):
            return
        if burst.length_s >= _BITE_S[1]:
            self._n_in_row = 0
            return
        self._bite, self._n_in_row = burst, self._n_in_row + 1 if follows else 1
        # One that stays alone was a clench, and says nothing of how long bites are.
        if follows:
            self._bites_s.append(burst.length_s)
        if self._n_in_row >= _BITES_OF_A_MEAL:
            self._meal_until_s = self._now_s + _MEAL_S
