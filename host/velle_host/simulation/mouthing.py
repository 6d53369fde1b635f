"""A simulated wearer who spells by mouthing, and goes by what the device says."""

import re

import numpy as np

from velle_device import Communicator
from velle_device.communication.spelling.keying import SPACE, SPEAK, UNDO
from velle_host.simulation.talking import Body, Message, TurnTaker, reaction_s

# With no turn for this long, the device must be resting.
_PATIENCE_S = 3.0
_WORD_S = 2.0


def in_keys(line: str) -> str:
    """What can be spelled of a message: its words in lower case, with their apostrophes."""
    return " ".join(re.findall(r"[a-z]+(?:'[a-z]+)?", line.lower().replace("\u2019", "'")))


class Mouther(TurnTaker):
    """They go on to the next letter unless told "Again", take a word that is guessed, and undo what is wrong."""

    def __init__(self, device: Communicator, body: Body, rng: np.random.Generator) -> None:
        super().__init__(device, body)
        self.keys: list[str] = []
        """All that they have mouthed."""
        self._rng, self._heard = rng, ""
        self._ahead = self._types = ""

    def _follow(self, messages: list[Message], goal: str) -> None:
        for message in messages:
            if message["type"] == "prompt":
                self._heard = message["text"]
            elif message["type"] == "turn":
                self._mouth(goal, message["go_s"])
        if self.t > self._free_s:
            self._heard = "Resting"
            self._mouth(goal, self.t + 0.5)

    def _mouth(self, goal: str, go_s: float) -> None:
        if self._heard.endswith("Again."):
            key = self.keys[-1]
        else:
            # Silence means that the device has kept the last key open.
            self._ahead = "" if self._heard else self._ahead + self._types
            key, self._types = self._next(goal)
        self.keys.append(key)
        # The recorded trials hold a usual reaction time already.
        go_s += reaction_s(self._rng) - 0.3
        self.body.plan(key, go_s, go_s + _WORD_S)
        self._heard, self._free_s = "", go_s + _WORD_S + _PATIENCE_S + 4 * (len(self.keys) > 1)

    def _next(self, goal: str) -> tuple[str, str]:
        """The key, and what it is meant to type."""
        typed = self.device.sentence.lower() + self._ahead
        if not f"{goal} ".startswith(typed):
            return UNDO, ""
        if typed.strip() == goal:
            return SPEAK, ""
        rest = goal[len(typed) :].partition(" ")[0]
        word = typed.rpartition(" ")[2] + rest
        if not rest or self._heard.lower().rpartition(" ")[2] == f"{word}?":
            return SPACE, f"{rest} "
        return (rest[1], rest[:2]) if rest[0] == "'" else (rest[0], rest[0])
