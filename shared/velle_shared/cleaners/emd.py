"""`emd`: drops each channel's intrinsic mode functions (IMFs) whose dominant frequency is over a cut-off.

The rule is that of Saha and others. The empirical mode decomposition is Huang's, of all channels at once.

The paper says nothing of a window's ends. Here each is a knot of the cubic spline, as high as the nearest extremum or
the end sample. Extraction stops at the first IMF that is slow enough to keep.
"""

from typing import Annotated

import msgspec
import numpy as np

from velle_shared.cleaners.embedding import LastSecond
from velle_shared.core.stage import Array, Layout, Stage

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
        # The lower envelope is the negated upper one of the negated signal.
        envelopes = upper_envelopes(np.concatenate((imfs, -imfs)))
        imfs = imfs - (envelopes[: len(imfs)] - envelopes[len(imfs) :]) / 2
    return imfs


def upper_envelopes(signals: Array) -> Array:
    """The natural cubic spline through each row's maxima.

    Each end is a knot too, as high as the nearest maximum or the end sample, whichever is higher. The rows
    are laid end to end and solved as one spline, whose curvature is held at zero where they meet.
    """
    length, samples = signals.shape[1], signals.ravel()
    is_knot = np.empty(len(samples), dtype=bool)
    rises = samples[1:] > samples[:-1]
    np.greater(rises[:-1], rises[1:], out=is_knot[1:-1])
    is_knot[::length] = is_knot[length - 1 :: length] = True
    knots = is_knot.nonzero()[0]
    heights = samples[knots]
    lasts = knots.searchsorted(np.arange(length - 1, len(samples), length))
    firsts = knots.searchsorted(np.arange(0, len(samples), length))
    heights[firsts] = np.maximum(heights[firsts], heights[firsts + 1])
    heights[lasts] = np.maximum(heights[lasts], heights[lasts - 1])

    # The last knot gets an interval of its own, so that every sample lies in one.
    counts = np.concatenate((knots[1:] - knots[:-1], [1]))
    widths = counts[:-1].astype(float)
    slopes = (heights[1:] - heights[:-1]) / widths
    scale = 0.5 / (widths[:-1] + widths[1:])
    scale[firsts[1:] - 1] = scale[lasts[:-1] - 1] = 0
    bends, left, right = 6 * scale * (slopes[1:] - slopes[:-1]), scale * widths[:-1], scale * widths[1:]
    curvatures = np.zeros(len(knots))
    before, inner, after = curvatures[:-2], curvatures[1:-1], curvatures[2:]
    for _ in range(_SWEEPS):
        np.subtract(bends - left * before, right * after, out=inner)

    # Each interval's cubic in the offset from its knot, highest power first, and then the knot itself.
    pieces = np.zeros((5, len(knots)))
    pieces[0, :-1] = (curvatures[1:] - curvatures[:-1]) / (6 * widths)
    pieces[2, :-1] = slopes - widths * (2 * curvatures[:-1] + curvatures[1:]) / 6
    pieces[1], pieces[3], pieces[4] = curvatures / 2, heights, knots
    a, b, c, d, start = pieces.take(np.arange(len(knots)).repeat(counts), axis=1)
    offset = np.arange(len(samples), dtype=float) - start
    return (((a * offset + b) * offset + c) * offset + d).reshape(signals.shape)
