"""A file's times: either computed from the rate, or the bursty times at which a computer received the samples."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from velle_shared.core.stage import Array

LEAST_HZ = 20
# A span of 1000 in the rate, so that only one of seconds, milliseconds, microseconds and nanoseconds fits.
_MOST_HZ = 1000 * LEAST_HZ
_TICKS_PER_S = (1, 1e3, 1e6, 1e9)
_SPAN_ROWS = 500
_UNIX_S = (9e8, 4e9)
# A board's own microseconds can be as large as Unix seconds, but step by far more than any logger's rows.
_LONGEST_UNIX_STEP_S = 60


class Times(NamedTuple):
    """The time of each row, as the file spells it."""

    ticks: Array
    ticks_per_s: float | None
    """None where the file doesn't say."""


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row in seconds, and the rate that follows from them."""

    times_s: Array
    places: NDArray[np.intp]
    """The sample number of each row, as far as it is known without the times."""
    rate_hz: float
    """The samples in a second, apart from pauses."""
    exact: bool

    @property
    def started(self) -> datetime | None:
        return datetime.fromtimestamp(self.times_s[0], UTC) if _UNIX_S[0] < self.times_s[0] < _UNIX_S[1] else None

    def delay_s(self, row: int, rate_hz: float) -> float:
        """How much later the samples are from this row on. A stall that a burst makes up for gives none."""
        jump_s = self.times_s[row] - self.times_s[row - 1] - 1 / rate_hz
        if self.exact:
            return jump_s
        reach = round(min(2 + abs(jump_s), 60) * rate_hz)
        first = max(row - reach, 0)
        late_s = self.times_s[first : row + reach] - self.places[first : row + reach] / rate_hz
        counted_s = (self.places[row] - self.places[row - 1] - 1) / rate_hz
        lasting_s = late_s[row - first :].min() - late_s[: row - first].min() + counted_s
        return min(lasting_s, max(jump_s, 0))

    def row_at(self, time_s: float) -> int | None:
        """The nearest row, or None for a time outside them."""
        row = int(np.searchsorted(self.times_s, time_s - 0.5 / self.rate_hz))
        return row if time_s >= self.times_s[0] and row < len(self.times_s) else None


def is_unix_time(value: float) -> bool:
    return _unix_ticks_per_s(value) is not None


def make_clock(times: Times, places: NDArray[np.intp]) -> Clock | None:
    """None for times that say nothing, as when a spreadsheet has rounded them to 1.56E+12."""
    ticks = times.ticks
    known = np.flatnonzero(np.abs(ticks) < 1e20)
    if len(known) < max(len(ticks) / 2, 3):
        return None
    if len(known) < len(ticks):
        ticks = np.interp(np.arange(len(ticks)), known, ticks[known])
    step, exact = _usual_step(ticks, places)
    ticks_per_s = _ticks_per_s(step, ticks[len(ticks) // 2], times.ticks_per_s) if step > 0 else None
    if not ticks_per_s:
        return None
    times_s = ticks / ticks_per_s
    if np.ptp(times_s) <= 1:
        # The fraction of a second, which Emotiv's files keep in a column of its own.
        times_s = np.unwrap(times_s, period=1)
    return Clock(times_s, places, ticks_per_s / step, exact)


def _unix_ticks_per_s(value: float) -> float | None:
    return next((scale for scale in _TICKS_PER_S if _UNIX_S[0] < value / scale < _UNIX_S[1]), None)


def _ticks_per_s(step: float, usual: float, stated: float | None) -> float | None:
    """By the size of Unix time, else as the file says, and else whichever unit gives the rate of an amplifier."""
    unix = _unix_ticks_per_s(usual)
    known = unix if unix and step / unix <= _LONGEST_UNIX_STEP_S else stated
    if known and known / step < _MOST_HZ:
        return known
    # Steps of 1, 0.5 or 0.1 are as likely a count of rows, or a slow logger's seconds, as milliseconds.
    if not known and 0 < round(1 / step, 0) < LEAST_HZ and abs(round(1 / step) * step - 1) < 0.02:
        return None
    return next((scale for scale in _TICKS_PER_S if LEAST_HZ * step <= scale < _MOST_HZ * step), None)


def _usual_step(times: Array, places: NDArray[np.intp]) -> tuple[float, bool]:
    steps = np.diff(times) / np.diff(places)
    usual = np.median(steps)
    regular = steps[np.abs(steps - usual) < 0.35 * usual]
    # Computed times differ from a grid only by their rounding, which leaves two sizes of step, and by lost rows.
    if (
        len(regular) + _count_skips(steps, regular) > 0.98 * len(steps)
        and len(np.unique(np.round(regular / usual, 2))) <= 3
    ):
        return float(regular.mean()), True
    # Bursts are timed from the first row of one to the first of a later one, and spans with a pause are left out.
    rough = _usual_span(times, places, np.arange(len(times)))
    firsts = np.flatnonzero(steps > 0.9 * rough) + 1
    return _usual_span(times, places, firsts) if len(firsts) > 2 else rough, False


def _count_skips(steps: Array, regular: Array) -> int:
    """The steps that are a few whole regular ones. Where that is 1 in the last digit, rounding looks the same."""
    if not 2 * len(steps) / 5 < len(regular) < 0.98 * len(steps):
        return 0
    step = regular.mean()
    if steps.sum() > 3 * step * len(steps) or abs(math.log10(step) - round(math.log10(step))) < 0.01:
        return 0
    return int(np.count_nonzero((steps > 1.5 * step) & (np.abs(steps / step - np.round(steps / step)) < 0.3)))


def _usual_span(times: Array, places: NDArray[np.intp], rows: NDArray[np.intp]) -> float:
    """The time that a sample takes, over spans from each of these rows to a later one."""
    apart = max(round(len(rows) * min(_SPAN_ROWS / len(times), 1 / 8)), 1)
    spans, n_samples = times[rows[apart:]] - times[rows[:-apart]], places[rows[apart:]] - places[rows[:-apart]]
    usual = np.quantile(spans / n_samples, 0.5, method="lower")
    near = np.abs(spans / n_samples - usual) <= 0.2 * abs(usual)
    return float(spans[near].sum() / n_samples[near].sum())
