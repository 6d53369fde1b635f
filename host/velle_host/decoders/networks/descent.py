"""Trains a network from random weights, with Adam."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.networks.layers import Layers
from velle_host.decoders.networks.literal import Network, Settings
from velle_host.decoders.quantize import tf
from velle_shared.stage import Array

_BATCH = 32
_MEASURED_WINDOWS = 256


def _turn_over(windows: Array, rng: np.random.Generator) -> Array:
    """A rhythm's sign says nothing, so a window turned upside down is one more example."""
    return windows * rng.choice(np.array([-1, 1], np.float32), (_BATCH, 1, 1))


def descend(
    network: Network,
    crops: Crops,
    n_classes: int,
    settings: Settings,
    seed: int,
    vary: Callable[[Array, np.random.Generator], Array] = _turn_over,
    anneal: bool = False,
) -> tuple[Callable[[Any], Any], list[float]]:
    """The trained network as a function from windows to logits, and each update's loss.

    `vary` makes new examples of each batch. With `anneal`, the learning rate falls evenly to zero.
    """
    rng = np.random.default_rng(seed)
    start = Layers([], rng)
    network(start, tf.constant(crops.inputs[:1]), n_classes, settings)
    shapes = tuple(weight.shape for weight in start.weights)
    update = _update(network, shapes, crops.inputs.shape[1:], n_classes, settings.dropout)
    flat = np.concatenate([weight.ravel() for weight in start.weights])
    state = tf.constant(np.stack([flat, 0 * flat, 0 * flat]))
    # Every class is drawn equally often, however few trials it has.
    chances = 1 / np.bincount(crops.labels)[crops.labels]
    losses = []
    for number, batch in enumerate(rng.choice(len(chances), (settings.updates, _BATCH), p=chances / chances.sum()), 1):
        windows = vary(crops.inputs[batch], rng)
        rate = settings.learning_rate * (1 - 0.999**number) ** 0.5 / (1 - 0.9**number)
        rate *= 1 - (number - 1) / settings.updates if anneal else 1
        loss, state = update(state, windows, np.int32(crops.labels[batch]), np.float32(rate), np.int32(seed ^ number))
        losses.append(float(loss))
    weights = _unpack(state[0], shapes)
    measured = Layers(weights)
    network(measured, tf.constant(rng.permutation(crops.inputs)[:_MEASURED_WINDOWS]), n_classes, settings)
    return lambda windows: network(Layers(weights, moments=measured.moments), windows, n_classes, settings), losses


def _unpack(flat: Any, shapes: tuple[tuple[int, ...], ...]) -> list[Any]:
    return list(map(tf.reshape, tf.split(flat, [int(np.prod(shape)) for shape in shapes]), shapes))


@lru_cache(maxsize=8)
def _update(
    network: Network, shapes: tuple[tuple[int, ...], ...], window_shape: tuple[int, ...], n_classes: int, dropout: float
) -> Any:
    """One step of Adam on the weights and their two running moments. Every fit of one shape shares its graph."""

    def update(state: Any, windows: Any, labels: Any, rate: Any, seed: Any) -> tuple[Any, Any]:
        flat, mean, square = tf.unstack(state)
        with tf.GradientTape() as tape:
            tape.watch(flat)
            layers = Layers(_unpack(flat, shapes), dropout_seed=seed)
            logits = network(layers, windows, n_classes, Settings(dropout=dropout))
            loss = tf.reduce_mean(tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits))
        slope = tape.gradient(loss, flat)
        mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope * slope
        return loss, tf.stack([flat - rate * mean * tf.math.rsqrt(square + 1e-14), mean, square])

    return tf.function(update, autograph=False).get_concrete_function(
        tf.TensorSpec((3, sum(int(np.prod(shape)) for shape in shapes))),
        tf.TensorSpec((_BATCH, *window_shape)),
        tf.TensorSpec((_BATCH,), tf.int32),
        tf.TensorSpec(()),
        tf.TensorSpec((), tf.int32),
    )
