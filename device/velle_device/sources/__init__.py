"""Where samples come from. A source's library is imported only when it is opened."""

from collections.abc import Callable
from pathlib import Path

from velle_device.sources.settings import SourceSettings
from velle_device.sources.source import Source
from velle_shared.errors import VelleError, unknown


def _file(detail: str, speed: float) -> Source:
    from velle_device.sources.edf_file import EdfFile

    return EdfFile(Path(detail).expanduser(), speed)


def _brainflow(name: str, board_id: int) -> Callable[[str, float], Source]:
    def open_board(port: str, speed: float) -> Source:
        from velle_device.sources.brainflow_board import BrainFlowBoard

        if board_id >= 0 and not port:
            raise VelleError(f"Name the dongle's port, as in {name}:/dev/ttyUSB0.")
        return BrainFlowBoard(board_id, f"{name}:{port}".rstrip(":"), port)

    return open_board


SOURCES = {
    "synthetic": _brainflow("synthetic", -1),
    "cyton": _brainflow("cyton", 0),
    "daisy": _brainflow("daisy", 2),
    "file": _file,
}


def open_source(settings: SourceSettings | str, speed: float = 1.0, wait: bool = False) -> Source:
    """A file plays at `speed`, or flat out at 0. An absent board is a mistake, unless we are to `wait` for it."""
    kind, _, detail = (settings if isinstance(settings, str) else settings.name).partition(":")
    if kind not in SOURCES:
        raise unknown("source", kind, SOURCES)
    return SOURCES[kind](detail, speed)
