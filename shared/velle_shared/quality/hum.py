"""Finds the electrodes that mains hum has swamped, which is what a loose one looks like."""

from functools import lru_cache

import numpy as np

from velle_shared.core.stage import Array

MAINS_HZ = (50.0, 60.0)
# The notches cope with much hum: recordings with 1,600 uV on every channel decode well. A loose electrode
# shows by having far more than its neighbours (1,400 uV beside 45 in one real run), and a loose reference
# by amplitudes that no notch removes.
LEAST_HUM_UV = 200.0
_TIMES_THE_OTHERS = 6.0
_ALWAYS_HUM_UV = 3000.0
# A jaw clench has power at mains frequencies too, but it is not most of the step's power.
_LEAST_SHARE = 0.6
# Looks in a row that it takes to change an electrode's state, either way.
_PATIENCE = 3


class HumWatch:
    """Fits the mains tones to a step by least squares, and sets each channel's amplitude against the others'."""

    def __init__(self, n_channels: int, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._disagreements = np.zeros(n_channels, dtype=int)
        self._swamped = np.zeros(n_channels, dtype=bool)
        self.rows: list[int] = []
        """The channels that are swamped now."""
        self.suspects: list[int] = []
        """Those that looked swamped at the last look, however briefly."""
        self.idle = True
        """No channel is swamped or suspected, so a step too small to hold such hum needs no look."""

    def look(self, step_uv: Array) -> None:
        """Takes a raw step, in which a channel that is dead or lost is all zeros."""
        parts = (step_uv @ _basis(self._rate_hz, step_uv.shape[1])) ** 2
        hum_energy = parts[:, 2:].sum(axis=1)
        hum_uv = np.sqrt(hum_energy * (2 / step_uv.shape[1]))
        live_uv = sorted(filter(None, hum_uv.tolist())) or [0.0]
        limit_uv = min(max(LEAST_HUM_UV, _TIMES_THE_OTHERS * live_uv[len(live_uv) // 2]), _ALWAYS_HUM_UV)
        if self.idle and live_uv[-1] <= limit_uv:
            return
        energy = np.sum(step_uv**2, axis=1) - parts[:, :2].sum(axis=1)
        swamped = (hum_uv > limit_uv) & (hum_energy > _LEAST_SHARE * energy)
        self._disagreements = (self._disagreements + 1) * (swamped != self._swamped)
        changed = self._disagreements == _PATIENCE
        self._swamped ^= changed
        self._disagreements[changed] = 0
        self.rows = np.flatnonzero(self._swamped).tolist()
        self.suspects = np.flatnonzero(swamped).tolist()
        self.idle = not (self.rows or self._disagreements.any())


@lru_cache(maxsize=8)
def _basis(rate_hz: float, n_samples: int) -> Array:
    """Orthonormal columns: an offset, a slope, and then the mains tones that this rate can carry."""
    time_s = np.arange(n_samples) / rate_hz
    tones = [wave(2 * np.pi * hz * time_s) for hz in MAINS_HZ if hz < rate_hz / 2 for wave in (np.cos, np.sin)]
    return np.linalg.qr(np.column_stack([np.ones(n_samples), time_s, *tones]))[0]
