"""The one signal path, which training, evaluation and the device all run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec import Struct

from velle_shared.bundle import Bundle
from velle_shared.errors import VelleError
from velle_shared.features import make_features
from velle_shared.frontend import Frame, FrontEnd
from velle_shared.gate import Gate
from velle_shared.stage import STEP_S, Array
from velle_shared.whole_turn import TurnReader

Predict = Callable[[Array], Array]
"""From one model input to the probability of each command, and then of rest where it is a class."""

MOST_RATE_HZ = 20_000


class Command(Struct, frozen=True, tag="command"):
    t: float
    """Seconds of signal."""
    label: str
    confidence: float


class Step(NamedTuple):
    """All that the path made of 125 ms of signal ending at `t` seconds."""

    t: float
    frame: Frame
    probabilities: Array
    ready: bool
    """The model's whole window was trusted, so the gate was open."""
    evidence: Array
    command: Command | None


class Pipeline:
    """quality watch -> resample and filter -> cleaner -> align and features -> model -> gate, and turns"""

    def __init__(
        self, bundle: Bundle, source_rate_hz: float, predict: Predict, predict_turn: Predict | None = None
    ) -> None:
        check_rate(source_rate_hz, bundle.signal.needs_hz, "The signal")
        self._commands = bundle.task.commands
        self._front_end = FrontEnd(bundle.layout, bundle.filter_sections, bundle.cleaner, source_rate_hz)
        self._features = make_features(bundle.features, bundle.layout)
        self._predict = predict
        self.gate = Gate(bundle.gate)
        self.turns: TurnReader | None = None
        if bundle.turn and predict_turn:
            self.turns = TurnReader(bundle.turn.features, bundle.layout, predict_turn)
        self._n_steps = 0
        self._trusted_steps = 0

    def push(self, samples_uv: Array) -> Iterator[Step]:
        """Takes the bundle's electrodes, `(channels, samples)` with NaN for lost samples, in blocks of any size."""
        return map(self._decide, self._front_end.push(samples_uv))

    def _decide(self, frame: Frame) -> Step:
        self._n_steps += 1
        t = self._n_steps * STEP_S
        self._trusted_steps = self._trusted_steps + 1 if frame.trusted else 0
        ready = self._trusted_steps >= self._features.window_steps
        if self.turns:
            self.turns.add(frame.cleaned_uv, frame.trusted)
        adapt = frame.trusted and not self.gate.holding
        probabilities = self._predict(self._features.process(frame.cleaned_uv, adapt))
        command = None
        if not ready:
            self.gate.shut()
        elif (fired := self.gate.process(probabilities)) is not None:
            command = Command(t, self._commands[fired], round(self.gate.confidence, 3))
        return Step(t, frame, probabilities, ready, self.gate.evidence, command)


def check_rate(rate_hz: float, needs_hz: float, what: str) -> None:
    """Refuses a source that can't carry the frequencies, up to `needs_hz`, that a model reads."""
    if not 2 * needs_hz <= rate_hz <= MOST_RATE_HZ:
        raise VelleError(
            f"{what} is sampled at {rate_hz:g} Hz, and this model reads up to {needs_hz:g} Hz. "
            f"Use a board or recording between {2 * needs_hz:g} and {MOST_RATE_HZ} Hz."
        )
