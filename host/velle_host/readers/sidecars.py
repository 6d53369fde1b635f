"""The tables that lie beside a recording, in BIDS or out of it."""

import csv
from dataclasses import replace
from pathlib import Path

from velle_host.recording import Recording
from velle_shared.electrodes import standard_name
from velle_shared.errors import VelleError
from velle_shared.reading.text import decode_text

_BODY_TYPES = ("EEG", "EMG", "", "N/A")


def find_event_table(path: Path) -> Path | None:
    """BIDS's table for this recording, or `NAME_events.tsv` or `.csv` beside it."""
    stem = path.name.partition(".fif")[0].removesuffix(path.suffix)
    names = (f"{stem}{joint}events{suffix}" for joint in "_-." for suffix in (".tsv", ".csv"))
    beside = (table for name in names if len(name.encode()) < 256 and (table := path.with_name(name)).is_file())
    return _find_in_bids(path, "events.tsv") or next(beside, None)


def keep_listed_electrodes(recording: Recording, path: Path) -> Recording:
    """Leaves out the channels that BIDS lists under another type. Few of its formats hold types themselves."""
    table = _find_in_bids(path, "channels.tsv")
    if table is None:
        return recording
    try:
        listed = list(csv.DictReader(decode_text(table.read_bytes()).split("\n"), delimiter="\t", restval=""))
        others = {standard_name(row["name"]) for row in listed if row["type"].strip().upper() not in _BODY_TYPES}
    except (KeyError, csv.Error) as error:
        raise VelleError(f"{table} needs the columns name and type, with tabs between them.") from error
    rows = [row for row, name in enumerate(recording.channels) if name not in others]
    if len(rows) in (0, len(recording.channels)):
        return recording
    return replace(
        recording, samples_uv=recording.samples_uv[rows], channels=tuple(recording.channels[r] for r in rows)
    )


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
