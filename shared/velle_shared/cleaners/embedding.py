"""Delay embedding of a stream, and the way back."""

from collections.abc import Sequence

import numpy as np

from velle_shared.stage import Array, Layout


class DelayEmbedding:
    """Turns each sample into a snapshot: every channel at each of some delays, given in samples."""

    def __init__(self, delays: Sequence[int], layout: Layout) -> None:
        step, reach = layout.step, max(delays)
        self._step = step
        self._recent_uv = np.zeros((layout.n_channels, reach + step))
        self._columns = reach + np.arange(step) - np.array(delays)[:, None]
        copies = self._columns.reshape(-1, 1) == reach + np.arange(step)
        self._average = copies / copies.sum(axis=0)

    def embed(self, step_uv: Array) -> Array:
        """`(channels, step)` in, `(channels * delays, step)` out."""
        recent_uv, step = self._recent_uv, self._step
        recent_uv[:, :-step] = recent_uv[:, step:]
        recent_uv[:, -step:] = step_uv
        return recent_uv.take(self._columns, axis=1).reshape(-1, step)

    def restore(self, snapshots: Array) -> Array:
        """Averages the copies of each of the step's samples.

        The delayed copies have seen later samples of the step, which is look-ahead that costs no delay.
        """
        return snapshots.reshape(len(self._recent_uv), -1) @ self._average

    def reset(self) -> None:
        self._recent_uv[:] = 0
