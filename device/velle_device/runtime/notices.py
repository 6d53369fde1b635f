"""Tells the wearer aloud when the device can't hear them."""

from collections.abc import Callable

# A sneeze or a few lost packets pass without a word.
_PATIENCE_S = 6.0
_REPEAT_S = 300.0


class Notices:
    def __init__(self, announce: Callable[[str], None], reason: Callable[[], str]) -> None:
        self._announce, self._reason = announce, reason
        self._due_s = _PATIENCE_S
        self._complained = False

    def process(self, t: float, hearing: bool) -> None:
        if hearing:
            if self._complained:
                self._announce("I can hear you again.")
            self._due_s, self._complained = t + _PATIENCE_S, False
        elif t >= self._due_s:
            self._announce(f"I can't hear you. {self._reason()}")
            self._due_s, self._complained = t + _REPEAT_S, True
