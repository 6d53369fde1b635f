"""Cleaners as the device applies them. `velle_host.cleaners` fits them."""

from collections.abc import Callable
from typing import Protocol

from velle_shared.cleaners.dmd import DmdCleaner
from velle_shared.cleaners.none import NoCleaner
from velle_shared.errors import unknown
from velle_shared.stage import Array, Layout, Stage


class Cleaner(Protocol):
    overwhelmed: bool
    """The last step was too bad to clean, so the gate must stay shut."""

    def process(self, step_uv: Array) -> Array:
        """Returns a `(channels, step)` block without its artifacts, and leaves the given one unchanged."""

    def reset(self) -> None:
        """Forgets the recent signal, after a gap."""


CLEANERS: dict[str, Callable[[Stage, Layout], Cleaner]] = {
    "dmd": DmdCleaner,
    "none": NoCleaner,
}


def make_cleaner(stage: Stage, layout: Layout) -> Cleaner:
    if stage.name not in CLEANERS:
        raise unknown("cleaner", stage.name, CLEANERS)
    return CLEANERS[stage.name](stage, layout)
