"""Lists a recording's lost samples among its breaks."""

from dataclasses import replace

import numpy as np

from velle_host.recording import Recording
from velle_shared.reading.amplifiers import find_rail_uv

# A kilovolt is no measurement, and its square would soon overflow.
_MOST_UV = 1e9


def mark_lost_samples(recording: Recording) -> Recording:
    """Turns what is no number into NaN, in place, and gives the breaks in order with none overlapping."""
    lost = np.zeros(recording.samples_uv.shape[1], bool)
    everywhere = np.ones(len(lost), bool)
    for row in recording.samples_uv:
        missing = ~(np.abs(row) < _MOST_UV)
        row[missing] = np.nan
        # A channel that is mostly empty is a bad electrode, which must not cost the others their signal.
        if np.count_nonzero(missing) < len(row) / 2:
            lost |= missing
        everywhere &= missing
    lost |= everywhere
    edges_s = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2) / recording.rate_hz
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted([*recording.breaks_s, *map(tuple, edges_s.tolist())]):
        if merged and start_s <= merged[-1][1] + 0.5 / recording.rate_hz:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end_s))
        else:
            merged.append((start_s, end_s))
    return replace(recording, breaks_s=tuple(merged), rail_uv=find_rail_uv(recording.samples_uv))
