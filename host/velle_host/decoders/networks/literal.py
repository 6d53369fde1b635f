"""`cnn-lstm-deep` and `cnn-lstm-wide`: two published networks, layer for layer."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings
from velle_host.decoders.networks.waveform import fit_on_waveform


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes of the two networks' training."""

    updates: Annotated[int, Meta(ge=1, le=100_000)] = 200
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] = 0.003
    dropout: Annotated[float, Meta(ge=0, le=0.9)] = 0.5


def deep(input_shape: tuple[int, ...], n_classes: int, dropout: float) -> Any:
    """Three convolutional blocks and two LSTMs, from `(samples, channels)` to logits."""
    from velle_host.decoders.quantize import keras

    layers = keras.layers
    stack = [keras.Input(input_shape, name="window")]
    for number, (n_taps, pooled) in enumerate(((7, 4), (3, 3), (3, 2)), 1):
        stack += [
            layers.Conv1D(16, n_taps, padding="same", name=f"convolution_{number}"),
            layers.BatchNormalization(name=f"normalization_{number}"),
            layers.LeakyReLU(0.2, name=f"activation_{number}"),
            layers.MaxPooling1D(pooled, padding="same", name=f"pooling_{number}"),
            layers.Dropout(dropout / 3, name=f"dropout_{number}"),
        ]
    stack += [layers.LSTM(16, return_sequences=True, unroll=True, name=f"lstm_{number}") for number in (1, 2)]
    return keras.Sequential([*stack, layers.Flatten(name="steps"), layers.Dense(n_classes, name="head")], name="deep")


def wide(input_shape: tuple[int, ...], n_classes: int, dropout: float) -> Any:
    """Two long convolutions, an LSTM and two dense layers, from `(samples, channels)` to logits."""
    from velle_host.decoders.quantize import keras

    layers, first_taps = keras.layers, min(15, input_shape[0])
    stack = [
        keras.Input(input_shape, name="window"),
        layers.Conv1D(16, first_taps, activation="relu", name="convolution_1"),
        layers.Conv1D(64, min(64, input_shape[0] + 1 - first_taps), activation="relu", name="convolution_2"),
        layers.MaxPooling1D(3, padding="same", name="pooling"),
        layers.LSTM(32, unroll=True, name="lstm"),
    ]
    for number, n_units in enumerate((64, 32), 1):
        # Centred, and with a slope of 1. Plain sigmoids under dropout learn nothing in the first hundreds of updates.
        stack += [
            layers.Dense(n_units, name=f"dense_{number}"),
            layers.Rescaling(4.0, name=f"steepening_{number}"),
            layers.Activation("sigmoid", name=f"sigmoid_{number}"),
            layers.Rescaling(1.0, -0.5, name=f"centring_{number}"),
            layers.Dropout(dropout, name=f"dropout_{number}"),
        ]
    return keras.Sequential([*stack, layers.Dense(n_classes, name="head")], name="wide")


def _fit(network: Callable[..., Any], job: Job) -> Fitted:
    settings = read_settings(job.settings, Settings)
    rates = np.full(settings.updates, settings.learning_rate)
    return fit_on_waveform(partial(network, dropout=settings.dropout), job, rates)


_SEARCH = {"updates": Between(100, 800), "learning_rate": Between(5e-4, 1e-2), "dropout": Between(0.1, 0.7)}
DEEP = Decoder(partial(_fit, deep), settings=Settings, search=_SEARCH)
WIDE = Decoder(partial(_fit, wide), window_s=1.5, settings=Settings, search=_SEARCH)
