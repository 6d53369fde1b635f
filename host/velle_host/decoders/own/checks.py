"""What a network must be, to learn from Velle's trainer and to run in int8 on the device."""

import hashlib
import re
import zipfile
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from velle_device.core.model import Model as DeviceModel
from velle_host.decoders.job import Fitted
from velle_host.decoders.networks.trainer import Model
from velle_host.decoders.quantize import UnconvertedError, keras, operators, tf
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.features.waveform import LIMIT

# A weight takes four bytes in the Keras file and one in int8, and the rest of a bundle needs room too.
_MOST_WEIGHTS = MOST_BYTES // 6
_LOOPS = ("While", "StatelessWhile")
# Their int8 kernels stop at a divisor that rounds to zero, or at a negative number, as some live signal would give.
_DIVISIONS = ("DIV", "FLOOR_DIV", "FLOOR_MOD")
_POSITIVE_ONLY = ("LOG", "RSQRT", "SQRT")
_INSTEAD = {
    "ELU": " In place of ELU, use selu, gelu or relu.",
    "SQUARE": " In place of a square, use keras.ops.abs, and of a layer or group normalization, BatchNormalization.",
}


def typical_windows(input_shape: tuple[int, ...], n_windows: int = 8) -> Array:
    """The cleaned window is whitened, so white noise has its range."""
    return np.random.default_rng(0).standard_normal((n_windows, *input_shape)).astype(np.float32)


def check_model(label: str, model: Any, input_shape: tuple[int, ...], n_classes: int) -> None:
    """Also makes the weights of a model that waits for its first input."""
    if not isinstance(model, keras.Model):
        found = "None" if model is None else f"a {type(model).__name__}"
        raise VelleError(f"{label} returned {found}. It must return a keras.Model.")
    shapes = [tuple(one.shape) for one in getattr(model, "inputs", None) or ()]
    wanted = (None, *input_shape)
    if shapes and not (len(shapes) == 1 and _fits(shapes[0], wanted)):
        raise VelleError(
            f"{label} takes {' and '.join(map(str, shapes))}, and the windows are {wanted}: batch, time and channels. "
            "Begin it with keras.Input(input_shape)."
        )
    windows = typical_windows(input_shape)
    logits = model(tf.constant(windows))
    if not tf.is_tensor(logits) or tuple(logits.shape) != (len(windows), n_classes):
        found = f"the shape {tuple(logits.shape)}" if tf.is_tensor(logits) else f"a {type(logits).__name__}"
        raise VelleError(
            f"{label} gives {found} for {len(windows)} windows, and must give {(len(windows), n_classes)}: a logit for "
            "each class, rest included. End it with Flatten or pooling, and then Dense(n_classes)."
        )
    if _gives_probabilities(model, np.asarray(logits, np.float32)):
        raise VelleError(
            f"{label} gives probabilities, and must give logits. Take the softmax or sigmoid off its last layer."
        )
    if not model.trainable_variables:
        raise VelleError(f"{label} has no trainable weights, so it can't learn. Give it a layer such as Dense.")
    if model.count_params() > _MOST_WEIGHTS:
        raise VelleError(
            f"{label} has {model.count_params():,} weights, and a bundle holds {_MOST_WEIGHTS:,}. Make it smaller."
        )


def _fits(shape: tuple[int | None, ...], wanted: tuple[int | None, ...]) -> bool:
    return len(shape) == len(wanted) and all(size in (None, other) for size, other in zip(shape, wanted, strict=True))


def _gives_probabilities(model: Model, outputs: Array) -> bool:
    last = getattr(model.layers[-1], "activation", None) if model.layers else None
    return last is keras.activations.sigmoid or bool((outputs >= 0).all() and np.allclose(outputs.sum(1), 1, atol=1e-3))


def check_fresh(label: str, first: Model, second: Model) -> None:
    """Refuses a function whose two models share weights."""
    if set(map(id, first.trainable_variables)) & set(map(id, second.trainable_variables)):
        raise VelleError(
            f"{label} returns the same weights each time, so every fold would have learned its own test trials. "
            "Make the model and its layers inside the function."
        )


def check_learns(label: str, model: Model, input_shape: tuple[int, ...]) -> None:
    """Refuses a model whose gradient is NaN, or reaches none of its weights."""
    with tf.GradientTape() as tape:
        logits = model(tf.constant(typical_windows(input_shape)), training=True)
        loss = tf.add_n([-tf.reduce_mean(tf.nn.log_softmax(logits)[:, 0]), *model.losses])
    slopes = [tf.convert_to_tensor(one) for one in tape.gradient(loss, model.trainable_variables) if one is not None]
    if not all(np.isfinite(part).all() for part in (loss, *slopes)):
        raise VelleError(
            f"{label} has a loss or a gradient of NaN before any training. Guard any logarithm, root or division in it."
        )
    if not slopes:
        raise VelleError(f"{label} can't learn, for no gradient reaches its weights. Use layers that have one.")


def trace(model: Model, input_shape: tuple[int, ...], training: bool) -> Any:
    """The graph as the trainer traces it, or as the converter does."""
    function = tf.function(lambda batch: (model(batch, training=training), model.losses), autograph=False)
    return function.get_concrete_function(tf.TensorSpec((None if training else 1, *input_shape))).graph.as_graph_def()


def check_unrolled(label: str, graph: Any) -> None:
    """The graph shows a loop wherever its layer lies. The converter would end the whole process on one."""
    for node in _nodes(graph):
        if node.op in _LOOPS:
            layer = re.sub(r"_\d+(?=/|$)", "", node.name).removesuffix("/while")
            raise VelleError(
                f"{label} has a loop ({layer}), which int8 TFLite can't run. Give every LSTM, GRU and RNN unroll=True."
            )


def _nodes(graph: Any) -> Iterator[Any]:
    yield from graph.node
    for function in graph.library.function:
        yield from function.node_def


def digest_model(model: Model, graph: Any) -> str:
    """Of its operations and first weights, and not its layers' names, which Keras numbers on through a process."""
    digest, places = hashlib.sha256(), dict[str, int]()
    for node in _nodes(graph):
        places[node.name] = len(places)
        inputs = [(places.get(name), port) for name, _, port in (one.lstrip("^").partition(":") for one in node.input)]
        named = sorted(name for name in node.attr if not name.startswith("_"))
        settings = [node.attr[name].SerializeToString(deterministic=True) for name in named]
        digest.update(repr((node.op, inputs, settings)).encode())
    for variable in model.variables:
        digest.update(repr((variable.trainable, variable.constraint and vars(variable.constraint))).encode())
        digest.update(variable.numpy().tobytes())
    return digest.hexdigest()


def unconverted(label: str, error: UnconvertedError) -> VelleError:
    """The error that names the operators that TFLite lacks, with what to use where that is known."""
    hints = "".join(hint for name, hint in _INSTEAD.items() if name in error.operators)
    return VelleError(
        f"{label} needs {', '.join(error.operators)}, which TensorFlow can't convert to int8 TFLite."
        + (hints or " Replace the layers that use it.")
    )


def check_stored(label: str, fitted: Fitted, input_shape: tuple[int, ...]) -> None:
    """Runs the int8 model on the device's interpreter, on usual windows and on the extremes."""
    with zipfile.ZipFile(BytesIO(fitted.keras_file)) as archive:
        if b'"__lambda__"' in archive.read("config.json"):
            raise VelleError(
                f"{label} has a Python lambda, which Keras would store as code, and a bundle holds no code. "
                "Apply keras.ops to the tensors directly, or write a Layer."
            )
    for name, tensors in operators(fitted.tflite):
        if name in _DIVISIONS or (name in _POSITIVE_ONLY and _can_be_negative(tensors[0])):
            raise VelleError(
                f"{label} needs {name}, which in int8 fails on some inputs and would stop the device. "
                "Replace the layers that use it."
            )
    try:
        model = DeviceModel(fitted.tflite)
        for window in (*typical_windows(input_shape), *(np.full(input_shape, one) for one in (0.0, LIMIT, -LIMIT))):
            model(window)
    except (VelleError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error.__cause__ or error).split())
        raise VelleError(
            f"{label} does not run on the device's interpreter. Replace the layer at fault: {reason}"
        ) from error


def _can_be_negative(tensor: schema.TensorT) -> bool:
    zeros = tensor.quantization and tensor.quantization.zeroPoint
    return zeros is None or max(zeros) > np.iinfo(np.int8).min
