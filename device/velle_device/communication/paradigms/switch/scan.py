"""Moves a highlight through a list of choices, by seconds of signal alone, at a pace that can follow the wearer.

That pace moves toward the wearer's mean reaction time plus three standard deviations, less half of `lag_s`.
"""

from collections import deque
from collections.abc import Sequence
from statistics import fmean, stdev

from velle_device.communication.presenter import speaking_s
from velle_device.voice.settings import FASTEST_PACE_S, SLOWEST_PACE_S, SpeechSettings

# The wearer needs a moment to let go of one selection before making the next.
SETTLE_S = 0.5
# What is left of a choice's time after its prompt has been spoken, at least.
ANSWER_S = 0.4
# A prompt no longer than this is heard within the pace.
_SHORT_PROMPT_S = 0.85
MISSED = 0.1
"""The share of the choices that a wearer wants, and yet lets pass."""


def dwell_s(prompt: str, settings: SpeechSettings) -> float:
    """How long the scan stays on a choice. A slow wearer keeps their time to answer after a long prompt."""
    if not settings.prompts:
        return settings.pace_s
    return max(settings.pace_s, speaking_s(prompt, quick=True) + max(ANSWER_S, settings.pace_s - _SHORT_PROMPT_S))


class Scan:
    """One list of choices. It is silent for `wait_s` first, while something else is being said.

    With `chances`, the first round goes back to a choice that may have been missed before it goes on to rarer ones.
    """

    def __init__(
        self, prompts: Sequence[str], settings: SpeechSettings, wait_s: float = 0.0, chances: Sequence[float] = ()
    ) -> None:
        self._prompts, self._wait_s, self._chances = prompts, wait_s, list(chances)
        self.settings = settings
        self._on_last_s, self._on_choice_s = 0.0, -wait_s
        self.index = self._furthest = 0
        self._last: int | None = None
        self._prompted = False

    @property
    def rounds(self) -> int:
        return self._furthest // len(self._prompts)

    def advance(self, seconds: float, moving: bool) -> None:
        self._on_choice_s += seconds
        least_s = self.settings.pace_s + max(0.0, SETTLE_S - self._wait_s) if self._last is None else 0.0
        if moving and self._on_choice_s >= max(self._dwell_s(self.index), least_s):
            self.step(self._missed())

    def step(self, to: int | None = None) -> None:
        self._furthest += to is None
        self._last, self.index = self.index, self._furthest % len(self._prompts) if to is None else to
        self._on_last_s, self._on_choice_s = self._on_choice_s, 0.0
        self._prompted = False

    def take_prompt(self) -> str | None:
        """The highlighted choice's prompt, once, when it is due."""
        if self._prompted or self._on_choice_s < 0:
            return None
        self._prompted = True
        return self._prompts[self.index]

    def meant(self) -> int | None:
        """The choice that a command arriving now was aimed at. None if it began before this list did."""
        return self._last if self._is_late() else self.index

    def reaction_s(self) -> float | None:
        """How long a command arriving now took. None where that says little: at a first choice or a long prompt."""
        meant = self.meant()
        if meant is None or not (meant or self.rounds) or self._dwell_s(meant) > self.settings.pace_s:
            return None
        return self._on_choice_s + (self._on_last_s if self._is_late() else 0.0)

    def _missed(self) -> int | None:
        """The earlier choice that is worth more, for its time, than the next one."""
        chances, following = self._chances, self._furthest + 1
        if following >= len(chances):
            return None
        chances[self.index] *= MISSED
        others = (index for index in range(following + 1) if index != self.index)
        best = max(others, key=lambda index: chances[index] / self._dwell_s(index))
        return None if best == following else best

    def _dwell_s(self, index: int) -> float:
        return dwell_s(self._prompts[index], self.settings)

    def _is_late(self) -> bool:
        return self._on_choice_s < min(self.settings.lag_s, self.settings.pace_s)


class Pace:
    """Follows the wearer's reactions, from half to three times the pace that was set.

    A wearer who is too slow for the scan seems quick, since their command lands early in the next choice. So the pace
    quickens only by small steps, and each selection that they take back slows it by a large one.
    """

    _QUICKER, _SLOWER = 0.99, 1.15
    _SPREADS = 3.0
    _FEWEST, _MOST = 8, 30

    def __init__(self, set_s: float) -> None:
        self.seconds = set_s
        self._range_s = max(FASTEST_PACE_S, set_s / 2), min(SLOWEST_PACE_S, 3 * set_s)
        self._reactions_s: deque[float] = deque(maxlen=self._MOST)

    def reacted(self, seconds: float) -> None:
        self._reactions_s.append(seconds)
        if len(self._reactions_s) >= self._FEWEST:
            self._move_toward(fmean(self._reactions_s) + self._SPREADS * stdev(self._reactions_s))

    def corrected(self) -> None:
        self._move_toward(SLOWEST_PACE_S)

    def _move_toward(self, wanted_s: float) -> None:
        least_s, most_s = self._range_s
        self.seconds = min(max(wanted_s, self.seconds * self._QUICKER, least_s), self.seconds * self._SLOWER, most_s)
