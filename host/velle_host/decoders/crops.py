"""Training examples, made by the same feature code that the device runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.trials import Trial, trial_steps
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Stage
from velle_shared.features import make_features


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
    """Plays the job's runs (or these) through the features, and keeps `every` so many of each trial's inputs."""
    # The inputs grow in one buffer, for a list and its stacked copy would take twice the memory.
    inputs, labels, trials = bytearray(), [], []
    n_trials = 0
    for run in job.runs if runs is None else runs:
        features = make_features(stage, job.layout)
        wanted = {
            step: (trial.label, number)
            for number, trial in enumerate(run.trials, n_trials)
            for step in usable_steps(run, trial, job.task.skip_s, features.window_steps)[::-every]
        }
        n_trials += len(run.trials)
        for step, trusted in enumerate(run.trusted.tolist()):
            block = run.samples_uv[:, step * job.layout.step : (step + 1) * job.layout.step]
            made = features.process(block, trusted)
            if step in wanted:
                inputs += made.astype(np.float32).tobytes()
                labels.append(wanted[step][0])
                trials.append(wanted[step][1])
    if not labels:
        raise VelleError(
            f"No trial has {job.window_s:g} s of usable signal. Check the electrodes with `velle inspect`."
        )
    return Crops(
        np.frombuffer(inputs, np.float32).reshape(len(labels), *made.shape), np.array(labels), np.array(trials)
    )
