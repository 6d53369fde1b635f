"""Moves a highlight through a list of choices, by seconds of signal alone."""

from collections.abc import Sequence

from velle_device.speech.settings import SpeechSettings

# The wearer needs a moment to let go of one selection before making the next.
SETTLE_S = 0.5
# What is left of a choice's time after its prompt has been spoken, at least.
ANSWER_S = 0.4


def speaking_s(text: str, quick: bool) -> float:
    """About how long espeak-ng takes over a prompt (quick) or a phrase. The scan can't wait on a real clock."""
    return 0.15 + len(text) * (0.05 if quick else 0.07)


class Scan:
    """One list of choices. It is silent for `wait_s` first, while something else is being said."""

    def __init__(self, prompts: Sequence[str], settings: SpeechSettings, wait_s: float = 0.0) -> None:
        self._prompts = prompts
        self._settings = settings
        self._settle_s = max(0.0, SETTLE_S - wait_s)
        self._on_choice_s = -wait_s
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
        if moving and self._on_choice_s >= self._dwell_s():
            self.step()

    def step(self) -> None:
        self._moves += 1
        self._on_choice_s = 0.0
        self._prompted = False

    def take_prompt(self) -> str | None:
        """The highlighted choice's prompt, once, when it is due."""
        if self._prompted or self._on_choice_s < 0:
            return None
        self._prompted = True
        return self._prompts[self.index]

    def meant(self) -> int | None:
        """The choice that a command arriving now was aimed at. None if it began before this list did."""
        if self._on_choice_s >= min(self._settings.lag_s, self._settings.pace_s):
            return self.index
        return (self._moves - 1) % len(self._prompts) if self._moves else None

    def _dwell_s(self) -> float:
        spoken_s = speaking_s(self._prompts[self.index], quick=True) + ANSWER_S if self._settings.prompts else 0.0
        return max(self._settings.pace_s + (0.0 if self._moves else self._settle_s), spoken_s)
