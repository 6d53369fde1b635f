"""Cuts a stream at any rate into steps, and brings each step to the bundle's rate."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from velle_shared.core.stage import STEPS_PER_S, Array, Layout

# Half the kernel's length. It is the same at every rate, so that every board has the same timing.
DELAY_S = 1 / 16
# With this window the kernel falls by 70 dB within 18 Hz either side of its cut-off.
_KAISER_BETA = 6.8
_MOST_CACHED_PHASES = 64
# A whole recording is taken this many samples at a time, so that it is never in memory twice.
_MOST_COPIED = 65_536


def _samples_per_step(rate_hz: float) -> Fraction:
    return Fraction(rate_hz).limit_denominator(1000) / STEPS_PER_S


class Stepper:
    """Regroups blocks of any size into steps: step `k` holds the samples from `k / 8` s until `(k + 1) / 8` s."""

    def __init__(self, n_channels: int, rate_hz: float) -> None:
        self._samples, self._steps = _samples_per_step(rate_hz).as_integer_ratio()
        self._waiting: Array = np.empty((n_channels, 0))
        self._count = 0
        self._taken = 0

    def split(self, samples_uv: Array) -> Iterator[Array]:
        if samples_uv.shape[1] > _MOST_COPIED:
            for first in range(0, samples_uv.shape[1], _MOST_COPIED):
                yield from self.split(samples_uv[:, first : first + _MOST_COPIED])
            return
        self._waiting = np.concatenate((self._waiting, samples_uv), axis=1)
        while True:
            size = -(-(self._count + 1) * self._samples // self._steps) - self._taken
            if size > self._waiting.shape[1]:
                return
            # A copy has the same memory layout however the blocks fell, so sums round alike.
            step, self._waiting = self._waiting[:, :size].copy(), self._waiting[:, size:]
            self._count += 1
            self._taken += size
            yield step


class Resampler:
    """Windowed-sinc interpolation of a `Stepper`'s steps, `DELAY_S` late so that it needs no later sample."""

    def __init__(self, source_rate_hz: float, layout: Layout) -> None:
        self._per_step = _samples_per_step(source_rate_hz)
        self._n_phases = self._per_step.denominator
        self._layout = layout
        length = math.ceil(source_rate_hz * (2 * DELAY_S + 1 / STEPS_PER_S)) + 1
        self._recent: Array = np.zeros((layout.n_channels, length))
        self._kernels: dict[int, Array] = {}
        self._phase = 0

    def process(self, step_uv: Array, number: int | None = None) -> Array:
        """`number` is the step's count from the stepper's start, for a resampler that began later."""
        if number is not None:
            self._phase = number % self._n_phases
        self._recent = np.concatenate((self._recent[:, step_uv.shape[1] :], step_uv), axis=1)
        kernel = self._kernels.get(self._phase)
        if kernel is None:
            kernel = self._kernel(self._phase)
            if self._n_phases <= _MOST_CACHED_PHASES:
                self._kernels[self._phase] = kernel
        self._phase = (self._phase + 1) % self._n_phases
        return self._recent.dot(kernel)

    def _kernel(self, phase: int) -> Array:
        """The weight of each recent sample in each output sample: `(recent, step)`."""
        rate_hz, step = self._layout.rate_hz, self._layout.step
        source_rate_hz = float(self._per_step * STEPS_PER_S)
        end = math.ceil((phase + 1) * self._per_step)
        source_s = np.arange(end - self._recent.shape[1], end) / source_rate_hz
        target_s = (phase * step + np.arange(step)) / rate_hz - DELAY_S
        lag_s = source_s[:, None] - target_s
        inside = np.maximum(1 - (lag_s / DELAY_S) ** 2, 0)
        weights = np.sinc(min(rate_hz, source_rate_hz) * lag_s) * (np.i0(_KAISER_BETA * np.sqrt(inside)) - 1)
        # Each output weighs its inputs to exactly 1, or an electrode's offset would become a ripple.
        return weights / weights.sum(axis=0)
