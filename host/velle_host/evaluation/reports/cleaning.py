"""The page that shows what a cleaner did to a recording."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from velle_host.cleaners.recording import Activity, Cleaning, describe
from velle_host.evaluation.reports.page import PLAIN_TEXT, Section, Table, write_page
from velle_shared.cleaners.modes import RHYTHM_BAND_HZ, Modes
from velle_shared.core.stage import STEPS_PER_S

_BEFORE, _AFTER = "#d55e00", "#0072b2"
_SHOWN_S = 10
_MOST_TRACES = 12
_MOST_COLUMNS = 900
_MOST_STEPS_OF_MODES = 400
_TOP_HZ = 62


def write_cleaning_report(path: Path, cleaning: Cleaning, activity: Activity) -> None:
    """The page of `velle clean --report`."""
    with matplotlib.rc_context(PLAIN_TEXT):
        sections = [
            _traces(cleaning, activity),
            _when_and_where(cleaning, activity),
            _spectra(cleaning),
            _eigenvalues(cleaning.cleaner, cleaning.modes),
            _electrodes(cleaning),
        ]
        write_page(path, f"Cleaning of {Path(cleaning.cleaned.name).name}", describe(cleaning, activity), sections)


def _traces(cleaning: Cleaning, activity: Activity) -> Section:
    cleaned = cleaning.cleaned
    busy = np.convolve(activity.removed_uv.sum(axis=0), np.hanning(_SHOWN_S * STEPS_PER_S), "full")
    end_s = min(max((int(busy.argmax()) + 1) * activity.step_s, _SHOWN_S), cleaned.duration_s)
    shown = np.arange(round(max(0, end_s - _SHOWN_S) * cleaned.rate_hz), round(end_s * cleaned.rate_hz))
    rows = np.sort(np.argsort(-activity.removed_uv.sum(axis=1), kind="stable")[:_MOST_TRACES])
    before_uv, after_uv = cleaning.filtered_uv[np.ix_(rows, shown)], cleaned.samples_uv[np.ix_(rows, shown)]
    spacing_uv = float(f"{max(10, 8 * np.median(after_uv.std(axis=1)), 3 * np.median(before_uv.std(axis=1))):.1g}")
    offsets_uv = -spacing_uv * np.arange(len(rows))
    figure = Figure(figsize=(9, 1.5 + 0.45 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for traces_uv, colour, label in ((before_uv, _BEFORE, "before"), (after_uv, _AFTER, "after")):
        axes.plot(shown / cleaned.rate_hz, traces_uv.T + offsets_uv, color=colour, linewidth=0.6)[0].set_label(label)
    axes.set_yticks(offsets_uv, [cleaned.channels[row] for row in rows])
    axes.set(xlabel="Time (s)", ylim=(offsets_uv[-1] - 2 * spacing_uv, 2 * spacing_uv), xmargin=0)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    text = (
        f"The seconds and electrodes with the most removed. Both traces are filtered. Rows are {spacing_uv:g} µV apart."
    )
    return Section("Traces before and after", text, figure=figure)


def _when_and_where(cleaning: Cleaning, activity: Activity) -> Section:
    channels, n_steps = cleaning.cleaned.channels, activity.removed_uv.shape[1]
    # The largest of each group of steps, so that one blink still shows in an hour.
    image_uv = np.maximum.reduceat(activity.removed_uv, range(0, n_steps, -(-n_steps // _MOST_COLUMNS)), axis=1)
    figure = Figure(figsize=(9, min(1.5 + 0.18 * len(channels), 14)), layout="constrained")
    axes = figure.subplots()
    extent = (0, cleaning.cleaned.duration_s, len(channels) - 0.5, -0.5)
    top_uv = max(1.0, float(np.quantile(image_uv[image_uv > 0], 0.95))) if image_uv.any() else 1.0
    image_uv = np.where(image_uv > 0, image_uv, np.nan)
    image = axes.imshow(image_uv, "Oranges", aspect="auto", interpolation="nearest", extent=extent, vmin=0, vmax=top_uv)
    axes.set_yticks(range(len(channels)), channels)
    axes.set_xlabel("Time (s)")
    figure.colorbar(image, label="Removed (µV RMS)", extend="max")
    return Section("When and where cleaning acted", "Where it is white, the signal passed untouched.", figure=figure)


def _spectra(cleaning: Cleaning) -> Section:
    cleaned = cleaning.cleaned
    rows = [row for row, name in enumerate(cleaned.channels) if name not in cleaning.bad_electrodes]
    length = min(round(2 * cleaned.rate_hz), cleaned.samples_uv.shape[1])
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    for samples_uv, colour, label in ((cleaning.filtered_uv, _BEFORE, "before"), (cleaned.samples_uv, _AFTER, "after")):
        hz, power = signal.welch(samples_uv[rows], cleaned.rate_hz, nperseg=length)
        axes.semilogy(hz[hz < _TOP_HZ], np.maximum(power.mean(axis=0)[hz < _TOP_HZ], 1e-3), color=colour, label=label)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.axvspan(*RHYTHM_BAND_HZ, color="0.93", zorder=0, label="brain rhythms")
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", xmargin=0)
    axes.legend()
    text = "The mean over the good electrodes. Blinks and movement lie below 7 Hz, and muscle above 15 Hz."
    return Section("Spectra before and after", text, figure=figure)


def _eigenvalues(cleaner: str, modes: list[Modes]) -> Section:
    if not modes:
        return Section("DMD eigenvalues", f"There are none: {cleaner} made no DMD of this recording.")
    shown = modes[:: -(-len(modes) // _MOST_STEPS_OF_MODES)]
    eigenvalues = np.concatenate([step.eigenvalues for step in shown])
    removed = np.concatenate([step.removed for step in shown])
    figure = Figure(figsize=(6, 5.6), layout="constrained")
    axes = figure.subplots()
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color="0.4", linewidth=0.8)
    for hz in RHYTHM_BAND_HZ:
        ray = 1.12 * np.exp(2j * np.pi * hz / modes[0].snapshot_rate_hz)
        axes.plot([ray.real, 0, ray.real], [ray.imag, 0, -ray.imag], ":", color="0.4", linewidth=0.8)
        axes.text(ray.real, ray.imag, f"{hz:g} Hz", ha="center", va="bottom")
    for chosen, colour, marker, label in ((removed, _BEFORE, "x", "removed"), (~removed, _AFTER, ".", "kept")):
        points = eigenvalues[chosen]
        axes.plot(points.real, points.imag, marker, color=colour, markersize=4, alpha=0.5, label=label)
    axes.set(aspect="equal", xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), xlabel="Real part", ylabel="Imaginary part")
    axes.legend(loc="lower left")
    text = (
        f"The modes of {len(shown)} of the {len(modes)} steps that were decomposed. A mode's angle is its frequency, "
        "and the nearer it lies to the unit circle, the longer it lasts."
    )
    return Section("DMD eigenvalues", text, figure=figure)


def _electrodes(cleaning: Cleaning) -> Section:
    cleaned, bad = cleaning.cleaned, cleaning.bad_electrodes
    rows = [
        (name, f"{before.std():.1f}", f"{after.std():.1f}", f"{bad[name]}: not cleaned" if name in bad else "good")
        for name, before, after in zip(cleaned.channels, cleaning.filtered_uv, cleaned.samples_uv, strict=True)
    ]
    return Section("Electrodes", table=Table(("Electrode", "Before (µV RMS)", "After (µV RMS)", "State"), rows))
