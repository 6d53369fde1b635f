"""The formats that MNE reads, and MNE's own `Raw`."""

import warnings
from pathlib import Path

import mne
import numpy as np

from velle_device.sources.edf_file import check_edf_is_whole
from velle_host.readers.hints import Hints
from velle_host.recording import Event, Recording
from velle_shared.electrodes import standard_name
from velle_shared.errors import VelleError
from velle_shared.stage import Array


def read(path: Path, hints: Hints) -> Recording:
    if path.suffix.lower() in (".edf", ".bdf"):
        check_edf_is_whole(path)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            raw = mne.io.read_raw(path, preload=True, verbose="warning")
    except Exception as error:  # MNE's readers raise whatever a bad byte happens to cause.
        raise VelleError(f"Can't read {path}: it is damaged, cut off or not a recording ({error}).") from error
    if any("Invalid tag" in str(warning.message) for warning in caught):
        raise VelleError(f"{path} is cut off before its end. Copy it again.")
    return from_raw(raw, str(path))


def from_raw(raw: mne.io.BaseRaw, name: str) -> Recording:
    rate_hz = float(raw.info["sfreq"])
    rows = mne.pick_types(raw.info, eeg=True, emg=True, exclude=())
    if not len(rows):
        raise VelleError(f"{name} has no EEG channel. It has: {', '.join(raw.ch_names)}.")
    events, breaks_s = [], []
    for mark in raw.annotations:
        event = Event(float(mark["onset"] - raw.first_time), float(mark["duration"]), str(mark["description"]))
        if event.label.upper().replace("_", " ").partition(" ")[0] in ("BAD", "EDGE", "BOUNDARY"):
            breaks_s.append((event.onset_s, event.onset_s + event.duration_s))
        else:
            events.append(event)
    for row in mne.pick_types(raw.info, stim=True)[:1]:
        events += stim_events(raw.get_data([row])[0], rate_hz)
    return Recording(
        name=name,
        samples_uv=raw.get_data(rows) * 1e6,
        rate_hz=rate_hz,
        channels=tuple(standard_name(raw.ch_names[row]) for row in rows),
        events=tuple(sorted(events, key=lambda event: event.onset_s)),
        breaks_s=tuple(breaks_s),
    )


def stim_events(codes: Array, rate_hz: float) -> list[Event]:
    """An event for each stretch of one non-zero code."""
    codes = np.nan_to_num(codes).round()
    starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
    lengths = np.diff(starts, append=len(codes))
    return [
        Event(start / rate_hz, length / rate_hz, str(int(codes[start])))
        for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
        if codes[start]
    ]
