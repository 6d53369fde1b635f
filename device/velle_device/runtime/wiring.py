"""Which electrode is on which row of a source."""

from collections.abc import Sequence
from dataclasses import dataclass

from velle_device.sources.source import Source
from velle_shared.bundle import Bundle
from velle_shared.electrodes import find_electrodes, is_site, standard_name
from velle_shared.errors import VelleError

STANDARD_CAP = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")


@dataclass(frozen=True)
class Wiring:
    names: tuple[str, ...]
    rows: tuple[int, ...]
    model_rows: tuple[tuple[int, ...], ...] = ()
    """The rows of each bundle's electrodes."""


def wire(source: Source, pins: Sequence[str], bundles: Sequence[Bundle]) -> Wiring:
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


def trained_pins(bundles: Sequence[Bundle]) -> tuple[str, ...]:
    """Those of the model that has the most."""
    return max((bundle.pin_names for bundle in bundles), key=len, default=())


def _has_all(present: Sequence[str], wanted: Sequence[str]) -> bool:
    return {name.casefold() for name in wanted if name} <= {name.casefold() for name in present}


def _by_name(names: Sequence[str], bundles: Sequence[Bundle], where: str) -> Wiring:
    rows = tuple(row for row, name in enumerate(names) if name)
    model_rows = tuple(tuple(find_electrodes(bundle.electrodes, names, where)) for bundle in bundles)
    return Wiring(tuple(names[row] for row in rows), rows, model_rows)


def _as_trained(source: Source, bundles: Sequence[Bundle]) -> Wiring:
    """The model with the most pins names them. Another is matched to those names, or else starts from pin 1 too."""
    names = trained_pins(bundles)
    model_rows = []
    for bundle in bundles:
        pins = names if _has_all(names, bundle.electrodes) else bundle.pin_names
        rows = tuple(find_electrodes(bundle.electrodes, pins, "The bundle"))
        if max(rows) >= source.n_channels:
            raise VelleError(
                f"The model needs {max(rows) + 1} pins, and {source.name} has {source.n_channels}. "
                "Use a board with more, or train with fewer --channels."
            )
        model_rows.append(rows)
    names = names[: source.n_channels]
    return Wiring(names, tuple(range(len(names))), tuple(model_rows))
