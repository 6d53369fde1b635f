"""Makes events from a channel of codes or pulses, and lists a recording's breaks."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from velle_device.sources.channels import find_rail_uv
from velle_host.recordings.recording import BAD_CHANNEL, Event, Recording
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

log = logging.getLogger(__name__)

TRIGGER_BITS = 0xFFFF
# Codes that change more often than this are a flashing speller's, or noise.
_MOST_CHANGES_HZ = 10
# Times the ninth decile of the noise. Noise alone reaches 3 in an hour.
_LEAST_PULSE = 5
# A kilovolt is no measurement, and its square would soon overflow.
_MOST_UV = 1e9
_JOINS = ("EDGE", "BOUNDARY", "NEW SEGMENT", "BAD BOUNDARY")
# `BAD`, `bad_blink`, `bad-1` and `BadSegment`, but not `badge`.
_BAD = re.compile(r"(?i:bad)(?![^\W\d_])|BAD[a-z]|[Bb]ad[A-Z]")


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


def trigger_codes(values: Array, rate_hz: float, name: str) -> Array:
    """The codes on a trigger channel, without an analogue line's noise or the bits that an amplifier keeps set."""
    known = values[np.abs(values) < 2**53]
    if not known.size:
        return values
    levels, counts = np.unique(known[:: max(len(known) // 10_000, 1)].round(), return_counts=True)
    rest = int(levels[counts.argmax()])
    # A BioSemi reports on itself above bit 16, and inputs that nothing drives read as ones.
    if abs(rest) >= 0xFF00 and not rest & 0xFF:
        codes = np.where(
            np.abs(values) < 2**53, np.nan_to_num(values).round().astype(int) & TRIGGER_BITS & ~rest, np.nan
        )
        if np.mean(codes == 0) > 0.4:
            return codes
    steps = np.abs(np.diff(known))
    steps = steps[steps > 0]
    is_busy = len(steps) / len(known) * rate_hz > _MOST_CHANGES_HZ
    is_noise = is_busy and (len(steps) > 0.3 * len(known) or np.median(steps) < np.ptp(known) / 300)
    return find_pulses(values, name) if is_noise else values


def find_pulses(line: Array, name: str) -> Array:
    """1 during each pulse on an analogue line, upward or downward, and 0 between them."""
    known = line[np.isfinite(line)]
    if not known.size:
        return line
    rest = np.median(known)
    if np.mean(np.abs(known - rest) < np.ptp(known) / 4) < 0.7:
        # Both levels last long, so the lower is the resting one.
        rest = np.quantile(known, 0.15)
    away = line - rest if known.max() - rest >= rest - known.min() else rest - line
    height = away[np.isfinite(away)].max()
    noise = np.quantile(np.abs(away[away <= height / 2]), 0.9)
    if height <= _LEAST_PULSE * noise:
        log.warning("The trigger %s has no pulse that stands clear of its noise, and gives no events.", name)
        return np.zeros(len(line))
    log.info("The trigger %s is analogue. Each pulse is the event 1. Give --event-table if that is wrong.", name)
    # A pulse ends at half the level that begins it, so that noise on a slow edge makes no second one.
    level = np.clip(2 * _LEAST_PULSE * noise, height / 10, height / 2)
    latest_clear = np.maximum.accumulate(np.where((away > level) | (away < level / 2), np.arange(len(line)), 0))
    return (away[latest_clear] > level).astype(float)


def choose_triggers(lines: Mapping[str, list[Event]], noted: Iterable[Event], name: str) -> list[Event]:
    """The events of these marker channels, without those that an annotation or another channel has too.

    Emotiv's hardware marker is always 1, which would pass for the value 1 of its other markers.
    """
    hardware = [line for line in lines if "hardware" in line.lower()]
    events = [event for line in lines if line not in hardware for event in lines[line]]
    onsets_s = {event.onset_s for event in events}
    for line in hardware:
        if not onsets_s:
            events += lines[line]
        elif any(event.onset_s not in onsets_s for event in lines[line]):
            log.warning("%s has other markers, so its %s is left out. Give --label-column to use it.", name, line)
    known = {(round(event.onset_s, 2), event.label) for event in noted}
    return [event for event in dict.fromkeys(events) if (round(event.onset_s, 2), event.label) not in known]


def annotate(recording: Recording, annotations: Iterable[Event]) -> Recording:
    """Adds each as an event, or as a break where MNE, EEGLAB or BrainVision would mean one by its label."""
    events, marks = list(recording.events), []
    electrodes = {f"{BAD_CHANNEL} {name}".upper().replace("_", " ") + " ": name for name in recording.channels}
    marked_bad = list(recording.marked_bad)
    for event in annotations:
        words = event.label.upper().replace("_", " ").replace("/", " ") + " "
        if words in electrodes and not event.duration_s:
            marked_bad.append(electrodes[words])
        elif words.startswith(tuple(f"{join} " for join in _JOINS)):
            # EEGLAB's duration is that of the signal that was cut out, and none of it is in the file.
            if 0 < round(event.onset_s * recording.rate_hz) < recording.samples_uv.shape[1]:
                marks.append(replace(event, duration_s=0.0))
        else:
            (marks if _BAD.match(event.label) else events).append(event)
    return replace(
        recording,
        events=tuple(sorted(events, key=lambda event: event.onset_s)),
        marked_bad=tuple(dict.fromkeys(marked_bad)),
        marks=(*recording.marks, *marks),
        breaks_s=(*recording.breaks_s, *((mark.onset_s, mark.onset_s + mark.duration_s) for mark in marks)),
    )


def mark_gaps_and_rail(recording: Recording) -> Recording:
    """Turns what is no number into NaN, in place, and finds the rail, and the breaks in order with none overlapping."""
    lost = np.ones(recording.samples_uv.shape[1], bool)
    for row in recording.samples_uv:
        missing = ~(np.abs(row) < _MOST_UV)
        row[missing] = np.nan
        # What one channel lacks is that electrode's fault, and must not cost the others their signal.
        lost &= missing
    edges_s = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2) / recording.rate_hz
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted([*recording.breaks_s, *map(tuple, edges_s.tolist())]):
        if merged and start_s <= merged[-1][1] + 0.5 / recording.rate_hz:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end_s))
        else:
            merged.append((start_s, end_s))
    rail_uv = find_rail_uv(recording.samples_uv) if recording.rail_uv == RAIL_UV else recording.rail_uv
    return replace(recording, breaks_s=tuple(merged), rail_uv=rail_uv)


def warn_of_like_labels(recording: Recording) -> None:
    """`Left` beside `left.` is most likely a slip of the hand, which would split a class in two."""
    seen: dict[str, str] = {}
    for label in recording.count_events():
        other = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label and len(label) > 2:
            log.warning(
                "%s has both %r and %r. If they are one event, give both the same name in --events.",
                *(recording.name, other, label),
            )
