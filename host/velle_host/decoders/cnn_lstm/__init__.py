"""`cnn-lstm`: the default decoder for motor imagery."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.cnn_lstm.front import choose_sources, fit_bands
from velle_host.decoders.cnn_lstm.start import fit_weights, summarise
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.job import Decoder, Fitted, Job
from velle_shared.errors import VelleError
from velle_shared.stage import Array


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    shrinkage: Annotated[float, Meta(gt=0)] = 150.0
    """How many trials the prior is worth."""
    units: Annotated[int, Meta(ge=1, le=64)] = 8
    updates: Annotated[int, Meta(ge=0, le=100_000)] = 60
    learning_rate: Annotated[float, Meta(gt=0, le=1)] = 0.01


def fit(job: Job) -> Fitted:
    # TensorFlow takes seconds to load, and a mistake in the options should be told before that.
    settings = _read_settings(job)
    from velle_host.decoders.cnn_lstm.network import initial_weights, logits
    from velle_host.decoders.cnn_lstm.tuning import tune
    from velle_host.decoders.quantize import quantize, tf

    rng = np.random.default_rng(job.seed)
    rows = choose_sources(job)
    stage = fit_bands(job, job.runs, rows)
    crops = make_crops(job, stage)
    n_commands = len(job.task.commands)
    summary = summarise(crops, len(job.task.classes))
    spatial = fit_weights(summary, [job.electrodes[row] for row in rows], n_commands, settings.shrinkage)
    spatial, direct, bias = _direct_path(spatial, crops, summary.means, n_commands)
    start = initial_weights(spatial, direct, bias, crops.inputs.shape[1], settings.units, rng)
    weights, losses = tune(start, crops, settings.updates, settings.learning_rate, rng)
    return Fitted(
        features=stage,
        tflite=quantize(lambda windows: logits(weights, windows), crops.inputs),
        float_logits=lambda windows: logits(weights, tf.constant(windows, tf.float32)).numpy(),
        losses=losses,
    )


def _direct_path(spatial: Array, crops: Crops, means: Array, n_commands: int) -> tuple[Array, Array, Array]:
    """Scales the maps to unit noise, and turns them into log-likelihoods as a linear discriminant does."""
    errors = (crops.inputs.mean(axis=1) - means[crops.labels]) @ spatial
    spread = errors.std(axis=0) + 1e-9
    spread[:n_commands] = np.sqrt(np.mean(spread[:n_commands] ** 2))
    spatial = spatial / spread
    centres = means @ spatial
    middle = centres[:n_commands].mean(axis=0)
    direct, bias = np.zeros((len(means), len(means))), np.zeros(len(means))
    if n_commands > 1:
        own = np.diag(centres - middle)[:n_commands]
        slope = max(float(own.mean()), 0.05)
        direct[:n_commands, :n_commands] = slope * np.eye(n_commands)
        bias[:n_commands] = -slope * (middle[:n_commands] + own / 2)
    if len(means) > n_commands:
        slope = max(middle[-1] - centres[-1, -1], 0.05)
        direct[-1, -1] = -slope
        bias[-1] = slope * (middle[-1] + centres[-1, -1]) / 2
    return spatial, direct, bias


def _read_settings(job: Job) -> Settings:
    try:
        return msgspec.convert(dict(job.settings), Settings, strict=False)
    except msgspec.ValidationError as error:
        names = ", ".join(Settings.__struct_fields__)
        raise VelleError(f"A setting of cnn-lstm is wrong: {error}. It has: {names}.") from error


DECODER = Decoder(fit, window_s=0.5)
