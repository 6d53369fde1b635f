"""Keeps offsets, gaps and faulty electrodes out of the filters."""

import numpy as np

from velle_shared.stage import Array, Mask


class Bridge:
    """Starts each channel at zero, holds it still while it is bad, and rejoins it without a jump.

    Electrodes sit on offsets of tens of millivolts, which move when one is pressed back on. Taken out
    here, they never make the filters ring.
    """

    def __init__(self, n_channels: int) -> None:
        self._offset_uv = np.zeros((n_channels, 1))
        self._last: Array = np.zeros((n_channels, 1))
        self._held: Mask | None = np.ones(n_channels, dtype=bool)

    def process(self, step_uv: Array, bad: Mask | None) -> Array:
        """`bad` marks the channels whose samples must not be used, and is None where all are good."""
        if bad is not None:
            step_uv = np.where(bad[:, None], 0.0, step_uv)
        if self._held is not None:
            self._offset_uv[self._held] = (step_uv[:, :1] - self._last[:, -1:])[self._held]
        joined = step_uv - self._offset_uv
        if bad is not None:
            joined[bad] = self._last[bad, -1:]
        self._last, self._held = joined, bad
        return joined
