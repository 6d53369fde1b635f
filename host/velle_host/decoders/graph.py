"""Ends a fit whose model is a TensorFlow function of a batch of inputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from velle_host.decoders.job import Fitted
from velle_shared.core.stage import Array, Stage


def fitted_graph(
    features: Stage,
    graph: Callable[[Any], Any],
    inputs: Array,
    losses: Sequence[float] = (),
    patterns: Mapping[str, Array] | None = None,
) -> Fitted:
    from velle_host.decoders.quantize import quantize, tf

    # A report replays every step through the float model, which is slow operation by operation.
    traced = tf.function(lambda batch: graph(batch), autograph=False)
    return Fitted(
        features=features,
        tflite=quantize(graph, inputs),
        float_logits=lambda batch: traced(tf.constant(batch, tf.float32)).numpy(),
        losses=losses,
        patterns=patterns or {},
    )
