"""The section that shows where on the head each command changes the signal, whatever the decoder."""

from collections.abc import Sequence

import numpy as np

from velle_host.decoders.covariances import task_bands_hz, trial_covariances
from velle_host.decoders.crops import usable_steps
from velle_host.decoders.job import Job
from velle_host.reports.heads import pattern_maps
from velle_host.reports.page import Section
from velle_host.training.fit import clean_run
from velle_host.trials import Run
from velle_shared.bundle import Bundle
from velle_shared.stage import STEP_S


def power_changes(bundle: Bundle, runs: Sequence[Run]) -> list[Section]:
    task, layout = bundle.task, bundle.layout
    cleaned = [clean_run(run.pick(bundle.electrodes), layout, bundle.filter_sections, bundle.cleaner) for run in runs]
    present = {trial.label for run in cleaned for trial in run.trials if usable_steps(run, trial, task.skip_s, 1)}
    if len(present) < 2:
        return []
    bands_hz = task_bands_hz(bundle.signal, task)
    found = trial_covariances(Job(cleaned, task, layout, bundle.electrodes, STEP_S, 0), bands_hz)
    powers_db = 10 * np.log10(np.diagonal(found.matrices_uv2, axis1=2, axis2=3)).mean(axis=1)
    resting = found.labels == len(task.commands)
    usual_db = (powers_db[resting] if resting.any() else powers_db).mean(axis=0)
    changes_db = {
        name: powers_db[found.labels == label].mean(axis=0) - usual_db
        for label, name in enumerate(task.commands)
        if label in present
    }
    text = (
        f"The power at {bands_hz[0][0]:g} to {bands_hz[-1][1]:.0f} Hz in each command's trials, against "
        f"{'rest' if resting.any() else 'all trials'}."
    )
    if task.skip_s > 0:
        text += (
            " Imagining a hand should lower it (blue) on the opposite side, near C3 or C4. A change at the forehead "
            "or temples alone comes from the eyes or from muscle."
        )
    return [Section("Spatial patterns in the signal", text, figure=pattern_maps(changes_db, bundle.electrodes, "dB"))]
