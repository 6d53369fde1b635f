"""Writes a recording as EDF+ or BDF+, with exactly its number of samples."""

import logging
import math
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np

from velle_host.cleaners.filter_design import EEG_BAND_HZ
from velle_host.recordings.recording import BAD_CHANNEL, REJECTED, Event, Recording
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

_HEADER_CHARACTERS = 8
_LABEL_CHARACTERS = 16
_YEARS = range(1985, 2085)
# EEG is some tens of microvolts, so coarser counts than this would show.
_COARSE_UV = 1.0


def make_edf(recording: Recording, path: Path) -> edfio.Edf | edfio.Bdf:
    """BDF+ if the path ends in `.bdf`, and otherwise EDF+."""
    is_bdf = path.suffix.lower() == ".bdf"
    make_file, make_signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    peaks_uv = np.ceil(np.abs(recording.samples_uv).max(axis=1)) + 1
    if not is_bdf and peaks_uv.max() / 2**15 > _COARSE_UV:
        log.warning("A peak of %.0f uV makes EDF's 16 bits coarse. Name the output .bdf for 24.", peaks_uv.max())
    record_s, rate_hz = choose_record(recording.samples_uv.shape[1], recording.rate_hz)
    prefiltering = f"HP:{EEG_BAND_HZ[0]:g}Hz LP:{EEG_BAND_HZ[1]:g}Hz N:50Hz N:60Hz"
    signals = [
        make_signal(
            row, rate_hz, label=label, physical_dimension="uV", physical_range=(-peak, peak), prefiltering=prefiltering
        )
        for row, label, peak in zip(recording.samples_uv, _labels(recording), peaks_uv.tolist(), strict=True)
    ]
    started = recording.started if recording.started and recording.started.year in _YEARS else None
    return make_file(
        signals,  # type: ignore[arg-type]
        recording=edfio.Recording(startdate=started.date() if started else None),
        starttime=started.time().replace(microsecond=0) if started else None,
        data_record_duration=record_s,
        annotations=[
            edfio.EdfAnnotation(event.onset_s, event.duration_s, _printable(event.label))
            for event in _annotations(recording)
        ],
    )


def choose_record(n_samples: int, rate_hz: float) -> tuple[float, float]:
    """A data record's duration, and the rate that a reader will work out from it.

    A file is made of whole records, whose duration has eight characters. Of the sizes that divide the
    recording this is the one that gives the truest rate, and of those the nearest to a second.
    """
    choices = []
    for size in _divisors(n_samples):
        exact_s = size / rate_hz
        record_s = round(exact_s, _HEADER_CHARACTERS - 1 - len(str(int(exact_s))))
        # edfio wants the division into records to come out whole in floating point.
        near_hz = size / record_s
        for stated_hz in (near_hz, math.nextafter(near_hz, 0), math.nextafter(near_hz, math.inf)):
            if (n_samples / stated_hz / record_s).is_integer():
                error = abs(near_hz - rate_hz)
                choices.append((error, abs(math.log(record_s)), record_s, stated_hz))
                break
    if not choices:
        raise VelleError(f"EDF can't hold {n_samples} samples at {rate_hz:g} Hz. Crop the recording to whole seconds.")
    return min(choices)[2:]


def _divisors(number: int) -> Iterator[int]:
    for small in range(1, math.isqrt(number) + 1):
        if number % small == 0:
            yield from (small, number // small)


def _annotations(recording: Recording) -> list[Event]:
    marked = {round(mark.onset_s, 6) for mark in recording.marks}
    gaps = [Event(start, end - start, "BAD_gap") for start, end in recording.breaks_s if round(start, 6) not in marked]
    rejected = [Event(start, end - start, REJECTED) for start, end in recording.rejected_s]
    bad = [Event(0, 0, f"{BAD_CHANNEL} {name}") for name in recording.marked_bad]
    return [*recording.events, *recording.marks, *gaps, *rejected, *bad]


def _printable(text: str) -> str:
    """Control characters separate the parts of an EDF annotation."""
    return "".join(letter if letter >= " " else " " for letter in text)


def _labels(recording: Recording) -> list[str]:
    """The channels' names as EDF allows them: short, ASCII and distinct."""
    labels: list[str] = []
    for number, name in enumerate(recording.channels, 1):
        plain = unicodedata.normalize("NFKD", _printable(name)).encode("ascii", "ignore").decode()
        label = plain[:_LABEL_CHARACTERS].strip()
        if not label or label in labels:
            label = f"{label[: _LABEL_CHARACTERS - 5]}#{number}"
        if label != name:
            log.warning("EDF can't spell the electrode %r, so it is written as %r.", name, label)
        labels.append(label)
    return labels
