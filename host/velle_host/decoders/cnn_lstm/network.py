"""The two networks: one reads the last few steps, and the other a whole turn."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import helmert

from velle_host.decoders.networks.layers import lstm, open_forget_gate
from velle_host.decoders.quantize import tf
from velle_shared.core.stage import Array

# The temporal convolution's stride grows with the window, so the unrolled LSTM takes at most this many steps.
_LSTM_STEPS = 3
# A gate's bias: wide open or shut to one count of int8, and no further, for it sets the range of all four sums.
_OPEN = 5.0
# The usual size of a cell's input, where tanh has just begun to bend, and the slope of the two tanh around it.
_CELL_INPUT = 0.4
_CELL_SLOPE = 0.8


class Weights(NamedTuple):
    """The step network's weights: arrays, or tensors while training."""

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
        lstm_bias=open_forget_gate(n_units),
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
    inputs = tf.split(tf.reshape(changes, (-1, n_changes * n_units)), n_changes, axis=1)
    output = lstm(inputs, weights.lstm, [weights.lstm_bias] * n_changes)[-1]
    # The mean is folded into the product, as TFLite's own is slow in int8.
    direct = tf.tile(weights.direct / n_steps, (n_steps, 1))
    return tf.reshape(maps, (-1, direct.shape[0])) @ direct + weights.bias + output @ weights.head


class TurnWeights(NamedTuple):
    """The whole-turn network's weights."""

    spatial: Array
    """`(features, maps)`, the same for every slot."""
    lstm: Array
    """`(maps + cells, 4 * cells)`."""
    lstm_biases: Array
    """`(slots, 4 * cells)`. A bias for each slot is how the gates know the time."""
    head: Array
    """`(cells, commands)`."""
    bias: Array


def turn_weights(linear: Array, bias: Array, slots: Array) -> TurnWeights:
    """A network that reads a turn as `linear`, `(slots, features, commands)`, does, with each slot's say bounded.

    Each cell stands for one slot and one contrast. Its input gate opens in that slot, and its forget gate holds what
    came in until the turn's end. `slots` are typical inputs, which set the scales.
    """
    n_slots, _, n_commands = linear.shape
    contrasts = helmert(n_commands)
    spatial = np.hstack(list(linear @ contrasts.T))
    n_cells, own_slot = spatial.shape[1], np.repeat(np.arange(n_slots), n_commands - 1)
    usual = np.sqrt(np.mean(np.einsum("ncf,fc->nc", slots[:, own_slot], spatial) ** 2, axis=0))
    # A slot that training never saw, as where trials follow at once, will still be as loud as the others in use.
    least = np.linalg.norm(spatial, axis=0) * np.sqrt(np.mean(slots**2))
    scales = _CELL_INPUT / (np.maximum(usual, least) + 1e-9)
    kernel = np.zeros((2 * n_cells, 4 * n_cells))
    kernel[:n_cells, 2 * n_cells : 3 * n_cells] = np.eye(n_cells)
    opened = np.where(own_slot == np.arange(n_slots)[:, None], _OPEN, -_OPEN)
    biases = np.hstack([opened, *(np.full_like(opened, level) for level in (_OPEN, 0.0, _OPEN))])
    head = np.tile(contrasts, (n_slots, 1)) / (_CELL_SLOPE * scales[:, None])
    return TurnWeights(*(part.astype(np.float32) for part in (spatial * scales, kernel, biases, head, bias)))


def turn_logits(weights: TurnWeights, slots: Any) -> Any:
    """From `(batch, slots, features)` to `(batch, commands)`. Nothing reaches the logits but through the LSTM."""
    n_slots, n_maps = slots.shape[1], weights.spatial.shape[1]
    maps = tf.nn.conv2d(tf.expand_dims(slots, 1), weights.spatial[None, None], 1, "VALID")
    inputs = tf.split(tf.reshape(maps, (-1, n_slots * n_maps)), n_slots, axis=1)
    return lstm(inputs, weights.lstm, list(weights.lstm_biases))[-1] @ weights.head + weights.bias


def _stride(n_steps: int) -> int:
    return max(1, n_steps // (_LSTM_STEPS + 1))
