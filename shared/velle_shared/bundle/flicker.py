"""Fits a flicker model to the electrodes that are worn, and to the rates that a carer has chosen."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from msgspec import structs

from velle_shared.bundle.contents import Bundle
from velle_shared.core.errors import VelleError
from velle_shared.features.ssvep import FASTEST_HZ, SLOWEST_HZ

# Of the shortest window that is read, this is one and a half times the resolution.
_APART_HZ = 1.0


def rate_of(command: str) -> float:
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?Hz", command, re.IGNORECASE)):
        raise VelleError(f"A flicker's command is its rate, and {command!r} is none. Name it as in --events left=13Hz.")
    return float(found[1])


def commands_at(rates_hz: Sequence[float]) -> list[str]:
    return [f"{hz:g}Hz" for hz in rates_hz]


def check_rates(rates_hz: Sequence[float]) -> None:
    pairs = combinations(sorted(rates_hz), 2)
    is_apart = all(min(high - low, abs(high - 2 * low)) >= _APART_HZ for low, high in pairs)
    if not (is_apart and all(SLOWEST_HZ <= hz <= FASTEST_HZ for hz in rates_hz)):
        raise VelleError(
            f"Flicker rates must lie from {SLOWEST_HZ:g} to {FASTEST_HZ:g} Hz, and {_APART_HZ:g} Hz from each other "
            "and from twice another. Try 13, 17 and 21."
        )


def with_rates(bundle: Bundle, rates_hz: Sequence[float]) -> Bundle:
    """A model that has learned a wearer's patterns keeps the rates that it learned them at."""
    if bundle.paradigm != "flicker" or bundle.features.arrays or len(rates_hz) != len(bundle.task.commands):
        return bundle
    commands = commands_at(rates_hz)
    features = replace(bundle.features, settings={**bundle.features.settings, "rates_hz": list(rates_hz)})
    return replace(
        bundle, features=features, task=structs.replace(bundle.task, events=dict(zip(commands, commands, strict=True)))
    )


def on_electrodes(bundle: Bundle, worn: Sequence[str]) -> Bundle:
    """Flicker shows on any one of its electrodes, so it reads those that there are. Other models need all of theirs."""
    names = {name.casefold() for name in worn}
    rows = [row for row, name in enumerate(bundle.electrodes) if name.casefold() in names]
    if bundle.paradigm != "flicker" or len(rows) in (0, len(bundle.electrodes)):
        return bundle
    arrays = {name: array[..., rows, :][..., rows] for name, array in bundle.features.arrays.items()}
    electrodes = tuple(bundle.electrodes[row] for row in rows)
    return replace(bundle, electrodes=electrodes, features=replace(bundle.features, arrays=arrays))
