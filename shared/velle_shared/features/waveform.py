"""`waveform`: the band-passed samples themselves, for a network that finds its own features."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import Array, Layout, Stage, blind_to
from velle_shared.filtering.filters import BlockFilter

# In standard deviations. A bound keeps an artifact from taking up the range of int8.
LIMIT = 5.0


class WaveformSettings(Struct, frozen=True):
    """The window's length, and its decimation."""

    window_steps: Annotated[int, Meta(ge=1, le=4096)]
    every: Annotated[int, Meta(ge=1)] = 2
    """One sample in this many is kept. The band must end below half the rate that is left."""


class Waveform:
    """Gives `(samples, channels)`, oldest first, after the band-pass and the `whitener`."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings = stage.read(WaveformSettings)
        self.window_steps, self._every = settings.window_steps, settings.every
        self._filter = BlockFilter([stage.array("sections", None, 6)], layout)
        self._whitener = self._whole_whitener = stage.array("whitener", layout.n_channels, layout.n_channels)
        self._kept = len(range(0, layout.step, settings.every))
        self._window = np.zeros((self.window_steps * self._kept, layout.n_channels))

    def leave_out(self, rows: Sequence[int]) -> None:
        self._whitener = blind_to(self._whole_whitener, rows) @ self._whole_whitener

    def process(self, step_uv: Array, adapt: bool) -> Array:
        newest = self._whitener @ self._filter.process(step_uv)[0, :, :: self._every]
        self._window[: -self._kept] = self._window[self._kept :]
        self._window[-self._kept :] = newest.T.clip(-LIMIT, LIMIT)
        return self._window
