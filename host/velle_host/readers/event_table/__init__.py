"""A separate file of events: a table of onset, duration and label, SigViewer's `.evt`, or labels alone."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from velle_host.readers.event_table import gdf, label_list, rows
from velle_host.readers.events import annotate
from velle_host.readers.hints import Hints
from velle_host.readers.rejections import with_rejections
from velle_host.readers.text.cells import unfold
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

log = logging.getLogger(__name__)

MOST_BYTES = 20_000_000


def with_event_table(recording: Recording, path: Path, hints: Hints, is_given: bool) -> Recording:
    """The recording with the table's events in place of its own. One that only lay beside it may have none."""
    events = _events(recording, path, hints)
    if not events:
        problem = f"{path} has no event with a label. Give it the columns onset, duration and label"
        if is_given:
            raise VelleError(f"{problem}.")
        log.warning("%s. It is not used.", problem)
        return recording
    inside = [
        event for event in events if event.onset_s + event.duration_s >= 0 and event.onset_s < recording.duration_s
    ]
    if len(inside) < len(events) / 2:
        raise VelleError(
            f"Most events in {path} are outside the {recording.duration_s:.0f} s of {recording.name}. Give seconds "
            "from its first sample, or name the column onset_ms or sample."
        )
    if len(inside) < len(events):
        log.warning("%d events in %s have no time in the recording, and are left out.", len(events) - len(inside), path)
    if not recording.marks and any(start_s == end_s for start_s, end_s in recording.breaks_s):
        log.warning("%s has joins. The times in %s must leave out the pauses there.", recording.name, path)
    return with_rejections(annotate(replace(recording, events=()), inside), has_gdf_codes=True)


def _events(recording: Recording, path: Path, hints: Hints) -> list[Event]:
    if path.stat().st_size > MOST_BYTES:
        raise VelleError(f"{path} is too large for a table of events: the limit is {MOST_BYTES // 10**6} MB.")
    content = path.read_bytes()
    if content.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return label_list.label_cues(recording, label_list.labels_in_matlab(path), path)
    if re.match(rb"GDF \d\.\d\d", content):
        return gdf.read_events(content, recording.rate_hz, path)
    text = decode_text(content, str(path))
    if re.search("[\1-\x08\x0e-\x19]", text[:1024]):
        raise VelleError(f"{path} is not text. Save it as CSV, with the columns onset, duration and label.")
    lines = unfold(text.encode()).decode().split("\n")
    if labels := label_list.labels_in_text(lines):
        return label_list.label_cues(recording, labels, path)
    return rows.read_events(lines, recording, path, hints)
