"""Keeps numbers that are no signal out of a cleaner's arithmetic and its state."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from velle_shared.stage import Array, LeavesOut

# A volt is past every amplifier's rails, and far below where a covariance would overflow.
_WILD_UV = 1e6


class Cleaner(Protocol):
    """Takes artifacts out of filtered signal, a step at a time and with no delay."""

    overwhelmed: bool
    """The last step was too bad to clean, so the gate must stay shut."""

    def process(self, step_uv: Array) -> Array:
        """Returns a `(channels, step)` block without its artifacts, and leaves the given one unchanged."""

    def reset(self) -> None:
        """Forgets the recent signal, after a gap."""


class Guarded:
    """A cleaner that treats a step with NaN, infinity or wild values as a gap, and zeroes those values."""

    def __init__(self, cleaner: Cleaner) -> None:
        self.cleaner = cleaner
        self.overwhelmed = False

    def process(self, step_uv: Array) -> Array:
        if np.vdot(step_uv, step_uv) < _WILD_UV**2 * step_uv.size:
            cleaned_uv = self.cleaner.process(step_uv)
            self.overwhelmed = self.cleaner.overwhelmed
            return cleaned_uv
        self.cleaner.reset()
        self.overwhelmed = True
        return np.where(np.abs(step_uv) < _WILD_UV, step_uv, 0.0)

    def reset(self) -> None:
        self.cleaner.reset()

    def leave_out(self, rows: Sequence[int]) -> None:
        """These rows will be zero, which only matters to a cleaner that knows what they usually hold."""
        if isinstance(self.cleaner, LeavesOut):
            self.cleaner.leave_out(rows)
