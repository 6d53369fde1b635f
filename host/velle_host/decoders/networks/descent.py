"""Gradient descent for every network. It is in NumPy, so a network that finds its own gradient needs no TensorFlow."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from velle_shared.core.stage import Array

BATCH = 32
_BETA_1 = 0.9

Shapes = tuple[tuple[int, ...], ...]
Gradient = Callable[[Array], tuple[float, Array]]
"""From all weights, packed as one vector, to the loss and its gradient."""


def adam(
    gradient: Gradient, start: Sequence[Array], rates: Array, beta_2: float = 0.999, epsilon: float = 1e-7
) -> tuple[list[Array], list[float]]:
    """The weights after one update at each of the learning `rates`, and the loss before each update.

    With `m` and `v` the running means of the gradient and of its square, update `t` takes
    `rate * sqrt(1 - beta_2^t) / (1 - beta_1^t) * m / (sqrt(v) + epsilon)` off the weights (Kingma and Ba, 2015).
    """
    packed = pack(start)
    mean, square, losses = np.zeros_like(packed), np.zeros_like(packed), []
    for number, rate in enumerate(rates.tolist(), 1):
        loss, slope = gradient(packed)
        mean += (1 - _BETA_1) * (slope - mean)
        square += (1 - beta_2) * (slope**2 - square)
        packed -= rate * (1 - beta_2**number) ** 0.5 / (1 - _BETA_1**number) * mean / (np.sqrt(square) + epsilon)
        losses.append(loss)
    return unpack(packed, tuple(part.shape for part in start)), losses


def annealed(learning_rate: float, n_updates: int) -> Array:
    """Learning rates that fall evenly toward zero."""
    return np.linspace(learning_rate, 0, n_updates, endpoint=False)


def balanced_batches(labels: NDArray[np.intp], n_batches: int, rng: np.random.Generator) -> Iterator[NDArray[np.intp]]:
    """The examples of each batch. Every class is drawn equally often, however few trials it has."""
    chances = 1 / np.bincount(labels)[labels]
    return iter(rng.choice(len(chances), (n_batches, BATCH), p=chances / chances.sum()))


def random_weights(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A kernel of variance `1 / inputs` (LeCun's rule), with its outputs on the last axis. A vector starts at zero."""
    return rng.normal(0, math.prod(shape[:-1]) ** -0.5 if len(shape) > 1 else 0.0, shape).astype(np.float32)


def pack(parts: Sequence[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def unpack(packed: Array, shapes: Shapes) -> list[Array]:
    parts, end = [], 0
    for shape in shapes:
        start, end = end, end + math.prod(shape)
        parts.append(packed[start:end].reshape(shape))
    return parts
