"""How every command reads the recordings that it is given."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from velle_host.recordings.progress import part, showing
from velle_shared.core.errors import VelleError

if TYPE_CHECKING:
    from velle_host.recordings.recording import Recording

log = logging.getLogger(__name__)


def add_reading_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what a file doesn't say")
    group.add_argument(
        "--montage",
        type=lambda text: text.split(","),
        default=(),
        metavar="C3,Cz,_,C4",
        help="the electrode on each pin, with _ for a pin that is not in use",
    )
    group.add_argument("--rate", type=float, metavar="HZ", help="the sampling rate")
    group.add_argument("--unit", metavar="uV", help="the samples' unit: uV, mV, V, nV, or a Cyton's counts")
    group.add_argument(
        "--event-table",
        type=Path,
        action="append",
        metavar="FILE",
        help="a table of onset, duration and label; give it once for each recording, in their order",
    )
    group.add_argument("--label-column", metavar="NAME", help="the column that holds the events, by name or number")
    group.add_argument("--stream", metavar="NAME", help="the stream of EEG, in an XDF file with several")


def each_recording(paths: Iterable[Path], args: Namespace) -> Iterator["Recording"]:
    """Reads them one at a time. A folder gives all of its recordings."""
    from velle_host.readers import read_recording
    from velle_host.readers.folders import find_recordings

    files = [file for path in paths for file in find_recordings(path)]
    tables = args.event_table or [None] * len(files)
    if len(tables) != len(files):
        raise VelleError(
            f"Give --event-table once for each recording, in their order: that is {len(files)}, not {len(tables)}."
        )
    for number, (file, table) in enumerate(zip(files, tables, strict=True)):
        with part(1 / (len(files) - number)):
            recording = read_recording(
                file,
                montage=args.montage,
                rate_hz=args.rate,
                unit=args.unit,
                event_table=table,
                label_column=args.label_column,
                stream=args.stream,
            )
        yield recording


def read_recordings(paths: Iterable[Path], args: Namespace) -> list["Recording"]:
    with showing(not getattr(args, "json", False)):
        recordings = list(each_recording(paths, args))
    for recording in recordings:
        if recording.breaks_s:
            log.info(
                "%s has %s. Training bridges short gaps, and no window spans any other.",
                recording.name,
                describe_breaks(recording),
            )
    return recordings


def read_one(path: Path, args: Namespace) -> "Recording":
    from velle_host.readers.folders import find_one_recording

    return read_recordings([find_one_recording(path)], args)[0]


def describe_breaks(recording: "Recording") -> str:
    breaks_s = recording.breaks_s
    n_breaks, lost_s = len(breaks_s), sum(end_s - start_s for start_s, end_s in breaks_s)
    times = ", ".join(f"{start_s:.1f}" for start_s, _ in breaks_s[:5]) + (", ..." if n_breaks > 5 else "")
    count = "1 gap or join" if n_breaks == 1 else f"{n_breaks} gaps or joins"
    return f"{count} (at {times} s; {lost_s:.2f} s in all)"
