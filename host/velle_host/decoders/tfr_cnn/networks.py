"""`tfr-cnn`'s network: one small CNN reads the image's movement rows, and another its muscle rows.

Each learns alone, and their logits are averaged. One network on all rows leans on the movement, which is the easier
to learn and the first to change between sessions. The gradient is written out, for TensorFlow would take longer to
load than these take to train.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from velle_host.decoders.crops import Crops
from velle_host.decoders.int8 import Int8Model
from velle_host.decoders.networks.descent import adam, annealed, balanced_batches, pack, random_weights, unpack
from velle_host.decoders.tfr_cnn.images import vary_images
from velle_shared.core.stage import Array

_FILTERS = 16
# Together they span 30 columns, or nearly 2 s: a whole word with its syllables.
_TAPS = (5, 13)
# Pooled maxima are large, and at full size the first updates overshoot.
_POOLED_GAIN = 0.3


class Weights(NamedTuple):
    """Two convolutions along time, and a dense layer on the maximum and the mean of each filter over the window."""

    first: Array
    """`(taps, rows * planes, filters)`."""
    first_bias: Array
    second: Array
    """`(taps, filters, filters)`, on the means of pairs of columns."""
    second_bias: Array
    head: Array
    """`(2, filters, classes)`: for the maxima, and for the means."""
    bias: Array


class Activations(NamedTuple):
    """One pass through the network. The patches are what each convolution read."""

    first_patches: Array
    first: Array
    """`(batch, columns, filters)`."""
    second_patches: Array
    second: Array
    """`(batch, columns / 2, filters)`."""
    pooled: Array
    """`(batch, 2 * filters)`."""
    logits: Array


def train_bands(
    crops: Crops, first_muscle_row: int, n_classes: int, n_updates: int, learning_rate: float, seed: int
) -> tuple[Weights, list[float]]:
    """The two bands' networks side by side as one, and the mean of their losses at each update."""
    rng, rates = np.random.default_rng(seed), annealed(learning_rate, n_updates)
    (movement, movement_losses), (muscle, muscle_losses) = (
        _train(images, crops, n_classes, rates, rng) for images in np.split(crops.inputs, [first_muscle_row], axis=2)
    )
    both = Weights(
        first=np.array(list(map(block_diag, movement.first, muscle.first))),
        first_bias=np.hstack([movement.first_bias, muscle.first_bias]),
        second=np.array(list(map(block_diag, movement.second, muscle.second))),
        second_bias=np.hstack([movement.second_bias, muscle.second_bias]),
        head=np.hstack([movement.head, muscle.head]) / 2,
        bias=(movement.bias + muscle.bias) / 2,
    )
    return both, np.mean([movement_losses, muscle_losses], axis=0).tolist()


def _train(
    images: Array, crops: Crops, n_classes: int, rates: Array, rng: np.random.Generator
) -> tuple[Weights, list[float]]:
    shapes = (
        *((_TAPS[0], images.shape[2] * images.shape[3], _FILTERS), (_FILTERS,)),
        *((_TAPS[1], _FILTERS, _FILTERS), (_FILTERS,)),
        *((2, _FILTERS, n_classes), (n_classes,)),
    )
    batches, targets = balanced_batches(crops.labels, len(rates), rng), np.eye(n_classes, dtype=np.float32)

    def packed_gradient(packed: Array) -> tuple[float, Array]:
        batch = next(batches)
        varied = vary_images(images[batch], rng)
        loss, slopes = gradient(Weights(*unpack(packed, shapes)), varied, targets[crops.labels[batch]])
        return loss, pack(slopes)

    weights, losses = adam(packed_gradient, [random_weights(shape, rng) for shape in shapes], rates)
    return Weights(*weights), losses


def forward(weights: Weights, images: Array) -> Activations:
    """From `(batch, columns, rows, planes)`, with an even number of columns."""
    first_patches = _patches(images.reshape(*images.shape[:2], -1), len(weights.first))
    first = np.maximum(_convolve(first_patches, weights.first) + weights.first_bias, 0)
    second_patches = _patches((first[:, ::2] + first[:, 1::2]) / 2, len(weights.second))
    second = np.maximum(_convolve(second_patches, weights.second) + weights.second_bias, 0)
    pooled = _POOLED_GAIN * np.hstack([second.max(axis=1), second.mean(axis=1)])
    logits = pooled @ _flat(weights.head) + weights.bias
    return Activations(first_patches, first, second_patches, second, pooled, logits)


def gradient(weights: Weights, images: Array, targets: Array) -> tuple[float, Weights]:
    """The mean cross-entropy against one-hot `targets`, and its gradient by back-propagation."""
    made = forward(weights, images)
    logs = log_softmax(made.logits, axis=1)
    by_logits = (np.exp(logs) - targets) / len(targets)
    by_maxima, by_means = (_POOLED_GAIN * by_logits @ weights.head.swapaxes(1, 2))[:, :, None]
    peaks = made.second == made.second.max(axis=1, keepdims=True)
    by_second = (peaks * by_maxima + by_means / made.second.shape[1]) * (made.second > 0)
    # A convolution's transpose is the convolution with its kernel reversed.
    by_pairs = _convolve(_patches(by_second, len(weights.second)), weights.second[::-1].swapaxes(1, 2))
    by_first = np.repeat(by_pairs / 2, 2, axis=1) * (made.first > 0)
    return -float((logs * targets).sum()) / len(targets), Weights(
        first=(_flat(made.first_patches).T @ _flat(by_first)).reshape(weights.first.shape),
        first_bias=_flat(by_first).sum(axis=0),
        second=(_flat(made.second_patches).T @ _flat(by_second)).reshape(weights.second.shape),
        second_bias=_flat(by_second).sum(axis=0),
        head=(made.pooled.T @ by_logits).reshape(weights.head.shape),
        bias=by_logits.sum(axis=0),
    )


def to_int8(weights: Weights, images: Array) -> bytes:
    """The network as a `.tflite`. These typical images set each layer's range."""
    made, model = forward(weights, images), Int8Model(images)
    columns = model.reshape(model.input, (1, 1, images.shape[1], images.shape[2] * images.shape[3]))
    first = model.convolve(columns, weights.first, weights.first_bias, made.first)
    second = model.convolve(model.pool(first, "mean", 2), weights.second, weights.second_bias, made.second)
    n_pairs = made.second.shape[1]
    pooled = model.join(model.pool(second, "max", n_pairs), model.pool(second, "mean", n_pairs))
    return model.write(model.dense(pooled, _POOLED_GAIN * _flat(weights.head), weights.bias, made.logits))


def _patches(x: Array, n_taps: int) -> Array:
    """`(batch, time, channels)` to `(batch, time, taps * channels)`, with zeros beyond the ends. `n_taps` is odd."""
    n_examples, n_times, n_channels = x.shape
    padded = np.zeros((n_examples, n_times + n_taps - 1, n_channels), x.dtype)
    padded[:, n_taps // 2 : n_taps // 2 + n_times] = x
    return np.ndarray((n_examples, n_times, n_taps * n_channels), x.dtype, padded, strides=padded.strides).copy()


def _convolve(patches: Array, kernel: Array) -> Array:
    return (_flat(patches) @ _flat(kernel)).reshape(*patches.shape[:2], -1)


def _flat(x: Array) -> Array:
    return x.reshape(-1, x.shape[-1])
