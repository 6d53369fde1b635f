"""`cnn-lstm-deep` and `cnn-lstm-wide`: two published networks, layer for layer."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.covariances import trial_covariances, usual_whiteners
from velle_host.decoders.crops import make_crops
from velle_host.decoders.job import Between, Decoder, Fitted, Job, fitted_graph, read_settings
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.features.waveform import WaveformSettings

if TYPE_CHECKING:
    from velle_host.decoders.networks.layers import Layers, Network


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes of the two networks' training."""

    updates: Annotated[int, Meta(ge=1, le=100_000)] = 200
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] = 0.003
    dropout: Annotated[float, Meta(ge=0, le=0.9)] = 0.5


def deep(layers: "Layers", x: Any, n_classes: int) -> Any:
    """Three convolutional blocks and two LSTMs, from `(batch, samples, channels)` to logits."""
    from velle_host.decoders.quantize import tf

    for n_filters, n_taps, pooled in ((16, 7, 4), (16, 3, 3), (16, 3, 2)):
        x = tf.nn.leaky_relu(layers.normalize(layers.convolve(x, n_filters, n_taps)))
        x = layers.drop(tf.nn.max_pool1d(x, pooled, pooled, "SAME"), part=1 / 3)
    steps = layers.lstm(layers.lstm(tf.unstack(x, axis=1), 16), 16)
    return layers.dense(tf.concat(steps, axis=1), n_classes)


def wide(layers: "Layers", x: Any, n_classes: int) -> Any:
    """Two long convolutions, an LSTM and two dense layers, from `(batch, samples, channels)` to logits."""
    from velle_host.decoders.quantize import tf

    x = tf.nn.relu(layers.convolve(x, 16, min(15, x.shape[1]), "VALID"))
    x = tf.nn.relu(layers.convolve(x, 64, min(64, x.shape[1]), "VALID"))
    x = layers.lstm(tf.unstack(tf.nn.max_pool1d(x, 3, 3, "SAME"), axis=1), 32)[-1]
    for n_units in (64, 32):
        # Centred, and with a slope of 1. Plain sigmoids under dropout learn nothing in the first hundreds of updates.
        x = layers.drop(tf.sigmoid(4 * layers.dense(x, n_units)) - 0.5)
    return layers.dense(x, n_classes)


def _turn_over(windows: Array, rng: np.random.Generator) -> Array:
    """A rhythm's sign says nothing, so a window turned upside down is one more example."""
    return windows * rng.choice(np.array([-1, 1], np.float32), (len(windows), 1, 1))


def _fit(network: "Network", job: Job) -> Fitted:
    settings = read_settings(job.settings, Settings)
    from velle_host.decoders.networks.layers import train_network

    covariances = trial_covariances(job)
    stage = Stage.of(
        "waveform",
        WaveformSettings(round(job.window_s / STEP_S), every=max(1, int(job.layout.rate_hz / 2 / job.top_hz))),
        sections=covariances.sections[0],
        whitener=usual_whiteners(covariances)[0],
    )
    crops = make_crops(job, stage)
    rates = np.full(settings.updates, settings.learning_rate)
    graph, losses = train_network(
        network, crops, len(job.task.classes), rates, job.seed, dropout=settings.dropout, vary=_turn_over
    )
    return fitted_graph(stage, graph, crops.inputs, losses)


_SEARCH = {"updates": Between(100, 800), "learning_rate": Between(5e-4, 1e-2), "dropout": Between(0.1, 0.7)}
DEEP = Decoder(partial(_fit, deep), settings=Settings, search=_SEARCH)
WIDE = Decoder(partial(_fit, wide), window_s=1.5, settings=Settings, search=_SEARCH)
