"""The training images by DMD. The device's own `Imager` makes them, but only for the windows that are learned from.

This image keeps nothing between windows. So `tfr-cnn` takes off each row's mean, unless on blocks of the training
trials a linear model does as well on those levels as on the time courses, or reaches a kappa of 0.5. Where rest was
recorded, windows that end 0.8 and 1.2 s after a cue hold unfinished words, and are taught as rest.
"""

from collections.abc import Sequence

import numpy as np
from sklearn.linear_model import RidgeClassifier

from velle_host.decoders.crops import Crops, usable_steps
from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.trials import Trial
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array
from velle_shared.features.tfr import Imager, TfrSettings

# Windows of one trial that lie closer than this are nearly the same, and teach no more than one.
_STEPS_APART = 4
_FEWEST_WINDOWS = 3
_MOST_WINDOWS = 12
# A word has not been finished this long after its cue.
_UNFINISHED_S = (0.8, 1.2)
_INNER_FOLDS = 4
_TELLING_KAPPA = 0.5


def make_images(job: Job, form: TfrSettings) -> Crops:
    """The time-frequency images of the job's trials, as the device would make them."""
    imager, step = Imager(form, job.layout), job.layout.step
    images, labels, numbers = [], [], []
    trials = [(run, trial) for run in job.runs for trial in run.trials]
    for number, (run, trial) in enumerate(trials):
        steps = usable_steps(run, trial, job.task.skip_s, form.window_steps)
        n_windows = min(max(len(steps) // _STEPS_APART, min(len(steps), _FEWEST_WINDOWS)), _MOST_WINDOWS)
        places = np.linspace(0, len(steps) - 1, n_windows).round().astype(int)
        chosen = [(steps[place], trial.label) for place in places]
        chosen += [(last, len(job.task.commands)) for last in _unfinished_steps(job, run, trial, form.window_steps)]
        for last, label in chosen:
            end = (last + 1) * step
            images.append(imager.log_image(run.samples_uv[:, end - form.window_steps * step : end]))
            labels.append(label)
            numbers.append(number)
    if not images:
        raise VelleError(f"No trial has {job.window_s:g} s of usable signal. Check it with `velle inspect`.")
    return Crops(np.array(images, dtype=np.float32), np.array(labels), np.array(numbers))


def _unfinished_steps(job: Job, run: CleanRun, trial: Trial, window_steps: int) -> list[int]:
    """Windows that hold only a word's beginning are taught as rest, or the device would guess before its end."""
    if not job.task.rest or trial.label == len(job.task.commands):
        return []
    ended_s = [
        other.end_s for other in run.trials if other.label < len(job.task.commands) and other.start_s < trial.start_s
    ]
    steps = usable_steps(run, Trial(max(ended_s, default=0.0), trial.end_s, trial.label), 0.0, window_steps)
    # The word's own windows must hold clearly more of it.
    lengths_s = [length_s for length_s in _UNFINISHED_S if length_s <= 0.7 * job.window_s]
    return [step for length_s in lengths_s if (step := int((trial.start_s + length_s) / STEP_S) - 1) in steps]


def levels_tell(crops: Crops) -> bool:
    """Whether the rows' mean levels are worth keeping. They drift between sessions, but a steady word has no more.

    A linear model on the levels meets one on the time courses, each tested on unbroken blocks of the trials.
    """
    levels = crops.inputs.mean(axis=1, keepdims=True)
    by_levels, by_courses = (_inner_accuracy(inputs, crops) for inputs in (levels, crops.inputs - levels))
    chance = 1 / len(np.unique(crops.labels))
    return by_levels >= min(by_courses, chance + _TELLING_KAPPA * (1 - chance))


def _inner_accuracy(inputs: Array, crops: Crops) -> float:
    flat = inputs.reshape(len(inputs), -1).astype(float)
    flat /= flat.std(axis=0) + 1e-6
    blocks = crops.trials * _INNER_FOLDS // (crops.trials.max() + 1)
    right = np.zeros(len(flat), dtype=bool)
    for tested in (blocks == block for block in np.unique(blocks)):
        if len(np.unique(crops.labels[~tested])) > 1:
            model = RidgeClassifier(flat.shape[1], class_weight="balanced").fit(flat[~tested], crops.labels[~tested])
            right[tested] = model.predict(flat[tested]) == crops.labels[tested]
    return float(np.mean([right[crops.labels == label].mean() for label in np.unique(crops.labels)]))


def mean_images(crops: Crops, edges_hz: Sequence[float], job: Job) -> dict[str, Array]:
    """Each word's mean over trials and planes, with a row for each hertz. The bands are an image's last rows."""
    rows = np.searchsorted(edges_hz, np.arange(0.5, job.layout.rate_hz / 2)) - len(edges_hz) - 1
    return {
        word: crops.inputs[crops.labels == label].mean(axis=(0, 3)).T[rows]
        for label, word in enumerate(job.task.commands)
    }
