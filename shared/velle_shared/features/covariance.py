"""The band-passed covariance of the latest window, which the classical decoders' features start from."""

import numpy as np

from velle_shared.filtering.filters import BlockFilter
from velle_shared.stage import Array, Layout, Stage


class WindowCovariance:
    """Reads a stage's `sections`, one filter a band, and its `floor_uv2`, which keeps the result invertible."""

    def __init__(self, stage: Stage, layout: Layout, window_steps: int) -> None:
        sections = stage.array("sections", None, None, 6)
        self.n_bands = len(sections)
        self._filter = BlockFilter(list(sections), layout)
        self._floor_uv2 = stage.array("floor_uv2", self.n_bands)[:, None, None] * np.eye(layout.n_channels)
        self._window_uv = np.zeros((self.n_bands, layout.n_channels, window_steps * layout.step))
        self._next = 0

    def process(self, step_uv: Array) -> Array:
        """`(channels, step)` in, `(bands, channels, channels)` out."""
        window_uv, end = self._window_uv, self._next + step_uv.shape[1]
        # A covariance does not depend on the samples' order, so the newest overwrite the oldest in place.
        window_uv[:, :, self._next : end] = self._filter.process(step_uv)
        self._next = end % window_uv.shape[2]
        return window_uv @ window_uv.swapaxes(1, 2) / window_uv.shape[2] + self._floor_uv2
