"""`csp`: the log-variance of each of a few spatial filters over the latest window."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.features.covariance import WindowCovariance
from velle_shared.stage import Array, Layout, Stage, blind_to

# In standard deviations. A bound keeps an artifact from taking up the range of int8.
LIMIT = 3.0


class CspSettings(Struct, frozen=True):
    window_steps: Annotated[int, Meta(ge=1, le=4096)]


class Csp:
    """Gives `(filters,)`: each filter's log-variance, less its `mean` and over its `spread`."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self.window_steps = stage.read(CspSettings).window_steps
        self._covariance = WindowCovariance(stage, layout, self.window_steps)
        self._filters = self._whole_filters = stage.array("filters", None, layout.n_channels)
        self._mean = stage.array("mean", len(self._filters))
        self._spread = stage.array("spread", len(self._filters))
        self._unseen_uv2: Array = np.zeros(len(self._filters))

    def leave_out(self, rows: Sequence[int]) -> None:
        """The filters' outputs are uncorrelated, so scaled to their usual size they are whitened sources."""
        usual_uv = np.exp(self._mean / 2)[:, None]
        whitener = self._whole_filters / usual_uv
        seen = blind_to(whitener, rows)
        self._filters = usual_uv * (seen @ whitener)
        self._unseen_uv2 = usual_uv[:, 0] ** 2 * (1 - seen.diagonal())

    def process(self, step_uv: Array, adapt: bool) -> Array:
        variances = (self._filters @ self._covariance.process(step_uv)[0] * self._filters).sum(axis=1)
        variances += self._unseen_uv2
        return ((np.log(np.maximum(variances, 1e-30)) - self._mean) / self._spread).clip(-LIMIT, LIMIT)
