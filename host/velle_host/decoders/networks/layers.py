"""Layers as plain TensorFlow operations, and the training of a network that is made of them.

Keras would trace its graph again for every fold, which takes longer than the training does.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.networks.descent import BATCH, Shapes, adam, balanced_batches, random_weights
from velle_host.decoders.quantize import tf
from velle_shared.core.stage import Array

# How many examples fix the batch normalizations' moments after training.
_MEASURED_WINDOWS = 256


def lstm(inputs: Sequence[Any], kernel: Any, biases: Sequence[Any]) -> list[Any]:
    """Each step's output, `(batch, units)`, from each step's input, `(batch, features)`, and its bias, `(4 * units,)`.

    `[i, o, g, f] = [x, h] kernel + bias` are the input gate, output gate, candidate and forget gate. Then
    `c = sigmoid(f) c + sigmoid(i) tanh(g)` and `h = sigmoid(o) tanh(c)` (Gers, Schmidhuber and Cummins, 2000).
    Unlike Keras's, it takes a bias for each step. It is unrolled, as the int8 converter needs.
    """
    n_inputs, n_sums = inputs[0].shape[1], 3 * kernel.shape[1] // 4
    # The first step has nothing to forget. Given a gate that goes unused, the converter may leave it in float.
    sums = inputs[0] @ kernel[:n_inputs, :n_sums] + biases[0][:n_sums]
    input_gate, output_gate, candidate = tf.split(sums, 3, axis=1)
    cell = tf.sigmoid(input_gate) * tf.tanh(candidate)
    outputs = [tf.sigmoid(output_gate) * tf.tanh(cell)]
    for given, bias in zip(inputs[1:], biases[1:], strict=True):
        sums = tf.concat([given, outputs[-1]], axis=1) @ kernel + bias
        input_gate, output_gate, candidate, forget_gate = tf.split(sums, 4, axis=1)
        cell = tf.sigmoid(forget_gate) * cell + tf.sigmoid(input_gate) * tf.tanh(candidate)
        outputs.append(tf.sigmoid(output_gate) * tf.tanh(cell))
    return outputs


def open_forget_gate(n_units: int) -> Array:
    """The bias that `lstm` starts with, so that a cell starts by remembering."""
    return np.repeat(np.array([0, 0, 0, 1], np.float32), n_units)


@dataclass
class Layers:
    """One pass through a network. Each method is a layer, and takes its weights in the order of the calls."""

    weights: list[Any]
    rng: np.random.Generator | None = None
    """Draws a weight that `weights` does not hold yet, and adds it."""
    dropout: float = 0.0
    dropout_seed: Any = None
    moments: list[Any] = field(default_factory=list)
    """Each batch normalization's mean and variance. One that is missing is measured on this batch, and added."""
    _n_weights: int = 0
    _n_moments: int = 0

    def convolve(self, x: Any, n_filters: int, n_taps: int, padding: str = "SAME") -> Any:
        """On `(batch, time, channels)`."""
        kernel = self._take((1, n_taps, x.shape[2], n_filters))
        return tf.squeeze(tf.nn.conv2d(tf.expand_dims(x, 1), kernel, 1, padding) + self._take((n_filters,)), 1)

    def convolve_image(self, x: Any, n_filters: int) -> Any:
        """3 by 3, on `(batch, columns, rows, planes)`."""
        return tf.nn.conv2d(x, self._take((3, 3, x.shape[3], n_filters)), 1, "SAME")

    def normalize(self, x: Any) -> Any:
        """Batch normalization of the last axis."""
        if self._n_moments == len(self.moments):
            self.moments.append(tf.nn.moments(x, list(range(len(x.shape) - 1))))
        mean, variance = self.moments[self._n_moments]
        self._n_moments += 1
        gain = (1 + self._take((x.shape[-1],))) * tf.math.rsqrt(variance + 1e-3)
        return x * gain + (self._take((x.shape[-1],)) - mean * gain)

    def drop(self, x: Any, part: float = 1.0) -> Any:
        """Drops this part of the `dropout` share."""
        if not self.dropout:
            return x
        return tf.nn.experimental.stateless_dropout(x, part * self.dropout, [self.dropout_seed, self._n_weights])

    def dense(self, x: Any, n_units: int) -> Any:
        """On `(batch, features)`."""
        return x @ self._take((x.shape[1], n_units)) + self._take((n_units,))

    def lstm(self, steps: list[Any], n_units: int) -> list[Any]:
        """On a list of `(batch, features)`."""
        kernel = tf.concat([self._take((n_rows, 4 * n_units)) for n_rows in (steps[0].shape[1], n_units)], axis=0)
        return lstm(steps, kernel, [self._take((4 * n_units,)) + open_forget_gate(n_units)] * len(steps))

    def _take(self, shape: tuple[int, ...]) -> Any:
        if self.rng is not None:
            self.weights.append(random_weights(shape, self.rng))
        self._n_weights += 1
        return self.weights[self._n_weights - 1]


Network = Callable[[Layers, Any, int], Any]
"""From a batch of inputs to this many logits."""


def train_network(
    network: Network,
    crops: Crops,
    n_classes: int,
    rates: Array,
    seed: int,
    *,
    dropout: float = 0.0,
    l2: float = 0.0,
    vary: Callable[[Array, np.random.Generator], Array] = lambda inputs, rng: inputs,
) -> tuple[Callable[[Any], Any], list[float]]:
    """Trains from random weights. Gives the network as a function from inputs to logits, and each update's loss.

    The loss is the cross-entropy plus `l2 / 2` times the kernels' squares. `vary` makes new examples of each batch.
    """
    rng = np.random.default_rng(seed)
    start = Layers([], rng)
    network(start, tf.constant(crops.inputs[:1]), n_classes)
    traced = _traced(
        network, tuple(part.shape for part in start.weights), crops.inputs.shape[1:], n_classes, dropout, l2
    )
    batches = enumerate(balanced_batches(crops.labels, len(rates), rng), 1)

    def gradient(packed: Array) -> tuple[float, Array]:
        number, batch = next(batches)
        inputs, labels = vary(crops.inputs[batch], rng), crops.labels[batch].astype(np.int32)
        loss, slope = traced(packed, inputs, labels, np.int32(seed ^ number))
        return float(loss), slope.numpy()

    weights, losses = adam(gradient, start.weights, rates)
    measured = Layers(list(map(tf.constant, weights)))
    network(measured, tf.constant(rng.permutation(crops.inputs)[:_MEASURED_WINDOWS]), n_classes)
    return lambda inputs: network(Layers(measured.weights, moments=measured.moments), inputs, n_classes), losses


def trace_gradient(loss: Callable[..., Any], shapes: Shapes, *arguments: Any) -> Any:
    """Traces `loss(weights, *arguments)`, for these `TensorSpec`s, into `(packed, *arguments) -> (loss, gradient)`."""
    sizes = [math.prod(shape) for shape in shapes]

    def gradient(packed: Any, *given: Any) -> tuple[Any, Any]:
        with tf.GradientTape() as tape:
            tape.watch(packed)
            value = loss(list(map(tf.reshape, tf.split(packed, sizes), shapes)), *given)
        return value, tape.gradient(value, packed)

    return tf.function(gradient, autograph=False).get_concrete_function(tf.TensorSpec((sum(sizes),)), *arguments)


@lru_cache(maxsize=8)
def _traced(
    network: Network, shapes: Shapes, input_shape: tuple[int, ...], n_classes: int, dropout: float, l2: float
) -> Any:
    """Every fit of one shape shares a graph."""

    def loss(weights: list[Any], inputs: Any, labels: Any, seed: Any) -> Any:
        logits = network(Layers(weights, dropout=dropout, dropout_seed=seed), inputs, n_classes)
        penalties = [l2 * tf.nn.l2_loss(part) for part in weights if l2 and len(part.shape) > 1]
        return tf.add_n([tf.reduce_mean(tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits)), *penalties])

    specs = tf.TensorSpec((BATCH, *input_shape)), tf.TensorSpec((BATCH,), tf.int32), tf.TensorSpec((), tf.int32)
    return trace_gradient(loss, shapes, *specs)
