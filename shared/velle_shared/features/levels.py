"""`levels`: how far each electrode stands above its usual level, in the ways that a clench or a blink shows."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.features.chewing import envelope_db, quarter_powers
from velle_shared.filtering.filters import BlockFilter

BANDS = ("muscle", "slow", "alpha")
# A rise is measured from this many steps before the held ones, since an eyelid takes that long to fall.
_RISE_STEPS = 3
_RISE_UV = 15.0
_FLOOR_UV2 = 0.01
# Bounds keep the range of int8 small, and keep one electrode's pop from outvoting the others.
_LOWEST, _HIGHEST = -3.0, 9.0
# The background is a running lower quartile, which a 3 s clench lifts by 0.3.
QUIET_SHARE = 0.25
_BACKGROUND_RATE = 0.05


class Measure(Struct, frozen=True):
    """A band's log power over the last `steps`, or the signal's `rise` or `fall` that has lasted for them all."""

    of: Literal["muscle", "slow", "alpha", "rise", "fall"]
    steps: Annotated[int, Meta(ge=1, le=256)]
    by: Literal["least", "mean", "most"] = "least"

    @property
    def window_steps(self) -> int:
        return self.steps + (0 if self.of in BANDS else _RISE_STEPS)


class LevelsSettings(Struct, frozen=True):
    """The measures that the switch's detectors read."""

    measures: Annotated[tuple[Measure, ...], Meta(min_length=1, max_length=256)]


def log_powers(bands_uv: Array) -> Array:
    """`(..., step)` to `(...)`."""
    return np.log(np.einsum("...t,...t->...", bands_uv, bands_uv) / bands_uv.shape[-1] + _FLOOR_UV2)


class Levels:
    """Gives `(measures, channels)`, in natural logarithms of power."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._measures = stage.read(LevelsSettings).measures
        self.window_steps = max(measure.window_steps for measure in self._measures)
        self._filter = BlockFilter([stage.array(band, None, 6) for band in BANDS], layout)
        self._usual = stage.array("usual", len(BANDS), layout.n_channels)
        self._background = np.zeros(self._usual.shape)
        # After the bands comes the step's mean, in microvolts.
        self._window = np.zeros((self.window_steps, len(BANDS) + 1, layout.n_channels))
        self._off: list[int] = []
        self._good = np.ones(layout.n_channels, dtype=bool)
        self.jaw_db: list[float] = []

    def leave_out(self, rows: Sequence[int]) -> None:
        self._off = list(rows)
        self._good[:] = True
        self._good[self._off] = False

    def process(self, step_uv: Array, adapt: bool) -> Array:
        bands_uv = self._filter.process(step_uv)
        levels = log_powers(bands_uv) - self._usual
        noise_uv2 = np.exp(self._usual[0] + np.maximum(self._background[0], 0))
        self.jaw_db = envelope_db(quarter_powers(bands_uv[0])[self._good], noise_uv2[self._good])
        if adapt:
            change = _BACKGROUND_RATE * (QUIET_SHARE - (levels < self._background))
            change[:, self._off] = 0
            self._background += change
        self._window[:-1] = self._window[1:]
        # A threshold lies half way from rest to a clench, so it follows half of a rise in noise. It never falls.
        self._window[-1, :-1] = levels - 0.5 * np.maximum(self._background, 0)
        self._window[-1, -1] = step_uv.mean(axis=1)
        measured = np.array([self._measure(measure) for measure in self._measures]).clip(_LOWEST, _HIGHEST)
        if self._off:
            # A clench shows on every electrode, so the middle one of the good stands in for each of the others.
            good = np.sort(measured[:, self._good])
            measured[:, self._off] = good[:, [good.shape[1] // 2]]
        return measured

    def _measure(self, measure: Measure) -> Array:
        held = self._window[-measure.steps :]
        if measure.of in BANDS:
            levels = held[:, BANDS.index(measure.of)]
            if measure.by == "mean":
                return levels.mean(axis=0)
            return levels.min(axis=0) if measure.by == "least" else levels.max(axis=0)
        moved_uv = (held[:, -1] - self._window[-measure.window_steps, -1]) * (1 if measure.of == "rise" else -1)
        return 2 * np.log1p(np.maximum(moved_uv.min(axis=0), 0) / _RISE_UV)
