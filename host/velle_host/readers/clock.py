"""A file's times: either computed from the rate, or the bursty times at which a computer received the samples."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from velle_shared.stage import Array

# A span of 1000 in the rate, so that only one of seconds, milliseconds, microseconds and nanoseconds fits.
_RATES_HZ = (20, 20_000)
_SPAN_ROWS = 500
_UNIX_S = (9e8, 4e9)


@dataclass(frozen=True, eq=False)
class Clock:
    times_s: Array
    rate_hz: float
    """The rows in a second, apart from pauses."""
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
        near_s = self.times_s[first : row + reach]
        late_s = near_s - np.arange(len(near_s)) / rate_hz
        lasting_s = late_s[row - first :].min() - late_s[: row - first].min()
        return min(lasting_s, max(jump_s, 0))


def is_unix_time(value: float) -> bool:
    return any(_UNIX_S[0] < value / scale < _UNIX_S[1] for scale in (1, 1e3, 1e6, 1e9))


def make_clock(times: Array) -> Clock | None:
    """None for times that say nothing, as when a spreadsheet has rounded them to 1.56E+12."""
    known = np.flatnonzero(np.abs(times) < 1e20)
    if len(known) < max(len(times) / 2, 3):
        return None
    if len(known) < len(times):
        times = np.interp(np.arange(len(times)), known, times[known])
    step, exact = _usual_step(times)
    for scale in (1, 1e3, 1e6, 1e9):
        if _RATES_HZ[0] * step <= scale < _RATES_HZ[1] * step:
            return Clock(times / scale, scale / step, exact)
    return None


def _usual_step(times: Array) -> tuple[float, bool]:
    steps = np.diff(times)
    usual = np.median(steps)
    regular = steps[np.abs(steps - usual) < 0.35 * usual]
    # Computed times differ from a grid only by their rounding, which leaves two sizes of step.
    if len(regular) > 0.98 * len(steps) and len(np.unique(np.round(regular / usual, 2))) <= 3:
        return float(regular.mean()), True
    # Bursts are timed from the first row of one to the first of a later one, and spans with a pause are left out.
    rough = _usual_span(times, np.arange(len(times)))
    firsts = np.flatnonzero(steps > 0.9 * rough) + 1
    return _usual_span(times, firsts) if len(firsts) > 2 else rough, False


def _usual_span(times: Array, rows: NDArray[np.intp]) -> float:
    """The time that a row takes, over spans from each of these rows to a later one."""
    apart = max(round(len(rows) * min(_SPAN_ROWS / len(times), 1 / 8)), 1)
    spans, n_rows = times[rows[apart:]] - times[rows[:-apart]], rows[apart:] - rows[:-apart]
    usual = np.quantile(spans / n_rows, 0.5, method="lower")
    near = np.abs(spans / n_rows - usual) <= 0.2 * abs(usual)
    return float(spans[near].sum() / n_rows[near].sum())
