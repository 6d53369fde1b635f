"""The last second of a stream."""

import numpy as np

from velle_shared.stage import STEPS_PER_S, Array, Layout


class LastSecond:
    """It starts as zeros, as the filters before it do."""

    def __init__(self, layout: Layout) -> None:
        self._samples_uv: Array = np.zeros((layout.n_channels, STEPS_PER_S * layout.step))

    def push(self, step_uv: Array) -> Array:
        """Returns `(channels, samples)`, ending with this step."""
        self._samples_uv = np.hstack((self._samples_uv[:, step_uv.shape[1] :], step_uv))
        return self._samples_uv

    def reset(self) -> None:
        self._samples_uv = np.zeros_like(self._samples_uv)
