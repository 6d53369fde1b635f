"""Finds the recordings in a folder, and the files that lie beside one, in BIDS or out of it."""

import csv
import re
from dataclasses import replace
from pathlib import Path

from velle_host.recordings.recording import Recording
from velle_shared.core.electrodes import standard_name
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

_BIDS_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf")
# From a data set's root, a person's folder, a session's, and the `eeg` folder itself.
_BIDS_PLACES = ("sub-*/ses-*/eeg/", "sub-*/eeg/", "ses-*/eeg/", "eeg/", "")
# LabRecorder's are BIDS with any kind of data in place of `eeg`, or else `exp001/block_T1.xdf`.
_XDF_PLACES = ("sub-*/ses-*/*/", "sub-*/*/", "ses-*/*/", "eeg/", "exp*/", "")
_BODY_TYPES = ("EEG", "EMG", "", "N/A")


def find_recordings(path: Path) -> list[Path]:
    """A file itself, or every recording in a folder of BIDS, of LabRecorder or of an OpenBCI GUI session."""
    try:
        if path.is_file():
            return [path]
        if not path.is_dir():
            cause = f"{path} is not a file on a disk. Save it as one" if path.exists() else f"There is no file {path}"
            raise VelleError(f"{cause}. Check the path.")
        bids = [file for place in _BIDS_PLACES for file in path.glob(f"{place}sub-*_eeg.*")]
        found = [file for file in bids if file.suffix.lower() in _BIDS_SUFFIXES]
        # LabRecorder renames a run that is recorded again to `_old1`.
        streams = {file for place in _XDF_PLACES for file in path.glob(f"{place}[!.]*.[xX][dD][fF]")}
        streams -= {file for file in streams if re.search(r"_old\d+$", file.stem)}
        converted = {file.stem for file in found}
        found += [file for file in streams if file.stem not in converted and (not found or file.match("sub-*_eeg.*"))]
        # The GUI saves each stream twice: as its own text, and as BrainFlow's.
        session = [*path.glob("OpenBCI-RAW-*.txt")] or [*path.glob("BrainFlow-RAW*.csv")]
        found = session if session and not bids else found or [*path.glob("OpenBCI-BDF-*.bdf")]
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    if not found:
        raise VelleError(
            f"{path} is a folder, and neither BIDS nor an OpenBCI session, and has no XDF file. Name the files in it."
        )
    return sorted(found)


def find_one_recording(path: Path) -> Path:
    found = find_recordings(path)
    if len(found) > 1:
        raise VelleError(f"{path} holds {len(found)} recordings, and this takes one. Name it, as in {found[0]}.")
    return found[0]


def find_event_table(path: Path) -> Path | None:
    """BIDS's table for this recording, or `NAME_events.tsv` or `.csv` beside it."""
    stem = path.name.partition(".fif")[0].removesuffix(path.suffix)
    names = (f"{stem}{joint}events{suffix}" for joint in "_-." for suffix in (".tsv", ".csv"))
    beside = (table for name in names if len(name.encode()) < 256 and (table := path.with_name(name)).is_file())
    return _find_in_bids(path, "events.tsv") or next(beside, None)


def with_channel_table(recording: Recording, path: Path) -> Recording:
    """Applies the types and the status in BIDS's `channels.tsv`. Few of its formats hold either themselves."""
    table = _find_in_bids(path, "channels.tsv")
    if table is None:
        return recording
    try:
        rows = csv.DictReader(decode_text(table.read_bytes()).splitlines(), delimiter="\t", restval="")
        rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
        listed = [(row["name"].strip(), row["type"].strip().upper(), row.get("status", "")) for row in rows]
    except (KeyError, csv.Error) as error:
        raise VelleError(f"{table} needs the columns name and type, with tabs between them.") from error
    others, marked = {}, list(recording.marked_bad)
    for spelled, kind, status in listed:
        name = spelled if spelled in recording.channels else standard_name(spelled)
        if name in recording.channels and kind not in _BODY_TYPES:
            others[name] = f"of type {kind}"
        elif name in recording.channels and status.strip().lower() == "bad":
            marked.append(name)
    if 0 < len(others) < len(recording.channels):
        recording = recording.pick([name for name in recording.channels if name not in others])
        recording = replace(recording, left_out=(*recording.left_out, *others.items()))
    return replace(recording, marked_bad=tuple(name for name in recording.channels if name in marked))


def _find_in_bids(path: Path, ending: str) -> Path | None:
    """The nearest table, here or above, whose name has no entity that the recording's lacks."""
    *entities, last = path.name.split("_")
    if not (path.name.startswith("sub-") and last.startswith("eeg.")):
        return None
    for folder in path.absolute().parents[:4]:
        tables = [table for table in folder.glob(f"*{ending}") if set(table.name.split("_")) <= {*entities, ending}]
        if tables or (folder / "dataset_description.json").exists():
            return max(tables, key=lambda table: len(table.name), default=None)
    return None


def find_brainvision_header(path: Path) -> Path | None:
    """The header of the same name as this data or marker file, or else one beside it that names the file."""
    headers = sorted(
        path.parent.glob("[!.]*.[vV][hH][dD][rR]"), key=lambda header: (header.stem != path.stem, header.name)
    )
    return next((h for h in headers if h.stem == path.stem or path.name in named_files(h).values()), None)


def named_files(header: Path) -> dict[str, str]:
    """A BrainVision header's `DataFile` and `MarkerFile`."""
    return dict(re.findall(r"^(DataFile|MarkerFile) *= *(.*\S)", decode_text(header.read_bytes()), re.MULTILINE))
