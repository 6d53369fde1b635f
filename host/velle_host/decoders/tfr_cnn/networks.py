"""The two networks. Each takes images, `(batch, columns, rows, planes)`, and gives this many logits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.networks.descent import descend
from velle_host.decoders.networks.layers import Layers
from velle_host.decoders.networks.literal import Settings
from velle_host.decoders.quantize import tf
from velle_host.decoders.tfr_cnn.images import vary_images

Learned = tuple[Callable[[Any], Any], list[float]]

_FILTERS = 32
# On two mouthed phrases, the mean of several small networks is about a point better than one.
_MEMBERS = 3


def learn_compact(crops: Crops, n_classes: int, settings: Settings, seed: int) -> Learned:
    seeds = np.random.default_rng(seed).integers(2**31, size=_MEMBERS).tolist()
    members = [descend(compact, crops, n_classes, settings, own, vary_images, anneal=True) for own in seeds]
    losses = np.mean([losses for _, losses in members], axis=0).tolist()
    return lambda images: sum(graph(images) for graph, _ in members) * (1 / _MEMBERS), losses


def learn_six_blocks(crops: Crops, n_classes: int, settings: Settings, seed: int) -> Learned:
    return descend(six_blocks, crops, n_classes, settings, seed, vary=lambda images, rng: images)


def compact(layers: Layers, x: Any, n_classes: int, _: object) -> Any:
    """Two convolutions along time, each over every row and plane. Pooling finds the word wherever it lies."""
    x = tf.reshape(x, (-1, x.shape[1], x.shape[2] * x.shape[3]))
    x = tf.nn.avg_pool1d(tf.nn.relu(layers.convolve(x, _FILTERS, 3)), 2, 2, "SAME")
    x = tf.nn.relu(layers.convolve(x, _FILTERS, 7))
    return layers.dense(0.3 * tf.concat([tf.reduce_max(x, axis=1), tf.reduce_mean(x, axis=1)], axis=1), n_classes)


def six_blocks(layers: Layers, x: Any, n_classes: int, _: object) -> Any:
    """Each is a 3x3 convolution, batch normalization, ReLU and 2x2 max-pooling."""
    for n_filters in (8, 16, 32, 64, 128, 256):
        x = layers.convolve_image(x, n_filters)
        cells = layers.normalize(tf.reshape(x, (-1, x.shape[1] * x.shape[2], n_filters)))
        x = tf.nn.max_pool2d(tf.reshape(tf.nn.relu(cells), (-1, *x.shape[1:])), 2, 2, "SAME")
    return layers.dense(tf.reshape(x, (-1, x.shape[1] * x.shape[2] * x.shape[3])), n_classes)
