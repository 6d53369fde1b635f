"""Runs a bundle's `.tflite` model: the one inference path of the device and of evaluation."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from velle_shared.bundle import Bundle, load_bundle
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.decision.turns import Span, TurnReader
from velle_shared.pipeline import Pipeline
from velle_shared.quality.watch import RAIL_UV

# Runtimes and processors round int8 arithmetic differently, by a few counts of a logit.
_SELF_TEST_TOLERANCE = 0.15
# A switch's input is a level or two, which at rest seldom change from step to step.
_MOST_REMEMBERED_INPUTS = 2
_SELF_TEST_TURN = Span(go_s=0.0, stop_s=2.0)


class Model:
    """Takes one input without its batch axis, and gives the softmax of the model's logits."""

    def __init__(self, tflite: bytes) -> None:
        try:
            self._interpreter = _interpreter(tflite)
            self._interpreter.allocate_tensors()
            (source,) = self._interpreter.get_input_details()
            (result,) = self._interpreter.get_output_details()
        except (ValueError, RuntimeError) as error:
            raise VelleError(f"The bundle's model does not load ({error}). Train a new one.") from error
        self._input = self._interpreter.tensor(source["index"])
        self._output = self._interpreter.tensor(result["index"])
        self._input_scale, zero = source["quantization"]
        self._output_scale = float(result["quantization"][0]) or 1.0
        if self._input_scale:
            # NumPy takes longer to convert a Python number than to apply it to so few values.
            limits = np.iinfo(source["dtype"])
            self._zero, self._lowest, self._highest = (np.array(float(n)) for n in (zero, limits.min, limits.max))
        self._last: tuple[list[float], Array] = [], np.empty(0)

    def __call__(self, features: Array) -> Array:
        if features.size > _MOST_REMEMBERED_INPUTS:
            return self._infer(features)
        if (levels := features.tolist()) != self._last[0]:
            self._last = levels, self._infer(features)
        return self._last[1].copy()

    def _infer(self, features: Array) -> Array:
        if self._input_scale:
            features = features * (1 / self._input_scale)
            features += self._zero
            np.rint(features, features)
            np.minimum(np.maximum(features, self._lowest, out=features), self._highest, out=features)
        self._input()[0] = features
        self._interpreter.invoke()
        # The output's zero point shifts every logit alike, so the softmax does not need it.
        counts = self._output().ravel().tolist()
        top, scale = max(counts), self._output_scale
        odds = [math.exp((count - top) * scale) for count in counts]
        total = sum(odds)
        return np.array([one / total for one in odds])


def _interpreter(tflite: bytes) -> Any:
    try:
        from ai_edge_litert import interpreter as runtime
    except ImportError:
        from tflite_runtime import interpreter as runtime
    # The built-in kernels print no banner, and give the same counts on x86-64 and ARM64.
    kernels = runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    return runtime.Interpreter(model_content=tflite, num_threads=1, experimental_op_resolver_type=kernels)


def open_pipeline(bundle: Bundle, source_rate_hz: float, rail_uv: float = RAIL_UV, carry_on: bool = True) -> Pipeline:
    """A fresh signal path for this bundle, for samples that come at the given rate."""
    predict_turn = Model(bundle.turn.model) if bundle.turn else None
    return Pipeline(bundle, source_rate_hz, Model(bundle.model), predict_turn, rail_uv, carry_on)


def load_tested(path: Path) -> Bundle:
    """Loads a bundle, and refuses it unless it passes its self-test on this machine."""
    bundle = load_bundle(path)
    run_self_test(bundle, str(path))
    return bundle


def self_test_answers(bundle: Bundle) -> tuple[Array, Array]:
    """The probabilities at each step of the self-test's signal, and for a turn in it where the bundle reads turns."""
    # The signal may hold a faulty electrode, and the first release, which stops at one, must give the same answers.
    pipeline = open_pipeline(bundle, bundle.self_test.rate_hz, carry_on=False)
    steps = np.array([step.probabilities for step in pipeline.push(bundle.self_test.samples_uv)])
    reader = pipeline.find(TurnReader)
    return steps, np.exp(reader.read(_SELF_TEST_TURN).log_odds) if reader else np.empty(0)


def run_self_test(bundle: Bundle, name: str) -> None:
    """Checks that this machine's signal path gives what the host's gave when it made the bundle."""
    try:
        found, found_turn = self_test_answers(bundle)
    except (VelleError, ValueError, RuntimeError, LookupError, ArithmeticError, MemoryError) as error:
        raise VelleError(f"{name} fails its self-test: {error}") from error
    expected, expected_turn = bundle.self_test.probabilities, bundle.turn.self_test if bundle.turn else np.empty(0)
    if not (
        found.shape == expected.shape == (len(found), len(bundle.task.classes))
        and np.allclose(found, expected, rtol=0, atol=_SELF_TEST_TOLERANCE)
        and found_turn.shape == expected_turn.shape == (len(bundle.task.commands) if bundle.turn else 0,)
        and np.allclose(found_turn, expected_turn, rtol=0, atol=_SELF_TEST_TOLERANCE)
    ):
        raise VelleError(
            f"{name} fails its self-test: it gives other answers here than where it was trained. "
            "Update Velle on both machines, and train it again."
        )
