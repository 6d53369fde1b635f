"""`tfr`: a time-frequency image of the latest window, from its Hankel modes and their Hilbert spectrum."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.features.hankel import Modes, decompose

_FREQUENCY_STEPS = 1024
# A share of the strongest direction's power. It bounds the whitener on bridged or silent electrodes.
_WHITENER_FLOOR = 1e-4
# Most cells of a Hilbert spectrum are empty. Each gets this share of its row's mean before the logarithm.
_ROW_FLOOR = 0.3
_FLOOR_UV2 = 1e-3
LIMIT = 6.0


class TfrSettings(Struct, frozen=True):
    """The form of the image."""

    window_steps: Annotated[int, Meta(ge=1, le=256)]
    delays: Annotated[int, Meta(ge=2, le=256)]
    rank: Annotated[int, Meta(ge=1, le=256)]
    edges_hz: Annotated[tuple[float, ...], Meta(min_length=1, max_length=256)]
    """Between the image's rows. The first row starts at 0, and the last has no end."""
    n_columns: Annotated[int, Meta(ge=1, le=1024)]
    together: bool = False
    """One decomposition of all channels, in place of one for each."""
    planes: bool = True
    """A plane for each channel, in place of their mean."""
    whiten: bool = True
    centred: bool = False
    """Each row's mean over the window is taken off, which leaves only how the word unfolds."""


class Imager:
    """Makes the image of any one window. It keeps nothing between calls."""

    def __init__(self, settings: TfrSettings, layout: Layout) -> None:
        n_samples = settings.window_steps * layout.step
        if n_samples < 2 * settings.delays:
            raise VelleError(f"A window of {n_samples} samples is too short for {settings.delays} delays. Lengthen it.")
        self._settings = settings
        self.shape = (settings.n_columns, len(settings.edges_hz) + 1, layout.n_channels if settings.planes else 1)
        # From a quarter of the rate below zero to as much above half the rate. A negative frequency counts as positive.
        frequencies_hz = (
            np.abs((np.arange(2 * _FREQUENCY_STEPS + 1) + 0.5) / _FREQUENCY_STEPS - 0.5) * layout.rate_hz / 2
        )
        self._row_cells = np.searchsorted(settings.edges_hz, frequencies_hz) * self.shape[2]
        self._n_moments = n_samples // 2
        columns = np.arange(self._n_moments - 1) * settings.n_columns // (self._n_moments - 1)
        self._column_cells = columns * self.shape[1] * self.shape[2]
        scale = 4 * self._n_moments * self.shape[2] / layout.n_channels
        self._shares = scale / np.bincount(columns, minlength=settings.n_columns).clip(1)

    def energies(self, window_uv: Array) -> Array:
        """`(channels, samples)` to `(columns, rows, planes)`, in squared microvolts."""
        settings = self._settings
        even_uv = window_uv[:, -2 * self._n_moments :]
        samples_uv = whiten(even_uv) if settings.whiten else even_uv
        return self._hilbert_spectrum(decompose(samples_uv, settings.delays, settings.rank, settings.together))

    def log_image(self, window_uv: Array) -> Array:
        energies = self.energies(window_uv)
        image = np.log(energies + (_ROW_FLOOR * energies.mean(axis=0) + _FLOOR_UV2))
        return image - image.mean(axis=0) if self._settings.centred else image

    def _hilbert_spectrum(self, modes: Modes) -> Array:
        """Each waveform's energy at each moment goes to the row of its frequency at that moment."""
        # Unscaled, NumPy would work in double precision.
        spectra = np.fft.rfft(modes.waveforms, norm="forward")
        # An analytic signal has no negative frequencies, so every second sample holds all of it.
        spectra[:, 0] = (spectra[:, 0] + spectra[:, -1]) / 2
        analytic = np.fft.ifft(spectra[:, : self._n_moments], norm="ortho")
        turns = analytic[:, 1:] * analytic[:, :-1].conj()
        # The turn over two samples is measured from the mode's own, so that it never wraps around.
        own = 2 * np.abs(np.angle(modes.owners)).astype(np.float32)[:, None]
        turns *= np.exp(-1j * own)
        angles = np.arctan2(turns.imag.copy(), turns.real.copy()) + (own + np.pi)
        cells = self._row_cells.take((angles * (_FREQUENCY_STEPS / 2 / np.pi)).astype(np.intp), mode="clip")
        cells += self._column_cells
        if self._settings.planes:
            cells += modes.channels[:, None]
        sums = np.bincount(cells.ravel(), np.abs(turns).ravel(), self.shape[0] * self.shape[1] * self.shape[2])
        return sums.reshape(self.shape) * self._shares[:, None, None]


def whiten(window_uv: Array) -> Array:
    """Takes from each electrode the fast signal that it shares with the others, such as a burst of hum."""
    changes_uv = window_uv[:, 1:] - window_uv[:, :-1]
    powers, directions = np.linalg.eigh(changes_uv @ changes_uv.T)
    whitener = directions / np.sqrt(np.abs(powers) + _WHITENER_FLOOR * powers[-1] + 1e-12) @ directions.T
    # With a gain of 1 on its own electrode, each row still shows how active that electrode is.
    return whitener / whitener.diagonal()[:, None] @ window_uv


class Tfr:
    """Gives `(columns, rows, planes)`: log energy, against the usual in each row of each plane."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings = stage.read(TfrSettings)
        self.window_steps = settings.window_steps
        self._imager = Imager(settings, layout)
        self._usual = stage.array("usual", *self._imager.shape[1:])
        self._window_uv = np.zeros((layout.n_channels, settings.window_steps * layout.step))

    def process(self, step_uv: Array, adapt: bool) -> Array:
        self._window_uv = np.concatenate((self._window_uv[:, step_uv.shape[1] :], step_uv), axis=1)
        return (self._imager.log_image(self._window_uv) - self._usual).clip(-LIMIT, LIMIT)
