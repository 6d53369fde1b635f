"""The one trainer of every Keras network: mini-batch descent on the cross-entropy, by Keras's Adam."""

import random
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.quantize import keras, tf
from velle_shared.core.stage import Array

BATCH = 32
# How many examples fix the batch normalizations' moments after training.
_MEASURED_EXAMPLES = 256
_MOST_GRAPHS = 8

Model = Any
"""A `keras.Model` from a batch of inputs to a logit for each class."""
Vary = Callable[[Array, np.random.Generator], Array]
"""Makes new examples of a batch."""


class Batch(NamedTuple):
    """The examples of one update."""

    inputs: Array
    targets: Array
    """`(examples, classes)`. A row is its example's class, times its share of the loss."""


class KernelPrior(NamedTuple):
    """The covariance of each map of a first convolution's kernel over its inputs, as a sum of a few shared ones."""

    covariances: Array
    """`(parts, inputs, inputs)`."""
    shares: Array
    """`(parts, maps)`."""


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Layers that are made inside get their weights and their dropout from this seed.

    Keras draws its seeds from Python's `random`. Its own `set_random_seed` would leave the caller's program seeded too.
    """
    with _SEEDING:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)


def annealed(learning_rate: float, n_updates: int) -> Array:
    """Learning rates that fall evenly toward zero."""
    return np.linspace(learning_rate, 0, n_updates, endpoint=False)


def balanced_batches(
    crops: Crops, n_classes: int, rng: np.random.Generator, vary: Vary | None = None, size: int = BATCH
) -> Iterator[Batch]:
    """Batches without end. Every class is drawn equally often, however few trials it has."""
    bounds = np.cumsum(1 / np.bincount(crops.labels)[crops.labels])
    while True:
        chosen = bounds.searchsorted(bounds[-1] * rng.random(size))
        inputs = crops.inputs[chosen]
        yield Batch(vary(inputs, rng) if vary else inputs, np.eye(n_classes)[crops.labels[chosen]] / size)


def train_network(
    model: Model,
    batches: Iterable[Batch],
    rates: Array,
    *,
    pulls: Sequence[float] = (),
    prior: KernelPrior | None = None,
    share_graph: bool = True,
) -> list[float]:
    """Updates the model once at each of the learning `rates`, and gives the cross-entropy before each update.

    The loss also holds the layers' own penalties, and for fine-tuning `pull / 2 * |w - w0|^2` for each trainable
    weight, where `w0` is what it began as (L2-SP; Li, Grandvalet and Davoine 2018). With a `prior` C, the first
    weight's distance is `(w - w0)' inv(C) (w - w0)`, and its gradient is preconditioned by C.

    Tracing a graph takes longer than most trainings, so models of one configuration take turns in one graph. That
    needs layers that can be rebuilt from their configuration: without them, turn off `share_graph`.
    """
    if not len(rates):
        return []
    graph = _shared_graph(model, prior is not None) if share_graph else _Graph(model)
    losses, latest = [], list[Array]()
    graph.load(model, pulls, prior)
    for rate, batch in zip(rates.tolist(), batches, strict=False):
        losses.append(graph.update(*(np.asarray(part, np.float32) for part in (*batch, rate))))
        latest = [batch.inputs, *latest[: _MEASURED_EXAMPLES // len(batch.inputs) - 1]]
    _copy(graph.model.variables, model.variables)
    _measure_moments(model, latest)
    return [float(loss) for loss in losses]


_SEEDING = threading.RLock()
_THREAD = threading.local()


class _Graph:
    """A model and its optimizer, with one update traced."""

    def __init__(self, model: Model) -> None:
        self.model, self._optimizer = model, keras.optimizers.Adam()
        self._optimizer.build(model.trainable_variables)
        self._fresh = [variable.numpy() for variable in self._optimizer.variables]
        self._origins = [tf.Variable(weight.value, trainable=False) for weight in model.trainable_variables]
        self._pulls = tf.Variable(tf.zeros(len(self._origins)), trainable=False)
        self._prior: list[Any] = []
        self._traced: Any = None

    def load(self, model: Model, pulls: Sequence[float], prior: KernelPrior | None) -> None:
        self._prior = [tf.constant(part, tf.float32) for part in prior or ()]
        _copy(model.variables, self.model.variables)
        _copy(model.trainable_variables, self._origins)
        _copy(self._fresh, self._optimizer.variables)
        self._pulls.assign(pulls or [0.0] * len(self._origins))

    def update(self, inputs: Array, targets: Array, rate: Array) -> Any:
        if self._traced is None:
            specs = tf.TensorSpec((None, *inputs.shape[1:])), tf.TensorSpec((None, targets.shape[1])), tf.TensorSpec(())
            prior = [tf.TensorSpec((None, *part.shape[1:])) for part in self._prior]
            self._traced = tf.function(self._update, autograph=False).get_concrete_function(*specs, *prior)
        return self._traced(*map(tf.constant, (inputs, targets, rate)), *self._prior)

    def _update(self, inputs: Any, targets: Any, rate: Any, *prior: Any) -> Any:
        weights = self.model.trainable_variables
        with tf.GradientTape() as tape:
            loss = -tf.reduce_sum(targets * tf.nn.log_softmax(self.model(inputs, training=True)))
            total = tf.add_n([loss, *self.model.losses])
        slopes = tape.gradient(
            total, [weight.value for weight in weights], unconnected_gradients=tf.UnconnectedGradients.ZERO
        )
        if prior:
            covariances, shares = prior
            slopes[0] = tf.reduce_sum(covariances[:, None] @ slopes[0] * shares[:, None, None], axis=0)
        self._optimizer.learning_rate = rate
        pulled = zip(slopes, tf.unstack(self._pulls), weights, self._origins, strict=True)
        self._optimizer.apply([slope + pull * (weight - origin) for slope, pull, weight, origin in pulled], weights)
        return loss


def _shared_graph(model: Model, has_prior: bool) -> _Graph:
    graphs: OrderedDict[object, _Graph] = vars(_THREAD).setdefault("graphs", OrderedDict())
    layers = [_without_seeds(layer.get_config()) for layer in all_layers(model)]
    key = repr((has_prior, model.input_shape, layers))
    if key not in graphs:
        with seeded(0):
            graphs[key] = _Graph(keras.models.clone_model(model, recursive=True))
    graphs.move_to_end(key)
    if len(graphs) > _MOST_GRAPHS:
        graphs.popitem(last=False)
    return graphs[key]


def _without_seeds(config: Any) -> Any:
    if isinstance(config, dict):
        return {name: _without_seeds(value) for name, value in config.items() if name != "seed"}
    return config


def all_layers(model: Model) -> list[Any]:
    """Those of the models inside it too."""
    return [inner for layer in model.layers for inner in (all_layers(layer) if hasattr(layer, "layers") else [layer])]


def _copy(sources: Sequence[Any], variables: Sequence[Any]) -> None:
    for source, variable in zip(sources, variables, strict=True):
        variable.assign(source)


def _measure_moments(model: Model, inputs: Sequence[Array]) -> None:
    """A running mean lags far behind so short a training, and was taken under dropout. So both are set aside."""
    layers = all_layers(model)
    if not any(isinstance(layer, keras.layers.BatchNormalization) for layer in layers):
        return
    settings = {keras.layers.BatchNormalization: "momentum", keras.layers.Dropout: "rate"}
    kept = [
        (layer, name, getattr(layer, name))
        for layer in layers
        for kind, name in settings.items()
        if isinstance(layer, kind)
    ]
    for layer, name, _ in kept:
        setattr(layer, name, 0.0)
    model(np.concatenate(inputs).astype(np.float32), training=True)
    for layer, name, value in kept:
        setattr(layer, name, value)
