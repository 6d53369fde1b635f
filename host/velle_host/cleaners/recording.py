"""Cleans a whole recording at its own rate, with the device's filter and cleaners, and measures what went."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from velle_host.cleaners import fit_cleaner
from velle_host.cleaners.filter_design import EEG_BAND_HZ, design_filter
from velle_host.cleaners.settings import Changes
from velle_host.recordings.recording import Recording, find_bad_electrodes
from velle_shared.cleaners import make_cleaner
from velle_shared.cleaners.modes import Modes
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout, Mask
from velle_shared.filtering.filters import BlockFilter, OffsetRemover
from velle_shared.quality.watch import Fault, QualityWatch

log = logging.getLogger(__name__)

# Below this the rhythms that must be kept don't fit, and above it a step's matrices take gigabytes.
RATES_HZ = (60, 10_000)
# When one channel jumps, as at the start of a BrainFlow file, the others' smaller jumps are no signal either.
_SHARED_JUMP_UV = 2000.0

# Less than this, as a root mean square, is rounding.
_ACTED_UV = 0.01


@dataclass(frozen=True, eq=False)
class Cleaning:
    """A recording after the filter and a cleaner, with what a report shows of it."""

    cleaner: str
    cleaned: Recording
    filtered_uv: Array
    """What the cleaner was given."""
    bad_electrodes: dict[str, str]
    """These were filtered, and not cleaned."""
    modes: list[Modes]
    """Of each step in which the cleaner made a DMD."""


def clean_recording(
    recording: Recording,
    cleaner: str,
    baseline_s: tuple[float, float] | None = None,
    progress: bool = False,
    settings: Changes | None = None,
) -> Cleaning:
    """Fits the cleaner to the baseline, by default the whole recording, and then cleans all of it."""
    _check(recording, baseline_s)
    rate_hz, n_samples = recording.rate_hz, recording.samples_uv.shape[1]
    bad = find_bad_electrodes(recording)
    if len(bad) == len(recording.channels):
        # Then it is the recording that dropped out, and its good stretches can still be cleaned.
        bad = {}
    rows = [row for row, name in enumerate(recording.channels) if name not in bad]
    filtered_uv, lost = _filter(recording)
    layout = Layout(len(rows), rate_hz)

    start, end = (round(time_s * rate_hz) for time_s in baseline_s or (0, recording.duration_s))
    broken = lost[rows].any(axis=0).repeat(layout.step)
    baseline_uv = np.where(broken[start:end], np.nan, filtered_uv[rows, start:end])[:, : n_samples - start]
    running = make_cleaner(
        fit_cleaner(cleaner, [baseline_uv], layout, [recording.channels[row] for row in rows], settings), layout
    )
    if bad and cleaner != "none":
        log.warning("Filtered, but not cleaned: %s.", ", ".join(f"{name} ({fault})" for name, fault in bad.items()))

    cleaned_uv, modes = filtered_uv.copy(), []
    steps = list(_steps(filtered_uv, layout))
    for step in tqdm(steps, desc="Cleaning", unit="step", leave=False, disable=not progress):
        cleaned_uv[rows, step] = running.process(filtered_uv[rows, step])
        if found := getattr(running.cleaner, "modes", None):
            modes.append(found)
    edges_s = np.flatnonzero(np.diff(broken[:n_samples], prepend=False, append=False)).reshape(-1, 2) / rate_hz
    new_breaks_s = [
        (begin, end)
        for begin, end in edges_s.tolist()
        if not any(a < end and begin <= b for a, b in recording.breaks_s)
    ]
    cleaned = replace(recording, samples_uv=cleaned_uv[:, :n_samples], breaks_s=(*recording.breaks_s, *new_breaks_s))
    return Cleaning(cleaner, cleaned, filtered_uv[:, :n_samples], bad, modes)


def _check(recording: Recording, baseline_s: tuple[float, float] | None) -> None:
    if not RATES_HZ[0] <= recording.rate_hz <= RATES_HZ[1]:
        raise VelleError(
            f"{recording.name} is sampled at {recording.rate_hz:g} Hz. "
            f"Resample it to between {RATES_HZ[0]} and {RATES_HZ[1]} Hz to clean it."
        )
    if recording.samples_uv.shape[1] == 0:
        raise VelleError(f"{recording.name} holds no samples. Record it again.")
    if baseline_s and not 0 <= baseline_s[0] < baseline_s[1] <= np.ceil(recording.duration_s):
        raise VelleError(
            f"The baseline, {baseline_s[0]:g} to {baseline_s[1]:g} s, is not inside {recording.name}. "
            f"Choose one between 0 and {recording.duration_s:g} s."
        )


def _filter(recording: Recording) -> tuple[Array, Mask]:
    """The filtered signal, padded to whole steps, and which `(channel, step)` was lost and so held still."""
    layout = Layout(len(recording.channels), recording.rate_hz)
    samples_uv = np.pad(recording.samples_uv, ((0, 0), (0, -recording.samples_uv.shape[1] % layout.step)), "edge")
    watch, bridge = QualityWatch(layout.n_channels, layout.rate_hz, recording.rail_uv), OffsetRemover(layout.n_channels)
    block_filter = BlockFilter([design_filter(EEG_BAND_HZ, layout.rate_hz)], layout)
    lost = np.zeros((layout.n_channels, samples_uv.shape[1] // layout.step), dtype=bool)
    for step, bad in zip(_steps(samples_uv, layout), lost.T, strict=True):
        faults = watch.process(samples_uv[:, step].copy())
        bad[[row for row, fault in faults.items() if fault in (Fault.GAP, Fault.SPIKE)]] = True
        if Fault.SPIKE in faults.values():
            bad |= np.ptp(watch.bridged_uv.clip(-recording.rail_uv, recording.rail_uv), axis=1) > _SHARED_JUMP_UV
        samples_uv[:, step] = block_filter.process(bridge.process(watch.bridged_uv, bad if faults else None))[0]
    return samples_uv, lost


def _steps(samples_uv: Array, layout: Layout) -> Iterator[slice]:
    return (slice(start, start + layout.step) for start in range(0, samples_uv.shape[1], layout.step))


@dataclass(frozen=True, eq=False)
class Activity:
    """When, where and how much a cleaner acted."""

    removed_uv: Array
    """`(channels, steps)`: the root mean square of what was taken out."""
    step_s: float
    acted_share: float
    """Of the steps."""
    removed_share: float
    """The energy of what was taken out, over that of the filtered signal."""


def measure_activity(cleaning: Cleaning) -> Activity:
    cleaned = cleaning.cleaned
    step = Layout(len(cleaned.channels), cleaned.rate_hz).step
    squares = (cleaning.filtered_uv - cleaned.samples_uv) ** 2
    removed_uv = np.sqrt(np.add.reduceat(squares, range(0, squares.shape[1], step), axis=1) / step)
    return Activity(
        removed_uv,
        step / cleaned.rate_hz,
        acted_share=float(np.mean(removed_uv.max(axis=0) > _ACTED_UV)),
        removed_share=float(squares.sum() / (np.sum(cleaning.filtered_uv**2) or 1.0)),
    )


def describe(cleaning: Cleaning, activity: Activity) -> str:
    if activity.acted_share == 0:
        return f"The signal was filtered, and {cleaning.cleaner} removed nothing from it."
    return (
        f"{cleaning.cleaner} acted on {activity.acted_share:.1%} of the time, and what it removed "
        f"has {activity.removed_share:.1%} of the filtered signal's power."
    )
