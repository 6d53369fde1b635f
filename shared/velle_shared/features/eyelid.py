"""`eyelid`: how near the latest closing and opening of the eyes came to a deliberate long blink, on any electrodes."""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage
from velle_shared.features.closure import (
    AFTER,
    BEFORE,
    POINTS_PER_S,
    SWING,
    Closure,
    agreement,
    find_closure,
    ordinary_blink_uv,
    smoothness,
)
from velle_shared.filtering.filters import BlockFilter

Positive = Annotated[float, Meta(gt=0)]
SHORTEST_S = 0.3
"""Any shorter closure is an ordinary blink."""
Length = Annotated[float, Meta(ge=SHORTEST_S, le=8)]
MOST = 2.0
"""The feature's upper bound, in thresholds."""

# Anything under this share of the threshold is no attempt.
_WEAKEST = 1 / 3
_POINTS = POINTS_PER_S // STEPS_PER_S
_BACKGROUND_STEPS = 30 * STEPS_PER_S
_QUIETEST_UV = 1.0
# A level stays this long, so that a gate can gather it and a carer can see it.
_SHOWN_STEPS = 2
# A high-pass takes about a third off a lid's swing. Without one, a glance would pass the same threshold.
_UNFILTERED_GAIN = 0.5
# A long blink goes the way of the wearer's ordinary ones, and is about as large. Most glances are neither.
_KNOWN_BLINKS, _FEWEST_BLINKS = 15, 3
_AGREEING_SHARE = 0.75
_BLINK_SHARE = 0.5
# What is learned from ordinary blinks may be wrong, so it can raise the threshold only this far.
# It never lowers it: that doubled the commands of people at rest.
_MOST_RAISED = 1.35
# An electrode shows a movement far better if it swings this many times as far, and this far over its background.
_LOUDER, _CLEAR = 2.0, 8.0


class EyelidSettings(Struct, frozen=True):
    """What counts as a long blink."""

    shortest_s: Length = 0.55
    longest_s: Length = 1.8
    least_uv: Positive = 75.0
    """The threshold on a quiet, high-passed electrode."""
    over_background: Positive = 4.5
    """The threshold on a noisy one, as a multiple of its median swing."""
    sign: Literal[-1, 0, 1] = 0
    """The direction of a closing, where training has shown it. Ordinary blinks overrule it."""


class Attempt(NamedTuple):
    """A closure, on the electrode that shows it best."""

    level: float
    """In thresholds."""
    row: int
    closure: Closure
    background_uv: float


def unfiltered_gain(closure: Closure) -> float:
    """How much larger a closure is than it would be behind a high-pass."""
    return 1 + _UNFILTERED_GAIN * closure.kept


class Eyelid:
    """Gives `(1,)`: the level of a long blink that has just ended, as a multiple of the threshold."""

    window_steps = _SHOWN_STEPS

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._settings = settings = stage.read(EyelidSettings)
        self._rate_hz, n_channels = layout.rate_hz, layout.n_channels
        self._filter = BlockFilter([stage.array("lid", None, 6)], layout)
        self._picks = np.arange(1, _POINTS + 1) * layout.step // _POINTS - 1
        self._shortest, self._longest = (round(s * POINTS_PER_S) for s in (settings.shortest_s, settings.longest_s))
        n_steps = math.ceil((BEFORE + self._longest + AFTER) / _POINTS) + 2
        self._lid_uv = np.zeros((n_steps * _POINTS, n_channels))
        self._steps_uv: deque[Array] = deque([np.zeros((n_channels, layout.step))] * n_steps, maxlen=n_steps)
        self._heard_uv = np.full((_BACKGROUND_STEPS, n_channels), np.nan)
        self._blinks_uv: list[deque[float]] = [deque(maxlen=_KNOWN_BLINKS) for _ in range(n_channels)]
        self._good = list(range(n_channels))
        self._n_steps = self._n_shown = 0
        self._n_fresh = 0
        """How many of the latest points are trusted, and no part of an earlier long blink."""
        self._level = np.zeros(1)
        self.attempt: Attempt | None = None
        """Set only on the step that ends a long blink, even one too weak to fire."""

    @property
    def attempt_db(self) -> float | None:
        """The size of `attempt` over its electrode's background."""
        attempt = self.attempt
        return None if attempt is None else 20 * math.log10(attempt.closure.size_uv / attempt.background_uv)

    def leave_out(self, rows: Sequence[int]) -> None:
        """An electrode that is put back may sit elsewhere, so what was known of it is forgotten."""
        self._good = [row for row in range(len(self._blinks_uv)) if row not in rows]
        for row in rows:
            self._heard_uv[:, row] = np.nan
            self._blinks_uv[row].clear()

    def process(self, step_uv: Array, adapt: bool) -> Array:
        lid_uv = self._lid_uv
        lid_uv[:-_POINTS] = lid_uv[_POINTS:]
        lid_uv[-_POINTS:] = self._filter.process(step_uv)[0].T[self._picks]
        self._steps_uv.append(step_uv.copy())
        self.attempt = self._look() if adapt else None
        self._n_fresh = self._n_fresh + _POINTS if adapt else 0
        self._n_shown += 1
        if self.attempt:
            self._level[0], self._n_shown = self.attempt.level, 0
            if self.attempt.level >= 1:
                self._n_fresh = 0
        elif self._n_shown >= _SHOWN_STEPS:
            self._level[0] = 0
        return self._level

    def _look(self) -> Attempt | None:
        """Judges each swing that peaked `AFTER` points ago. On most steps there is none."""
        n_points, best = SWING + _POINTS + AFTER, None
        columns_uv = abs(self._lid_uv[-n_points:] - self._lid_uv[-n_points - SWING : -SWING]).T.tolist()
        heard_uv, weakest_uv = self._heard_uv[self._n_steps % _BACKGROUND_STEPS], _WEAKEST * self._settings.least_uv
        self._n_steps += 1
        for row in self._good:
            swings_uv = columns_uv[row]
            heard_uv[row] = swings_uv[-1]
            peak_uv = max(swings_uv[SWING:-AFTER])
            if peak_uv < weakest_uv:
                continue
            at = swings_uv.index(peak_uv, SWING)
            if peak_uv > max(swings_uv[at - 2 : at]) and peak_uv >= max(swings_uv[at : at + 3]):
                attempt = self._judge(row, len(self._lid_uv) - n_points + at)
                if attempt and (best is None or attempt.level > best.level):
                    best = attempt
        # The next electrode may peak a step later, in the same blink.
        return best if best and (self._n_shown >= _SHOWN_STEPS or best.level >= 1 > self._level[0]) else None

    def _judge(self, row: int, opened: int) -> Attempt | None:
        settings, lid_uv = self._settings, self._lid_uv[:, row]
        is_large = abs(lid_uv[opened] - lid_uv[opened - SWING]) >= settings.least_uv / 2
        if is_large and abs(blink_uv := ordinary_blink_uv(lid_uv.tolist(), opened)) >= settings.least_uv:
            self._blinks_uv[row].append(blink_uv)
        longest = min(self._longest, self._n_fresh + _POINTS - (len(lid_uv) - opened))
        usual_uv = self._usual_blink_uv(row)
        closure = find_closure(lid_uv, opened, self._shortest, longest, usual_uv or settings.sign)
        if closure is None:
            return None
        least_uv = settings.least_uv * unfiltered_gain(closure)
        least_uv = min(max(least_uv, _BLINK_SHARE * abs(usual_uv)), _MOST_RAISED * least_uv)
        if closure.likeness * min(closure.size_uv / least_uv, MOST) < _WEAKEST:
            return None
        others = [other for other in self._good if other != row]
        if self._is_echo(closure, others):
            return None
        likeness = closure.likeness * agreement(closure, self._lid_uv[:, others])
        likeness *= smoothness(closure, np.concatenate([step_uv[row] for step_uv in self._steps_uv]), self._rate_hz)
        background_uv = self._background_uv(row)
        level = likeness * min(closure.size_uv / max(least_uv, settings.over_background * background_uv), MOST)
        return Attempt(level, row, closure, background_uv) if level >= _WEAKEST else None

    def _background_uv(self, row: int) -> float:
        heard_uv = np.sort(self._heard_uv[:, row])
        return max(float(heard_uv[np.isfinite(heard_uv).sum() // 2]), _QUIETEST_UV)

    def _is_echo(self, closure: Closure, others: list[int]) -> bool:
        """Whether two other electrodes show this movement far better, and so are the ones to judge it."""
        spans_uv = np.ptp(self._lid_uv[closure.opened - SWING :], axis=0)
        louder = [row for row in others if spans_uv[row] > _LOUDER * closure.size_uv]
        return sum(spans_uv[row] > _CLEAR * self._background_uv(row) for row in louder) >= 2

    def _usual_blink_uv(self, row: int) -> float:
        """The closing of an ordinary blink on this electrode, with its sign. It is 0 until they agree on one."""
        blinks_uv = self._blinks_uv[row]
        if len(blinks_uv) < _FEWEST_BLINKS:
            return 0.0
        usual_uv = median(blinks_uv)
        return usual_uv if sum(uv * usual_uv > 0 for uv in blinks_uv) >= _AGREEING_SHARE * len(blinks_uv) else 0.0
