"""The two Keras networks that read a time-frequency image, `(columns, rows, planes)`, and their training."""

from dataclasses import replace

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.networks.trainer import Model, annealed, balanced_batches, seeded, train_network
from velle_host.decoders.quantize import keras
from velle_host.decoders.tfr_cnn.images import vary_images

layers = keras.layers

_FILTERS = 16
# Together they span 30 columns, or nearly 2 s: a whole word with its syllables.
_TAPS = (5, 13)
# Pooled maxima are large, and at full size the first updates overshoot.
_POOLED_GAIN = 0.3


def band_network(input_shape: tuple[int, ...], n_classes: int, name: str) -> Model:
    """Two convolutions along time, and a dense layer on the maximum and the mean of each filter over the window."""
    start = {"kernel_initializer": "lecun_normal"}
    image = keras.Input(input_shape, name="rows")
    x = layers.Reshape((input_shape[0], input_shape[1] * input_shape[2]), name="columns")(image)
    x = layers.Conv1D(_FILTERS, _TAPS[0], padding="same", activation="relu", name="convolution_1", **start)(x)
    x = layers.AveragePooling1D(2, name="pairs")(x)
    x = layers.Conv1D(_FILTERS, _TAPS[1], padding="same", activation="relu", name="convolution_2", **start)(x)
    pooled = [layers.MaxPooling1D(x.shape[1], name="maxima")(x), layers.AveragePooling1D(x.shape[1], name="means")(x)]
    x = layers.Flatten(name="pooled")(layers.Concatenate(name="both")(pooled))
    x = layers.Rescaling(_POOLED_GAIN, name="gain")(x)
    return keras.Model(image, layers.Dense(n_classes, name="head", **start)(x), name=name)


def train_bands(
    crops: Crops, first_muscle_row: int, n_classes: int, n_updates: int, learning_rate: float, seed: int
) -> tuple[Model, list[float]]:
    """`tfr-cnn`: one small CNN reads the image's movement rows, another its muscle rows, and their logits are averaged.

    Each learns alone. One network on all rows leans on the movement, which is the easier to learn and the first to
    change between sessions. Also gives the mean of their losses at each update.
    """
    rng, n_rows = np.random.default_rng(seed), crops.inputs.shape[2]
    image, logits, losses = keras.Input(crops.inputs.shape[1:], name="image"), [], []
    for name, first, end in (("movement", 0, first_muscle_row), ("muscle", first_muscle_row, n_rows)):
        rows = replace(crops, inputs=crops.inputs[:, :, first:end])
        with seeded(int(rng.integers(2**31))):
            band = band_network(rows.inputs.shape[1:], n_classes, name)
        batches = balanced_batches(rows, n_classes, rng, vary_images)
        losses.append(train_network(band, batches, annealed(learning_rate, n_updates)))
        logits.append(band(layers.Cropping2D(((0, 0), (first, n_rows - end)), name=f"{name}_rows")(image)))
    return keras.Model(image, layers.Average(name="logits")(logits), name="tfr_cnn"), np.mean(losses, axis=0).tolist()


def six_blocks(input_shape: tuple[int, ...], n_classes: int, l2: float) -> Model:
    """`tfr-cnn-deep`. Each block is a 3x3 convolution, batch norm, ReLU and 2x2 max-pooling."""
    decay = {"kernel_regularizer": keras.regularizers.L2(l2 / 2)}
    stack = [keras.Input(input_shape, name="image")]
    for number, n_filters in enumerate((8, 16, 32, 64, 128, 256), 1):
        # ReLU and the maximum commute, and this order gives ReLU a quarter of the cells.
        stack += [
            layers.Conv2D(n_filters, 3, padding="same", use_bias=False, name=f"convolution_{number}", **decay),
            layers.BatchNormalization(name=f"normalization_{number}"),
            layers.MaxPooling2D(2, padding="same", name=f"pooling_{number}"),
            layers.ReLU(name=f"activation_{number}"),
        ]
    stack += [layers.Flatten(name="cells"), layers.Dense(n_classes, name="head", **decay)]
    return keras.Sequential(stack, name="tfr_cnn_deep")


def train_six_blocks(
    crops: Crops, l2: float, n_classes: int, n_updates: int, learning_rate: float, seed: int
) -> tuple[Model, list[float]]:
    with seeded(seed):
        model = six_blocks(crops.inputs.shape[1:], n_classes, l2)
    batches = balanced_batches(crops, n_classes, np.random.default_rng(seed))
    return model, train_network(model, batches, np.full(n_updates, learning_rate))
