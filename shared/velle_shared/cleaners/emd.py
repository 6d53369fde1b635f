"""`emd`: drops each channel's intrinsic mode functions (IMFs) whose dominant frequency is over a cut-off.

The rule is that of Saha and others. The empirical mode decomposition is Huang's, of all channels at once.
"""

from typing import Annotated

import msgspec
import numpy as np

from velle_shared.cleaners.window import LastSecond
from velle_shared.stage import Array, Layout, Stage

# Each IMF is about half as fast as the one before, so at 500 Hz a seventh is never over the lowest cut-off.
_MOST_IMFS = 6

# A fixed number of rounds, where the paper sifts until the result is an IMF, bounds the cost of a step.
_SIFTS = 10
# The spline's equations are diagonally dominant, so each sweep at least halves the error.
_SWEEPS = 12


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


def first_imf(signals: Array) -> Array:
    """The fastest IMF of each row of `(channels, samples)`. A row that doesn't oscillate has none: zeros.

    Each sift is `h <- h - (upper envelope + lower envelope) / 2` (Saha and others, section 2.2).
    """
    slopes = np.diff(signals)
    oscillates = np.sum(slopes[:, :-1] * slopes[:, 1:] < 0, axis=1, keepdims=True) > 2
    imfs = signals * oscillates
    for _ in range(_SIFTS):
        upper, negated_lower = np.split(upper_envelopes(np.vstack((imfs, -imfs))), 2)
        imfs = imfs - (upper - negated_lower) / 2
    return imfs


def upper_envelopes(signals: Array) -> Array:
    """The natural cubic spline through each row's maxima.

    Each end is a knot too, as high as the nearest maximum or the end sample, whichever is higher. The rows
    are laid end to end and solved as one spline, whose curvature is held at zero where they meet.
    """
    length = signals.shape[1]
    is_knot = np.ones(signals.shape, dtype=bool)
    is_knot[:, 1:-1] = (signals[:, 1:-1] > signals[:, :-2]) & (signals[:, 1:-1] >= signals[:, 2:])
    knots = np.flatnonzero(is_knot)
    heights = signals.ravel()[knots]
    firsts, lasts = np.flatnonzero(knots % length == 0), np.flatnonzero(knots % length == length - 1)
    heights[firsts] = np.maximum(heights[firsts], heights[firsts + 1])
    heights[lasts] = np.maximum(heights[lasts], heights[lasts - 1])

    # The last knot gets an interval of its own, so that every sample lies in one.
    widths = np.diff(knots, append=knots[-1] + 1)
    slopes = np.diff(heights, append=heights[-1]) / widths
    inner = np.ones(len(knots))
    inner[firsts] = inner[lasts] = 0
    scale = inner[1:-1] / (2 * (widths[:-2] + widths[1:-1]))
    bends, left, right = 6 * scale * np.diff(slopes[:-1]), scale * widths[:-2], scale * widths[1:-1]
    curvatures = np.zeros(len(knots))
    for _ in range(_SWEEPS):
        curvatures[1:-1] = bends - left * curvatures[:-2] - right * curvatures[2:]

    following = np.append(curvatures[1:], 0.0)
    cubic, linear = (following - curvatures) / (6 * widths), slopes - widths * (2 * curvatures + following) / 6
    a, b, c, d, start = np.repeat([cubic, curvatures / 2, linear, heights, knots], widths, axis=1)
    offset = np.arange(signals.size) - start
    return (((a * offset + b) * offset + c) * offset + d).reshape(signals.shape)
