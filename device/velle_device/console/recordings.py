"""The calibrations in a home folder."""

import warnings
from collections import Counter
from functools import lru_cache
from pathlib import Path

import edfio
from msgspec import Struct

from velle_device.control.cues import CALIBRATIONS, key_of
from velle_device.control.remote import is_being_recorded
from velle_device.core.refusal import Refusal
from velle_device.storage.home import RECORDINGS_FOLDER
from velle_device.storage.recorder import REDONE_LABEL
from velle_shared.bundle.contents import REST

_MOST_LISTED = 30
# Over three hours of eight electrodes: no calibration, and too much to read for a list.
_MOST_BYTES = 80_000_000


class Listed(Struct, frozen=True):
    """A calibration as the page lists it."""

    file: str
    saved_s: float
    """Since the epoch."""
    duration_s: float
    trials: dict[str, int]
    task: str
    decoder: str


class Unlisted(Struct, frozen=True):
    """Any other recording: an older one, one of a whole run, or one with no finished trial."""

    file: str
    saved_s: float
    n_bytes: int


class Recordings(Struct, frozen=True):
    """All that the recordings folder holds."""

    calibrations: list[Listed]
    others: list[Unlisted]


def show_recordings(home: Path) -> Recordings:
    calibrations = list_recordings(home)
    listed = {one.file for one in calibrations}
    stats = ((path.name, path.stat()) for path in _files(home) if path.name not in listed)
    others = [Unlisted(name, stat.st_mtime, stat.st_size) for name, stat in stats]
    return Recordings(calibrations, sorted(others, key=lambda one: -one.n_bytes)[:_MOST_LISTED])


def delete_recording(home: Path, file: str) -> None:
    path = find_recording(home, file)
    with path.open("rb") as opened:
        if is_being_recorded(opened):
            raise Refusal("That is still being recorded. Finish it first.")
    path.unlink()


def list_recordings(home: Path) -> list[Listed]:
    """The newest that have a finished trial, newest first."""
    found = [(path.stat().st_mtime, path) for path in _files(home)]
    described = (describe(path) for _, path in sorted(found, reverse=True)[:_MOST_LISTED])
    return [recording for recording in described if recording]


def alphabet_in_use(home: Path) -> list[str]:
    """The cues of a whole sitting: each key's latest word, and any phrases that the carer has added."""
    sittings = [one for one in reversed(list_recordings(home)) if one.task == "alphabet"]
    cued = (*CALIBRATIONS["alphabet"].labels, *(label for sitting in sittings for label in sitting.trials))
    return list({key_of(label): label for label in dict.fromkeys(cued)}.values())


def find_recording(home: Path, file: str) -> Path:
    """The name is only ever compared, never joined to a path."""
    for path in _files(home):
        if path.name == file:
            return path
    raise Refusal("There is no recording {file} on this device. Choose one from the list.", file=file[:200])


def describe(path: Path) -> Listed | None:
    stat = path.stat()
    return _read(path, stat.st_mtime, stat.st_size) if stat.st_size <= _MOST_BYTES else None


def _files(home: Path) -> list[Path]:
    paths = (home / RECORDINGS_FOLDER).glob("*.bdf")
    return [path for path in paths if path.name.isprintable() and path.is_file() and not path.name.startswith(".")]


@lru_cache(maxsize=2 * _MOST_LISTED)
def _read(path: Path, saved_s: float, size: int) -> Listed | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = edfio.read_bdf(path)
            notes = recording.annotations
    except (OSError, ValueError, LookupError, ArithmeticError):
        return None
    struck = {note.onset for note in notes if note.text == REDONE_LABEL}
    labels = [note.text for note in notes if note.onset not in struck]
    trials = Counter(label for label in labels if label != REST and not label.startswith("BAD "))
    if not trials:
        return None
    # The console puts the task in a recording's name, since "left" and "right" may be words as well as hands.
    named = [name for name in CALIBRATIONS if name in path.stem.split("-")]
    alike = [name for name, kind in CALIBRATIONS.items() if set(trials) <= set(kind.labels)]
    task = [*named, *alike, "words"][0]
    return Listed(
        path.name, saved_s, recording.duration, dict(sorted(trials.items())), task, CALIBRATIONS[task].decoder
    )
