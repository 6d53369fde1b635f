"""Which electrode is on which row of a source."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest

from velle_device.sources.live import PowersPins
from velle_device.sources.source import Source
from velle_shared.bundle import Bundle
from velle_shared.core.electrodes import find_electrodes, is_site, pin_name, standard_name
from velle_shared.core.errors import VelleError

STANDARD_CAP = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
FOREHEAD = ("Fp1", "Fp2")
_MOST_PINS = 16


@dataclass(frozen=True)
class Wiring:
    """The electrodes that are worn, and the row of the source that each is on."""

    names: tuple[str, ...]
    rows: tuple[int, ...]
    model_rows: tuple[tuple[int, ...], ...] = ()
    """The rows of each bundle's electrodes."""


def wire(source: Source, pins: Sequence[str], bundles: Sequence[Bundle]) -> Wiring:
    """A model that names no electrodes reads the `pins`, or else all that the others or the source name.

    An eyelid switch keeps to those near the eyes, if there are any.
    """
    wiring = _wire_named(source, pins, [bundle for bundle in bundles if bundle.electrodes])
    named, wanted = iter(wiring.model_rows), [standard_name(pin) for pin in pins if pin]
    rows = wiring.rows
    if wanted and source.channels and _has_all(source.channels, wanted):
        rows = tuple(find_electrodes(wanted, source.channels, source.name))
    near_eyes = tuple(
        row for name, row in zip(wiring.names, wiring.rows, strict=True) if row in rows and is_near_eyes(name)
    )
    unnamed = {"eyelid": near_eyes or rows}
    return replace(
        wiring, model_rows=tuple(next(named) if one.electrodes else unnamed.get(one.route, rows) for one in bundles)
    )


def is_near_eyes(electrode: str) -> bool:
    """The forehead's, and the two behind the ears of a headband whose reference is on the forehead."""
    return electrode.casefold().startswith(("fp", "af", "tp9", "tp10"))


def with_electrodes(pins: Sequence[str], wanted: Sequence[str], needed: Collection[str]) -> tuple[str, ...] | None:
    """The pins with each `wanted` electrode on one: a free pin, or else the last that no model has `needed`."""
    placed, kept = list(pins), {name.casefold() for name in (*needed, *wanted)}
    free = [pin for pin, name in enumerate(pins) if not name]
    spare = [pin for pin, name in enumerate(pins) if name and name.casefold() not in kept]
    missing = [name for name in wanted if not _has_all(pins, [name])]
    if len(missing) > len(free) + len(spare):
        return None
    for pin, name in zip([*free, *spare[len(spare) + len(free) - len(missing) :]], missing, strict=False):
        placed[pin] = name
    return tuple(placed)


def power_pins(source: Source, wiring: Wiring) -> None:
    """Switches off the board's pins that have no electrode."""
    if isinstance(source, PowersPins):
        source.use_rows({*wiring.rows}.union(*wiring.model_rows))


def _wire_named(source: Source, pins: Sequence[str], bundles: Sequence[Bundle]) -> Wiring:
    """By the source's own names, or else by the user's `pins`, or else as the models were trained."""
    named = [standard_name(pin) for pin in pins]
    if source.channels is not None:
        # A file that says where its electrodes were knows better than today's settings.
        renamable = source.live or not any(map(is_site, source.channels))
        if not renamable or _has_all(source.channels, named):
            return _by_name(source.channels, bundles, source.name)
    if len(named) > source.n_channels:
        raise VelleError(f"{len(named)} pins are named, and {source.name} has {source.n_channels}. Name fewer.")
    if named:
        find_electrodes(list(filter(None, named)), named, "The list of pins")
        return _by_name(named, bundles, "The list of pins")
    if not bundles:
        numbered = [f"ch{pin}" for pin in range(1, source.n_channels + 1)]
        return _by_name(STANDARD_CAP if source.n_channels == len(STANDARD_CAP) else numbered, (), source.name)
    return _as_trained(source, bundles)


def trained_pins(bundles: Sequence[Bundle], n_pins: int = _MOST_PINS) -> tuple[str, ...]:
    """The electrode on each pin, or an empty name. The model with the most comes first, and others fill its gaps."""
    names: list[str] = []
    for pins in sorted((_pins_of(bundle, n_pins) for bundle in bundles), key=len, reverse=True):
        if not _has_all(names, pins):
            names = [name or other for name, other in zip_longest(names, pins, fillvalue="")]
    return tuple(names)


def _pins_of(bundle: Bundle, n_pins: int) -> Sequence[str]:
    """Electrodes that are known only by a pin's number are on that pin, if the board has it. Others start at pin 1."""
    with suppress(VelleError):
        rows = find_electrodes(bundle.pin_names, [pin_name(row + 1) for row in range(n_pins)], "The board")
        named = dict(zip(rows, bundle.pin_names, strict=True))
        return [named.get(row, "") for row in range(max(rows, default=-1) + 1)]
    return bundle.pin_names


def _has_all(present: Sequence[str], wanted: Sequence[str]) -> bool:
    return {name.casefold() for name in wanted if name} <= {name.casefold() for name in present}


def _by_name(names: Sequence[str], bundles: Sequence[Bundle], where: str) -> Wiring:
    rows = tuple(row for row, name in enumerate(names) if name)
    model_rows = tuple(tuple(find_electrodes(bundle.electrodes, names, where)) for bundle in bundles)
    return Wiring(tuple(names[row] for row in rows), rows, model_rows)


def _as_trained(source: Source, bundles: Sequence[Bundle]) -> Wiring:
    """The model with the most pins names them. Another is matched to those names, or else keeps its own pins."""
    names = trained_pins(bundles, source.n_channels)
    model_rows = []
    for bundle in bundles:
        pins = names if _has_all(names, bundle.electrodes) else _pins_of(bundle, source.n_channels)
        rows = tuple(find_electrodes(bundle.electrodes, pins, "The bundle"))
        if max(rows) >= source.n_channels:
            raise VelleError(
                f"The model needs {max(rows) + 1} pins, and {source.name} has {source.n_channels}. "
                "Use a board with more, or train with fewer --channels."
            )
        model_rows.append(rows)
    return replace(_by_name(names[: source.n_channels], (), source.name), model_rows=tuple(model_rows))
