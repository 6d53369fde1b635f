"""A word is mouthed again at a moment that a coin picks.

Every moment that the coin might have picked is read alike. A word's likelihood ratio is its vote at the true moment,
over the most that any word got on average at all of them. If the signal ignores the coin, that has a mean of at most 1.
"""

from functools import partial

import numpy as np

from velle_device.communication.messages import SideView, Turn
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.paradigms.background import DROPPED, Background
from velle_device.communication.paradigms.imagery import Imagery
from velle_device.communication.paradigms.listener import Listener
from velle_device.communication.paradigms.paradigm import Context, Occasion, Paradigm, Topic
from velle_device.communication.selection.menu import text_of
from velle_device.communication.selection.selector import Evidence
from velle_device.languages import _
from velle_shared.core.stage import Array

_MOMENTS, _APART_S = 17, 0.25
# The share of turns in which a wearer who means a word does not mouth it.
_LAPSE = 0.05
# No word is so brief that it fills fewer of the moments. This bounds one turn's weight.
_LEAST_FILLED = 0.25
_PATIENCE = 0.02


def mouthing(context: Context, listener: Listener) -> Paradigm:
    """A model with no rest hears a word at every moment, so there the coin must pick which word to mouth."""
    paradigm = Mouthing(context, listener) if listener.has_rest else Imagery(context, listener)
    paradigm.speaks_labels = True
    return paradigm


class Mouthing(Paradigm):
    """A word that comes unasked earns what a switch's press does."""

    def __init__(self, context: Context, listener: Listener) -> None:
        super().__init__(context)
        self._listener, self._background = listener, Background()
        self._meanings: dict[str, Button] = {}
        self._moments_s: Array = np.empty(0)

    def presence(self, occasion: Occasion) -> Array:
        unasked = occasion.state != "asking"
        return np.array([occasion.calm_odds * self._background.credit(self.presenter.t) if unasked else occasion.odds])

    def patience(self, occasion: Occasion) -> float:
        return occasion.patience and _PATIENCE

    def tick(self, topic: Topic, seconds: float) -> Evidence | None:
        presenter, listener, turn = self.presenter, self._listener, self.presenter.turn
        if turn is None:
            if presenter.t >= presenter.free_s:
                self._offer(topic)
            return None
        if not presenter.present():
            self.interrupt()
        elif presenter.t >= self._moments_s[-1] + listener.turn_s + listener.after_s:
            self.interrupt()
            return self._count(turn)
        return None

    def close(self, topic: Topic, taken: Button | None) -> None:
        super().close(topic, taken)
        if taken is None and topic.occasion.state != "asking":
            self._background.add(self.presenter.t, DROPPED)

    def _offer(self, topic: Topic) -> None:
        presenter, commands, buttons = self.presenter, self._listener.commands, topic.menu.buttons
        if topic.occasion.state == "asking" and {"yes", "no"} <= set(commands):
            commands = ("yes", "no")
        self._meanings = dict(zip(commands, buttons * len(commands) if len(buttons) == 1 else buttons, strict=False))
        if topic.occasion.state == "asking":
            presenter.tell(" ".join(f"{one.label}: {word.replace('_', ' ')}." for word, one in self._meanings.items()))
        else:
            presenter.tell(_("Again."))
        self._moments_s = presenter.earliest_go_s + _APART_S * np.arange(_MOMENTS)
        go_s = float(self._moments_s[self.context.coin.toss(_MOMENTS)])
        options = dict.fromkeys(self._listener.commands, tuple[str, ...]())
        options |= {word: (text_of(button),) for word, button in self._meanings.items()}
        turn, tone = Turn(presenter.t, go_s, go_s + self._listener.turn_s, options), presenter.voice.tone
        sides = [SideView(word, button.label) for word, button in self._meanings.items()]
        presenter.start_turn(turn, sides, [(go_s, partial(tone, "go")), (turn.stop_s, partial(tone, "stop"))])

    def _count(self, turn: Turn) -> Evidence | None:
        listener, votes = self._listener, []
        for go_s in self._moments_s.tolist():
            if (log_odds := listener.read(go_s, go_s + listener.turn_s)) is None:
                return None
            votes.append(np.exp(log_odds - log_odds.max()) * log_odds.any())
        buttons = list(dict.fromkeys(self._meanings.values()))
        meant = np.array([[self._meanings.get(word) == button for word in listener.commands] for button in buttons])
        likelihoods = (np.array(votes)[:, None] * meant).max(axis=2)
        usual = max(likelihoods.mean(axis=0).max(), _LEAST_FILLED)
        ratios = np.append(likelihoods[self._moments_s.tolist().index(turn.go_s)] / usual, 0.0)
        return Evidence([[button] for button in buttons], _LAPSE + (1 - _LAPSE) * ratios[None], tossed=True)
