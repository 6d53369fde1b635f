"""XDF, in which Lab Recorder saves Lab Streaming Layer's streams."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from velle_host.readers.clock import make_clock
from velle_host.readers.events import annotate, code_label, coded_events
from velle_host.readers.hints import Hints
from velle_host.readers.rate import choose_rate
from velle_host.readers.scale import to_microvolts
from velle_host.readers.timeline import Timeline, make_timeline
from velle_host.recording import Event, Recording
from velle_shared.electrodes import pin_name, standard_names
from velle_shared.errors import VelleError, unknown
from velle_shared.reading.channel_kinds import Kind, electrode_rows, kind_of
from velle_shared.reading.units import parse_unit
from velle_shared.stage import Array

_SIGNAL_TYPES = ("eeg", "exg", "emg")


@dataclass(frozen=True, eq=False)
class _Stream:
    name: str
    kind: str
    rate_hz: float
    """0 where it is irregular."""
    channels: list[Any]
    """pyxdf's description of each."""
    values: Any
    """`(samples, channels)`: an array of numbers, or lists of text."""
    times_s: Array


def read(path: Path, hints: Hints) -> Recording:
    streams = _load(path)
    stream = _choose(streams, hints.stream, path)
    names = [_text(channel, "label") or pin_name(pin) for pin, channel in enumerate(stream.channels, 1)]
    named = electrode_rows(names)
    rows = [row for row in named if _text(stream.channels[row], "type").lower() in (*_SIGNAL_TYPES, "")] or named
    if not rows:
        raise VelleError(f"The stream {stream.name!r} in {path} has no EEG channel. It has: {', '.join(names)}.")
    samples, clock = stream.values.T[rows].astype(float), make_clock(stream.times_s)
    rate_hz = choose_rate(stream.rate_hz, hints.rate_hz, clock, samples, str(path))
    to_microvolts(
        samples, rate_hz, [parse_unit(_text(stream.channels[r], "unit")) for r in rows], hints.unit, str(path)
    )
    timeline = make_timeline(len(stream.times_s), rate_hz, None, clock)
    events = _marker_events(streams, _steady(stream.times_s, timeline), timeline.places / rate_hz)
    for row, name in enumerate(names):
        if kind_of(name) is Kind.MARKER:
            events += coded_events(timeline.hold(stream.values[:, row].astype(float)), rate_hz)
    recording = Recording(
        str(path),
        timeline.spread(samples),
        rate_hz,
        standard_names([names[row] for row in rows]),
        breaks_s=timeline.joins_s(rate_hz),
        n_filled=timeline.n_filled,
    )
    return annotate(recording, events)


def _load(path: Path) -> list[_Stream]:
    _check_whole(path)
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        # pyxdf's own smoothing of the times would spread a gap of up to 500 samples over the whole recording.
        loaded = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        return [_stream(entry) for entry in loaded if len(entry["time_stamps"])]
    except Exception as error:  # pyxdf raises whatever a bad byte happens to cause.
        raise VelleError(f"Can't read {path}: it is damaged, or not XDF ({error!r}). Copy it again.") from error


def _check_whole(path: Path) -> None:
    """Follows the chunks' lengths to the end. pyxdf would give what it got, with no error."""
    with path.open("rb") as file:
        end = 4 if file.read(4) == b"XDF:" else path.stat().st_size
        while (width := file.read(1)) in (b"\1", b"\4", b"\10"):
            end += 1 + width[0] + int.from_bytes(file.read(width[0]), "little")
            if end > path.stat().st_size:
                raise VelleError(f"{path} is cut off before its end. Copy it again.")
            file.seek(end)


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


def _is_markers(stream: _Stream) -> bool:
    is_sparse = not stream.rate_hz and len(stream.channels) == 1 and stream.kind not in _SIGNAL_TYPES
    return isinstance(stream.values, list) or kind_of(stream.kind) is Kind.MARKER or is_sparse


def _choose(streams: Sequence[_Stream], wanted: str | None, path: Path) -> _Stream:
    signals = [stream for stream in streams if not _is_markers(stream)]
    if wanted:
        found = [stream for stream in signals if stream.name == wanted]
        if not found:
            raise unknown("stream", wanted, (stream.name for stream in signals))
        return max(found, key=lambda stream: len(stream.times_s))
    found = [stream for stream in signals if stream.kind == "eeg"] or [s for s in signals if s.kind in _SIGNAL_TYPES]
    found = found or [stream for stream in signals if kind_of(stream.kind) is not Kind.OTHER]
    if not found:
        raise VelleError(f"{path} has no stream of EEG. It has: {', '.join(s.name for s in streams) or 'none'}.")
    if len(found) > 1:
        raise VelleError(f"{path} has several streams. Choose with --stream from: {', '.join(s.name for s in found)}.")
    return found[0]


def _steady(times_s: Array, timeline: Timeline) -> Array:
    """The arrival times without their jitter: a straight line through each unbroken stretch."""
    steady_s = times_s.copy()
    edges = {0, len(times_s), *timeline.joins, *(np.flatnonzero(np.diff(timeline.places) > 1) + 1).tolist()}
    for first, last in pairwise(sorted(edges)):
        if last - first > 2:
            rows, part_s = np.arange(last - first) - (last - first - 1) / 2, times_s[first:last]
            steady_s[first:last] = part_s.mean() + rows * (rows @ (part_s - part_s.mean())) / (rows @ rows)
    return steady_s


def _marker_events(streams: Sequence[_Stream], stream_s: Array, recording_s: Array) -> list[Event]:
    events = []
    for stream in filter(_is_markers, streams):
        labels = [row[0].strip() if isinstance(row[0], str) else code_label(float(row[0])) for row in stream.values]
        # A first cue is often sent just as the recording begins.
        onsets_s = np.interp(stream.times_s, [stream_s[0] - 0.1, *stream_s], [0, *recording_s], np.nan, np.nan)
        for index, (onset_s, label) in enumerate(zip(onsets_s.tolist(), labels, strict=True)):
            is_held = stream.rate_hz and not isinstance(stream.values, list) and index and labels[index - 1] == label
            if label and np.isfinite(onset_s) and not is_held:
                events.append(Event(onset_s, 0.0, label))
    return events
