"""How every command reads the recordings that it is given."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from velle_host.recording import Recording


def add_reading_arguments(parser: ArgumentParser) -> None:
    """Adds the flags that supply what a file doesn't say. EDF, BDF and FIF need none."""


def read_recordings(paths: Iterable[Path], args: Namespace) -> list["Recording"]:
    from velle_host.readers import read_recording

    return [read_recording(path) for path in paths]


def read_one(path: Path, args: Namespace) -> "Recording":
    return read_recordings([path], args)[0]
