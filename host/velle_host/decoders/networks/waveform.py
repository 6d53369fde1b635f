"""Fits a network that reads the cleaned window itself, as `(time, channels)`: the papers' two, and a researcher's."""

import numpy as np

from velle_host.decoders.covariances import trial_covariances, usual_whiteners
from velle_host.decoders.crops import make_crops
from velle_host.decoders.job import Fitted, Job
from velle_host.decoders.names import Build
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array, Layout, Stage
from velle_shared.features.waveform import WaveformSettings


def waveform_settings(window_s: float, layout: Layout, top_hz: float) -> WaveformSettings:
    """Keeps as few samples as still carry `top_hz`."""
    return WaveformSettings(round(window_s / STEP_S), every=max(1, int(layout.rate_hz / 2 / top_hz)))


def fit_on_waveform(build: Build, job: Job, rates: Array, share_graph: bool = True) -> Fitted:
    """Trains from random weights, with one update at each of the learning `rates`."""
    from velle_host.decoders.networks.stored import fitted_network
    from velle_host.decoders.networks.trainer import balanced_batches, seeded, train_network

    covariances = trial_covariances(job)
    stage = Stage.of(
        "waveform",
        waveform_settings(job.window_s, job.layout, job.top_hz),
        sections=covariances.sections[0],
        whitener=usual_whiteners(covariances)[0],
    )
    crops, n_classes = make_crops(job, stage), len(job.task.classes)
    with seeded(job.seed):
        model = build(crops.inputs.shape[1:], n_classes)
    batches = balanced_batches(crops, n_classes, np.random.default_rng(job.seed), _turn_over)
    losses = train_network(model, batches, rates, share_graph=share_graph)
    if not all(np.isfinite(part).all() for part in (losses, *model.get_weights())):
        raise VelleError(
            "The network's loss became NaN in training. Lower the rate, as with --set learning_rate=0.0003, "
            "and guard any logarithm, root or division in it."
        )
    return fitted_network(stage, model, crops.inputs, losses)


def _turn_over(windows: Array, rng: np.random.Generator) -> Array:
    """A rhythm's sign says nothing, so a window turned upside down is one more example."""
    return windows * rng.choice(np.array([-1, 1], np.float32), (len(windows), 1, 1))
