"""Moves a highlight through a list of choices, by seconds of signal alone, at a pace that can follow the wearer."""

from collections import deque
from collections.abc import Sequence
from statistics import fmean, stdev

from velle_device.voice.settings import FASTEST_PACE_S, SLOWEST_PACE_S, SpeechSettings

# The wearer needs a moment to let go of one selection before making the next.
SETTLE_S = 0.5
# What is left of a choice's time after its prompt has been spoken, at least.
ANSWER_S = 0.4
# A prompt no longer than this is heard within the pace.
_SHORT_PROMPT_S = 0.85


def speaking_s(text: str, quick: bool) -> float:
    """About how long espeak-ng takes over a prompt (quick) or a phrase. The scan can't wait on a real clock."""
    if quick and ", " in text:
        # A list is mostly pauses. Fitted to 250 of the speller's prompts, and rounded up: the error is about 0.08 s.
        return 0.15 + len(text) * 0.03 + text.count(", ") * 0.21
    return 0.15 + len(text) * (0.05 if quick else 0.07)


def dwell_s(prompt: str, settings: SpeechSettings) -> float:
    """How long the scan stays on a choice. A slow wearer keeps their time to answer after a long prompt."""
    if not settings.prompts:
        return settings.pace_s
    return max(settings.pace_s, speaking_s(prompt, quick=True) + max(ANSWER_S, settings.pace_s - _SHORT_PROMPT_S))


class Scan:
    """One list of choices. It is silent for `wait_s` first, while something else is being said."""

    def __init__(self, prompts: Sequence[str], settings: SpeechSettings, wait_s: float = 0.0) -> None:
        self._prompts = prompts
        self._settings = settings
        self._dwells_s = [dwell_s(prompt, settings) for prompt in prompts]
        self._first_s = max(self._dwells_s[0], settings.pace_s + max(0.0, SETTLE_S - wait_s))
        self._on_last_s, self._on_choice_s = 0.0, -wait_s
        self._moves = 0
        self._prompted = False

    @property
    def index(self) -> int:
        return self._moves % len(self._prompts)

    @property
    def rounds(self) -> int:
        return self._moves // len(self._prompts)

    def advance(self, seconds: float, moving: bool) -> None:
        self._on_choice_s += seconds
        if moving and self._on_choice_s >= (self._dwells_s[self.index] if self._moves else self._first_s):
            self.step()

    def step(self) -> None:
        self._moves += 1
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
        if not self._is_late():
            return self.index
        return (self._moves - 1) % len(self._prompts) if self._moves else None

    def reaction_s(self) -> float | None:
        """How long a command arriving now took. None where that says little: at a first choice or a long prompt."""
        moves = self._moves - self._is_late()
        if moves < 1 or self._dwells_s[moves % len(self._prompts)] > self._settings.pace_s:
            return None
        return self._on_choice_s + (self._on_last_s if self._is_late() else 0.0)

    def _is_late(self) -> bool:
        return self._on_choice_s < min(self._settings.lag_s, self._settings.pace_s)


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
