"""The first half of the signal path: quality watch, resampling, filtering and cleaning."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from velle_shared.cleaners import make_cleaner
from velle_shared.filtering.bridge import Bridge
from velle_shared.filtering.filters import BlockFilter
from velle_shared.filtering.resample import Resampler, Stepper
from velle_shared.quality.watch import Fault, QualityWatch
from velle_shared.stage import Array, Layout, Stage

# The filters ring for about half a second after the signal starts or comes back.
SETTLE_STEPS = 4


class Frame(NamedTuple):
    """One step of signal, `(channels, step)` at the bundle's rate."""

    filtered_uv: Array
    cleaned_uv: Array
    faults: Mapping[int, Fault]
    trusted: bool


class FrontEnd:
    def __init__(self, layout: Layout, sections: Array, cleaner: Stage, source_rate_hz: float) -> None:
        self._rows = np.arange(layout.n_channels)
        self._stepper = Stepper(layout.n_channels, source_rate_hz)
        self._watch = QualityWatch(layout.n_channels, source_rate_hz)
        self._bridge = Bridge(layout.n_channels)
        self._resampler = Resampler(source_rate_hz, layout)
        self._filter = BlockFilter([sections], layout)
        self._cleaner = make_cleaner(cleaner, layout)
        self._good_steps = 0

    def push(self, samples_uv: Array) -> Iterator[Frame]:
        """Takes `(channels, samples)` at the source's rate, and yields each step that they complete."""
        return map(self._process, self._stepper.split(samples_uv))

    def _process(self, raw_uv: Array) -> Frame:
        faults = self._watch.process(raw_uv)
        joined = self._bridge.process(raw_uv, np.isin(self._rows, list(faults)) if faults else None)
        filtered = self._filter.process(self._resampler.process(joined))[0]
        if faults:
            self._good_steps = 0
            return Frame(filtered, filtered, faults, False)
        if self._good_steps == 0:
            self._cleaner.reset()
        self._good_steps += 1
        cleaned = self._cleaner.process(filtered)
        trusted = self._good_steps > SETTLE_STEPS and not self._cleaner.overwhelmed
        return Frame(filtered, cleaned, faults, trusted)
