"""The two Keras networks that read a time-frequency image, `(columns, rows, planes)`, and their training.

`tfr-cnn` is the mean of two, each with two convolutions along time and pooling over the window. Ten trials a word are
few, so images are shifted, stretched, rescaled, leaked across electrodes and mixed, for 400 updates and 20 a word, up
to 1,000. Rest is then raised where windows with no word don't clearly read as rest, since a band that shows nothing
would pull silence toward the words.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from velle_host.decoders.crops import Crops
from velle_host.decoders.networks.trainer import Batch, Model, annealed, balanced_batches, seeded, train_network
from velle_host.decoders.quantize import keras
from velle_shared.core.stage import Array

layers = keras.layers

_FILTERS, _TAPS = 48, 5
_BATCH, _MOST_MEASURED = 64, 256
# The share of a batch that holds no word, and of that, the share which is made of words that are not in the vocabulary.
_EMPTY, _STRANGE = 0.2, 0.3
_SMOOTHING = 0.1
# Of any word, in a usual window with none, at most.
_SILENCE_LOG_ODDS = -1.2
# How a word varies: in time, and as from one sitting to the next.
_MOST_SHIFT_COLUMNS, _MOST_STRETCH = 3, 0.2
_GAIN, _OFFSET, _LIFT, _NOISE, _LEAK = 0.25, 0.25, 0.2, 0.3, 0.4
_MIXUP = 0.4


def band_network(input_shape: tuple[int, ...], n_classes: int, name: str) -> Model:
    """Two convolutions along time, and a dense layer on the maximum and the mean of each filter over the window."""
    image = keras.Input(input_shape, name="rows")
    x = layers.Reshape((input_shape[0], input_shape[1] * input_shape[2]), name="columns")(image)
    x = layers.SpatialDropout1D(0.15, name="dropped_rows")(x)
    for number in (1, 2):
        x = layers.Conv1D(_FILTERS, _TAPS, padding="same", use_bias=False, name=f"convolution_{number}")(x)
        x = layers.ReLU(name=f"activation_{number}")(layers.BatchNormalization(name=f"normalization_{number}")(x))
        x = layers.AveragePooling1D(2, name="pairs")(x) if number == 1 else x
    pooled = [layers.MaxPooling1D(x.shape[1], name="maxima")(x), layers.AveragePooling1D(x.shape[1], name="means")(x)]
    x = layers.Flatten(name="pooled")(layers.Concatenate(name="both")(pooled))
    return keras.Model(image, layers.Dense(n_classes, name="head")(layers.Dropout(0.3, name="dropout")(x)), name=name)


def train_bands(
    crops: Crops, first_muscle_row: int, n_words: int, n_classes: int, n_updates: int, learning_rate: float, seed: int
) -> tuple[Model, list[float]]:
    """`tfr-cnn`: one small CNN reads the image's movement rows, another its muscle rows, and their logits are averaged.

    Each learns alone. One network on all rows leans on the movement, which is the easier to learn and the first to
    change between sessions. Also gives the mean of their losses at each update.
    """
    rng, n_rows = np.random.default_rng(seed), crops.inputs.shape[2]
    image, logits, losses = keras.Input(crops.inputs.shape[1:], name="image"), [], []
    for name, first, end in (("movement", 0, first_muscle_row), ("muscle", first_muscle_row, n_rows)):
        rows = Crops(crops.inputs[:, :, first:end], crops.labels, crops.trials)
        with seeded(int(rng.integers(2**31))):
            band = band_network(rows.inputs.shape[1:], n_classes, name)
        batches = _word_batches(rows, n_words, n_classes, rng)
        losses.append(train_network(band, batches, annealed(learning_rate, n_updates)))
        logits.append(band(layers.Cropping2D(((0, 0), (first, n_rows - end)), name=f"{name}_rows")(image)))
    model = keras.Model(image, layers.Average(name="logits")(logits), name="tfr_cnn")
    if n_classes > n_words:
        _raise_rest(model, crops, n_words)
    return model, np.mean(losses, axis=0).tolist()


def _raise_rest(model: Model, crops: Crops, n_words: int) -> None:
    """A band that shows nothing pulls silence toward the words. This raises rest, by no more than silence needs."""
    middles = []
    for images in (crops.inputs[crops.labels < n_words], crops.inputs[crops.labels == n_words]):
        logits = model(images[:: 1 + len(images) // _MOST_MEASURED]).numpy()
        middles.append(np.median(logsumexp(logits[:, :n_words], axis=1) - logits[:, n_words]))
    lift = max(0.0, min(np.mean(middles), middles[1] - _SILENCE_LOG_ODDS)) * np.eye(n_words + 1)[-1]
    for name in ("movement", "muscle"):
        model.get_layer(name).get_layer("head").bias.assign_add(lift.astype(np.float32))


def _word_batches(crops: Crops, n_words: int, n_classes: int, rng: np.random.Generator) -> Iterator[Batch]:
    """A window with no word is rest, or where there is no such class, is to favour no word."""
    counts, targets = np.bincount(crops.labels), np.eye(n_words + 1, n_classes)
    targets[n_words] = targets[n_words] if n_classes > n_words else 1 / n_words
    targets = (1 - _SMOOTHING) * targets + _SMOOTHING / n_classes
    shares = np.append(np.full(n_words, (1 - _EMPTY) / n_words), _EMPTY)[crops.labels] / counts[crops.labels]
    words = np.flatnonzero(crops.labels < n_words)
    while True:
        chosen = rng.choice(len(shares), _BATCH, p=shares / shares.sum())
        images, labels = crops.inputs[chosen], crops.labels[chosen]
        if n_classes > n_words:
            strange = (labels == n_words) & (rng.random(_BATCH) < _STRANGE)
            images[strange] = _scrambled(crops.inputs[rng.choice(words, strange.sum())], rng)
        images, mixed = _varied(images, rng), rng.beta(_MIXUP, _MIXUP, (_BATCH, 1)).astype(np.float32)
        yield Batch(
            mixed[..., None, None] * images + (1 - mixed[..., None, None]) * images[::-1],
            (mixed * targets[labels] + (1 - mixed) * targets[labels[::-1]]) / _BATCH,
        )


def _scrambled(images: Array, rng: np.random.Generator) -> Array:
    """Backwards, and on the wrong electrodes: a movement that is as strong as a word, and is none."""
    return np.roll(images[:, ::-1], rng.integers(1, max(images.shape[3], 2)), axis=3)


def _varied(images: Array, rng: np.random.Generator) -> Array:
    """The same words sooner or later, faster or slower, and with the electrodes sitting a little differently."""

    def normal(*shape: int) -> Array:
        return rng.standard_normal((n_images, *shape), np.float32)

    n_images, n_columns, n_rows, n_planes = images.shape
    middle = (n_columns - 1) / 2
    speeds = 1 + rng.uniform(-_MOST_STRETCH, _MOST_STRETCH, (n_images, 1))
    shifts = rng.uniform(-_MOST_SHIFT_COLUMNS, _MOST_SHIFT_COLUMNS, (n_images, 1))
    columns = np.rint((np.arange(n_columns) - middle) * speeds + middle + shifts).astype(int) % n_columns
    images = images[np.arange(n_images)[:, None], columns] * np.exp(_GAIN * normal(1, 1, n_planes))
    images += _OFFSET * normal(1, n_rows, n_planes) + _NOISE * normal(n_columns, n_rows, n_planes)
    # The floor sinks in a long rest, and all of the image rises with it.
    images += _LIFT * normal(1, n_rows, 1)
    leaks = np.eye(n_planes, dtype=np.float32) + _LEAK / n_planes**0.5 * normal(n_planes, n_planes)
    return (images.reshape(n_images, -1, n_planes) @ leaks).reshape(images.shape)


def six_blocks(input_shape: tuple[int, ...], n_classes: int, l2: float) -> Model:
    """`tfr-cnn-deep`. Each block is a 3x3 convolution, batch norm, ReLU and 2x2 max-pooling."""
    decay = {"kernel_regularizer": keras.regularizers.L2(l2 / 2)}
    stack = [keras.Input(input_shape, name="image")]
    for number, n_filters in enumerate((8, 16, 32, 64, 128, 256), 1):
        # ReLU and the maximum commute, and this order gives ReLU a quarter of the cells.
        stack += [
            layers.Conv2D(n_filters, 3, padding="same", use_bias=False, name=f"convolution_{number}", **decay),
            layers.BatchNormalization(name=f"normalization_{number}"),
            layers.MaxPooling2D(2, padding="same", name=f"pooling_{number}"),
            layers.ReLU(name=f"activation_{number}"),
        ]
    stack += [layers.Flatten(name="cells"), layers.Dense(n_classes, name="head", **decay)]
    return keras.Sequential(stack, name="tfr_cnn_deep")


def train_six_blocks(
    crops: Crops, l2: float, n_classes: int, n_updates: int, learning_rate: float, seed: int
) -> tuple[Model, list[float]]:
    """The trained network and its losses, from balanced batches at a constant learning rate."""
    with seeded(seed):
        model = six_blocks(crops.inputs.shape[1:], n_classes, l2)
    batches = balanced_batches(crops, n_classes, np.random.default_rng(seed))
    return model, train_network(model, batches, np.full(n_updates, learning_rate))
