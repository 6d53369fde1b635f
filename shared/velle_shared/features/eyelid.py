"""`eyelid`: how near the latest closing and opening of the eyes came to a deliberate long blink, on any electrodes."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage
from velle_shared.features.closure import AFTER, BEFORE, POINTS_PER_S, SWING, Closure, find_closure
from velle_shared.filtering.filters import BlockFilter

Positive = Annotated[float, Meta(gt=0)]
Length = Annotated[float, Meta(ge=0.25, le=8)]
MOST = 2.0
"""The feature's upper bound, in thresholds."""
WEAKEST = 1 / 3
"""Anything under this share of the threshold is no attempt."""

_POINTS = POINTS_PER_S // STEPS_PER_S
_BACKGROUND_STEPS = 30 * STEPS_PER_S
_FEWEST_BACKGROUND_STEPS = 4
# A level stays this long, so that a gate can gather it and a carer can see it.
_SHOWN_STEPS = 2


class EyelidSettings(Struct, frozen=True):
    """What counts as a long blink."""

    shortest_s: Length = 0.5
    longest_s: Length = 2.0
    least_uv: Positive = 90.0
    """The threshold on a quiet electrode."""
    over_background: Positive = 6.0
    """The threshold on a noisy one, as a multiple of its median swing."""


class Eyelid:
    """Gives `(1,)`: the size of a long blink that has just ended, as a multiple of the threshold."""

    window_steps = _SHOWN_STEPS

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._settings = settings = stage.read(EyelidSettings)
        self._filter = BlockFilter([stage.array("lid", None, 6), stage.array("muscle", None, 6)], layout)
        self._picks = np.arange(1, _POINTS + 1) * layout.step // _POINTS - 1
        self._lengths = round(settings.shortest_s * POINTS_PER_S), round(settings.longest_s * POINTS_PER_S)
        n_steps = math.ceil((BEFORE + self._lengths[1] + AFTER) / _POINTS) + 2
        self._lid_uv = np.zeros((n_steps * _POINTS, layout.n_channels))
        self._muscle_uv = np.zeros((n_steps, layout.n_channels, layout.step))
        self._heard_uv = np.full((_BACKGROUND_STEPS, layout.n_channels), np.nan)
        self._good = np.ones(layout.n_channels)
        self._n_steps = self._n_fresh = self._n_shown = 0
        self._level = np.zeros(1)
        self.closure: Closure | None = None
        self.attempt_db: float | None = None
        """On the step that ends a long blink, even one too weak to fire: its size over its electrode's background."""

    def leave_out(self, rows: Sequence[int]) -> None:
        self._good[:] = 1
        self._good[list(rows)] = 0
        self._heard_uv[:, list(rows)] = np.nan

    def process(self, step_uv: Array, adapt: bool) -> Array:
        lid_uv, muscle_uv = self._filter.process(step_uv)
        self._lid_uv[:-_POINTS] = self._lid_uv[_POINTS:]
        self._lid_uv[-_POINTS:] = lid_uv.T[self._picks]
        self._muscle_uv[:-1] = self._muscle_uv[1:]
        self._muscle_uv[-1] = muscle_uv
        self.closure = self.attempt_db = None
        self._n_shown += 1
        if self._n_shown >= _SHOWN_STEPS:
            self._level[0] = 0
        self._n_fresh = self._n_fresh + _POINTS if adapt else 0
        if adapt:
            self._heard_uv[self._n_steps % _BACKGROUND_STEPS] = self._lid_uv[-1] - self._lid_uv[-1 - SWING]
            self._n_steps += 1
            self._look()
        return self._level

    def _look(self) -> None:
        settings, lid_uv = self._settings, self._lid_uv
        first = len(lid_uv) - AFTER - _POINTS
        swings_uv = abs(lid_uv[first:-AFTER] - lid_uv[first - SWING : -AFTER - SWING]) * self._good
        if swings_uv.max() < WEAKEST * settings.least_uv:
            return
        best = 0.0
        for row in np.flatnonzero(swings_uv.max(axis=0) >= WEAKEST * settings.least_uv).tolist():
            opened = first + int(swings_uv[:, row].argmax())
            longest = min(self._lengths[1], self._n_fresh - (len(lid_uv) - opened))
            closure = find_closure(lid_uv[:, row].tolist(), opened, self._lengths[0], longest)
            if closure is None or not closure.is_blink:
                continue
            heard_uv = abs(self._heard_uv[:, row])
            background_uv = float(np.median(heard_uv[np.isfinite(heard_uv)])) + 0.1
            level = closure.size_uv / max(settings.least_uv, settings.over_background * background_uv)
            if level >= max(best, WEAKEST):
                best, self.closure = level, closure
                self.attempt_db = 20 * math.log10(closure.size_uv / background_uv)
        if best:
            self._level[0], self._n_shown, self._n_fresh = min(best, MOST), 0, 0
