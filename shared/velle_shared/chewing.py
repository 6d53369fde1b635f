"""Tells a deliberate clench from chewing, which is a train of short bursts of the same muscles."""

import math
from collections import deque
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from velle_shared.stage import STEP_S, Array

# The jaw rests for little over a tenth of a second between quick bites, so a step is too coarse.
_PARTS = 4
_PART_S = STEP_S / _PARTS
# A burst starts this far over both rest and the trough before it.
_RISE_DB = 8.0
# It lasts while it stays this near its peak, and keeps this share of its height.
_FALL_DB = 15.0
_KEPT_SHARE = 0.35
# People chew once or twice a second, a little unevenly. Deliberate clenches are longer or further apart.
_SLOWEST_BITE_S = 1.17
_BITE_S = (0.12, 0.75)
# A burst this much weaker than another is the jaw settling, and not part of the same rhythm.
_WEAKER_DB = 12.0
# After so many bites in a row, a meal is taken to go on through the pauses between mouthfuls.
_BITES_OF_A_MEAL = 3
_MEAL_S = 20.0
_LONGER_THAN_BITES = 1.15
# The gate gathers, so it can fire this long after a burst has ended.
_GATE_LAG_S = 0.3
_MOST_PARTS = 64


@runtime_checkable
class ReadsJaw(Protocol):
    """The features of a switch."""

    jaw_db: list[float]
    """The latest step's `envelope_db`."""


def envelope_db(powers: Array) -> list[float]:
    """The level in each quarter of a step, from `(channels, step)` squared samples as multiples of their noise."""
    return [10 * math.log10(part.mean() + 1e-9) for part in np.array_split(powers.mean(axis=0), _PARTS)]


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
        self._burst = Burst(-math.inf, -math.inf, 0.0)
        self._needs_s = 0.0
        self._bites: deque[Burst] = deque(maxlen=12)
        self._n_in_row = 0
        self._meal_until_s = -math.inf
        self._waiting: int | None = None
        self.chewing = False
        self.held_s = 0.0

    def process(self, jaw_db: list[float], fired: int | None, holding: bool) -> int | None:
        """Takes what the gate fired and whether it is still held, and gives the command that may go out now."""
        for level_db in jaw_db:
            self._follow((level_db + self._last_db) / 2)
            self._last_db = level_db
        burst, since_s = self._burst, self._now_s - self._burst.end_s
        long = since_s == 0 and burst.length_s >= _BITE_S[1]
        self.chewing = self._n_in_row > 1 and self._now_s - self._bites[-1].end_s < _SLOWEST_BITE_S and not long
        self.held_s = self.held_s + STEP_S if self.held_s and holding and not self.chewing else 0.0
        if fired is not None and since_s > _GATE_LAG_S:
            # A blink, or a clench too faint to follow.
            self.held_s = 0.0 if self.chewing else STEP_S
            return None if self.chewing else fired
        waiting, self._waiting = self._waiting if fired is None else fired, None
        if waiting is None:
            return None
        if burst.length_s < self._needs_s:
            self._waiting = waiting if since_s == 0 else None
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
        if not self._levels_db:
            self._trough_db = min(self._trough_db, level_db)
            if level_db < max(self._trough_db, 0) + _RISE_DB:
                return
            self._waiting = None
        peak_db = max([level_db, *self._levels_db])
        edge_db = max(peak_db - _FALL_DB, _KEPT_SHARE * peak_db)
        if level_db < edge_db:
            self._levels_db.clear()
            self._trough_db = level_db
            self._count_bite()
            return
        self._levels_db.append(level_db)
        length_s = _PART_S * sum(earlier_db >= edge_db for earlier_db in self._levels_db)
        self._burst = Burst(self._now_s - length_s, self._now_s, peak_db)
        if self._follows_a_bite():
            self._needs_s = _BITE_S[1]
        elif self._now_s < self._meal_until_s:
            self._needs_s = min(_LONGER_THAN_BITES * max(bite.length_s for bite in self._bites), _BITE_S[1])
        else:
            self._needs_s = 0.0

    def _follows_a_bite(self) -> bool:
        return (
            self._n_in_row > 0
            and self._burst.start_s - self._bites[-1].start_s <= _SLOWEST_BITE_S
            and self._bites[-1].peak_db >= self._burst.peak_db - _WEAKER_DB
        )

    def _count_bite(self) -> None:
        burst, follows = self._burst, self._follows_a_bite()
        if burst.length_s < _BITE_S[0] or (follows and burst.peak_db < self._bites[-1].peak_db - _WEAKER_DB):
            return
        if burst.length_s >= _BITE_S[1]:
            self._n_in_row = 0
            return
        if not follows and self._n_in_row == 1:
            # The last one stayed alone, so it was a clench, and says nothing of how long bites are.
            self._bites.pop()
        self._bites.append(burst)
        self._n_in_row = self._n_in_row + 1 if follows else 1
        if self._n_in_row >= _BITES_OF_A_MEAL:
            self._meal_until_s = self._now_s + _MEAL_S
