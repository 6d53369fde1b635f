"""One turn at a time: its prompt, its two tones, and what the model made of it."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from velle_device.communication.messages import Prompt
from velle_device.communication.scanning.scan import speaking_s
from velle_device.communication.turns.messages import SideView, Turn, TurnView
from velle_device.voice.sound import Tone
from velle_shared.bundle import Bundle
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array
from velle_shared.decision.turns import REBOUND_S, Span
from velle_shared.features import make_features
from velle_shared.pipeline import Pipeline, Step

IMAGERY_S = 4.0
_LEAST_NOTICE_S = 1.0
_BREATH_S = 0.2


class Speaker(Protocol):
    """What a dialogue needs of `Voice`."""

    def say(self, text: str) -> str | None: ...

    def prompt(self, text: str) -> None: ...

    def tone(self, kind: Tone) -> str | None: ...

    def later(self, work: Callable[[], None]) -> None: ...


class Listener(Protocol):
    """A model, as something that reads turns."""

    commands: tuple[str, ...]
    turn_s: float
    after_s: float
    """How long after a turn's stop it can be read."""

    def read(self, go_s: float, stop_s: float) -> Array | None:
        """Each command's log-odds, or None if a fault hit the turn."""

    def seed(self) -> int:
        """A number from the latest samples, so that the coin differs from day to day, and a replay is exact."""


class ModelListener:
    """Reads turns with a bundle's whole-turn read-out, or where it has none, by a vote of its windows."""

    def __init__(self, bundle: Bundle, pipeline: Pipeline) -> None:
        self.bundle, self.commands = bundle, bundle.task.commands
        self._reader = pipeline.turns
        self._first_window_s = (
            bundle.task.skip_s + (make_features(bundle.features, bundle.layout).window_steps + 1) * STEP_S
        )
        self.turn_s = IMAGERY_S if bundle.signal.needs_hz <= 30 else max(self._first_window_s + 2 * STEP_S, 2.0)
        self.after_s = REBOUND_S if self._reader else 0.0
        self._steps: deque[Step] = deque(maxlen=0 if self._reader else math.ceil(self.turn_s + 1) * STEPS_PER_S)
        self._late_s = 0.0
        self._latest_uv: Array = np.zeros(0)

    def hear(self, t: float, step_uv: Array, step: Step) -> None:
        """A model that started late counts its own time."""
        self._late_s, self._latest_uv = t - step.t, step_uv
        self._steps.append(step)

    def seed(self) -> int:
        return zlib.crc32(np.nan_to_num(self._latest_uv).astype("<f4").tobytes())

    def read(self, go_s: float, stop_s: float) -> Array | None:
        go_s, stop_s = go_s - self._late_s, stop_s - self._late_s
        if self._reader:
            reading = self._reader.read(Span(go_s, stop_s))
            return reading.log_odds if reading.share == 1 else None
        inside = [step for step in self._steps if min(go_s + self._first_window_s, stop_s) <= step.t <= stop_s]
        if not inside or not all(step.ready for step in inside):
            return None
        logs = np.log([step.probabilities + 1e-12 for step in inside]).mean(axis=0)
        return self.vote(int(logs.argmax()))

    def vote(self, choice: int) -> Array:
        """The log-odds that one choice is worth, by the model's held-out accuracy. Rest favours no command."""
        n_commands, scores = len(self.commands), self.bundle.scores
        n_right, n_trials = (scores.accuracy * scores.n_trials, scores.n_trials) if scores else (5.0, 8)
        # Laplace's rule: a few trials can't show that a model is never wrong.
        accuracy = max((n_right + 1) / (n_trials + 2), 1 / n_commands)
        return math.log(accuracy * (n_commands - 1) / (1 - accuracy)) * (np.arange(n_commands) == choice)


class Pacer:
    """Announces a turn, sounds its tones, and reads it. A turn starts only when all that was being said has ended."""

    def __init__(self, listener: Listener, voice: Speaker, emit: Callable[[Struct], None], aloud: bool) -> None:
        self.listener, self._voice, self._emit, self._aloud = listener, voice, emit, aloud
        self.turn: Turn | None = None
        self._sides: tuple[SideView, ...] = ()
        self._tones: list[tuple[float, Tone]] = []
        self.quiet_s = 0.0
        """When what is being said will have ended."""

    @property
    def due_s(self) -> float:
        """When there is next something to do."""
        if self.turn is None:
            return self.quiet_s
        return self._tones[0][0] if self._tones else self.turn.stop_s + self.listener.after_s

    def prompt(self, t: float, text: str) -> None:
        self._emit(Prompt(t, text))
        if self._aloud:
            self._voice.prompt(text)
            self.quiet_s = max(self.quiet_s, t) + speaking_s(text, quick=True) + _BREATH_S

    def wait_for(self, t: float, phrase: str) -> None:
        self.quiet_s = max(self.quiet_s, t) + speaking_s(phrase, quick=False) + _BREATH_S

    def start(
        self, t: float, options: Mapping[str, tuple[str, ...]], sides: tuple[SideView, ...], hint: Tone | None = None
    ) -> None:
        """With a `hint`, the turn is a soft one, in which that tone takes the place of words."""
        go_s = math.ceil(max(t + _LEAST_NOTICE_S, self.quiet_s) / STEP_S - 1e-6) * STEP_S
        every = {command: options.get(command, ()) for command in self.listener.commands}
        self.turn, self._sides = Turn(t, go_s, go_s + self.listener.turn_s, every), sides
        self._tones = [(go_s, "soft_go" if hint else "go"), (self.turn.stop_s, "soft_stop" if hint else "stop")]
        self._emit(self.turn)
        if hint:
            self._voice.tone(hint)

    def advance(self, t: float, listening: bool) -> tuple[Turn, Array] | None:
        """The turn and its log-odds, once it has ended. One that a fault or a pause hit is dropped."""
        turn = self.turn
        if turn is None:
            return None
        if t > self.due_s + 1 or not listening:
            self.drop()
        elif t >= self.due_s and self._tones:
            self._voice.tone(self._tones.pop(0)[1])
        if self.turn is None or self._tones or t < self.due_s:
            return None
        self.turn = None
        log_odds = self.listener.read(turn.go_s, turn.stop_s)
        return None if log_odds is None else (turn, log_odds)

    def drop(self) -> None:
        """A wearer who was told to start is told to stop."""
        if self.turn and len(self._tones) == 1:
            self._voice.tone(self._tones[0][1])
        self.turn, self._tones = None, []

    def shown(self, view: TurnView) -> TurnView:
        turn = self.turn
        return replace(view, sides=self._sides, go_s=turn.go_s, stop_s=turn.stop_s) if turn else view
