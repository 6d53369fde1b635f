"""The network: a spatial convolution, a temporal one and an LSTM, beside a direct path to the logits."""

from typing import Any, NamedTuple

import numpy as np

from velle_host.decoders.quantize import tf
from velle_shared.stage import Array

# The temporal convolution's stride grows with the window, so the unrolled LSTM takes at most this many steps.
_LSTM_STEPS = 3


class Weights(NamedTuple):
    """Arrays, or tensors while training."""

    spatial: Any
    """`(features, maps)`."""
    direct: Any
    """`(maps, classes)`, on each map's mean over the window."""
    bias: Any
    temporal: Any
    """`(taps, maps, units)`."""
    temporal_bias: Any
    lstm: Any
    """`(2 * units, 4 * units)`, from the input and the last output to three gates and the candidate."""
    lstm_bias: Any
    head: Any
    """`(units, classes)`."""


def initial_weights(
    spatial: Array, direct: Array, bias: Array, n_steps: int, n_units: int, rng: np.random.Generator
) -> Weights:
    """The LSTM's head starts at zero, so the network starts as the linear decoder that it is given."""
    n_maps, n_classes = direct.shape
    n_taps = n_steps - _stride(n_steps) * (min(max(n_steps - 1, 1), _LSTM_STEPS) - 1)
    weights = Weights(
        spatial=spatial,
        direct=direct,
        bias=bias,
        temporal=rng.normal(0, (n_taps * n_maps) ** -0.5, (n_taps, n_maps, n_units)),
        temporal_bias=np.zeros(n_units),
        lstm=rng.normal(0, n_units**-0.5, (2 * n_units, 4 * n_units)),
        lstm_bias=np.repeat([0.0, 0.0, 0.0, 1.0], n_units),
        head=np.zeros((n_units, n_classes)),
    )
    return Weights(*(part.astype(np.float32) for part in weights))


def logits(weights: Weights, windows: Any) -> Any:
    """From `(batch, steps, features)` to `(batch, classes)`."""
    n_steps, n_units = windows.shape[1], weights.head.shape[0]
    maps = tf.nn.conv2d(tf.expand_dims(windows, 1), weights.spatial[None, None], 1, "VALID")
    changes = tf.nn.conv2d(maps, weights.temporal[None], (1, _stride(n_steps)), "VALID")
    changes = tf.nn.relu(changes + weights.temporal_bias)
    n_changes = changes.shape[2]
    first, *later = tf.split(tf.reshape(changes, (-1, n_changes * n_units)), n_changes, axis=1)
    # The first step has nothing to keep. Given a gate that goes unused, the converter may leave it in float.
    sums = first @ weights.lstm[:n_units, : 3 * n_units] + weights.lstm_bias[: 3 * n_units]
    admit, show, candidate = tf.split(sums, 3, axis=1)
    cell = tf.sigmoid(admit) * tf.tanh(candidate)
    output = tf.sigmoid(show) * tf.tanh(cell)
    for change in later:
        sums = tf.concat([change, output], axis=1) @ weights.lstm + weights.lstm_bias
        admit, show, candidate, keep = tf.split(sums, 4, axis=1)
        cell = tf.sigmoid(keep) * cell + tf.sigmoid(admit) * tf.tanh(candidate)
        output = tf.sigmoid(show) * tf.tanh(cell)
    # The mean is folded into the product, as TFLite's own is slow in int8.
    direct = tf.tile(weights.direct / n_steps, (n_steps, 1))
    return tf.reshape(maps, (-1, direct.shape[0])) @ direct + weights.bias + output @ weights.head


def _stride(n_steps: int) -> int:
    return max(1, n_steps // (_LSTM_STEPS + 1))
