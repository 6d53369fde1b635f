"""Training examples, made by the same feature code that the device runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.progress import part, track
from velle_host.recordings.trials import Trial, trial_steps
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Stage
from velle_shared.features import make_features

# Over an hour of trials, at every step.
_MOST_CROPS = 2**15


@dataclass(frozen=True, eq=False)
class Crops:
    """The model inputs that a decoder learns from."""

    inputs: Array
    """`(crops, *model input)`."""
    labels: NDArray[np.intp]
    trials: NDArray[np.intp]
    """A number for each crop's trial. Any split of crops must keep equal numbers together."""


def usable_steps(run: CleanRun, trial: Trial, skip_s: float, window_steps: int) -> list[int]:
    """The steps of a trial whose whole window is trusted signal of that trial."""
    steps = trial_steps(trial, skip_s, window_steps, len(run.trusted), run.breaks_s)
    return [step for step in steps.tolist() if run.trusted[step + 1 - window_steps : step + 1].all()]


def make_crops(job: Job, stage: Stage, runs: Sequence[CleanRun] | None = None, every: int = 1) -> Crops:
    """Plays the job's runs (or these) through the features, and keeps `every` so many of each trial's inputs.

    Of hours of trials it keeps fewer still, evenly spread and at least one of each, so that memory stays level.
    """
    runs = job.runs if runs is None else runs
    window_steps = make_features(stage, job.layout).window_steps
    usable = [
        [np.array(usable_steps(run, trial, job.task.skip_s, window_steps), int) for trial in run.trials] for run in runs
    ]
    every = max(every, math.ceil(sum(len(steps) for of_run in usable for steps in of_run) / _MOST_CROPS))
    # The inputs grow in one buffer, for a list and its stacked copy would take twice the memory.
    inputs, labels, trials = bytearray(), [], []
    n_trials, n_left = 0, sum(len(run.trusted) for run in runs)
    with part(0.5):
        for run, of_run in zip(runs, usable, strict=True):
            features, n_steps = make_features(stage, job.layout), len(run.trusted)
            wanted = {
                step: (trial.label, number)
                for number, (trial, steps) in enumerate(zip(run.trials, of_run, strict=True), n_trials)
                for step in steps[::-every].tolist()
            }
            for step, trusted in enumerate(track(run.trusted.tolist(), n_steps, "examples", n_steps / max(n_left, 1))):
                block = run.samples_uv[:, step * job.layout.step : (step + 1) * job.layout.step]
                made = features.process(block.astype(float, copy=False), trusted)
                if step in wanted:
                    inputs += made.astype(np.float32).tobytes()
                    labels.append(wanted[step][0])
                    trials.append(wanted[step][1])
            n_trials, n_left = n_trials + len(run.trials), n_left - n_steps
    if not labels:
        raise VelleError(
            f"No trial has {job.window_s:g} s of usable signal. Check the electrodes with `velle inspect`."
        )
    return Crops(
        np.frombuffer(inputs, np.float32).reshape(len(labels), *made.shape), np.array(labels), np.array(trials)
    )
