"""EDF and BDF, through the reader that the device replays them with."""

import logging
import math
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from velle_device.sources.channels import Kind, kinds_of, parse_unit
from velle_device.sources.edf.header import Signal
from velle_device.sources.edf.reader import EdfReader
from velle_host.readers.events import TRIGGER_BITS, annotate, choose_triggers, coded_events, trigger_codes
from velle_host.readers.hints import Hints, check_samples
from velle_host.readers.left_out import list_left_out
from velle_host.recordings.progress import track
from velle_host.recordings.recording import PAGE_SAMPLES, Event, Recording, sample_type

log = logging.getLogger(__name__)


def read(path: Path, hints: Hints) -> Recording:
    with closing(EdfReader(path, hints.unit)) as reader:
        check_samples(len(reader.channels), reader.n_samples, path)
        shape = len(reader.channels), reader.n_samples
        samples_uv, starts = np.empty(shape, sample_type(math.prod(shape))), range(0, reader.n_samples, PAGE_SAMPLES)
        for start in track(starts, len(starts), "reading"):
            end = min(start + PAGE_SAMPLES, reader.n_samples)
            samples_uv[:, start:end] = reader.read_uv(start, end)
        events = [Event(*annotation) for annotation in reader.annotations()]
        signals = [signal for signal in reader.header.signals if not signal.is_annotations]
        labels = [signal.label for signal in signals]
        markers = [row for row, kind in enumerate(kinds_of(labels)) if kind in (Kind.MARKER, Kind.LABEL)]
        lines: dict[str, list[Event]] = {}
        for row in hints.chosen_markers(labels) or markers:
            lines.setdefault(labels[row], []).extend(_triggers(reader, signals[row], path))
        events += choose_triggers(lines, events, str(path))
    hints.guesses.extend(reader.guesses)
    inside = [event for event in events if round(event.onset_s * reader.rate_hz, 2) < reader.n_samples]
    # The recorder's own last gap is no marker.
    if late := {event for event in events if event.label != "BAD gap"} - set(inside):
        log.warning("%d events in %s come after its last sample, and are left out.", len(late), path)
    recording = Recording(
        str(path), samples_uv, reader.rate_hz, reader.channels, started=reader.header.started, rail_uv=reader.rail_uv
    )
    return annotate(replace(recording, left_out=_left_out(signals, reader.signals)), inside)


def _left_out(signals: list[Signal], electrodes: list[Signal]) -> tuple[tuple[str, str], ...]:
    firsts = {signal.first for signal in electrodes}
    reasons = {row: "not in volts" for row, signal in enumerate(signals) if not parse_unit(signal.unit)}
    reasons |= {row: "another rate" for row, one in enumerate(signals) if one.n_samples != electrodes[0].n_samples}
    kept = [row for row, signal in enumerate(signals) if signal.first in firsts]
    return list_left_out([signal.label for signal in signals], kept, reasons=reasons)


def _triggers(reader: EdfReader, signal: Signal, path: Path) -> list[Event]:
    n_records = reader.header.n_records
    page = max(PAGE_SAMPLES // signal.n_samples, 1)
    counts = np.hstack(
        [reader.read_counts([signal], at, min(at + page, n_records)) for at in range(0, n_records, page)]
    )
    rate_hz = signal.n_samples / reader.header.record_s
    # A BioSemi's Status channel is bits, whatever range its header gives.
    is_biosemi = reader.header.sample_bytes == 3 and signal.label.lower() == "status" and signal.gain > 0.01
    values = counts[0] & TRIGGER_BITS if is_biosemi else counts[0] * signal.gain + signal.offset
    return coded_events(trigger_codes(values.astype(float), rate_hz, f"{signal.label} in {path}").round(), rate_hz)
