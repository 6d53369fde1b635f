"""The formats that MNE reads, and MNE's own `Raw`."""

import logging
import re
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import mne
import numpy as np

from velle_device.sources.channels import JUDGED_S, Kind, electrode_rows, holds_no_signal, kinds_of, unit_correction
from velle_host.readers import FIF_START
from velle_host.readers.events import annotate, choose_triggers, coded_events, mark_gaps_and_rail, trigger_codes
from velle_host.readers.folders import find_brainvision_header, named_files
from velle_host.readers.hints import Hints, check_samples
from velle_host.readers.left_out import list_left_out
from velle_host.readers.matlab.variables import load_variables, structs_of
from velle_host.readers.rejections import with_rejections
from velle_host.recordings.progress import track
from velle_host.recordings.recording import PAGE_SAMPLES, Event, Recording, sample_type
from velle_shared.core.electrodes import standard_names
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

log = logging.getLogger(__name__)

_CUT_OFF = re.compile("Invalid tag|Number of records from the header does not match")
_OMITTED = re.compile(r"Omitted (\d+) annotation")
_BRAINVISION_DATA = (".eeg", ".dat", ".seg")


def read(path: Path, hints: Hints) -> Recording:
    if path.suffix.lower() in (*_BRAINVISION_DATA, ".vmrk"):
        path = find_brainvision_header(path) or path.with_suffix(".vhdr")
    elif path.suffix.lower() == ".fdt":
        path = path.with_suffix(".set")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            raw = _open(path)
            check_samples(len(raw.ch_names), raw.n_times, path)
            _load(raw, whole=path.suffix.lower() == ".gdf")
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
    for omitted in filter(None, (_OMITTED.search(str(warning.message)) for warning in caught)):
        log.warning("%s events in %s have no time in the recording, and are left out.", omitted[1], path)
    if path.suffix.lower() == ".gdf":
        _mark_missing_values(raw)
    if path.suffix.lower() == ".set":
        raw.info["bads"] = _marked_in_eeglab(path, raw.ch_names)
    typed = path.suffix.lower() not in (".gdf", ".vhdr")
    recording = from_raw(raw, str(path), typed, hints.chosen_markers(raw.ch_names))
    return with_rejections(recording, has_gdf_codes=path.suffix.lower() == ".gdf")


def from_raw(raw: mne.io.BaseRaw, name: str, typed: bool = True, chosen: Sequence[int] = ()) -> Recording:
    """`typed` is false for a format that has no channel types, where MNE calls nearly everything EEG.

    The events are the annotations, and those of the `chosen` channels, or else of every marker channel.
    """
    rate_hz = float(raw.info["sfreq"])
    kinds = kinds_of(raw.ch_names)
    rows = list(mne.pick_types(raw.info, eeg=True, emg=True, exclude=()))
    named = electrode_rows(raw.ch_names)
    rows = [row for row in rows if row in named or (typed and kinds[row] is Kind.EYE_OR_HEART)]
    n_judged = min(round(JUDGED_S * rate_hz), raw.n_times)
    unknown = (row for row in rows if kinds[row] is Kind.UNKNOWN)
    status = [row for row in unknown if holds_no_signal(raw.get_data([row], 0, n_judged)[0] * 1e6)]
    rows = [row for row in rows if row not in status] or rows
    if not rows:
        raise VelleError(f"{name} has no EEG channel. It has: {', '.join(raw.ch_names)}.")
    events = [
        Event(float(mark["onset"] - raw.first_time), float(np.nan_to_num(mark["duration"])), str(mark["description"]))
        for mark in raw.annotations
    ]
    markers = {*mne.pick_types(raw.info, stim=True), *(row for row, kind in enumerate(kinds) if kind is Kind.MARKER)}
    # Neuromag's STI 014 and STI101 sum up the single lines that come before them.
    sums = sorted(row for row in markers if raw.ch_names[row] in ("STI 014", "STI101"))[:1]
    lines = {}
    for row in chosen or sums + sorted(row for row in markers if not (sums and raw.ch_names[row].startswith("STI"))):
        values = raw.get_data([row])[0]
        in_volts = 0 < np.abs(np.nan_to_num(values)).max() < 1e-2
        codes = trigger_codes(values * (1e6 if in_volts else 1), rate_hz, f"{raw.ch_names[row]} in {name}")
        lines[raw.ch_names[row]] = coded_events(codes.round(), rate_hz)
    events += choose_triggers(lines, events, name)
    samples_uv = np.empty((len(rows), raw.n_times), sample_type(len(rows) * raw.n_times))
    starts = range(0, raw.n_times, PAGE_SAMPLES)
    for start in track(starts, len(starts), "reading"):
        end = min(start + PAGE_SAMPLES, raw.n_times)
        samples_uv[:, start:end] = raw.get_data(rows, start, end) * 1e6
    samples_uv *= unit_correction(samples_uv, rate_hz, name)
    channels = standard_names([raw.ch_names[row] for row in rows])
    started = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    types = {row: f"of type {kind.upper()}" for row, kind in enumerate(raw.get_channel_types()) if kind != "eeg"}
    recording = replace(
        Recording(name, samples_uv, rate_hz, channels, started=started),
        marked_bad=tuple(one for one, row in zip(channels, rows, strict=True) if raw.ch_names[row] in raw.info["bads"]),
        left_out=list_left_out(raw.ch_names, rows, kinds, types),
    )
    return mark_gaps_and_rail(with_rejections(annotate(recording, events)))


def _marked_in_eeglab(path: Path, channels: Sequence[str]) -> list[str]:
    """EEGLAB has no field of its own for this. Its plug-ins add one to `chanlocs`, which MNE passes over."""
    variables = load_variables(path, ("EEG", "chanlocs"))
    places = structs_of(variables.get("EEG", variables).get("chanlocs"))
    return [
        name
        for name, place in zip(channels, places, strict=False)
        if any(str(place.get(key)).lower() in ("bad", "1", "1.0", "true") for key in ("bad", "badchan"))
        or str(place.get("status")).lower() == "bad"
    ]


def _load(raw: mne.io.BaseRaw, whole: bool) -> None:
    """A long file stays on the disk, and is only read through here, so that any damage shows."""
    if whole or sample_type(len(raw.ch_names) * raw.n_times) is np.float64:
        raw.load_data(verbose="warning")
        return
    starts = range(0, raw.n_times, PAGE_SAMPLES)
    for start in track(starts, len(starts), "reading", 0.5):
        raw.get_data(start=start, stop=min(start + PAGE_SAMPLES, raw.n_times), verbose="warning")


def _open(path: Path) -> mne.io.BaseRaw:
    with path.open("rb") as file:
        is_fif = file.read(len(FIF_START)) == FIF_START
    if path.suffix.lower() == ".vhdr" and not is_fif:
        data, markers = _brainvision_files(path)
        with TemporaryDirectory() as folder:
            # MNE knows a header and a marker file only by an ending in lower case.
            header = shutil.copyfile(path, Path(folder, "copy.vhdr"))
            copied = str(shutil.copyfile(markers, header.with_suffix(".vmrk"))) if markers else False
            overrides = {"data_fname": str(data.absolute()), "marker_fname": copied}
            return mne.io.read_raw_brainvision(header, overrides=overrides, verbose="warning")
    return (mne.io.read_raw_fif if is_fif else mne.io.read_raw)(path, verbose="warning")


def _brainvision_files(header: Path) -> tuple[Path, Path | None]:
    """The data and the markers. People rename the three files, and the header then names the two as they were."""
    named = named_files(header)

    def find(key: str, suffixes: tuple[str, ...]) -> str | None:
        stated = PureWindowsPath(named.get(key, ""))
        if key in named and (header.parent / named[key]).is_file():
            return named[key]
        beside = {file.name.casefold(): file.name for file in header.parent.iterdir() if file.is_file()}
        names = (stated.name, *(header.stem + suffix for suffix in (stated.suffix, *suffixes) if suffix))
        found = next((beside[name.casefold()] for name in names if name.casefold() in beside), None)
        if found:
            log.warning(
                "%s names %s, which is not there. %s is read in its place.", header, stated.name or f"no {key}", found
            )
        return found

    data = find("DataFile", _BRAINVISION_DATA)
    if data is None:
        raise FileNotFoundError(named.get("DataFile", header.with_suffix(".eeg").name))
    markers = find("MarkerFile", (".vmrk",))
    if markers is None:
        log.warning(
            "%s has no markers, as %s is not there. Copy it too, or give --event-table.",
            *(header, named.get("MarkerFile", header.with_suffix(".vmrk").name)),
        )
    return header.parent / data, header.parent / markers if markers else None


def _mark_missing_values(raw: mne.io.BaseRaw) -> None:
    """GDF stores a missing value as the lowest number, which MNE reads as signal (its issue 4327).

    A writer that fits the range to the signal puts one true sample there too, so a lone one in one channel stays.
    """
    header = raw._raw_extras[0]
    floors = (header["physical_min"][header["sel"]] * header["units"])[:, None]
    half_counts = np.abs(header["cal"] * header["units"])[:, None] / 2
    samples = raw.get_data()
    at_floor = samples < floors + half_counts
    # A trigger or an unused channel rests at the bottom of a range that begins at zero.
    at_floor &= (floors < 0) | at_floor.all(axis=0)
    lasts = at_floor & (np.roll(at_floor, 1, axis=1) | np.roll(at_floor, -1, axis=1))
    missing = at_floor & (lasts | (samples < floors - half_counts) | (at_floor.sum(axis=0) > max(len(floors) / 2, 1)))
    raw[:, :] = np.where(missing, np.nan, samples)


def _lacks_points(path: Path, raw: mne.io.BaseRaw) -> bool:
    """MNE takes a BrainVision file's length from its size, even where the header states it."""
    stated = path.suffix.lower() == ".vhdr" and re.search(r"^DataPoints=(\d+)", decode_text(path.read_bytes()), re.M)
    return bool(stated and int(stated[1]) > raw.n_times)
