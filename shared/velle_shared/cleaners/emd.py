"""Saha and others' cleaner: drops each channel's IMFs whose dominant frequency is over a cut-off."""

from typing import Annotated

import msgspec
import numpy as np

from velle_shared.cleaners.sifting import first_imf
from velle_shared.cleaners.window import LastSecond
from velle_shared.stage import Array, Layout, Stage

# Each IMF is about half as fast as the one before, so at 500 Hz a seventh is never over the lowest cut-off.
_MOST_IMFS = 6


class EmdSettings(msgspec.Struct, frozen=True):
    """An IMF whose spectrum peaks above the cut-off is dropped."""

    cutoff_hz: Annotated[float, msgspec.Meta(ge=10, le=40)] = 30.0


def dominant_hz(signals: Array, rate_hz: float) -> Array:
    """The frequency of the highest peak in each row's magnitude spectrum."""
    return np.abs(np.fft.rfft(signals)).argmax(axis=1) * rate_hz / signals.shape[1]


class EmdCleaner:
    """Sifts the last second at every step."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._cutoff_hz = stage.read(EmdSettings).cutoff_hz
        self._rate_hz = layout.rate_hz
        self._window = LastSecond(layout)

    def process(self, step_uv: Array) -> Array:
        kept_uv = self._window.push(step_uv).copy()
        rows = np.arange(len(kept_uv))
        # Once a channel's IMF is slow enough to keep, so are all its later ones, which need no sifting.
        for _ in range(_MOST_IMFS):
            imfs = first_imf(kept_uv[rows])
            fast = dominant_hz(imfs, self._rate_hz) > self._cutoff_hz
            rows = rows[fast]
            if len(rows) == 0:
                break
            kept_uv[rows] -= imfs[fast]
        return kept_uv[:, -step_uv.shape[1] :]

    def reset(self) -> None:
        self._window.reset()
