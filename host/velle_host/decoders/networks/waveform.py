"""Fits a network that reads the cleaned window itself, as `(time, channels)`: the papers' two, and a researcher's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from velle_host.decoders.covariances import trial_covariances, usual_whiteners
from velle_host.decoders.crops import make_crops
from velle_host.decoders.job import Fitted, Job
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.features.waveform import WaveformSettings

Build = Callable[[tuple[int, ...], int], Any]
"""From the shape of one input and the number of classes to a Keras model of logits."""


def fit_on_waveform(build: Build, job: Job, rates: Array, share_graph: bool = True) -> Fitted:
    """Trains from random weights, with one update at each of the learning `rates`."""
    from velle_host.decoders.networks.stored import fitted_network
    from velle_host.decoders.networks.trainer import balanced_batches, seeded, train_network

    covariances = trial_covariances(job)
    stage = Stage.of(
        "waveform",
        WaveformSettings(round(job.window_s / STEP_S), every=max(1, int(job.layout.rate_hz / 2 / job.top_hz))),
        sections=covariances.sections[0],
        whitener=usual_whiteners(covariances)[0],
    )
    crops, n_classes = make_crops(job, stage), len(job.task.classes)
    with seeded(job.seed):
        model = build(crops.inputs.shape[1:], n_classes)
    batches = balanced_batches(crops, n_classes, np.random.default_rng(job.seed), _turn_over)
    return fitted_network(stage, model, crops.inputs, train_network(model, batches, rates, share_graph=share_graph))


def _turn_over(windows: Array, rng: np.random.Generator) -> Array:
    """A rhythm's sign says nothing, so a window turned upside down is one more example."""
    return windows * rng.choice(np.array([-1, 1], np.float32), (len(windows), 1, 1))
