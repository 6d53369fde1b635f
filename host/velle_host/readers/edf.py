"""EDF and BDF, through the reader that the device replays them with."""

from contextlib import closing
from pathlib import Path

import numpy as np

from velle_device.edf.header import Signal
from velle_device.edf.reader import EdfReader
from velle_host.readers.events import annotate, coded_events
from velle_host.readers.hints import Hints
from velle_host.readers.limits import check_samples
from velle_host.recording import Event, Recording
from velle_shared.reading.channel_kinds import Kind, kind_of

_PAGE_SAMPLES = 2**16
# Above these bits, a BioSemi's Status channel reports on the amplifier.
_TRIGGER_BITS = 0xFFFF


def read(path: Path, hints: Hints) -> Recording:
    with closing(EdfReader(path, hints.unit)) as reader:
        check_samples(len(reader.channels), reader.n_samples, path)
        samples_uv = np.empty((len(reader.channels), reader.n_samples))
        for start in range(0, reader.n_samples, _PAGE_SAMPLES):
            end = min(start + _PAGE_SAMPLES, reader.n_samples)
            samples_uv[:, start:end] = reader.read_uv(start, end)
        events = [Event(*annotation) for annotation in reader.annotations()]
        for signal in reader.header.signals:
            if not signal.is_annotations and kind_of(signal.label) in (Kind.MARKER, Kind.LABEL):
                events += _triggers(reader, signal)
    recording = Recording(str(path), samples_uv, reader.rate_hz, reader.channels, started=reader.header.started)
    return annotate(recording, (e for e in events if round(e.onset_s * reader.rate_hz, 2) < reader.n_samples))


def _triggers(reader: EdfReader, signal: Signal) -> list[Event]:
    n_records = reader.header.n_records
    page = max(_PAGE_SAMPLES // signal.n_samples, 1)
    counts = np.hstack(
        [reader.read_counts([signal], at, min(at + page, n_records)) for at in range(0, n_records, page)]
    )
    is_biosemi = reader.header.sample_bytes == 3 and signal.label == "Status" and signal.gain > 0.01
    codes = counts[0] & _TRIGGER_BITS if is_biosemi else np.round(counts[0] * signal.gain + signal.offset)
    return coded_events(codes.astype(float), signal.n_samples / reader.header.record_s)
