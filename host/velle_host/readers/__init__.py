"""Reads recordings from the files that users bring."""

from importlib import import_module
from pathlib import Path

from velle_host.readers.formats import FORMATS
from velle_host.readers.hints import Hints
from velle_host.recording import Recording
from velle_shared.errors import VelleError


def read_recording(path: str | Path) -> Recording:
    """Reads a recording, with its events."""
    if not Path(path).is_file():
        raise VelleError(f"There is no file {path}. Check the path.")
    module = next((kind.module for kind in FORMATS if str(path).lower().endswith(kind.suffixes)), "mne_files")
    return import_module(f"{__name__}.{module}").read(Path(path), Hints())
