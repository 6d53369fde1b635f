"""Where samples come from. A source's library is imported only when it is opened."""

from velle_device.sources.settings import SourceSettings
from velle_device.sources.source import Source
from velle_device.storage.home import expand_path
from velle_shared.core.errors import VelleError, unknown


def open_source(settings: SourceSettings, speed: float = 1.0, wait: bool = False) -> Source:
    """A file plays at `speed`, or flat out at 0. An absent board is a mistake, unless we are to `wait` for it."""
    kind, _, detail = settings.name.partition(":")
    if kind == "file":
        from velle_device.sources.replay import EdfFile

        if not detail:
            raise VelleError("The source names no file. Write it as file:X.edf.")
        return EdfFile(expand_path(detail), speed)
    from velle_device.sources.boards import SOURCES

    if kind not in SOURCES:
        raise unknown("source", kind, [*SOURCES, "file"])
    return SOURCES[kind](detail, settings, wait)
