"""`spectrogram`: a short-time Fourier image of each electrode, at levels that follow the sitting causally.

A wearer may talk all day or hardly at all, so nothing here depends on how much of the time is filled with words. The
floor is a low quantile, and the scales learn only from columns that stand out of it.

There are 16 columns a second, from frames of 0.16 s. One row is the signed level, which shows how the jaw moves, and
four are log power, split at 12, 30 and 55 Hz. Whitening by the running covariance of the first differences cancels what
all electrodes share, such as hum that rings after a lost packet.
"""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage

COLUMNS_PER_STEP = 2
FIRST_MUSCLE_ROW = 2
"""Before it come the signed level and the slowest band, which hold movement."""
LIMIT = 6.0

_FRAME_S = 0.16
_FLOOR_UV2 = 1e-3
# A share of the strongest direction's power. It bounds the whitener on bridged or silent electrodes.
_WHITENER_FLOOR = 1e-4
QUANTILE = 0.2
# How far a step moves the floor, in natural logarithms of power: at the start, and once it has settled.
_FIRST_MOVE, _LAST_MOVE, _SETTLING_STEPS = 0.4, 0.02, 16
# A step is active where the muscle rows of the latest columns stand this share of their stored scales over the floor.
# Against the present scales, those would shrink to the noise in a long rest. A heartbeat is too brief to count.
_ACTIVE, _LASTING_COLUMNS = 0.75, 4
# In active steps: what the stored scales are worth, and the memory, which is about 30 words.
_HEAD_START, _MEMORY = 10, 300
_MOST_SURPRISE = 5.0


class SpectrogramSettings(Struct, frozen=True):
    """The form of the image."""

    window_steps: Annotated[int, Meta(ge=1, le=256)]
    edges_hz: Annotated[tuple[float, ...], Meta(min_length=1, max_length=16)]
    """Between the bands. The first starts at 0, and the last has no end."""


class Levels(NamedTuple):
    """What is usual in a sitting."""

    covariance_uv2: Array
    """Of the electrodes' first differences, in active steps."""
    floor: Array
    """`(bands, electrodes)`, as logarithms."""
    scales: Array
    """`(1 + bands, electrodes)`: the mean size of each row in active steps."""


class Spectrogram:
    """Gives `(columns, rows, electrodes)`. The first row is the signed level, and the others are each band's log power.

    Before the power is taken, each electrode loses the fast signal that it shares with the others, such as hum.
    """

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings, n_channels = stage.read(SpectrogramSettings), layout.n_channels
        self.window_steps, n_bands = settings.window_steps, len(settings.edges_hz) + 1
        self.levels = Levels(
            stage.array("covariance_uv2", n_channels, n_channels).astype(float),
            stage.array("floor", n_bands, n_channels).astype(float),
            stage.array("scales", 1 + n_bands, n_channels).astype(float),
        )
        self._stored_scales = self.levels.scales.copy()
        n_samples, half = round(_FRAME_S * layout.rate_hz), layout.step // COLUMNS_PER_STEP
        self._recent_uv = np.zeros((n_channels, max(n_samples + half, layout.step + 1)))
        self._frames = np.array([[-half], [0]]) + np.arange(-n_samples, 0)
        self._analysis, self._bands = _analysis(n_samples, layout.rate_hz, settings.edges_hz)
        self._image = np.zeros((COLUMNS_PER_STEP * self.window_steps, 1 + n_bands, n_channels))
        self._whitener, self._n_steps, self._n_active = _whitener(self.levels.covariance_uv2), 0, 0

    def process(self, step_uv: Array, adapt: bool) -> Array:
        self._recent_uv = np.concatenate((self._recent_uv[:, step_uv.shape[1] :], step_uv), axis=1)
        parts_uv = self._recent_uv[:, self._frames].swapaxes(0, 1) @ self._analysis
        powers = np.log(np.square(self._whitener @ parts_uv[..., 1:]) @ self._bands + _FLOOR_UV2).swapaxes(1, 2)
        columns = np.concatenate((parts_uv[:, None, :, 0], powers - self.levels.floor), axis=1) / self.levels.scales
        if adapt:
            self._follow(columns, step_uv.shape[1])
        columns[:, 0] = np.arcsinh(columns[:, 0])
        self._image = np.concatenate((self._image[COLUMNS_PER_STEP:], columns.clip(-LIMIT, LIMIT)))
        return self._image

    def _follow(self, columns: Array, n_samples: int) -> None:
        covariance_uv2, floor, scales = self.levels
        move = max(_FIRST_MOVE * _SETTLING_STEPS / (_SETTLING_STEPS + self._n_steps), _LAST_MOVE)
        floor += move * (QUANTILE - (columns[:, 1:] < 0).mean(axis=0))
        self._n_steps += 1
        latest = np.concatenate((self._image[COLUMNS_PER_STEP - _LASTING_COLUMNS :], columns)) * scales
        if (latest / self._stored_scales)[:, FIRST_MUSCLE_ROW:].mean() < _ACTIVE:
            return
        self._n_active += 1
        share = 1 / min(_HEAD_START + self._n_active, _MEMORY)
        scales *= 1 + share * (np.abs(columns).clip(max=_MOST_SURPRISE).mean(axis=0) - 1)
        changes_uv = np.diff(self._recent_uv[:, -n_samples - 1 :])
        latest_uv2 = changes_uv @ changes_uv.T / n_samples
        loudness = latest_uv2.trace() / (_MOST_SURPRISE * covariance_uv2.trace() + 1e-12)
        covariance_uv2 += share * (latest_uv2 / max(loudness, 1) - covariance_uv2)
        if not self._n_active % STEPS_PER_S:
            self._whitener = _whitener(covariance_uv2)


def _analysis(n_samples: int, rate_hz: float, edges_hz: tuple[float, ...]) -> tuple[Array, Array]:
    """From a frame to its level and the tapered Fourier parts of what is left after a line; from those to bands."""
    taper, line = np.hanning(n_samples + 2)[1:-1], np.vander(np.linspace(-1, 1, n_samples), 2)
    weighted = taper[:, None] * line / (taper @ line**2)
    spectrum = np.fft.rfft((np.eye(n_samples) - weighted @ line.T) * taper)
    bands = np.eye(len(edges_hz) + 1)[np.searchsorted(edges_hz, np.fft.rfftfreq(n_samples, 1 / rate_hz))]
    return np.column_stack([weighted[:, 1], spectrum.real, spectrum.imag]), np.vstack([bands, bands])


def _whitener(covariance_uv2: Array) -> Array:
    powers, directions = np.linalg.eigh(covariance_uv2)
    whitener = directions / np.sqrt(np.abs(powers) + _WHITENER_FLOOR * abs(powers[-1]) + 1e-12) @ directions.T
    # With a gain of 1 on its own electrode, each row still shows how active that electrode is.
    return whitener / whitener.diagonal()[:, None]
