"""`tangent`: each band's covariance, as a vector in the tangent space at the wearer's usual one."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.features.covariance import WindowCovariance
from velle_shared.stage import STEPS_PER_S, Array, Layout, Stage, blind_to

# A power 20 times the usual, or a 20th of it, is an artifact or a dead electrode.
_MOST_LOG = 3.0


class TangentSettings(Struct, frozen=True):
    window_steps: Annotated[int, Meta(ge=1, le=4096)]
    head_start_s: Annotated[float, Meta(ge=5)] = 20.0
    """How much new signal the stored whitener is worth."""
    memory_s: Annotated[float, Meta(ge=5)] = 180.0
    """The time constant with which the whitener follows the signal once it has settled."""


class Tangent:
    """Gives `(bands * pairs,)`: the upper triangle of log(W C W'), times √2 off the diagonal."""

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
