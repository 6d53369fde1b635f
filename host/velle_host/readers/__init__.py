"""Reads recordings from the files that users bring."""

from pathlib import Path

from velle_host.recording import Recording
from velle_shared.errors import VelleError


def read_recording(path: str | Path) -> Recording:
    """Reads an EDF, BDF or FIF file, with its events."""
    from velle_host.readers.mne_files import read_with_mne

    if not Path(path).is_file():
        raise VelleError(f"There is no file {path}. Check the path.")
    return read_with_mne(Path(path))
