"""What a cleaner keeps of a stream: its delay embedding, or its last second."""

from collections.abc import Sequence

import numpy as np

from velle_shared.core.stage import STEPS_PER_S, Array, Layout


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


class LastSecond:
    """A sliding window of one second. It starts as zeros, as the filters before it do."""

    def __init__(self, layout: Layout) -> None:
        self._samples_uv: Array = np.zeros((layout.n_channels, STEPS_PER_S * layout.step))

    def push(self, step_uv: Array) -> Array:
        """Returns `(channels, samples)`, ending with this step."""
        self._samples_uv = np.hstack((self._samples_uv[:, step_uv.shape[1] :], step_uv))
        return self._samples_uv

    def reset(self) -> None:
        self._samples_uv = np.zeros_like(self._samples_uv)
