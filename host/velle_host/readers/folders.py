"""Finds the recordings in a folder."""

from pathlib import Path

from velle_shared.errors import VelleError

_BIDS_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf")
# From a data set's root, a person's folder, a session's, and the `eeg` folder itself.
_BIDS_PLACES = ("sub-*/ses-*/eeg/", "sub-*/eeg/", "ses-*/eeg/", "eeg/", "")


def find_recordings(path: Path) -> list[Path]:
    """A file itself, or every recording in a BIDS folder or in a session folder of the OpenBCI GUI."""
    try:
        if path.is_file():
            return [path]
        if not path.is_dir():
            cause = f"{path} is not a file on a disk. Save it as one" if path.exists() else f"There is no file {path}"
            raise VelleError(f"{cause}. Check the path.")
        bids = [file for place in _BIDS_PLACES for file in path.glob(f"{place}sub-*_eeg.*")]
        found = [file for file in bids if file.suffix.lower() in _BIDS_SUFFIXES]
        # The GUI saves each stream twice: as its own text, and as BrainFlow's.
        found = found or [*path.glob("OpenBCI-RAW-*.txt")] or [*path.glob("BrainFlow-RAW*.csv")]
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    if not found:
        raise VelleError(f"{path} is a folder, and neither BIDS nor an OpenBCI session. Name the files in it.")
    return sorted(found)


def find_one_recording(path: Path) -> Path:
    found = find_recordings(path)
    if len(found) > 1:
        raise VelleError(f"{path} holds {len(found)} recordings, and this takes one. Name it, as in {found[0]}.")
    return found[0]
