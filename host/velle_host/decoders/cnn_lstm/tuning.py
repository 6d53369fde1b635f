"""Trains every layer of the network by gradient descent, held near its start."""

from functools import cache
from typing import Any

import numpy as np

from velle_host.decoders.cnn_lstm.network import Weights, logits
from velle_host.decoders.crops import Crops
from velle_host.decoders.quantize import tf

_MOST_WINDOWS = 2048
# The pull of each layer back to its start. The spatial layer has by far the most ways to overfit.
_PULL = Weights(
    spatial=3.0, direct=1.0, bias=0.0, temporal=0.02, temporal_bias=0.02, lstm=0.02, lstm_bias=0.02, head=0.05
)
# Those pulls are for this many trials. Fewer are pulled harder, and more are let go, up to a point.
_PULL_TRIALS = 60
_LEAST_CAUTION = 0.25


def tune(
    start: Weights, crops: Crops, n_updates: int, learning_rate: float, rng: np.random.Generator
) -> tuple[Weights, list[float]]:
    """Adam on one batch in which every class weighs the same. Also returns the loss before each update."""
    # Ranking each class's windows apart keeps all those of a rare class.
    order = rng.permutation(len(crops.labels))
    ranks = np.eye(len(start.bias))[crops.labels[order]].cumsum(axis=0)[np.arange(len(order)), crops.labels[order]]
    chosen = order[np.argsort(ranks, kind="stable")[:_MOST_WINDOWS]]
    labels = crops.labels[chosen]
    shares = 1 / np.bincount(labels)[labels]
    batch = (
        tf.constant(crops.inputs[chosen]),
        tf.constant(labels, tf.int32),
        tf.constant(shares / shares.sum(), tf.float32),
    )
    gradient = _gradient(tuple(part.shape for part in start), crops.inputs.shape[1:])
    origin = np.concatenate([part.ravel() for part in start])
    caution = max(_PULL_TRIALS / len(np.unique(crops.trials)), _LEAST_CAUTION)
    pull = caution * np.repeat(_PULL, [part.size for part in start]).astype(np.float32)
    flat, mean, square, losses = origin.copy(), np.zeros_like(origin), np.zeros_like(origin), []
    for number in range(1, n_updates + 1):
        loss, slope = gradient(tf.constant(flat), *batch)
        slope = slope.numpy() + pull * (flat - origin)
        mean += 0.1 * (slope - mean)
        square += 0.01 * (slope**2 - square)
        rate = learning_rate * (1 - (number - 1) / n_updates) * (1 - 0.99**number) ** 0.5 / (1 - 0.9**number)
        flat -= rate * mean / (np.sqrt(square) + 1e-6)
        losses.append(float(loss))
    parts = np.split(flat, np.cumsum([part.size for part in start])[:-1])
    return Weights(*(new.reshape(old.shape) for new, old in zip(parts, start, strict=True))), losses


@cache
def _gradient(shapes: tuple[tuple[int, ...], ...], window_shape: tuple[int, ...]) -> Any:
    """Tracing takes longer than training, so every fit of one shape shares a graph."""
    sizes = [int(np.prod(shape)) for shape in shapes]

    def gradient(flat: Any, windows: Any, labels: Any, shares: Any) -> tuple[Any, Any]:
        with tf.GradientTape() as tape:
            tape.watch(flat)
            weights = Weights(*map(tf.reshape, tf.split(flat, sizes), shapes))
            losses = tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits(weights, windows))
            loss = tf.reduce_sum(shares * losses)
        return loss, tape.gradient(loss, flat)

    return tf.function(gradient, autograph=False).get_concrete_function(
        tf.TensorSpec((sum(sizes),)),
        tf.TensorSpec((None, *window_shape)),
        tf.TensorSpec((None,), tf.int32),
        tf.TensorSpec((None,)),
    )
