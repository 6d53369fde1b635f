"""TensorFlow and Keras, kept quiet, and the one conversion of a model to full-integer TFLite.

Decoders take `tf` and `keras` from here, so that their start-up messages never reach the user.
"""

import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from velle_shared.core.stage import Array

__all__ = ["UnconvertedError", "keras", "operators", "quantize", "tf"]

# Enough to find each tensor's range. A rarer, larger value saturates, which does no harm.
_MOST_SAMPLES = 256
_SILENCE = threading.RLock()


@contextmanager
def _quiet() -> Iterator[None]:
    """TensorFlow's C++ writes straight to the file descriptors, whatever its log level."""
    with _SILENCE, Path(os.devnull).open("w") as sink, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sys.stdout.flush()
        sys.stderr.flush()
        handlers = list(logging.root.handlers)
        saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in saved:
                os.dup2(sink.fileno(), descriptor)
            with redirect_stdout(sink), redirect_stderr(sink):
                yield
        finally:
            # Where logging is not set up, TensorFlow sets it up, with the sink for its stream.
            logging.root.handlers[:] = handlers
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# With oneDNN, sums come out in an order that depends on the processor, and a small LSTM can stall.
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
# The converter traces a TensorFlow graph, whichever backend the user's own keras.json names.
os.environ["KERAS_BACKEND"] = "tensorflow"
with _quiet():
    import keras
    import tensorflow as tf

    # The models are too small to gain from threads or a GPU, and one thread makes a seed repeatable.
    # TensorFlow refuses if the caller's own program has already started it.
    with suppress(RuntimeError):
        tf.config.set_visible_devices([], "GPU")
        tf.config.threading.set_intra_op_parallelism_threads(1)
        tf.config.threading.set_inter_op_parallelism_threads(1)
for _name in ("tensorflow", "absl"):
    logging.getLogger(_name).setLevel(logging.ERROR)
    logging.getLogger(_name).handlers.clear()


class UnconvertedError(RuntimeError):
    """Names the operators of a model that have no int8 form."""

    def __init__(self, operators: Iterable[str]) -> None:
        self.operators = sorted(set(operators))
        super().__init__(self.operators)

    def __str__(self) -> str:
        return f"TensorFlow could not convert {', '.join(self.operators)} to integers."


def operators(tflite: bytes) -> Iterator[tuple[str, list[schema.TensorT]]]:
    """The name of each operator of a model, with its inputs and then its outputs."""
    model = schema.ModelT.InitFromPackedBuf(tflite)
    names = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
    for graph in model.subgraphs:
        for operator in graph.operators or ():
            code = model.operatorCodes[operator.opcodeIndex]
            tensors = [graph.tensors[index] for index in (*operator.inputs, *operator.outputs) if index >= 0]
            yield names.get(max(code.builtinCode, code.deprecatedBuiltinCode), "an unknown operator"), tensors


def quantize(model: Callable[[Any], Any], samples: Array) -> bytes:
    """A full-integer `.tflite` of a TensorFlow function or a Keras model, for a batch of one.

    `samples` is a batch of typical inputs. An LSTM must be unrolled: a rolled one crashes the converter.
    """
    chosen = np.linspace(0, len(samples) - 1, min(len(samples), _MOST_SAMPLES)).astype(int)
    typical = samples[chosen].astype(np.float32)
    with _quiet():
        function = tf.function(lambda window: model(window), autograph=False)
        traced = function.get_concrete_function(tf.TensorSpec((1, *samples.shape[1:]), tf.float32))
        # Where an output goes unused, as an LSTM's first forget gate does, the MLIR quantizer now and then leaves that
        # operator in float, by the luck of memory addresses. The older one never does, but it knows fewer operators,
        # and leaves some constants in float without a word.
        with suppress(RuntimeError):
            if not _in_float(tflite := _convert(traced, typical, mlir=False)):
                return tflite
        tflite = _convert(traced, typical, mlir=True)
    if floats := _in_float(tflite):
        raise UnconvertedError(floats - {"QUANTIZE", "DEQUANTIZE"} or floats)
    return tflite


def _in_float(tflite: bytes) -> set[str]:
    return {name for name, used in operators(tflite) if any(one.type == schema.TensorType.FLOAT32 for one in used)}


def _convert(traced: Any, typical: Array, mlir: bool) -> bytes:
    # With no owner given, the converter freezes the graph in memory and skips a slow SavedModel.
    converter = tf.lite.TFLiteConverter.from_concrete_functions([traced])
    converter.experimental_new_quantizer = mlir
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    converter.representative_dataset = lambda: ([sample[None]] for sample in typical)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
    converter.inference_input_type = converter.inference_output_type = tf.int8
    # tflite-runtime 2.14 can't run a dense layer with a scale for each output.
    converter._experimental_disable_per_channel_quantization_for_dense_layers = True
    try:
        return bytes(converter.convert())
    except Exception as error:  # The converter's own class of error is not public.
        if lacking := re.findall(r"'tf\.(\w+)' op is neither a custom op nor a flex op", str(error)):
            raise UnconvertedError(lacking) from error
        raise
