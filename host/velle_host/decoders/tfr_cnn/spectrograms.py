"""The training spectrograms, made by the device's own features: the windows that hold a word, and some that don't.

Windows with most of a trial's activity are its word. Those with little are taught as rest, or with no rest to favour no
word, and so are words played backwards on the wrong electrodes.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.crops import Crops, usable_steps
from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.progress import in_parts, track
from velle_host.recordings.trials import Trial
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.features.spectrogram import (
    COLUMNS_PER_STEP,
    FIRST_MUSCLE_ROW,
    QUANTILE,
    Spectrogram,
    SpectrogramSettings,
)

# Of the activity in a trial's best window: with this share a window holds the word, and under that it holds none.
_WHOLE, _PART = 0.8, 0.4
_MOST_WINDOWS, _MOST_EMPTY = 5, 3
_MOST_MEASURED_STEPS = 2400


def fit_levels(job: Job, form: SpectrogramSettings) -> Stage:
    """The levels that the features reach by the end of the first run's first minutes, from rough ones."""
    cued = ((run, int(run.trials[0].start_s / STEP_S)) for run in job.runs if run.trials)
    (run, first), step = next(pair for pair in cued if pair[0].trusted[pair[1] :].any()), job.layout.step
    steps = first + np.flatnonzero(run.trusted[first:])[:_MOST_MEASURED_STEPS]
    blocks_uv = run.samples_uv.reshape(job.layout.n_channels, -1, step)[:, steps].swapaxes(0, 1).astype(float)
    changes_uv, n_bands = np.diff(blocks_uv), len(form.edges_hz) + 1
    # The powers must come out under the image's limit to be measured.
    wide = np.full((1 + n_bands, job.layout.n_channels), 1e3)
    covariance_uv2 = np.einsum("sct,sdt->cd", changes_uv, changes_uv) / changes_uv[:, 0].size
    rough = Stage.of("spectrogram", form, covariance_uv2=covariance_uv2, floor=0 * wide[1:], scales=wide)
    features = Spectrogram(rough, job.layout)
    columns = np.array([features.process(block_uv, False)[-1] for block_uv in blocks_uv])
    columns[:, 0] = np.sinh(columns[:, 0])
    floor = np.quantile(wide[1:] * columns[:, 1:], QUANTILE, axis=0)
    sizes = np.abs(wide * columns - np.vstack([0 * floor[:1], floor]))
    activity = sizes[:, FIRST_MUSCLE_ROW:].mean(axis=(1, 2))
    scales = sizes[activity >= np.quantile(activity, 0.7)].mean(axis=0) + 1e-3
    features = Spectrogram(
        Stage.of("spectrogram", form, covariance_uv2=covariance_uv2, floor=floor, scales=scales), job.layout
    )
    for block_uv in blocks_uv:
        features.process(block_uv, True)
    return Stage.of("spectrogram", form, **features.levels._asdict())


def make_spectrograms(job: Job, stage: Stage) -> Crops:
    """A window with no whole word gets the label after the commands', whether or not rest is a class."""
    images, labels, numbers = [], [], []
    n_columns = COLUMNS_PER_STEP * Spectrogram(stage, job.layout).window_steps
    strips = in_parts(lambda run: _strip(run, stage, job), job.runs, lambda run: len(run.trusted), 0.3)
    trials = [
        (run, strip, trial, around)
        for run, strip in zip(job.runs, strips, strict=True)
        for trial, around in zip(run.trials, _surroundings(run.trials, job), strict=True)
    ]
    for number, (run, strip, trial, around) in enumerate(trials):
        full, empty = _windows(run, strip, trial, around, job, n_columns // COLUMNS_PER_STEP)
        for label, steps in ((trial.label, _spread(full, _MOST_WINDOWS)), (len(job.task.commands), empty)):
            images += [strip[COLUMNS_PER_STEP * (last + 1) - n_columns :][:n_columns] for last in steps]
            labels += [label] * len(steps)
            numbers += [number] * len(steps)
    if not images:
        raise VelleError(f"No trial has {job.window_s:g} s of usable signal. Check it with `velle inspect`.")
    return Crops(np.array(images), np.array(labels), np.array(numbers))


def _strip(run: CleanRun, stage: Stage, job: Job) -> Array:
    """All of a run's columns."""
    features, step = Spectrogram(stage, job.layout), job.layout.step
    strip = np.empty((len(run.trusted), COLUMNS_PER_STEP, *features.levels.scales.shape), np.float32)
    for number, trusted in enumerate(track(run.trusted.tolist(), len(run.trusted), "examples")):
        block_uv = run.samples_uv[:, number * step : (number + 1) * step]
        strip[number] = features.process(block_uv, trusted)[-COLUMNS_PER_STEP:]
    return strip.reshape(-1, *strip.shape[2:])


def _surroundings(trials: Sequence[Trial], job: Job) -> Iterator[Trial]:
    """Each trial with a window more on both sides, as far as that holds no other word."""
    n_words = len(job.task.commands)
    cued = sorted((one.start_s, one.end_s) for one in trials if one.label < n_words)
    starts_s = [*(start_s for start_s, _ in cued), math.inf]
    ended_s = list(accumulate((end_s for _, end_s in cued), max, initial=0.0))
    for trial in trials:
        begin_s = max(trial.start_s - job.window_s, ended_s[bisect_left(starts_s, trial.start_s)])
        yield Trial(begin_s, min(trial.end_s + job.window_s, starts_s[bisect_right(starts_s, trial.start_s)]), n_words)


def _windows(
    run: CleanRun, strip: Array, trial: Trial, around: Trial, job: Job, window_steps: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The last steps of the windows that hold this trial's word, and of some near it that hold little of any."""
    inside, n_words = np.array(usable_steps(run, trial, job.task.skip_s, window_steps), np.intp), len(job.task.commands)
    if trial.label == n_words or not len(inside):
        return inside, inside[:0]
    near = np.array(usable_steps(run, around, 0.0, window_steps), np.intp)

    def activity(steps: NDArray[np.intp]) -> Array:
        ends = COLUMNS_PER_STEP * (steps + 1)
        windows = strip[ends[:, None] - 1 - np.arange(COLUMNS_PER_STEP * window_steps), FIRST_MUSCLE_ROW:]
        return np.square(windows.mean(axis=(2, 3)).clip(0)).sum(axis=1)

    held = activity(inside)
    return inside[held >= _WHOLE * held.max()], _spread(near[activity(near) < _PART * held.max()], _MOST_EMPTY, True)


def _spread(steps: NDArray[np.intp], most: int, at_random: bool = False) -> NDArray[np.intp]:
    if len(steps) <= most:
        return steps
    if at_random:
        return np.random.default_rng(steps[0]).choice(steps, most, replace=False)
    return steps[np.linspace(0, len(steps) - 1, most).round().astype(int)]
