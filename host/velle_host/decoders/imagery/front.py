"""Fits the `bands` features: the filter bank, and the whitener that alignment starts from.

A step's bands part at 8, 14, 20 and 30 Hz. With C a band's covariance and W the symmetric inverse root of the usual
one, which keeps each source at its own electrode, a feature is centre - 6.25 inv(W C W' + 1.5 I). That is the matrix
logarithm near I, but bounded, so one artifact can't outvote a trial and int8 holds it.

In use, W moves so that the features average zero. The stored one counts for 20 s, the memory grows to 3 minutes, and it
stands still while the signal is untrusted or a command is held. A noise floor of 0.3% keeps it finite under an average
reference. Of more than 16 electrodes, 16 sources are kept: the 12 nearest the hands' areas, and the 4 others that
differ most between the classes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from velle_host.decoders.crops import usable_steps
from velle_host.decoders.imagery.prior import hand_nearness
from velle_host.decoders.job import CleanRun, Job
from velle_shared.core.stage import STEP_S, Array, Layout, Stage
from velle_shared.features.bands import BandsSettings

# Mu, low beta and high beta. Fewer, more or overlapping bands all scored lower.
BANDS_HZ = ((8.0, 14.0), (14.0, 20.0), (20.0, 30.0))
# Steep enough to keep eye movements out: 36 dB down at 5 Hz.
_ORDER = 4
# The noise floor as a share of an electrode's power. It also copes with an average reference.
_FLOOR = 3e-3
# A step counts toward the usual covariance with at most this many times the usual power.
_LOUDEST = 2.0
_MOST_STEPS = 8000
# Pairs grow as the square of the sources, and a few minutes of trials can't support more.
MOST_SOURCES = 16
_SOURCES_BY_PLACE = 12


def fit_bands(job: Job, runs: Sequence[CleanRun], rows: NDArray[np.intp]) -> Stage:
    """Features whose sources are these rows of the electrodes, each freed of what the others share."""
    settings = BandsSettings(window_steps=round(job.window_s / STEP_S))
    steps_uv = _some_trusted_steps(runs, job.layout)
    whitener, floor_uv = _whiten(steps_uv)
    whitener = whitener[:, rows]
    sources = whitener[:, None] @ steps_uv
    floor = floor_uv[:, None, None] ** 2 * whitener @ whitener.swapaxes(1, 2)
    covariances = sources @ sources.swapaxes(2, 3) + (floor + settings.knee * np.eye(len(rows)))[:, None]
    centre = (1 + settings.knee) ** 2 * np.linalg.inv(covariances).mean(axis=1)
    return Stage.of(
        "bands", settings, sections=_sections(job.layout), whitener=whitener, centre=centre, floor_uv=floor_uv
    )


def choose_sources(job: Job) -> NDArray[np.intp]:
    """All electrodes, or of many, those nearest the hands' areas and those that differ most by class."""
    if job.layout.n_channels <= MOST_SOURCES:
        return np.arange(job.layout.n_channels)
    steps_uv = [_band_steps(run, job.layout) for run in job.runs]
    trusted_uv = [steps[:, run.trusted] for steps, run in zip(steps_uv, job.runs, strict=True)]
    whitener, _ = _whiten(np.concatenate(trusted_uv, axis=1))
    by_class: dict[int, list[Array]] = {}
    for run, steps in zip(job.runs, steps_uv, strict=True):
        power = ((whitener[:, None] @ steps) ** 2).sum(axis=3)
        for trial in run.trials:
            if usable := usable_steps(run, trial, job.task.skip_s, 1):
                by_class.setdefault(trial.label, []).append(np.log(power[:, usable].mean(axis=1) + 1e-6))
    between = np.var([np.mean(trials, axis=0) for trials in by_class.values()], axis=0)
    within = np.mean([np.var(trials, axis=0) for trials in by_class.values()], axis=0)
    contrast = (between / (within + 1e-6)).sum(axis=0)
    nearest = np.lexsort((-contrast, -hand_nearness(job.electrodes)))[:_SOURCES_BY_PLACE]
    contrast[nearest] = np.inf
    return np.sort(np.argsort(-contrast, kind="stable")[:MOST_SOURCES])


def _sections(layout: Layout) -> Array:
    return np.array([signal.butter(_ORDER, band, "bandpass", fs=layout.rate_hz, output="sos") for band in BANDS_HZ])


def _some_trusted_steps(runs: Sequence[CleanRun], layout: Layout) -> Array:
    """The `_band_steps` of at most `_MOST_STEPS` trusted steps, spread evenly over all the runs."""
    trusted = [np.flatnonzero(run.trusted) for run in runs]
    every, parts, n_before = 1 + sum(map(len, trusted)) // _MOST_STEPS, [], 0
    for run, steps in zip(runs, trusted, strict=True):
        parts.append(_band_steps(run, layout, steps[-n_before % every :: every]))
        n_before += len(steps)
    return np.concatenate(parts, axis=1)


def _band_steps(run: CleanRun, layout: Layout, steps: NDArray[np.intp] | None = None) -> Array:
    """`(bands, steps, channels, step)` of these steps or of all, scaled so that a product of samples is their mean."""
    steps = np.arange(len(run.trusted)) if steps is None else steps
    bands_uv = np.empty((len(BANDS_HZ), len(steps), layout.n_channels, layout.step))
    # One electrode at a time, so that a long recording is never copied whole.
    for band_uv, sections in zip(bands_uv, _sections(layout), strict=True):
        for row, samples_uv in enumerate(run.samples_uv):
            band_uv[:, row] = signal.sosfilt(sections, samples_uv).reshape(-1, layout.step)[steps]
    bands_uv /= np.sqrt(layout.step)
    return bands_uv


def _whiten(steps_uv: Array) -> tuple[Array, Array]:
    """Each band's symmetric whitener, which keeps every source at its own electrode, and its noise floor."""
    n_bands, n_steps, n_channels, _ = steps_uv.shape
    power_uv2 = np.median((steps_uv**2).sum(axis=3), axis=(1, 2))
    floor_uv = np.sqrt(_FLOOR * power_uv2 + 1e-12)
    loudness = (steps_uv**2).sum(axis=3).mean(axis=2) / (power_uv2[:, None] + 1e-12)
    for _ in range(3):
        weighted = steps_uv / np.sqrt(np.maximum(loudness / _LOUDEST, 1))[:, :, None, None]
        flat = weighted.swapaxes(1, 2).reshape(n_bands, n_channels, -1)
        values, vectors = np.linalg.eigh(flat @ flat.swapaxes(1, 2) / n_steps)
        scales = 1 / np.sqrt(np.maximum(values, 0) + floor_uv[:, None] ** 2)
        whitener = (vectors * scales[:, None]) @ vectors.swapaxes(1, 2)
        loudness = ((whitener[:, None] @ steps_uv) ** 2).sum(axis=3).mean(axis=2)
    return whitener, floor_uv
