"""Where each of a file's rows belongs in time, once lost samples and joins are allowed for.

Counters differ. A Cyton's runs from 0 to 255, and steps by 2 with a Daisy. A Ganglion's runs to 100, 199 or 200, may
start at 100 or 101, may visit 0 once a cycle, and through BrainFlow gives each number to two samples.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from velle_host.readers.clock import Clock
from velle_shared.core.stage import Array, Mask

# In real files, arrival times stall for up to 0.2 s, and fall behind for good by up to 0.3 s at once.
_LEAST_PAUSE_S = 0.5
# A longer pause is a stop and a new start, and is closed up.
_LONGEST_FILL_S = 10.0
_CYTON_TOP = 255
_GANGLION_TOP = 200
# A column that skips more often than this may count something else, or have a pattern that we don't know.
_MOST_ODD_SHARE = 0.3
# A poor radio link skips before more rows than this, by up to this many packets at a time.
_POOR_LINK_SHARE = 0.01
_POOR_LINK_PACKETS = 16


@dataclass(frozen=True, eq=False)
class Skips:
    """What a packet counter says of each row."""

    lost: NDArray[np.intp]
    """How many samples it misses before the row."""
    restarts: Mask
    """Whether it may have started again there instead."""
    cycle: int = 0
    """The samples in one turn, which it could miss unseen. 0 if it never turns."""

    @classmethod
    def none(cls, n_rows: int) -> "Skips":
        return cls(np.zeros(n_rows, np.intp), np.zeros(n_rows, bool))

    @property
    def are_doubtful(self) -> bool:
        return bool(np.mean(self.lost > 0) > _MOST_ODD_SHARE)

    @property
    def places(self) -> NDArray[np.intp]:
        """Sample numbers that allow for a poor link's steady loss, which would otherwise seem a lower rate."""
        steady = np.where(self.restarts | (self.lost > _CYTON_TOP), 0, self.lost)
        return np.arange(len(steady)) + (steady.cumsum() if steady.mean() > _POOR_LINK_SHARE else 0)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Puts a file's rows in their places among the samples."""

    places: NDArray[np.intp]
    """The sample number of each row."""
    joins: tuple[int, ...]
    """The rows that don't follow from the one before."""
    rate_hz: float
    clock: Clock | None

    @property
    def n_filled(self) -> int:
        return int(self.places[-1]) + 1 - len(self.places)

    def onset_s(self, row: int) -> float:
        return int(self.places[row]) / self.rate_hz

    def spread(self, rows: Array, room: Array | None = None) -> Array:
        """`(channels, rows)` as `(channels, samples)`, with NaN for the lost ones.

        Where `rows` is the beginning of a wider `room`, they are moved apart in it, which spares a copy of them all.
        """
        if not self.n_filled:
            return rows
        end = self.places[-1] + 1
        samples = room[:, :end] if room is not None and room.shape[1] >= end else np.empty((len(rows), end))
        kept = np.zeros(end, bool)
        kept[self.places] = True
        lost = np.flatnonzero(~kept)
        for source, target in zip(rows, samples, strict=True):
            target[kept] = source.copy()
            target[lost] = np.nan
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

    @property
    def joins_s(self) -> tuple[tuple[float, float], ...]:
        return tuple((self.onset_s(row),) * 2 for row in self.joins)


def make_timeline(skips: Skips, rate_hz: float, clock: Clock | None, joins: Iterable[int] = ()) -> Timeline:
    n_rows, lost = len(skips.lost), skips.lost.copy()
    timer = clock if clock and 0.7 < clock.rate_hz / rate_hz < 1.3 else None
    joined = {row for row in joins if 0 < row < n_rows}
    suspects = skips.restarts | (lost > _LEAST_PAUSE_S * rate_hz)
    least_s = 0.6 / rate_hz if timer and timer.exact and not skips.cycle else _LEAST_PAUSE_S
    if timer:
        jumps_s = np.diff(timer.times_s) - 1 / rate_hz
        suspects[1:] |= (jumps_s > least_s) | (jumps_s < -_LEAST_PAUSE_S)
    for row in np.flatnonzero(suspects).tolist():
        n_lost = _count_lost(row, skips, timer, rate_hz, least_s)
        if n_lost is None or n_lost > _LONGEST_FILL_S * rate_hz:
            joined.add(row)
        else:
            lost[row] = n_lost
    lost[list(joined)] = 0
    if lost.sum() > 4 * n_rows:
        joined, lost = {*joined, *np.flatnonzero(lost).tolist()}, np.zeros_like(lost)
    return Timeline(np.arange(n_rows) + lost.cumsum(), tuple(sorted(joined)), rate_hz, clock)


def _count_lost(row: int, skips: Skips, clock: Clock | None, rate_hz: float, least_s: float) -> int | None:
    """The samples lost before this row, or None where the stream started again."""
    counted = int(skips.lost[row])
    if clock is None:
        return None if skips.restarts[row] else counted
    delay_s = clock.delay_s(row, rate_hz)
    if delay_s < -_LEAST_PAUSE_S or delay_s < counted / rate_hz - _LEAST_PAUSE_S:
        return None
    if skips.restarts[row] and abs(delay_s - counted / rate_hz) > _LEAST_PAUSE_S / 4:
        return None
    if delay_s < least_s:
        return counted if counted or not skips.restarts[row] else None
    if skips.cycle:
        return counted + skips.cycle * max(round((delay_s * rate_hz - counted) / skips.cycle), 0)
    return counted or round(delay_s * rate_hz)


def find_skips(counter: Array, is_dated: bool = False) -> Skips:
    """With `is_dated`, a wall clock shows any new start, so a counter may turn at any number.

    Without one, a long turn may as well be the index of trials that were put end to end.
    """
    known = np.flatnonzero(np.abs(counter) < 2**53)
    firsts = np.flatnonzero(np.diff(counter[known], prepend=np.nan))
    rows, numbers = known[firsts], counter[known[firsts]]
    before, after = numbers[:-1], numbers[1:]
    skips = Skips.none(len(counter))
    if not np.any(after > before):
        return skips
    step, size = _step((after - before)[after > before]), int(_commonest(np.diff(firsts)))
    bottom, top = _range(numbers, step, is_dated)
    missed = (after - before) / step - 1
    turned = after < before
    if top:
        missed[turned] = (top - before[turned]) // step + np.maximum(after[turned] - bottom, 0) // step
        missed[before < bottom] = (after[before < bottom] - bottom) // step
    unread = np.diff(known, prepend=known[0] - 1)[firsts[1:]] - 1
    lost = np.clip(np.floor(missed + 1e-6) * size - unread, 0, 2**31)
    # On a poor link, the numbers before a 0 are lost as often as any others.
    is_short = lost <= (
        _POOR_LINK_PACKETS * size if np.count_nonzero(lost[~turned]) > _POOR_LINK_SHARE * len(lost) else 0
    )
    restarted = turned & ((after < step) & ~is_short if top else True)
    # One garbled number between two that agree is no loss.
    garbled = np.flatnonzero((numbers[2:] - numbers[:-2] == 2 * step) & (after[:-1] - before[:-1] != step))
    for suspect in (lost, restarted):
        suspect[garbled] = suspect[garbled + 1] = 0
    is_odd = np.mean((lost > 0) | restarted) > _MOST_ODD_SHARE
    if is_odd and np.mean(is_short & ~restarted & (missed % 1 == 0)) <= 0.9:
        return skips
    skips.lost[rows[1:]], skips.restarts[rows[1:]] = lost, restarted
    return Skips(skips.lost, skips.restarts, int((top - bottom) // step + 1) * size if top else 0)


def _step(rises: Array) -> float:
    """The commonest rise, unless so many packets are lost that it is a multiple of a less common one."""
    distinct, counts = np.unique(rises, return_counts=True)
    commonest = distinct[counts.argmax()]
    return float(min(distinct[(counts > len(rises) / 10) & (commonest % distinct == 0)], default=commonest))


def _range(numbers: Array, step: float, is_dated: bool) -> tuple[float, float]:
    """The numbers that every turn has. The top is 0 for a counter that is not meant to turn."""
    top, turns = numbers.max(), np.flatnonzero(np.diff(numbers) < 0)
    is_round = (top + step) % 50 == 0 or (top + step) % 256 == 0
    if is_dated and top > _CYTON_TOP and np.sum(numbers[turns] == top) > (0 if is_round else 1):
        return numbers[numbers > 0].min(), top
    if not len(turns) or numbers.min() < 0 or _CYTON_TOP < top != 2**16 - 1:
        return 0, 0
    if top > _GANGLION_TOP and (top + step > _CYTON_TOP or np.sum(numbers[turns] == top) < 2):
        return 0, max(top, _CYTON_TOP)
    return numbers[numbers > 0].min(), top


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
