"""The first half of the signal path: quality watch, resampling, filtering and cleaning."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from velle_shared.cleaners import make_cleaner
from velle_shared.filtering.filters import BlockFilter, OffsetRemover
from velle_shared.filtering.resample import Resampler, Stepper
from velle_shared.quality.watch import RAIL_UV, Fault, QualityWatch
from velle_shared.stage import STEPS_PER_S, Array, Layout, Stage

# Each change costs the wearer a moment, so an electrode must prove itself for longer each time that it fails.
_FIRST_WAIT_STEPS = 2 * STEPS_PER_S
_LONGEST_WAIT_STEPS = 32 * STEPS_PER_S
_FORGIVEN_STEPS = 60 * STEPS_PER_S

# The filters ring for about half a second after the signal starts or comes back.
SETTLE_STEPS = 4


class ElectrodesOff:
    """Keeps a faulty electrode out until it has been good for a while, so that a loose one can't flicker."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._wait_steps: dict[int, int] = {}
        self._back_at: dict[int, int] = {}
        self.rows: tuple[int, ...] = ()

    def process(self, faulty: Collection[int], step: int) -> bool:
        """Whether enough electrodes are good at this step. If not, the fault is no one electrode's."""
        if len(faulty) > self.most:
            return False
        for row in faulty:
            if row not in self.rows:
                again = row in self._back_at and step - self._back_at[row] < _FORGIVEN_STEPS
                wait_steps = 2 * self._wait_steps[row] if again else _FIRST_WAIT_STEPS
                self._wait_steps[row] = min(wait_steps, _LONGEST_WAIT_STEPS)
            self._back_at[row] = step + self._wait_steps[row]
        waiting = [row for row in {*self.rows, *faulty} if self._back_at[row] > step]
        self.rows = tuple(sorted(waiting if len(waiting) <= self.most else faulty))
        return True


class Frame(NamedTuple):
    """One step of signal, `(channels, step)` at the bundle's rate."""

    filtered_uv: Array
    cleaned_uv: Array
    faults: Mapping[int, Fault]
    trusted: bool
    off: tuple[int, ...] = ()
    """The rows that must not be read, even in a trusted step. A step in which they change is never trusted."""


class FrontEnd:
    """Turns raw samples into clean steps, and says which can be trusted with up to `most_off` electrodes left out."""

    def __init__(
        self,
        layout: Layout,
        sections: Array,
        cleaner: Stage,
        source_rate_hz: float,
        rail_uv: float = RAIL_UV,
        most_off: int = 0,
    ) -> None:
        self._rows = np.arange(layout.n_channels)
        self._stepper = Stepper(layout.n_channels, source_rate_hz)
        self._watch = QualityWatch(layout.n_channels, source_rate_hz, rail_uv)
        self._bridge = OffsetRemover(layout.n_channels)
        self._resampler = Resampler(source_rate_hz, layout)
        self._filter = BlockFilter([sections], layout)
        self._cleaner = make_cleaner(cleaner, layout)
        self._off = ElectrodesOff(most_off)
        self._n_steps = self._good_steps = 0

    def push(self, samples_uv: Array) -> Iterator[Frame]:
        """Takes `(channels, samples)` at the source's rate, and yields each step that they complete."""
        return map(self._process, map(self._watch.process, self._stepper.split(samples_uv)))

    def follow(self, watch: QualityWatch, rows: list[int]) -> Frame:
        """Stands in for `push`: takes these rows of the step that a watch of the whole source has just judged."""
        return self._process(self._watch.follow(watch, rows))

    def _process(self, faults: dict[int, Fault]) -> Frame:
        joined = self._bridge.process(self._watch.bridged_uv, np.isin(self._rows, list(faults)) if faults else None)
        filtered = self._filter.process(self._resampler.process(joined, self._watch.n_steps - 1))[0]
        self._n_steps += 1
        # Hum that sets in suddenly looks like a clench. With an electrode to spare, suspicion is cheap.
        suspects = self._off.most and self._watch.suspects
        if (faults or suspects or self._off.rows) and not self._carry_on({*faults, *(suspects or ())}):
            self._good_steps = 0
            return Frame(filtered, filtered, faults, False, self._off.rows)
        if self._good_steps == 0:
            self._cleaner.reset()
        self._good_steps += 1
        cleaned = self._clean_without_off(filtered) if self._off.rows else self._cleaner.process(filtered)
        trusted = self._good_steps > SETTLE_STEPS and not self._cleaner.overwhelmed
        return Frame(filtered, cleaned, faults, trusted, self._off.rows)

    def _carry_on(self, faulty: set[int]) -> bool:
        was_off = self._off.rows
        if not self._off.process(faulty, self._n_steps):
            return False
        if self._off.rows != was_off:
            self._cleaner.leave_out(self._off.rows)
            # What pulls one electrode off shakes the others. One that returns has already settled.
            dropped = not set(self._off.rows) <= set(was_off)
            self._good_steps = 0 if dropped else min(self._good_steps, SETTLE_STEPS - 1)
        return True

    def _clean_without_off(self, filtered_uv: Array) -> Array:
        """An electrode that is off passes by the cleaner, so that later filters have settled when it returns."""
        rows, kept_uv = list(self._off.rows), filtered_uv.copy()
        kept_uv[rows] = 0
        cleaned_uv = self._cleaner.process(kept_uv)
        cleaned_uv[rows] = filtered_uv[rows]
        return cleaned_uv
