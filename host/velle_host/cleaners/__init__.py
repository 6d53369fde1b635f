"""Fits each cleaner to a wearer's baseline. `velle_shared.cleaners` applies the result."""

from collections.abc import Callable, Sequence

from velle_host.cleaners import dmd, holssa_orica, ica
from velle_shared.cleaners.dmd_outlier import OutlierSettings
from velle_shared.cleaners.emd import EmdSettings
from velle_shared.errors import unknown
from velle_shared.stage import Array, Layout, Stage

Fit = Callable[[Sequence[Array], Layout, Sequence[str]], Stage]
"""Takes unbroken stretches of filtered signal, `(channels, samples)`, and the electrodes' names."""

CLEANERS: dict[str, Fit] = {
    "dmd": dmd.fit,
    "dmd-outlier": lambda baselines, layout, electrodes: Stage.of("dmd-outlier", OutlierSettings()),
    "ica": ica.fit,
    "emd": lambda baselines, layout, electrodes: Stage.of("emd", EmdSettings()),
    "holssa-orica": holssa_orica.fit,
    "none": lambda baselines, layout, electrodes: Stage("none"),
}


def fit_cleaner(name: str, baselines: Sequence[Array], layout: Layout, electrodes: Sequence[str]) -> Stage:
    if name not in CLEANERS:
        raise unknown("cleaner", name, CLEANERS)
    return CLEANERS[name](baselines, layout, electrodes)
