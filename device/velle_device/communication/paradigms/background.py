"""How often a signal gives commands that nobody asked for, and so how much one of its commands is worth."""

import math

# A try that comes to nothing may have been the wearer's own slip. A command while they were told to wait was not.
DROPPED, UNINVITED = 0.5, 1.0
_FORGIVEN = 0.6
_MEMORY_S = 360.0
# The worth falls as the cube of the strays, so the chances of all the tries in a spasm add up to little. It has a
# floor, for the wearer must still get through.
_MOST_STRAYS = 9.6
_TROUBLED, _RECOVERED = 1 / 30, 1 / 3


class Background:
    """A fading count of stray commands."""

    def __init__(self) -> None:
        self._strays, self._counted_s = 0.0, 0.0
        self._troubled = False

    def add(self, t: float, weight: float) -> None:
        self._strays, self._counted_s = min(self._count(t) + weight, _MOST_STRAYS), t

    def credit(self, t: float) -> float:
        """The share of a calm wearer's odds that a command earns now, from 1 down to a thousandth."""
        return max(1.0, 1 + self._count(t) - _FORGIVEN) ** -3

    def is_troubled(self, t: float) -> bool:
        if self._strays:
            self._troubled = self.credit(t) < (_RECOVERED if self._troubled else _TROUBLED)
        return self._troubled

    def _count(self, t: float) -> float:
        return self._strays * math.exp((self._counted_s - t) / _MEMORY_S)
