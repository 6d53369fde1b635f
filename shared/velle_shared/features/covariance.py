"""`csp` and `tangent`: the classical decoders' features, from the band-passed covariance of the latest window."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage, blind_to
from velle_shared.filtering.filters import BlockFilter

# In standard deviations. A bound keeps an artifact from taking up the range of int8.
LIMIT = 3.0

# A power 20 times the usual, or a 20th of it, is an artifact or a dead electrode.
_MOST_LOG = 3.0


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


class CspSettings(Struct, frozen=True):
    """The length of the window whose variance is taken."""

    window_steps: Annotated[int, Meta(ge=1, le=4096)]


class Csp:
    """Common spatial patterns (Ramoser et al. 2000).

    Gives `(filters,)`: log(w' C w) of each spatial filter w and the covariance C, less its `mean`, over its `spread`.
    """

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


class TangentSettings(Struct, frozen=True):
    """The window, and how fast the reference point follows the signal."""

    window_steps: Annotated[int, Meta(ge=1, le=4096)]
    head_start_s: Annotated[float, Meta(ge=5)] = 20.0
    """How much new signal the stored whitener is worth."""
    memory_s: Annotated[float, Meta(ge=5)] = 180.0
    """The time constant with which the whitener follows the signal once it has settled."""


class Tangent:
    """The tangent space at a running Riemannian mean (Barachant et al. 2012), which W whitens.

    Gives `(bands * pairs,)`: the upper triangle of log(W C W'), times √2 off the diagonal.
    """

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings, n_channels = stage.read(TangentSettings), layout.n_channels
        self.window_steps = settings.window_steps
        self._covariance = WindowCovariance(stage, layout, self.window_steps)
        self._whitener = np.array(stage.array("whitener", self._covariance.n_bands, n_channels, n_channels), float)
        self._rows, self._columns = np.triu_indices(n_channels)
        self._weights = np.where(self._rows == self._columns, 1, np.sqrt(2))
        self._n_steps, self._most_steps = settings.head_start_s * STEPS_PER_S, settings.memory_s * STEPS_PER_S
        self._good_steps = 0
        self._seen: Array | None = None

    def leave_out(self, rows: Sequence[int]) -> None:
        self._seen = blind_to(self._whitener, rows) if rows else None

    def process(self, step_uv: Array, adapt: bool) -> Array:
        whitener = self._whitener
        whitened = whitener @ self._covariance.process(step_uv) @ whitener.swapaxes(1, 2)
        if self._seen is not None:
            whitened = self._seen @ whitened @ self._seen + np.eye(len(whitened[0])) - self._seen
        values, vectors = np.linalg.eigh(whitened)
        logs = np.log(np.maximum(values, 1e-30)).clip(-_MOST_LOG, _MOST_LOG)
        tangent = (vectors * logs[:, None]) @ vectors.swapaxes(1, 2)
        self._good_steps = self._good_steps + 1 if adapt else 0
        if self._good_steps >= self.window_steps:
            # One small step along the geodesic toward this window: a running Riemannian mean.
            self._n_steps = min(self._n_steps + 1, self._most_steps)
            whitener -= tangent @ whitener / (2 * self._n_steps)
        return (tangent[:, self._rows, self._columns] * self._weights).ravel()
