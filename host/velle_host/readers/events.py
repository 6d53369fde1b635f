"""Makes events from a channel of codes, and tells a file's cues from its notes on the signal."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from velle_host.recording import Event, Recording
from velle_shared.stage import Array

log = logging.getLogger(__name__)

_JOINS = ("EDGE", "BOUNDARY", "NEW SEGMENT", "BAD BOUNDARY")


def code_label(code: float) -> str:
    """`1` for 1.0, and no label for 0."""
    return f"{code:.10g}" if code else ""


def coded_events(
    codes: Array, rate_hz: float, label_of: Callable[[float], str] = code_label, splits: Sequence[int] = ()
) -> list[Event]:
    """An event for each stretch of one code that has a label. NaN has none. A new one begins at each of `splits`."""
    known = np.where(np.isnan(codes), np.inf, codes)
    starts = np.flatnonzero(np.concatenate([[True], known[1:] != known[:-1]])[: len(codes)])
    starts = np.union1d(starts, splits).astype(int)
    lengths = np.diff(starts, append=len(codes))
    return [
        Event(start / rate_hz, length / rate_hz, label)
        for start, length, code in zip(starts.tolist(), lengths.tolist(), known[starts].tolist(), strict=True)
        if code != np.inf and (label := label_of(code))
    ]


def annotate(recording: Recording, annotations: Iterable[Event]) -> Recording:
    """Adds each as an event, or as a break where MNE, EEGLAB or BrainVision would mean one by its label."""
    events, marks = list(recording.events), []
    for event in annotations:
        words = event.label.upper().replace("_", " ").replace("/", " ") + " "
        if words.startswith(tuple(f"{join} " for join in _JOINS)):
            # EEGLAB's duration is that of the signal that was cut out, and none of it is in the file.
            if 0 < round(event.onset_s * recording.rate_hz) < recording.samples_uv.shape[1]:
                marks.append(replace(event, duration_s=0.0))
        else:
            (marks if words.startswith("BAD ") else events).append(event)
    return replace(
        recording,
        events=tuple(sorted(events, key=lambda event: event.onset_s)),
        marks=(*recording.marks, *marks),
        breaks_s=(*recording.breaks_s, *((mark.onset_s, mark.onset_s + mark.duration_s) for mark in marks)),
    )


def warn_of_like_labels(recording: Recording) -> None:
    """`Left` beside `left.` is most likely a slip of the hand, which would split a class in two."""
    seen: dict[str, str] = {}
    for label in recording.count_events():
        other = seen.setdefault(label.casefold().rstrip("."), label)
        if other != label and len(label) > 2:
            log.warning(
                "%s has both %r and %r. If they are one event, give both the same name in --events.",
                *(recording.name, other, label),
            )
