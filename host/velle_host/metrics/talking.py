"""What a wearer can expect of talking by turns: the device's own conversation, answered with their scored trials."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np
from msgspec import Struct

from velle_device.communication.conversation import Conversation, Senses
from velle_device.communication.conversation.question import QUESTION_S
from velle_device.communication.messages import Answer, Spoken, Turn
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.paradigms.listener import IMAGERY_S
from velle_device.communication.paradigms.paradigm import Coin, Context, Gesture
from velle_device.communication.presenter import Presenter
from velle_device.communication.selection.menu import board_phrases
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.voice import Silence
from velle_host.metrics.replay import Trace
from velle_shared.bundle import Task
from velle_shared.core.stage import STEP_S, Array
from velle_shared.decision.turns import REBOUND_S

PHRASE_S = 480.0
_N_QUESTIONS, _N_PHRASES = 100, 30
# About how long a wearer takes to draw a resting device's attention.
_STIR_S = 15.0
_FEWEST_TRIALS = 4


class Expectation(Struct, frozen=True):
    """Of tries at one thing, the shares that end right and wrong. The others end in silence."""

    right: float
    wrong: float
    median_s: float | None
    """Of those that end right."""


class Talking(Struct, frozen=True):
    """What a wearer can expect of questions and of phrases."""

    answers: Expectation
    phrases: Expectation
    """From a resting device, on the default board, within eight minutes."""

    def sentences(self) -> list[str]:
        return [
            "By turns, simulated from these trials with a wearer who never tires or mishears:",
            f"A yes-or-no question: {_in_words(self.answers)}",
            f"A phrase, given {PHRASE_S / 60:g} minutes: {_in_words(self.phrases)}",
        ]


def _in_words(expected: Expectation) -> str:
    took = f" A right one takes about {expected.median_s:.0f} s." if expected.median_s else ""
    return f"{expected.right:.0%} right, {expected.wrong:.0%} wrong, and otherwise nothing is said.{took}"


def expect_talking(traces: Sequence[Trace], task: Task) -> Talking | None:
    """None without a whole-turn read-out, or with too few trials of a command to draw on."""
    readings = {
        command: [turn.log_odds for trace in traces for trial, turn in trace.turns.items() if trial.label == label]
        for label, command in enumerate(task.commands)
    }
    if min(map(len, readings.values())) < _FEWEST_TRIALS:
        return None
    return simulate(readings, _N_QUESTIONS, _N_PHRASES)


def simulate(readings: dict[str, list[Array]], n_questions: int, n_phrases: int) -> Talking:
    """Each try starts with a new device, and each turn draws one of the wanted command's readings."""
    rng, board = np.random.default_rng(0), read_page_set(DAILY_NEEDS)
    phrases, answered, said = board_phrases(board), [], []
    for number in range(n_questions):
        wearer = _Wearer(readings, ("yes", "no")[number % 2], rng)
        wearer.conversation.ask()
        answered.append(wearer.attempt(QUESTION_S + 2))
    for goal in rng.choice(phrases, n_phrases):
        wearer = _Wearer(readings, str(goal), rng)
        wearer.conversation.configure(SpeechSettings(), board)
        said.append(wearer.attempt(PHRASE_S))
    return Talking(_tally(answered), _tally(said))


def _tally(attempts: Sequence[tuple[bool | None, float]]) -> Expectation:
    right_s, n_tries = [seconds for right, seconds in attempts if right], max(len(attempts), 1)
    n_wrong = sum(right is False for right, _ in attempts)
    return Expectation(len(right_s) / n_tries, n_wrong / n_tries, median(right_s) if right_s else None)


class _Wearer:
    """Stands where the model does, and follows each turn toward one goal."""

    paradigm, has_rest, reads_turns, checksum = "imagery", True, True, 0
    turn_s, after_s = IMAGERY_S, REBOUND_S

    def __init__(self, readings: dict[str, list[Array]], goal: str, rng: np.random.Generator) -> None:
        self.commands, self._readings, self._goal, self._rng = tuple(readings), readings, goal, rng
        self._meant = self.commands[0]
        self._result: Answer | Spoken | None = None
        context = Context(Presenter(Silence(), self._hear), Path(os.devnull), coin=Coin(int(rng.integers(2**32))))
        self.conversation = Conversation(context)
        self.conversation.use([self])

    def vote(self, choice: int) -> Array:
        return np.zeros(len(self.commands))

    def read(self, go_s: float, stop_s: float) -> Array:
        own = self._readings[self._meant]
        return own[self._rng.integers(len(own))]

    def attempt(self, limit_s: float) -> tuple[bool | None, float]:
        """Whether what was said was right, or None if nothing was; and the seconds that it took."""
        conversation, presenter, t = self.conversation, self.conversation.presenter, 0.0
        while self._result is None and t < limit_s:
            if conversation.slot is None:
                conversation.tick(t := t + _STIR_S, Senses())
                conversation.hear([Gesture(t, self.commands[0])])
            # Nothing happens between these times.
            due_s = (
                min(presenter.next_stimulus_s, presenter.turn.stop_s + self.after_s)
                if presenter.turn
                else presenter.free_s
            )
            conversation.tick(t := max(t + STEP_S, math.ceil(due_s / STEP_S) * STEP_S), Senses())
        if self._result is None or self._result.text is None or self._result.t > limit_s:
            return None, limit_s
        return self._result.text == self._goal, self._result.t

    def _hear(self, message: Struct) -> None:
        if isinstance(message, Turn):
            held = (side for side, texts in message.options.items() if self._goal in texts or "wake" in texts)
            self._meant = next(held, self._meant)
        elif isinstance(message, Answer | Spoken):
            self._result = message
