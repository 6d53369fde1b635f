"""XDF, in which LabRecorder saves Lab Streaming Layer's streams."""

import io
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from velle_device.sources import channels as amplifiers
from velle_device.sources.channels import Kind, electrode_rows, kind_by_contents, kind_of, kinds_of, parse_unit
from velle_host.readers.clock import LEAST_HZ, Times
from velle_host.readers.events import annotate, choose_triggers, code_label, coded_events, trigger_codes
from velle_host.readers.hints import Hints
from velle_host.readers.left_out import list_left_out
from velle_host.readers.table import Table, make_recording
from velle_host.readers.timeline import Timeline
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.electrodes import is_pin, pin_name, standard_names
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

log = logging.getLogger(__name__)

_SIGNAL_TYPES = ("eeg", "exg", "emg")
_JUDGED_ROWS = 2000
# The tags of the chunks without which samples are lost: the file's header, a stream's header, and samples.
_NEEDED_CHUNKS = (1, 2, 3)
# A first cue is often sent just as the recording begins.
_EARLY_S = 0.1
_MOST_MARKERS_HZ = 2
# The times of a stream that started again are estimated afresh, and can begin just before the last ones ended.
_MOST_OVERLAP_S = 0.25


@dataclass(frozen=True, eq=False)
class _Stream:
    """One source's samples or markers."""

    name: str
    kind: str
    rate_hz: float
    """0 where it is irregular."""
    channels: list[Any]
    """pyxdf's description of each."""
    values: Any
    """`(samples, channels)`: an array of numbers, or lists of text."""
    times_s: Array

    @property
    def labels(self) -> list[str]:
        return [_text(channel, "label") or pin_name(pin) for pin, channel in enumerate(self.channels, 1)]

    @property
    def is_markers(self) -> bool:
        if isinstance(self.values, list) or kind_of(self.kind) is Kind.MARKER:
            return True
        is_named = all(kind_of(label) is Kind.MARKER for label in self.labels) or kind_of(self.name) is Kind.MARKER
        if self.kind in _SIGNAL_TYPES or is_named:
            return self.kind not in _SIGNAL_TYPES
        # Of the irregular streams with several channels, a pointer's or a tracker's is far busier than any cues.
        is_seldom = len(self.times_s) <= 1 + _MOST_MARKERS_HZ * float(np.ptp(self.times_s))
        return not self.rate_hz and (len(self.channels) == 1 or (is_seldom and not np.any(self.values % 1)))


def read(path: Path, hints: Hints) -> Recording:
    streams = _load(path)
    stream = _choose(streams, hints.stream, path)
    recording, timeline = make_recording(_table(stream, path, hints), str(path), hints)
    lines: dict[str, list[Event]] = {}
    chosen = hints.chosen_markers(stream.labels)
    for row, (label, kind) in enumerate(zip(stream.labels, kinds_of(stream.labels), strict=True)):
        is_marker = kind is Kind.MARKER or kind_of(_text(stream.channels[row], "type")) is Kind.MARKER
        if row in chosen or (is_marker and not chosen):
            codes = trigger_codes(stream.values[:, row].astype(float), recording.rate_hz, f"{label} in {path}")
            lines.setdefault(label, []).extend(coded_events(timeline.hold(codes), recording.rate_hz))
    events = choose_triggers(lines, (), str(path))
    steady_s = _steady(stream.times_s, timeline)
    for markers in streams:
        if markers.is_markers:
            events += _place(markers, steady_s, timeline, path)
    return annotate(recording, events)


def _load(path: Path) -> list[_Stream]:
    whole = _whole_chunks(path)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        # pyxdf's own smoothing of the times would spread a gap of up to 500 samples over the whole recording.
        loaded = pyxdf.load_xdf(whole, dejitter_timestamps=False)[0]
        return [_stream(entry) for entry in loaded if len(entry["time_stamps"])]
    except Exception as error:  # pyxdf raises whatever a bad byte happens to cause.
        raise VelleError(f"Can't read {path}: it is damaged, or not XDF ({error!r}). Copy it again.") from error


def _whole_chunks(path: Path) -> Path | io.BytesIO:
    """Follows the chunks' lengths to the end. Of samples that are cut off, pyxdf would give some, with no error."""
    size = path.stat().st_size
    with path.open("rb") as file:
        end = 4 if file.read(4) == b"XDF:" else size
        while end < size and (width := file.read(1)) in (b"\1", b"\4", b"\10"):
            start, end = end, end + 1 + width[0] + int.from_bytes(file.read(width[0]), "little")
            if end > size:
                if int.from_bytes(file.read(2), "little") in _NEEDED_CHUNKS:
                    raise VelleError(f"{path} is cut off before its end. Copy it again.")
                log.warning("%s was not closed by its recorder. Every sample that it holds is read.", path)
                file.seek(0)
                return io.BytesIO(file.read(start))
            file.seek(end)
    return path


def _stream(entry: Any) -> _Stream:
    info, n_channels = entry["info"], len(entry["time_series"][0])
    listed = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    channels = listed if len(listed) == n_channels else [None] * n_channels
    rate_hz = float(_text(info, "nominal_srate"))
    return _Stream(
        _text(info, "name"), _text(info, "type").lower(), rate_hz, channels, entry["time_series"], entry["time_stamps"]
    )


def _child(node: Any, tag: str) -> Any:
    return (node.get(tag) or [None])[0] if isinstance(node, dict) else None


def _text(node: Any, tag: str) -> str:
    return str(_child(node, tag) or "").strip()


def _choose(streams: Sequence[_Stream], wanted: str | None, path: Path) -> _Stream:
    joined = _join_restarts([stream for stream in streams if not stream.is_markers])
    # Twins that ran at once are `name#1` and `name#2`.
    counts = Counter(stream.name for stream in joined)
    signals = {
        s.name + (f"#{sum(other.name == s.name for other in joined[: at + 1])}" if counts[s.name] > 1 else ""): s
        for at, s in enumerate(joined)
    }
    if wanted:
        named = [stream for name, stream in signals.items() if wanted in (name, stream.name)]
        if not named:
            raise unknown("stream", wanted, signals)
        return max(named, key=lambda stream: len(stream.times_s))
    found = [name for name, stream in signals.items() if stream.kind == "eeg"]
    found = found or [name for name, stream in signals.items() if stream.kind in _SIGNAL_TYPES]
    found = found or [name for name, stream in signals.items() if kind_of(stream.kind) is not Kind.OTHER]
    if not found:
        raise VelleError(f"{path} has no stream of EEG. It has: {', '.join(s.name for s in streams) or 'none'}.")
    if len(found) > 1:
        raise VelleError(f"{path} has several streams. Choose with --stream from: {', '.join(found)}.")
    return signals[found[0]]


def _join_restarts(streams: Sequence[_Stream]) -> list[_Stream]:
    """A source that stops and starts again is saved as a second stream, alike in all but its times."""
    joined: dict[int, _Stream] = {}
    for number, stream in sorted(enumerate(streams), key=lambda pair: pair[1].times_s[0]):
        for key, earlier in joined.items():
            is_alike = all(
                getattr(earlier, name) == getattr(stream, name) for name in ("name", "kind", "rate_hz", "labels")
            )
            if is_alike and max(earlier.times_s[-1] - _MOST_OVERLAP_S, earlier.times_s.mean()) < stream.times_s[0]:
                values, times_s = (
                    np.vstack([earlier.values, stream.values]),
                    np.hstack([earlier.times_s, stream.times_s]),
                )
                joined[key] = replace(earlier, values=values, times_s=times_s)
                break
        else:
            joined[number] = stream
    return [joined[number] for number in sorted(joined)]


def _table(stream: _Stream, path: Path, hints: Hints) -> Table:
    """The channels that are EEG: by their names and types, or where they only have numbers, by what they hold."""
    labels, opening = stream.labels, stream.values[:_JUDGED_ROWS].T.astype(float)
    named = electrode_rows(labels)
    rows = [row for row in named if _text(stream.channels[row], "type").lower() in (*_SIGNAL_TYPES, "")] or named
    unicorn = amplifiers.find_unicorn(opening)
    if unicorn is None:
        kept = [r for r in rows if not is_pin(labels[r]) or kind_by_contents(opening[r]) in (Kind.UNKNOWN, Kind.LABEL)]
    else:
        kept = list(range(unicorn, unicorn + amplifiers.UNICORN_ELECTRODES))
    if not kept:
        raise VelleError(f"The stream {stream.name!r} in {path} has no EEG channel. It has: {', '.join(labels)}.")
    if left := ", ".join(labels[row] for row in rows if row not in kept):
        hints.guess(f"{left} hold no EEG, by their numbers", "Have the stream name its channels")
    types = {row: f"of type {_text(stream.channels[row], 'type')}" for row in named if row not in rows}
    return Table(
        stream.values.T[kept].astype(float),
        standard_names([labels[row] for row in kept]),
        [parse_unit(_text(stream.channels[row], "unit")) for row in kept],
        stream.rate_hz,
        counter=None if unicorn is None else stream.values[:, unicorn + amplifiers.UNICORN_COUNTER].astype(float),
        times=[Times(stream.times_s, None if stream.rate_hz >= LEAST_HZ else 1)],
        left_out=list_left_out(labels, kept, reasons=types),
        rail_uv=RAIL_UV if unicorn is None else amplifiers.UNICORN_RAIL_UV,
    )


def _steady(times_s: Array, timeline: Timeline) -> Array:
    """The arrival times without their jitter: a straight line through each unbroken stretch."""
    steady_s = times_s.copy()
    edges = {0, len(times_s), *timeline.joins, *(np.flatnonzero(np.diff(timeline.places) > 1) + 1).tolist()}
    for first, last in pairwise(sorted(edges)):
        if last - first > 2:
            rows, part_s = np.arange(last - first) - (last - first - 1) / 2, times_s[first:last]
            steady_s[first:last] = part_s.mean() + rows * (rows @ (part_s - part_s.mean())) / (rows @ rows)
    return steady_s


def _place(stream: _Stream, steady_s: Array, timeline: Timeline, path: Path) -> list[Event]:
    """The stream's markers as events. One that falls outside the samples, or in a pause that was closed up, is none."""
    markers = list(_markers(stream, path))
    times_s = stream.times_s[[row for row, _ in markers]]
    onsets_s = np.full(len(markers), np.nan)
    for first, last in pairwise([0, *timeline.joins, len(steady_s)]):
        inside = (times_s >= steady_s[first] - _EARLY_S) & (times_s < steady_s[last - 1] + 1 / timeline.rate_hz)
        onsets_s[inside] = np.interp(
            times_s[inside], steady_s[first:last], timeline.places[first:last] / timeline.rate_hz
        )
    events = [Event(at_s, 0.0, label) for at_s, (_, label) in zip(onsets_s.tolist(), markers, strict=True) if at_s >= 0]
    if markers and not events:
        log.warning(
            "The %d markers of %r in %s are left out: they begin %+.6g s from the EEG, and so seem to be on another "
            "clock. Give --event-table with their times from the first sample.",
            *(len(markers), stream.name, path, times_s[0] - steady_s[0]),
        )
    elif len(events) < len(markers):
        log.warning(
            "%d markers of %r in %s have no time in the recording, and are left out.",
            *(len(markers) - len(events), stream.name, path),
        )
    return events


def _markers(stream: _Stream, path: Path) -> Iterator[tuple[int, str]]:
    """The row and label of each, from every channel."""
    if isinstance(stream.values, list):
        yield from ((row, cell.strip()) for row, cells in enumerate(stream.values) for cell in cells if cell.strip())
    elif stream.rate_hz and len(stream.times_s) > 2 and np.median(np.diff(stream.times_s)) < 2 / stream.rate_hz:
        # A sampled line, where a code lasts and 0 is the lack of one. Many senders state a rate that they don't keep.
        for values in stream.values.T.astype(float):
            codes = trigger_codes(values, stream.rate_hz, f"{stream.name} in {path}")
            yield from ((round(event.onset_s), event.label) for event in coded_events(codes, 1))
    else:
        # Each sample was sent on purpose, so 0 is a marker too, unless it only fills a channel beside another code.
        for row, codes in enumerate(stream.values.astype(float)):
            known = codes[np.isfinite(codes)].tolist()
            yield from ((row, label) for label in list(filter(None, map(code_label, known))) or ["0"] * bool(known))
