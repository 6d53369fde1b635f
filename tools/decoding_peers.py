"""The classifiers that users assemble today, from pyRiemann and scikit-learn, on whole trials at 8 to 30 Hz."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from velle_host.recordings.trials import Run
from velle_shared.bundle import Task
from velle_shared.core.stage import Array

PEERS: dict[str, Callable[[], Any]] = {
    "CSP + LDA": lambda: make_pipeline(Covariances(), CSP(6), LinearDiscriminantAnalysis()),
    "pyRiemann": lambda: make_pipeline(
        Covariances(), TangentSpace(), LogisticRegression(class_weight="balanced", max_iter=1000)
    ),
}


def peer_accuracy(name: str, train: Sequence[Run], test: Sequence[Run], task: Task) -> float:
    lengths_s = [trial.end_s - trial.start_s for run in train for trial in run.trials]
    length_s = float(np.median(lengths_s)) - task.skip_s
    return float(PEERS[name]().fit(*_epochs(train, task, length_s)).score(*_epochs(test, task, length_s)))


def _epochs(runs: Sequence[Run], task: Task, length_s: float) -> tuple[Array, list[int]]:
    """Filtered causally. A trial that its recording cuts short is filled out with its own samples."""
    epochs, labels = [], []
    for run in runs:
        rate_hz, samples_uv = run.recording.rate_hz, np.nan_to_num(run.recording.samples_uv)
        sections = signal.butter(4, (8, 30), "bandpass", fs=rate_hz, output="sos")
        filtered_uv = signal.sosfilt(sections, samples_uv - samples_uv[:, :1])
        for trial in run.trials:
            if trial.label < len(task.commands):
                epoch_uv = filtered_uv[:, round((trial.start_s + task.skip_s) * rate_hz) :]
                epochs.append(epoch_uv.take(range(round(length_s * rate_hz)), axis=1, mode="wrap"))
                labels.append(trial.label)
    return np.array(epochs), labels
