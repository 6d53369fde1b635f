"""Tells from a file's numbers which amplifier made it, where that changes how they are read."""

import math

import numpy as np

from velle_shared.quality.watch import RAIL_UV
from velle_shared.stage import Array

# A Cyton spans 187,500 uV. Filtering a railed channel overshoots that, and scripts round it up to 200,000.
_BEYOND_CYTON_UV = 210_000.0
# A Unicorn spans 750,000 uV, and is given the same margin as a Cyton.
UNICORN_RAIL_UV = 4 * RAIL_UV
UNICORN_RATE_HZ = 250
UNICORN_ELECTRODES = 8
UNICORN_COUNTER = 15
"""How far its counter is from its first electrode. Between them are an accelerometer, a gyroscope and the battery."""
MOST_G = 8
"""The widest range of the accelerometers on EEG boards."""
# By the range in a BDF's header: a Unicorn's and a BioSemi's.
_RAILS_UV = {750_000: UNICORN_RAIL_UV, 262_144: 238_000.0}


def find_rail_uv(samples_uv: Array, stated_range_uv: float = 0) -> float:
    """A Cyton's, unless the range is another amplifier's.

    Where a channel rests beyond a Cyton's reach, the rail is unknown, and so infinite.
    """
    for range_uv, rail_uv in _RAILS_UV.items():
        if math.isclose(stated_range_uv, range_uv, rel_tol=1e-3):
            return rail_uv
    some_uv = samples_uv[:, :: max(samples_uv.shape[1] // 1000, 1)]
    is_beyond = np.count_nonzero(np.abs(some_uv) > _BEYOND_CYTON_UV, axis=1) > some_uv.shape[1] / 10
    return math.inf if is_beyond.any() else RAIL_UV


def find_unicorn(columns: Array) -> int | None:
    """The first electrode's row, where these `(columns, samples)` hold a Unicorn's, whatever they are called."""
    for first in range(len(columns) - UNICORN_COUNTER if columns.shape[1] > 2 else 0):
        counter = first + UNICORN_COUNTER
        battery, motion_g = columns[counter - 1], columns[first + UNICORN_ELECTRODES :][:3]
        if (
            np.mean(np.diff(columns[counter]) == 1) > 0.5
            and np.mean((np.diff(battery) == 0) & (battery[1:] > 0) & (battery[1:] <= 100)) > 0.5
            and np.mean(np.abs(motion_g) <= MOST_G) > 0.9
        ):
            return first
    return None
