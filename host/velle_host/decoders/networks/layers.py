"""One pass through a network, written as plain TensorFlow operations.

Keras would trace its graph again for every fold, which takes longer than the training does.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from velle_host.decoders.quantize import tf


@dataclass
class Layers:
    """Each method applies a layer to `(batch, time, channels)`, and takes its weights in the order of the calls."""

    weights: list[Any]
    rng: np.random.Generator | None = None
    """Draws a weight that `weights` does not hold yet, and adds it."""
    dropout_seed: Any = None
    """Without one, nothing is dropped."""
    moments: list[Any] = field(default_factory=list)
    """Each batch normalization's mean and variance. One that is missing is measured on this batch, and added."""
    _n_weights: int = 0
    _n_moments: int = 0

    def convolve(self, x: Any, n_filters: int, n_taps: int, padding: str = "SAME") -> Any:
        kernel = self._take((1, n_taps, x.shape[2], n_filters))
        return tf.squeeze(tf.nn.conv2d(tf.expand_dims(x, 1), kernel, 1, padding) + self._take((n_filters,)), 1)

    def convolve_image(self, x: Any, n_filters: int) -> Any:
        """3 by 3, on `(batch, columns, rows, planes)`."""
        return tf.nn.conv2d(x, self._take((3, 3, x.shape[3], n_filters)), 1, "SAME")

    def normalize(self, x: Any) -> Any:
        if self._n_moments == len(self.moments):
            self.moments.append(tf.nn.moments(x, (0, 1)))
        mean, variance = self.moments[self._n_moments]
        self._n_moments += 1
        gain = (1 + self._take((x.shape[2],))) * tf.math.rsqrt(variance + 1e-3)
        return x * gain + (self._take((x.shape[2],)) - mean * gain)

    def pool(self, x: Any, size: int) -> Any:
        return tf.nn.max_pool1d(x, size, size, "SAME")

    def drop(self, x: Any, share: float) -> Any:
        if self.dropout_seed is None:
            return x
        return tf.nn.experimental.stateless_dropout(x, share, [self.dropout_seed, self._n_weights])

    def dense(self, x: Any, n_units: int) -> Any:
        """On `(batch, features)`."""
        return x @ self._take((x.shape[1], n_units)) + self._take((n_units,))

    def lstm(self, steps: list[Any], n_units: int) -> list[Any]:
        """On a list of `(batch, features)`. It is unrolled, as the int8 converter needs."""
        inward, around = self._take((steps[0].shape[1], 4 * n_units)), self._take((n_units, 4 * n_units))
        # The second gate starts open, so the cell starts by remembering.
        bias = self._take((4 * n_units,)) + np.repeat(np.eye(4, dtype=np.float32)[1], n_units)
        outputs: list[Any] = []
        cell = None
        for step in steps:
            sums = step @ inward + bias
            admit, keep, show, candidate = tf.split(sums + outputs[-1] @ around if outputs else sums, 4, axis=1)
            admitted = tf.sigmoid(admit) * tf.tanh(candidate)
            cell = admitted if cell is None else admitted + tf.sigmoid(keep) * cell
            outputs.append(tf.sigmoid(show) * tf.tanh(cell))
        return outputs

    def _take(self, shape: tuple[int, ...]) -> Any:
        if self.rng is not None:
            spread = np.prod(shape[:-1]) ** -0.5 if len(shape) > 1 else 0.0
            self.weights.append(self.rng.normal(0, spread, shape).astype(np.float32))
        self._n_weights += 1
        return self.weights[self._n_weights - 1]
