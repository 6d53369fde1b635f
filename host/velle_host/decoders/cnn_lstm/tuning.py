"""Trains every layer of the network by gradient descent, held near its start."""

from functools import cache
from typing import Any

import numpy as np

from velle_host.decoders.cnn_lstm.network import Weights, logits
from velle_host.decoders.crops import Crops
from velle_host.decoders.networks.descent import Shapes, adam, annealed, pack
from velle_host.decoders.networks.layers import trace_gradient
from velle_host.decoders.quantize import tf
from velle_shared.core.stage import Array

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
    """Adam on one batch in which every class weighs the same. Also returns the cross-entropy before each update.

    It minimizes that plus `pull / 2 * |weights - start|^2` for each layer.
    """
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
    traced = _traced(tuple(part.shape for part in start), crops.inputs.shape[1:])
    origin = pack(start)
    caution = max(_PULL_TRIALS / len(np.unique(crops.trials)), _LEAST_CAUTION)
    pull = caution * np.repeat(_PULL, [part.size for part in start]).astype(np.float32)

    def gradient(packed: Array) -> tuple[float, Array]:
        loss, slope = traced(tf.constant(packed), *batch)
        return float(loss), slope.numpy() + pull * (packed - origin)

    weights, losses = adam(gradient, start, annealed(learning_rate, n_updates), beta_2=0.99, epsilon=1e-6)
    return Weights(*weights), losses


@cache
def _traced(shapes: Shapes, window_shape: tuple[int, ...]) -> Any:
    """Tracing takes longer than training, so every fit of one shape shares a graph."""

    def loss(weights: list[Any], windows: Any, labels: Any, shares: Any) -> Any:
        losses = tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits(Weights(*weights), windows))
        return tf.reduce_sum(shares * losses)

    specs = tf.TensorSpec((None, *window_shape)), tf.TensorSpec((None,), tf.int32), tf.TensorSpec((None,))
    return trace_gradient(loss, shapes, *specs)
