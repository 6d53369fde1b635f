"""Makes one recording of the runs in a MATLAB file."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from velle_device.sources.channels import electrode_rows
from velle_host.readers.events import annotate
from velle_host.readers.hints import Hints, check_samples
from velle_host.readers.left_out import list_left_out
from velle_host.readers.rejections import GDF_UNKNOWN_CUE
from velle_host.readers.table import to_microvolts
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.electrodes import pin_name, standard_names
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A stretch of continuous signal, with its events timed from its own start."""

    samples: Array
    """`(channels, samples)`"""
    events: Sequence[Event]
    rejected: Sequence[int] = ()
    """Indices into `events`."""


def cues(positions: Array, codes: Array, classes: Sequence[str], run: Array, rate_hz: float, path: Path) -> list[Event]:
    """An event at each position, which counts from 1, named by its class. One whose class is withheld is GDF's 783."""
    codes = codes if len(codes) else np.full(len(positions), np.nan)
    if len(codes) != len(positions):
        raise VelleError(f"{path} has {len(positions)} trials and {len(codes)} labels for them. Copy it again.")
    if not np.all((positions >= 0) & (positions <= run.shape[1])):
        raise VelleError(f"{path} has a trial outside the {run.shape[1]} samples of its run. Copy it again.")
    return [
        Event(max(position - 1, 0) / rate_hz, 0.0, class_name(code, classes))
        for position, code in zip(positions.tolist(), codes.tolist(), strict=True)
    ]


def class_name(code: float, classes: Sequence[str]) -> str:
    if np.isnan(code):
        return GDF_UNKNOWN_CUE
    return classes[int(code) - 1] if code in range(1, len(classes) + 1) else f"{code:g}"


def join_runs(
    runs: Sequence[StoredRun], names: Sequence[str], rate_hz: float, path: Path, hints: Hints, unit_uv: float = 0
) -> Recording:
    """Puts them end to end. Without `names` the channels are pins, and without `unit_uv` their size gives the unit."""
    widths = sorted({len(run.samples) for run in runs})
    if len(widths) > 1 or (names and len(names) != widths[0]):
        named = f", and {len(names)} names for them" if names else ""
        raise VelleError(f"{path} has runs of {' and '.join(map(str, widths))} channels{named}. They must agree.")
    names = names or [pin_name(pin + 1) for pin in range(widths[0])]
    rows = electrode_rows(names)
    if not rows:
        raise VelleError(f"{path} has no EEG channel. It has: {', '.join(names)}.")
    edges = np.cumsum([0, *(run.samples.shape[1] for run in runs)]).tolist()
    check_samples(len(rows), edges[-1], path)
    samples_uv = np.empty((len(rows), edges[-1]))
    events, rejected_s = [], []
    for run, first, end in zip(runs, edges, edges[1:], strict=False):
        samples_uv[:, first:end] = run.samples[rows]
        own = [replace(event, onset_s=event.onset_s + first / rate_hz) for event in run.events]
        ends_s = [*sorted(event.onset_s for event in own), end / rate_hz]
        onsets_s = [own[trial].onset_s for trial in run.rejected]
        rejected_s += [(onset_s, ends_s[bisect(ends_s, onset_s)]) for onset_s in onsets_s]
        events += own
    if unit_uv:
        samples_uv *= unit_uv
    else:
        to_microvolts(samples_uv, rate_hz, [None] * len(rows), str(path), hints)
    recording = Recording(
        str(path),
        samples_uv,
        rate_hz,
        standard_names([names[row] for row in rows]),
        breaks_s=tuple((edge / rate_hz,) * 2 for edge in edges[1:-1]),
        rejected_s=tuple(sorted(rejected_s)),
        left_out=list_left_out(names, rows),
    )
    return annotate(recording, events)
