"""`csp`: the log-variance of each of a few spatial filters over the latest window."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.features.covariance import WindowCovariance
from velle_shared.stage import Array, Layout, Stage

# In standard deviations. A bound keeps an artifact from taking up the range of int8.
LIMIT = 3.0


class CspSettings(Struct, frozen=True):
    window_steps: Annotated[int, Meta(ge=1, le=4096)]


class Csp:
    """Gives `(filters,)`: each filter's log-variance, less its `mean` and over its `spread`."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self.window_steps = stage.read(CspSettings).window_steps
        self._covariance = WindowCovariance(stage, layout, self.window_steps)
        self._filters = stage.array("filters", None, layout.n_channels)
        self._mean = stage.array("mean", len(self._filters))
        self._spread = stage.array("spread", len(self._filters))

    def process(self, step_uv: Array, adapt: bool) -> Array:
        variances = (self._filters @ self._covariance.process(step_uv)[0] * self._filters).sum(axis=1)
        return ((np.log(np.maximum(variances, 1e-30)) - self._mean) / self._spread).clip(-LIMIT, LIMIT)
