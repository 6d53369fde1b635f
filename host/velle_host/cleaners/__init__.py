"""Fits each cleaner to a wearer's baseline. `velle_shared.cleaners` applies the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta, Struct

from velle_host.cleaners import dmd, holssa_orica, ica
from velle_host.cleaners.settings import Changes, read_settings
from velle_shared.cleaners.dmd_outlier import OutlierSettings
from velle_shared.cleaners.emd import EmdSettings
from velle_shared.cleaners.holssa_orica import HolssaSettings
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.stage import Array, Layout, Stage

# The rate of BCI Competition IIIa, on which the paper of `dmd-outlier` found its distance.
_OUTLIER_RATE_HZ = 250.0


class _NoSettings(Struct, frozen=True):
    """Of a cleaner that has none."""


class _OutlierSettings(OutlierSettings, frozen=True):
    """Those that a new bundle gets. One that lacks the rate measures distances at its own."""

    distance_rate_hz: Annotated[float, Meta(ge=32, le=2048)] | None = _OUTLIER_RATE_HZ


@dataclass(frozen=True)
class Method:
    """A way to fit a cleaner."""

    fit: Callable[[Sequence[Array], Layout, Sequence[str], Any], Stage]
    """Takes unbroken stretches of filtered signal, `(channels, samples)`, the electrodes' names, and the settings."""
    settings: type[Struct] = _NoSettings
    search: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """The values that `--search` tries. They are few, since the recordings are cleaned again for each."""


def _without_baseline(name: str) -> Callable[[Sequence[Array], Layout, Sequence[str], Struct], Stage]:
    return lambda baselines, layout, electrodes, settings: Stage.of(name, settings)


CLEANERS = {
    "dmd": Method(dmd.fit, dmd.Settings, {"rank": (2, 4, 8, 16, 32)}),
    "dmd-outlier": Method(
        _without_baseline("dmd-outlier"), _OutlierSettings, {"rank": (8, 16, 32), "distance": (0.8, 1.0, 1.2)}
    ),
    "ica": Method(ica.fit, ica.Settings, {"kurtosis": (1.0, 3.0, 10.0)}),
    "emd": Method(_without_baseline("emd"), EmdSettings, {"cutoff_hz": (10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0)}),
    "holssa-orica": Method(holssa_orica.fit, HolssaSettings, {"loudness": (2.0, 3.0, 5.0)}),
    "none": Method(_without_baseline("none")),
}


def find_cleaner(name: str) -> Method:
    """An unknown name is refused with the known ones."""
    if name not in CLEANERS:
        raise unknown("cleaner", name, CLEANERS)
    return CLEANERS[name]


def cleaner_settings(name: str, changes: Changes) -> Struct:
    """The cleaner's settings with these changes."""
    kind = find_cleaner(name).settings
    if strange := [setting for setting in changes if setting not in kind.__struct_fields__]:
        known = ", ".join(kind.__struct_fields__) or "none"
        raise VelleError(f"The cleaner {name} has no setting {strange[0]!r}. It has: {known}.")
    return read_settings(changes, kind)


def fit_cleaner(
    name: str, baselines: Sequence[Array], layout: Layout, electrodes: Sequence[str], changes: Changes | None = None
) -> Stage:
    """The stage for a bundle, from unbroken stretches of filtered signal, each `(channels, samples)`."""
    return find_cleaner(name).fit(baselines, layout, electrodes, cleaner_settings(name, changes or {}))
