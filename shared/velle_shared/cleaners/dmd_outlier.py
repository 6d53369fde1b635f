"""Krishnan and Reshmi's cleaner: scales down the DMD modes whose eigenvalues lie far from the others.

The paper gives no rank, and does not say how it augments the data or which points are neighbours. Here delayed copies
give a snapshot about 32 rows, there are 110 to 220 snapshots a second, and every other eigenvalue is a neighbour. A
distance holds at one rate only, so eigenvalues are converted to the paper's. A bundle that states no such rate measures
at its own.
"""

from typing import Annotated

import msgspec
import numpy as np

from velle_shared.cleaners.embedding import DelayEmbedding
from velle_shared.cleaners.modes import Complex, Modes, decompose, principal, snapshot_stride, without_modes
from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage

# A few channels can't hold many modes, so delayed copies are stacked until a snapshot is this long.
_SNAPSHOT_SIZE = 32
_MOST_DELAYS = 16
# The paper "normalises" an outlying mode, which is taken to mean that it is left with unit amplitude.
_NORMAL_UV = 1.0
_SILENT_UV2 = 1e-6


class OutlierSettings(msgspec.Struct, frozen=True):
    """A mode is an outlier if its eigenvalue's mean distance from the others is `distance` or more."""

    distance: Annotated[float, msgspec.Meta(gt=0, le=10)] = 1.2
    rank: Annotated[int, msgspec.Meta(ge=2, le=64)] = 16
    distance_rate_hz: Annotated[float, msgspec.Meta(ge=32, le=2048)] | None = None
    """An eigenvalue is a mode's turn and growth in one sample, so a distance holds only at one rate."""


def mean_distances(eigenvalues: Complex) -> Array:
    """`sum_j |l_i - l_j| / (n - 1)` for each of `n` eigenvalues (Krishnan and Reshmi, section 3.1)."""
    return np.abs(eigenvalues[:, None] - eigenvalues).sum(axis=1) / max(1, len(eigenvalues) - 1)


class OutlierCleaner:
    """Decomposes the last second at every step."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._settings = stage.read(OutlierSettings)
        self._stride = snapshot_stride(layout.rate_hz)
        self._snapshot_rate_hz = layout.rate_hz / self._stride
        self._power = self._snapshot_rate_hz / (self._settings.distance_rate_hz or self._snapshot_rate_hz)
        n_delays = min(_MOST_DELAYS, max(2, -(-_SNAPSHOT_SIZE // layout.n_channels)))
        self._embedding = DelayEmbedding(range(0, n_delays * self._stride, self._stride), layout)
        self._snapshots: Array = np.zeros((layout.n_channels * n_delays, STEPS_PER_S * layout.step))
        self.modes: Modes | None = None

    def process(self, step_uv: Array) -> Array:
        newest = self._embedding.embed(step_uv)
        self._snapshots = np.hstack((self._snapshots[:, step_uv.shape[1] :], newest))
        window = self._snapshots[:, :: self._stride]
        energies, directions = principal(window[:, :-1].T, _SILENT_UV2, self._settings.rank)
        self.modes = None
        if len(energies) == 0:
            return step_uv
        eigenvalues, readers = decompose(directions.T @ window)
        outliers = mean_distances(eigenvalues**self._power) >= self._settings.distance
        self.modes = Modes(eigenvalues, outliers, self._snapshot_rate_hz)
        if not outliers.any():
            return step_uv
        part = np.eye(len(energies)) - without_modes(readers[outliers], energies)
        amplitude_uv = np.sqrt(np.sum(part**2 * energies) / window.size)
        gain = 1 - _NORMAL_UV / max(amplitude_uv, _NORMAL_UV)
        return step_uv - gain * self._embedding.restore(directions @ part @ directions.T @ newest)

    def reset(self) -> None:
        self._embedding.reset()
        self._snapshots[:] = 0
