"""The network, which is the same for a whole turn and for a step, and the weights that its training begins from.

A few dozen trials can't teach an LSTM to remember. So fresh cells begin as pairs that turn at a fixed angle each time
step, like the bins of a Fourier transform, and the convolution begins at zero. On P0 that scores about 2 points more
than Keras's own initializers.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from velle_host.decoders.networks.trainer import Batch, KernelPrior, Model, annealed, seeded, train_network
from velle_host.decoders.quantize import keras
from velle_shared.core.stage import Array

# A longer window is averaged down to this many time steps, for each one costs the device a dozen operators.
_MOST_TIME_STEPS = 5
# Keras's order of the gates: input, forget, candidate, output.
_GATE_BIASES = (1.0, 0.0, 0.0, 1.0)
_CANDIDATE = 2
_JITTER = 0.05
_MOST_AT_ONCE = 4096


class Weights(NamedTuple):
    """In Keras's order. There is one map for each cell."""

    convolution: Array
    """`(features, maps)`."""
    convolution_bias: Array
    kernel: Array
    """`(maps, 4 * cells)`."""
    recurrent: Array
    lstm_bias: Array
    head: Array
    """`(cells, classes)`."""
    head_bias: Array

    @property
    def n_cells(self) -> int:
        return len(self.head)

    def first_cells(self, n_cells: int) -> "Weights":
        gates = np.tile(np.arange(self.n_cells) < n_cells, 4)
        return Weights(
            self.convolution[:, :n_cells],
            self.convolution_bias[:n_cells],
            self.kernel[:n_cells, gates],
            self.recurrent[:n_cells, gates],
            self.lstm_bias[gates],
            self.head[:n_cells],
            self.head_bias,
        )

    def then(self, matrix: Array, bias: Array | float = 0.0) -> "Weights":
        """The network whose logits are this one's times the matrix, plus the bias."""
        return self._replace(head=self.head @ matrix, head_bias=self.head_bias @ matrix + bias)

    def for_inputs_times(self, scale: float) -> "Weights":
        return self._replace(convolution=self.convolution / scale)


class Pulls(NamedTuple):
    """How hard training is held to the weights that it began from."""

    convolution: float
    others: float
    head_bias: float = 0.0


def build(weights: Weights, n_steps: int) -> Model:
    """From `(batch, steps, features)` to logits. Nothing reaches them but through the LSTM."""
    layers, pooled = keras.layers, _pooled_steps(n_steps)
    with seeded(0):
        stack = [
            keras.Input((n_steps, len(weights.convolution)), name="tangents"),
            layers.Conv1D(weights.n_cells, 1, name="convolution"),
            *([layers.AveragePooling1D(pooled, padding="same", name="pooling")] if pooled > 1 else []),
            layers.LSTM(weights.n_cells, unroll=True, name="lstm"),
            layers.Dense(len(weights.head_bias), name="head"),
        ]
        model = keras.Sequential(stack, name="cnn_lstm")
    model.set_weights([weights.convolution[None], *weights[1:]])
    return model


def logits(weights: Weights, inputs: Array) -> Array:
    """`(examples, steps, features)` in, `(examples, classes)` out, in floating point."""
    model = build(weights, inputs.shape[1])
    parts = (inputs[first : first + _MOST_AT_ONCE] for first in range(0, len(inputs), _MOST_AT_ONCE))
    return np.concatenate([model(part.astype(np.float32)).numpy() for part in parts]).astype(float)


def descend(
    weights: Weights,
    n_steps: int,
    batches: Iterable[Batch],
    rate: float,
    n_updates: int,
    pulls: Pulls,
    prior: KernelPrior,
) -> tuple[Weights, list[float]]:
    """Trains every weight, and also gives the loss before each update."""
    model, each = build(weights, n_steps), [pulls.convolution, *[pulls.others] * 5, pulls.head_bias]
    losses = train_network(model, batches, annealed(rate, n_updates), pulls=each, prior=prior)
    convolution, *others = (part.astype(float) for part in model.get_weights())
    return Weights(convolution[0], *others), losses


def time_steps(n_steps: int) -> int:
    """How many the LSTM takes, for an input of this many steps."""
    return -(-n_steps // _pooled_steps(n_steps))


def fresh(n_features: int, angles: Sequence[float], read_out: Array, rng: np.random.Generator) -> Weights:
    """A pair of cells for each angle, in radians a time step. `read_out` is their sum's weight in each logit."""
    n_cells, opening, forgetting = 2 * len(angles), expit(_GATE_BIASES[0]), expit(_GATE_BIASES[1])
    turning = block_diag(*([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] for angle in angles))
    kernel, recurrent = rng.normal(0, _JITTER, (2, n_cells, 4, n_cells))
    # For small signals a cell becomes `forgetting * cells + opening * (maps + opening * cells @ recurrent)`.
    kernel[:, _CANDIDATE], recurrent[:, _CANDIDATE] = (
        np.eye(n_cells),
        (turning - forgetting * np.eye(n_cells)) / opening**2,
    )
    head = np.outer(np.tile([1.0, 0.0], len(angles)), read_out) / np.sqrt(len(angles)) / opening**2
    return Weights(
        np.zeros((n_features, n_cells)),
        np.zeros(n_cells),
        kernel.reshape(n_cells, -1),
        recurrent.reshape(n_cells, -1),
        np.repeat(_GATE_BIASES, n_cells),
        head,
        np.zeros(len(read_out)),
    )


def side_by_side(networks: Sequence[Weights]) -> Weights:
    """One network whose logits are the sum of theirs. Training may then join their cells."""

    def by_gate(parts: Iterable[Array]) -> Array:
        return np.hstack([block_diag(*gates) for gates in zip(*(np.hsplit(part, 4) for part in parts), strict=True)])

    each = Weights(*zip(*networks, strict=True))  # type: ignore[arg-type]
    return Weights(
        np.hstack(list(each.convolution)),
        np.concatenate(each.convolution_bias),
        by_gate(each.kernel),
        by_gate(each.recurrent),
        np.hstack([bias.reshape(4, -1) for bias in each.lstm_bias]).ravel(),
        np.vstack(list(each.head)),
        np.sum(each.head_bias, axis=0),
    )


def imitating(linear: Array, angles: Sequence[float], read_out: Array) -> Weights:
    """Fresh cells that score about as `linear`, `(steps, features)`, does: for a `--start` file with no network."""
    cells, small = fresh(2 * len(angles), angles, np.ones(1), np.random.default_rng(0)), 1e-2
    impulses = small * np.eye(len(linear) * cells.n_cells).reshape(-1, len(linear), cells.n_cells)
    responses = logits(cells._replace(convolution=np.eye(cells.n_cells)), impulses).reshape(len(linear), -1) / small
    convolution = np.linalg.pinv(responses, 1e-2) @ linear / (np.linalg.norm(linear) + 1e-12) / 4
    return cells._replace(convolution=convolution.T).then(read_out[None])


def _pooled_steps(n_steps: int) -> int:
    return -(-n_steps // _MOST_TIME_STEPS)
