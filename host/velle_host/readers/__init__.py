"""Reads recordings from the files that users bring.

Each format has a module in this package, with `read(path, hints) -> Recording`.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np

from velle_device.sources.channels import UNIT_UV, parse_unit
from velle_device.sources.edf.reader import RATES_HZ
from velle_host.readers.event_table import with_event_table
from velle_host.readers.events import mark_gaps_and_rail, warn_of_like_labels
from velle_host.readers.folders import (
    find_brainvision_header,
    find_event_table,
    find_one_recording,
    with_channel_table,
)
from velle_host.readers.hints import Hints, check_file_size
from velle_host.readers.rejections import with_rejections
from velle_host.recordings.recording import Recording
from velle_shared.core.electrodes import find_electrodes, is_site, standard_name
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.files import decode_text

log = logging.getLogger(__name__)

FIF_START = b"\0\0\0\x64\0\0\0\x1f"

_UNUSED = ("", "-", "_")


@dataclass(frozen=True)
class Format:
    """How a format is known, and which module reads it."""

    module: str
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...] = ()
    """First bytes that mark the format under any name."""


FORMATS = (
    Format("edf", (".edf", ".bdf"), (b"0       ", b"\xffBIOSEMI")),
    Format("mne_files", (".fif", ".fif.gz", ".gdf", ".set", ".fdt", ".vhdr", ".vmrk", ".eeg"), (FIF_START,)),
    Format("matlab", (".mat",)),
    Format("xdf", (".xdf", ".xdfz"), (b"XDF:",)),
)


def find_module(path: Path) -> str:
    """By the file's first bytes, else by its ending. Whatever remains is tried as text."""
    with path.open("rb") as file:
        head = file.read(256)
    named = (kind for kind in FORMATS if path.name.lower().endswith(kind.suffixes))
    # A table that is padded with spaces can start as EDF does, but soon has a line end.
    marked = (kind for kind in FORMATS if head.startswith(kind.starts) and not (head.isascii() and b"\n" in head))
    found = next(marked, None) or next(named, None)
    if found is None and path.suffix.lower() in (".dat", ".seg"):
        if find_brainvision_header(path):
            return "mne_files"
        if re.search("[\0-\x08\x0e-\x19]", decode_text(head)):
            raise VelleError(f"{path} is not text. If it is BrainVision's, copy its .vhdr and .vmrk files beside it.")
    return found.module if found else "text.reader"


def read_recording(
    path: str | Path,
    *,
    montage: Sequence[str] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
    event_table: str | Path | None = None,
    label_column: str | None = None,
    stream: str | None = None,
) -> Recording:
    """Reads a recording, with its events. The arguments are the flags that supply what a file doesn't say."""
    if rate_hz is not None and not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise VelleError(f"A rate of {rate_hz:g} Hz can't be. Give one from {RATES_HZ[0]} to {RATES_HZ[1]} Hz.")
    if unit is not None and (unit := parse_unit(unit) or unit) not in UNIT_UV:
        raise unknown("unit", unit, UNIT_UV)
    table = None if event_table is None else Path(event_table)
    hints = Hints(montage, rate_hz and float(rate_hz), unit, table, label_column, stream)
    try:
        # A damaged file's numbers can overflow. They end as lost samples.
        with np.errstate(all="ignore"):
            return _read(find_one_recording(Path(path)), hints)
    except OSError as error:
        raise VelleError(f"Can't read {error.filename or path}: {error.strerror}. Check the path.") from error
    except MemoryError as error:
        raise VelleError(f"{path} does not fit in this computer's memory. Split it into parts.") from error


def _read(path: Path, hints: Hints) -> Recording:
    check_file_size(path)
    is_table_given = hints.event_table is not None
    hints = replace(hints, event_table=hints.event_table or find_event_table(path))
    recording = import_module(f"{__name__}.{find_module(path)}").read(path, hints)
    if hints.rate_hz and abs(hints.rate_hz / recording.rate_hz - 1) > 1e-3:
        log.warning("%s states its own rate of %g Hz, so --rate is not used for it.", path, recording.rate_hz)
    recording = with_rejections(with_channel_table(recording, path))
    if hints.montage:
        recording = _apply_montage(recording, hints.montage)
    if hints.event_table:
        recording = with_event_table(recording, hints.event_table, hints, is_table_given)
    warn_of_like_labels(recording)
    return mark_gaps_and_rail(replace(recording, guesses=tuple(hints.guesses)))


def _apply_montage(recording: Recording, montage: Sequence[str]) -> Recording:
    rows = [row for row, name in enumerate(montage) if name.strip() not in _UNUSED]
    names = tuple(standard_name(montage[row]) for row in rows)
    if sum(map(is_site, recording.channels)) > len(recording.channels) / 2 and not _is_lettered(recording.channels):
        if names != recording.channels:
            log.warning("%s names its own electrodes, so --montage is not used for it.", recording.name)
        return recording
    if len(montage) != len(recording.channels) or not rows:
        raise VelleError(
            f"{recording.name} has {len(recording.channels)} pins, and --montage is {','.join(montage)}. "
            "Give a name for each, with _ for a pin that is not in use."
        )
    find_electrodes(names, names, "--montage")
    samples_uv = recording.samples_uv if len(rows) == len(montage) else recording.samples_uv[rows]
    marked = (name for name, row in zip(names, rows, strict=True) if recording.channels[row] in recording.marked_bad)
    unused = ((name, "not in --montage") for row, name in enumerate(recording.channels) if row not in rows)
    return replace(
        recording,
        samples_uv=samples_uv,
        channels=names,
        marked_bad=tuple(marked),
        left_out=(*recording.left_out, *unused),
    )


def _is_lettered(channels: Sequence[str]) -> bool:
    """BioSemi's A1, A2, A3 are pins, though they are spelled like the earlobes."""
    return tuple(channels[:3]) == ("A1", "A2", "A3")
