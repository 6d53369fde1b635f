"""Cleaners as the device applies them, behind a guard against numbers that are no signal.

`velle_host.cleaners` fits them.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from velle_shared.cleaners.dmd import DmdCleaner
from velle_shared.cleaners.dmd_outlier import OutlierCleaner
from velle_shared.cleaners.emd import EmdCleaner
from velle_shared.cleaners.holssa_orica import HolssaOricaCleaner
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout, LeavesOut, Stage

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


class NoCleaner:
    """Returns each step unchanged."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        """It has no settings."""

    def process(self, step_uv: Array) -> Array:
        return step_uv

    def reset(self) -> None:
        """It has no state."""


class IcaCleaner:
    """Multiplies each step by `I - A W`: `W` unmixes the components that the host chose, and `A` mixes them."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._matrix = stage.array("matrix", layout.n_channels, layout.n_channels)

    def process(self, step_uv: Array) -> Array:
        return self._matrix @ step_uv

    def reset(self) -> None:
        """It has no state."""


CLEANERS: dict[str, Callable[[Stage, Layout], Cleaner]] = {
    "dmd": DmdCleaner,
    "dmd-outlier": OutlierCleaner,
    "ica": IcaCleaner,
    "emd": EmdCleaner,
    "holssa-orica": HolssaOricaCleaner,
    "none": NoCleaner,
}


def make_cleaner(stage: Stage, layout: Layout) -> Guarded:
    """A fresh cleaner from a bundle's stage, behind the guard."""
    if stage.name not in CLEANERS:
        raise VelleError(f"This Velle has no cleaner called {stage.name!r}. Update Velle on this machine.")
    return Guarded(CLEANERS[stage.name](stage, layout))
