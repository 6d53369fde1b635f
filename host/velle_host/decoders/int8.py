"""Writes a small convolutional network as full-integer TFLite, without loading TensorFlow.

It follows LiteRT's 8-bit quantization specification: a value is `scale * (count - zero_point)`. Activations take
their range from examples, kernels are symmetric, and a bias is int32 on the scale of input times kernel.
"""

from typing import Any, Literal, NamedTuple

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from velle_shared.core.stage import Array

# A range never shrinks below this, so that a dead layer or filter still has a scale, and its bias fits int32.
_LEAST_RANGE = 1e-3
# For each operator, the first version that takes int8, and its options.
_OPERATORS = {
    "AVERAGE_POOL_2D": (2, "Pool2DOptions"),
    "CONCATENATION": (2, "ConcatenationOptions"),
    "CONV_2D": (3, "Conv2DOptions"),
    "FULLY_CONNECTED": (4, "FullyConnectedOptions"),
    "MAX_POOL_2D": (2, "Pool2DOptions"),
    "RESHAPE": (1, "ReshapeOptions"),
}


class Tensor(NamedTuple):
    """An int8 activation of the model."""

    number: int
    shape: tuple[int, ...]
    scale: float
    zero_point: int


class Int8Model:
    """Each method adds a layer on `(1, 1, time, channels)`. `typical` holds what it gave in float, for its range."""

    def __init__(self, typical: Array) -> None:
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._buffers = [schema.BufferT()]
        self._names: list[str] = []
        self.input = self._activation((1, *typical.shape[1:]), *_quantization(typical))

    def reshape(self, x: Tensor, shape: tuple[int, ...]) -> Tensor:
        sizes = self._tensor((len(shape),), "INT32", counts=np.array(shape, "<i4"))
        return self._apply("RESHAPE", [x.number, sizes], self._activation(shape, x.scale, x.zero_point))

    def convolve(self, x: Tensor, kernel: Array, bias: Array, typical: Array) -> Tensor:
        """With ReLU and zeros beyond the ends. `kernel` is `(taps, channels, filters)`."""
        weights = self._weights(x, kernel.transpose(2, 0, 1)[:, None], bias, np.abs(kernel).max(axis=(0, 1)))
        result = self._activation((*x.shape[:3], len(bias)), *_quantization(typical))
        relu, same = schema.ActivationFunctionType.RELU, schema.Padding.SAME
        return self._apply("CONV_2D", weights, result, padding=same, strideW=1, strideH=1, fusedActivationFunction=relu)

    def pool(self, x: Tensor, kind: Literal["max", "mean"], size: int) -> Tensor:
        result = self._activation((1, 1, x.shape[2] // size, x.shape[3]), x.scale, x.zero_point)
        options = {"padding": schema.Padding.VALID, "strideW": size, "strideH": 1, "filterWidth": size}
        name = "MAX_POOL_2D" if kind == "max" else "AVERAGE_POOL_2D"
        return self._apply(name, [x.number], result, filterHeight=1, **options)

    def join(self, x: Tensor, y: Tensor) -> Tensor:
        """The channels of two tensors that share a scale."""
        result = self._activation((*x.shape[:3], x.shape[3] + y.shape[3]), x.scale, x.zero_point)
        return self._apply("CONCATENATION", [x.number, y.number], result, axis=3)

    def dense(self, x: Tensor, kernel: Array, bias: Array, typical: Array) -> Tensor:
        """Gives `(1, outputs)`. `kernel` is `(inputs, outputs)`."""
        # tflite-runtime 2.14 can't run a dense layer with a scale for each output.
        weights = self._weights(x, kernel.T, bias, np.abs(kernel).max().reshape(1))
        return self._apply("FULLY_CONNECTED", weights, self._activation((1, len(bias)), *_quantization(typical)))

    def write(self, output: Tensor) -> bytes:
        graph = schema.SubGraphT(self._tensors, [self.input.number], [output.number], self._operators)
        codes = []
        for name in self._names:
            code = getattr(schema.BuiltinOperator, name)
            codes.append(
                schema.OperatorCodeT(deprecatedBuiltinCode=code, builtinCode=code, version=_OPERATORS[name][0])
            )
        model = schema.ModelT(version=3, operatorCodes=codes, subgraphs=[graph], buffers=self._buffers)
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _weights(self, x: Tensor, kernel: Array, bias: Array, ranges: Array) -> list[int]:
        """An operator's three inputs. The kernel's first axis is its outputs."""
        scales = np.maximum(ranges.astype(float), _LEAST_RANGE) / 127
        kernel_counts = np.rint(kernel.T / scales).T.astype(np.int8)
        bias_counts = np.rint(bias / (x.scale * scales)).clip(-(2**30), 2**30).astype("<i4")
        return [
            x.number,
            self._tensor(kernel.shape, "INT8", scales.tolist(), counts=kernel_counts),
            self._tensor(bias.shape, "INT32", (x.scale * scales).tolist(), counts=bias_counts),
        ]

    def _activation(self, shape: tuple[int, ...], scale: float, zero_point: int) -> Tensor:
        return Tensor(self._tensor(shape, "INT8", [scale], zero_point), shape, scale, zero_point)

    def _tensor(
        self,
        shape: tuple[int, ...],
        kind: str,
        scales: list[float] | None = None,
        zero_point: int = 0,
        counts: Array | None = None,
    ) -> int:
        tensor = schema.TensorT(list(shape), getattr(schema.TensorType, kind), name=f"tensor{len(self._tensors)}")
        if scales:
            tensor.quantization = schema.QuantizationParametersT(scale=scales, zeroPoint=[zero_point] * len(scales))
        if counts is not None:
            tensor.buffer = len(self._buffers)
            self._buffers.append(schema.BufferT(np.frombuffer(counts.tobytes(), np.uint8)))
        self._tensors.append(tensor)
        return len(self._tensors) - 1

    def _apply(self, name: str, inputs: list[int], result: Tensor, **options: int) -> Tensor:
        if name not in self._names:
            self._names.append(name)
        operator, kind = schema.OperatorT(self._names.index(name), inputs, [result.number]), _OPERATORS[name][1]
        operator.builtinOptionsType = getattr(schema.BuiltinOptions, kind)
        operator.builtinOptions = getattr(schema, f"{kind}T")(**options)
        self._operators.append(operator)
        return result


def _quantization(typical: Array) -> tuple[float, int]:
    """The scale and zero point that span these values and zero."""
    low, high = min(float(typical.min()), 0.0), max(float(typical.max()), _LEAST_RANGE)
    scale = (high - low) / 255
    return scale, round(-128 - low / scale)
