"""Cleaners as the device applies them. `velle_host.cleaners` fits them."""

from collections.abc import Callable

from velle_shared.cleaners.dmd import DmdCleaner
from velle_shared.cleaners.dmd_outlier import OutlierCleaner
from velle_shared.cleaners.emd import EmdCleaner
from velle_shared.cleaners.guard import Cleaner, Guarded
from velle_shared.cleaners.holssa_orica import HolssaOricaCleaner
from velle_shared.cleaners.ica import IcaCleaner
from velle_shared.cleaners.none import NoCleaner
from velle_shared.errors import VelleError
from velle_shared.stage import Layout, Stage

CLEANERS: dict[str, Callable[[Stage, Layout], Cleaner]] = {
    "dmd": DmdCleaner,
    "dmd-outlier": OutlierCleaner,
    "ica": IcaCleaner,
    "emd": EmdCleaner,
    "holssa-orica": HolssaOricaCleaner,
    "none": NoCleaner,
}


def make_cleaner(stage: Stage, layout: Layout) -> Guarded:
    if stage.name not in CLEANERS:
        raise VelleError(f"This Velle has no cleaner called {stage.name!r}. Update Velle on this machine.")
    return Guarded(CLEANERS[stage.name](stage, layout))
