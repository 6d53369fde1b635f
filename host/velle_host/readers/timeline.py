"""Where each of a file's rows belongs in time, once lost samples and joins are allowed for."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from velle_host.readers.clock import Clock
from velle_host.readers.counter import Skips, find_skips
from velle_shared.stage import Array

# In real files, arrival times stall for up to 0.2 s, and fall behind for good by up to 0.3 s at once.
_LEAST_PAUSE_S = 0.5
# A longer pause is a stop and a new start, and is closed up.
_LONGEST_FILL_S = 10.0


@dataclass(frozen=True, eq=False)
class Timeline:
    places: NDArray[np.intp]
    """The sample number of each row."""
    joins: tuple[int, ...]
    """The rows that don't follow from the one before."""

    @property
    def n_filled(self) -> int:
        return int(self.places[-1]) + 1 - len(self.places)

    def spread(self, rows: Array, room: Array | None = None) -> Array:
        """`(channels, rows)` as `(channels, samples)`, with NaN for the lost ones.

        Where `rows` is the beginning of a wider `room`, they are moved apart in it, which spares a copy of them all.
        """
        if not self.n_filled:
            return rows
        end = self.places[-1] + 1
        samples = room[:, :end] if room is not None and room.shape[1] >= end else np.empty((len(rows), end))
        edges = [0, *np.flatnonzero(np.diff(self.places) > 1) + 1, len(self.places)]
        for last, first in pairwise(reversed(edges)):
            start = self.places[first]
            for source, target in zip(rows, samples, strict=True):
                target[start : start + last - first] = source[first:last]
            samples[:, start + last - first : end], end = np.nan, start
        return samples

    def hold(self, codes: Array) -> Array:
        """A code for each sample. A lost sample has the code that is on both sides of it, if one is."""
        if not self.n_filled:
            return codes
        held = np.repeat(
            np.where(np.diff(codes, append=np.nan) == 0, codes, np.nan),
            np.diff(self.places, append=self.places[-1] + 1),
        )
        held[self.places] = codes
        return held

    def joins_s(self, rate_hz: float) -> tuple[tuple[float, float], ...]:
        return tuple((int(self.places[row]) / rate_hz,) * 2 for row in self.joins)


def make_timeline(
    n_rows: int, rate_hz: float, counter: Array | None, clock: Clock | None, joins: Iterable[int] = ()
) -> Timeline:
    skips = Skips() if counter is None else find_skips(counter)
    if clock and not 0.7 < clock.rate_hz / rate_hz < 1.3:
        clock = None
    joined = {row for row in joins if 0 < row < n_rows}
    suspects = {*skips.lost, *skips.restarts}
    least_s = 0.6 / rate_hz if clock and clock.exact and not skips.cycle else _LEAST_PAUSE_S
    if clock:
        jumps_s = np.diff(clock.times_s) - 1 / rate_hz
        suspects.update((np.flatnonzero((jumps_s > least_s) | (jumps_s < -_LEAST_PAUSE_S)) + 1).tolist())
    lost = np.zeros(n_rows, np.intp)
    for row in suspects - joined:
        n_lost = _count_lost(row, skips, clock, rate_hz, least_s)
        if n_lost is None or n_lost > _LONGEST_FILL_S * rate_hz:
            joined.add(row)
        else:
            lost[row] = n_lost
    if lost.sum() > 4 * n_rows:
        return Timeline(np.arange(n_rows), tuple(sorted({*joined, *np.flatnonzero(lost).tolist()})))
    return Timeline(np.arange(n_rows) + lost.cumsum(), tuple(sorted(joined)))


def _count_lost(row: int, skips: Skips, clock: Clock | None, rate_hz: float, least_s: float) -> int | None:
    """The samples lost before this row, or None where the stream started again."""
    counted = skips.lost.get(row, 0)
    if clock is None:
        return None if row in skips.restarts else counted
    delay_s = clock.delay_s(row, rate_hz)
    if delay_s < -_LEAST_PAUSE_S or delay_s < counted / rate_hz - _LEAST_PAUSE_S:
        return None
    if row in skips.restarts and abs(delay_s - counted / rate_hz) > _LEAST_PAUSE_S / 4:
        return None
    if delay_s < least_s:
        return counted if counted or row not in skips.restarts else None
    if skips.cycle:
        return counted + skips.cycle * max(round((delay_s * rate_hz - counted) / skips.cycle), 0)
    return counted or round(delay_s * rate_hz)
