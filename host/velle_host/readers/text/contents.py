"""Tells from its numbers what a column holds, where its name doesn't say."""

from collections.abc import Sequence

import numpy as np

from velle_shared.reading.channel_kinds import Kind
from velle_shared.stage import Array

_JUDGED_ROWS = 20_000
# The widest range of the accelerometers on EEG boards.
_MOST_G = 8


def kind_by_contents(values: Array) -> Kind:
    """A signal goes down about as often as up. A counter or a clock hardly ever does, and a marker seldom moves."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    moves = steps[steps != 0]
    if not len(moves):
        return Kind.UNKNOWN
    is_whole = np.all(known == known.round())
    if len(moves) > 8 and np.mean(moves > 0) > 0.97 and (len(moves) > len(steps) / 4 or known[0] > 1e8):
        if is_whole and np.mean(moves == np.median(moves)) > 0.9 and (np.median(moves) == 1 or known.max() < 256):
            return Kind.COUNTER
        if np.mean(moves > 0) > 0.999 or np.sum(moves < 0) < 2:
            return Kind.TIME
    if is_whole and len(moves) < len(steps) / 10 and np.abs(known).max() < 2**16:
        return Kind.LABEL
    return Kind.UNKNOWN


def ends_with_accelerometer(columns: Sequence[Array]) -> bool:
    """Whether the last three follow far larger ones and stay within a few g."""
    peaks = np.array([np.abs(np.nan_to_num(column[:_JUDGED_ROWS])).max() for column in columns])
    if len(peaks) < 4 or not peaks[-3:].max() <= _MOST_G < peaks[:-3].max() / 3:
        return False
    # Three columns of zeros are dead channels, unless a whole board's channels come before them.
    return bool(peaks[-3:].any()) or len(peaks) - 3 in (4, 8, 16)
