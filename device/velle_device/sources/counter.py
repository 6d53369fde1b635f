"""Turns the jumps of a packet counter into lost samples."""

import numpy as np

from velle_device.sources.cyton_wire import N_COUNTS, Counts
from velle_shared.stage import Array


class CounterWatch:
    """Puts a NaN in the place of each sample that the counter skips.

    The counter has no checksum either, and one wrong count would read as a whole turn of lost samples. So a jump
    is believed only when the next sample follows on from it. Otherwise that one sample is dropped.
    """

    def __init__(self, step: int) -> None:
        self._step = step
        self._expected: int | None = None
        self._doubted: tuple[Array, Counts] | None = None

    def process(self, samples_uv: Array, counts: Counts) -> Array:
        if self._doubted is not None:
            samples_uv, counts = np.hstack([self._doubted[0], samples_uv]), np.hstack([self._doubted[1], counts])
            self._doubted = None
        kept, places, n_places = [], [], 0
        listed = counts.tolist()
        for index, count in enumerate(listed):
            following = (count + self._step) % N_COUNTS
            if count != self._expected:
                if index + 1 == len(listed):
                    self._doubted = samples_uv[:, index:], counts[index:]
                    break
                if listed[index + 1] != following:
                    continue
                if self._expected is not None:
                    n_places += (count - self._expected) % N_COUNTS // self._step
            kept.append(index)
            places.append(n_places)
            n_places += 1
            self._expected = following
        if n_places == len(kept) == len(listed):
            return samples_uv
        placed_uv = np.full((len(samples_uv), n_places), np.nan)
        placed_uv[:, places] = samples_uv[:, kept]
        return placed_uv
