"""`bands`: the aligned covariance of the electrodes in each of a few bands, step by step."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.features.alignment import Alignment
from velle_shared.filtering.filters import BlockFilter
from velle_shared.stage import Array, Layout, Stage


class BandsSettings(Struct, frozen=True):
    window_steps: Annotated[int, Meta(ge=1, le=4096)]
    knee: Annotated[float, Meta(ge=0.1, le=10)] = 1.5
    """The power, as a multiple of the usual, around which the features begin to saturate."""
    head_start_s: Annotated[float, Meta(ge=0)] = 20.0
    """How much new signal the stored whitener is worth. With none, the first two seconds take its place."""
    memory_s: Annotated[float, Meta(ge=5)] = 180.0
    """The time constant of the alignment once it has settled: far longer than any command."""


class Bands:
    """Gives `(window_steps, bands * pairs)`, oldest step first, with pairs as in `np.triu_indices`."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings = stage.read(BandsSettings)
        sections = stage.array("sections", None, None, 6)
        n_bands, n_channels = len(sections), layout.n_channels
        whitener = stage.array("whitener", n_bands, None, n_channels)
        n_sources = whitener.shape[1]
        centre = stage.array("centre", n_bands, n_sources, n_sources)
        self.window_steps = settings.window_steps
        self._step = layout.step
        # Scaled so that a product of samples is their mean.
        scaled = np.array(sections)
        scaled[:, 0, :3] /= np.sqrt(layout.step)
        self._filter = BlockFilter(list(scaled), layout)
        # The columns after the samples add a noise floor, which bounds the whitener on a silent electrode.
        self._roots_uv = np.zeros((n_bands, n_channels, layout.step + n_channels))
        self._roots_uv[:, :, layout.step :] = stage.array("floor_uv", n_bands)[:, None, None] * np.eye(n_channels)
        self._alignment = Alignment(whitener, centre, settings.knee, settings.head_start_s, settings.memory_s)
        self._pairs = np.flatnonzero(np.triu(np.ones(centre.shape)))
        self._window = np.zeros((settings.window_steps, len(self._pairs)))

    def leave_out(self, rows: Sequence[int]) -> None:
        self._alignment.leave_out(rows)

    def process(self, step_uv: Array, adapt: bool) -> Array:
        self._roots_uv[:, :, : self._step] = self._filter.process(step_uv)
        self._window[:-1] = self._window[1:]
        self._window[-1] = self._alignment.process(self._roots_uv, adapt).take(self._pairs)
        return self._window
