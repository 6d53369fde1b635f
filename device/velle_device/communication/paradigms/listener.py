"""A running model, as something that reads a stretch of signal that the device chose."""

import math
from collections import deque
from typing import Protocol

import numpy as np

from velle_shared.bundle import Bundle
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array
from velle_shared.decision.turns import REBOUND_S, Span, TurnReader
from velle_shared.decision.words import find_word
from velle_shared.pipeline import Pipeline, Step

IMAGERY_S, FLICKER_S = 4.0, 5.0
# The probability of any word: under the first a turn was silent, and under the second its reading counts for less.
_SPOKEN, _CLEARLY_SPOKEN = 0.4, 0.75
# Training fits a sharpness within its own sittings, and a new one is read less surely.
_MOST_SHARPNESS = 2.0
MEMORY_S = 6
"""How long after its stop a turn can still be read."""


class Listener(Protocol):
    """All that a paradigm knows of a model."""

    paradigm: str
    commands: tuple[str, ...]
    has_rest: bool
    reads_turns: bool
    """It has a whole-turn read-out. Without one, its windows vote."""
    checksum: int

    @property
    def turn_s(self) -> float: ...

    @property
    def after_s(self) -> float:
        """How long after a turn's stop it can be read."""

    def read(self, go_s: float, stop_s: float) -> Array | None:
        """Each command's log-odds, all zero for rest, or None if a fault hit the turn."""


class ModelListener:
    """A bundle and its signal path."""

    def __init__(self, bundle: Bundle, pipeline: Pipeline) -> None:
        self._bundle, self._pipeline, self._reader = bundle, pipeline, pipeline.find(TurnReader)
        self.paradigm, self.commands, self.has_rest = bundle.paradigm, bundle.task.commands, bool(bundle.task.rest)
        self.reads_turns, self.checksum = self._reader is not None, bundle.checksum
        self.after_s = REBOUND_S if self.reads_turns else 0.0
        self._votes: deque[tuple[float, bool, Array]] = deque()
        self._finds_words = self.paradigm == "mouthing" and self.has_rest
        self._late_s = 0.0

    @property
    def turn_s(self) -> float:
        if self.paradigm == "flicker":
            return FLICKER_S
        return IMAGERY_S if self._bundle.signal.needs_hz <= 30 else max(self._first_window_s + 2 * STEP_S, 2.0)

    @property
    def _first_window_s(self) -> float:
        return self._bundle.task.skip_s + (self._pipeline.window_steps + 1) * STEP_S

    def hear(self, t: float, step: Step) -> None:
        """A model that started late counts its own time."""
        self._late_s = t - step.t
        if not self.reads_turns and self.paradigm not in ("switch", "flicker"):
            self._votes.append((step.t, step.ready, step.probabilities))
            if len(self._votes) > (self.turn_s + MEMORY_S) * STEPS_PER_S:
                self._votes.popleft()

    def read(self, go_s: float, stop_s: float) -> Array | None:
        go_s, stop_s = go_s - self._late_s, stop_s - self._late_s
        if self.paradigm == "flicker":
            return self._read_look(stop_s - go_s)
        if self._reader:
            reading = self._reader.read(Span(go_s, stop_s))
            return reading.log_odds if reading.share == 1 else None
        first_s = go_s + self._first_window_s - STEP_S * self._finds_words
        inside = [vote for vote in self._votes if min(first_s, stop_s) <= vote[0] <= stop_s]
        if not inside or not all(ready for _, ready, _ in inside):
            return None
        probabilities = np.array([chances for *_, chances in inside])
        if not self._finds_words:
            return self._vote(int(np.log(probabilities + 1e-12).mean(axis=0).argmax()))
        log_odds, spoken = find_word(probabilities, len(self.commands))
        sharpness = min(self._bundle.gate.sharpness, _MOST_SHARPNESS) * min(spoken / _CLEARLY_SPOKEN, 1.0) ** 2
        return sharpness * log_odds * (spoken > _SPOKEN)

    def _read_look(self, seconds: float) -> Array | None:
        """A flicker's turn is read up to now. Its log-odds are against rest, or with no such class, their mean."""
        chances = self._pipeline.read_latest(round((seconds - self._bundle.task.skip_s) * STEPS_PER_S))
        if chances is None:
            return None
        logs = np.log(chances + 1e-12)
        return logs[:-1] - logs[-1] if self.has_rest else logs - logs.mean()

    def _vote(self, choice: int) -> Array:
        """By the model's held-out accuracy. Rest favours no command."""
        n_commands, scores = len(self.commands), self._bundle.scores
        n_right, n_trials = (scores.accuracy * scores.n_trials, scores.n_trials) if scores else (5.0, 8)
        # Laplace's rule: a few trials can't show that a model is never wrong.
        accuracy = max((n_right + 1) / (n_trials + 2), 1 / n_commands)
        return math.log(accuracy * (n_commands - 1) / (1 - accuracy)) * (np.arange(n_commands) == choice)
