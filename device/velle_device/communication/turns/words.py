"""Asks for a mouthed word again until it is sure, in place of speaking a guess."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct

from velle_device.communication.messages import Spoken
from velle_device.communication.turns.messages import SideView, TurnView
from velle_device.communication.turns.pacer import Pacer, Speaker
from velle_device.languages import _
from velle_shared.core.stage import Array

SURE = 0.97
MOST_TRIES = 10
# A wearer who rests through this many turns in a row meant no word.
_MOST_RESTS = 2


class Words:
    """A word that comes unasked is the first try. It may be a false one, so it is never enough alone."""

    def __init__(self, pacer: Pacer, voice: Speaker, emit: Callable[[Struct], None]) -> None:
        self._pacer, self._voice, self._emit = pacer, voice, emit
        self._texts = {label: label.replace("_", " ") for label in pacer.listener.commands}
        self._log_odds: Array | None = None
        self._n_tries = self._n_rests = 0
        self._said = ""

    @property
    def busy(self) -> bool:
        return self._log_odds is not None

    def hear(self, t: float, log_odds: Array) -> None:
        if not self.busy and t >= self._pacer.quiet_s:
            self._log_odds, self._n_tries, self._n_rests = log_odds, 1, 0

    def tick(self, t: float, listening: bool) -> None:
        if self._log_odds is None:
            return
        if read := self._pacer.advance(t, listening):
            self._log_odds = self._log_odds + read[1]
            self._n_rests = 0 if read[1].any() else self._n_rests + 1
            if read[1].any() and self._probabilities().max() >= SURE:
                self._say(t, list(self._texts.values())[int(self._log_odds.argmax())])
                return
        if self._pacer.turn or not listening:
            return
        if self._n_rests >= _MOST_RESTS or self._n_tries >= MOST_TRIES:
            self._log_odds = None
            if not self._n_rests:
                self._pacer.prompt(t, _("I couldn't tell."))
            return
        self._n_tries += 1
        self._pacer.prompt(t, _("Again."))
        sides = tuple(SideView(label, text) for label, text in self._texts.items())
        self._pacer.start(t, {label: (text,) for label, text in self._texts.items()}, sides)

    def view(self) -> TurnView:
        if self._log_odds is None:
            return TurnView("resting", said=self._said)
        chances = self._probabilities()
        leaders = sorted(zip(self._texts.values(), chances.round(3).tolist(), strict=True), key=lambda pair: -pair[1])
        progress = (chances.max() - 1 / len(chances)) / (SURE - 1 / len(chances))
        view = TurnView("confirming", leaders=tuple(leaders[:3]), progress=min(float(progress), 1.0), said=self._said)
        return self._pacer.shown(view)

    def _probabilities(self) -> Array:
        assert self._log_odds is not None
        odds = np.exp(self._log_odds - self._log_odds.max())
        return odds / odds.sum()

    def _say(self, t: float, text: str) -> None:
        self._log_odds, self._said = None, text
        self._emit(Spoken(t, text, file=self._voice.say(text)))
        self._pacer.wait_for(t, text)
