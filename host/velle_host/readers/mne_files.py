"""The formats that MNE reads, and MNE's own `Raw`."""

import re
import warnings
from datetime import timedelta
from pathlib import Path

import mne
import numpy as np

from velle_host.readers.breaks import mark_lost_samples
from velle_host.readers.events import annotate, coded_events
from velle_host.readers.formats import FIF_START
from velle_host.readers.hints import Hints
from velle_host.readers.limits import check_samples
from velle_host.recording import Event, Recording
from velle_shared.electrodes import standard_names
from velle_shared.errors import VelleError
from velle_shared.reading.channel_kinds import Kind, electrode_rows, kind_of
from velle_shared.reading.text import decode_text
from velle_shared.reading.units import unit_correction

_CUT_OFF = re.compile("Invalid tag|Number of records from the header does not match")
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read(path: Path, hints: Hints) -> Recording:
    if path.suffix.lower() in _HEADERS:
        path = path.with_suffix(_HEADERS[path.suffix.lower()])
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            raw = _open(path)
            check_samples(len(raw.ch_names), raw.n_times, path)
            raw.load_data(verbose="warning")
    except VelleError:
        raise
    except FileNotFoundError as error:
        raise VelleError(f"{path} needs a file that is not there ({error}). Copy all of its files.") from error
    except Exception as error:  # MNE's readers raise whatever a bad byte happens to cause.
        cause = " ".join(str(error).split())
        raise VelleError(
            f"Can't read {path}: it is damaged, cut off or not a continuous recording ({cause})."
        ) from error
    if any(_CUT_OFF.search(str(warning.message)) for warning in caught) or _lacks_points(path, raw):
        raise VelleError(f"{path} is cut off before its end. Copy it again.")
    return from_raw(raw, str(path), typed=path.suffix.lower() not in (".gdf", ".vhdr"))


def from_raw(raw: mne.io.BaseRaw, name: str, typed: bool = True) -> Recording:
    """`typed` is false for a format that has no channel types, where MNE calls nearly everything EEG."""
    rate_hz = float(raw.info["sfreq"])
    kinds = [kind_of(channel) for channel in raw.ch_names]
    rows = list(mne.pick_types(raw.info, eeg=True, emg=True, exclude=()))
    named = electrode_rows(raw.ch_names)
    rows = [row for row in rows if row in named or (typed and kinds[row] is Kind.EYE_OR_HEART)]
    if not rows:
        raise VelleError(f"{name} has no EEG channel. It has: {', '.join(raw.ch_names)}.")
    events = [
        Event(float(mark["onset"] - raw.first_time), float(np.nan_to_num(mark["duration"])), str(mark["description"]))
        for mark in raw.annotations
    ]
    markers = [*mne.pick_types(raw.info, stim=True), *(row for row, kind in enumerate(kinds) if kind is Kind.MARKER)]
    # Neuromag's STI 014 and STI101 sum up the single lines that come before them.
    for row in sorted(markers, key=lambda row: raw.ch_names[row] not in ("STI 014", "STI101"))[:1]:
        codes = raw.get_data([row])[0]
        in_volts = 0 < np.abs(codes).max() < 1e-2
        events += coded_events(np.round(codes * (1e6 if in_volts else 1)), rate_hz)
    samples_uv = raw.get_data(rows)
    samples_uv *= 1e6
    samples_uv *= unit_correction(samples_uv, rate_hz, name)
    channels = standard_names([raw.ch_names[row] for row in rows])
    started = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    return mark_lost_samples(annotate(Recording(name, samples_uv, rate_hz, channels, started=started), events))


def _open(path: Path) -> mne.io.BaseRaw:
    with path.open("rb") as file:
        is_fif = file.read(len(FIF_START)) == FIF_START
    return (mne.io.read_raw_fif if is_fif else mne.io.read_raw)(path, verbose="warning")


def _lacks_points(path: Path, raw: mne.io.BaseRaw) -> bool:
    """MNE takes a BrainVision file's length from its size, even where the header states it."""
    stated = path.suffix.lower() == ".vhdr" and re.search(r"^DataPoints=(\d+)", decode_text(path.read_bytes()), re.M)
    return bool(stated and int(stated[1]) > raw.n_times)
