"""Each choice has a word of its own. A word picks, and shows that it was meant by coming again when a coin says so.

Every moment that the coin might have picked is read alike. A choice's likelihood ratio is its vote at the true moment,
over the most that any choice got on average at all of them. If the signal ignores the coin, its mean is at most 1.
"""

import numpy as np

from velle_device.communication.messages import SideView, Turn
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.paradigms.background import DROPPED, Background
from velle_device.communication.paradigms.imagery import Imagery
from velle_device.communication.paradigms.listener import Listener
from velle_device.communication.paradigms.paradigm import Context, Gesture, Occasion, Paradigm, Topic
from velle_device.communication.selection.menu import text_of
from velle_device.communication.selection.selector import SILENCE, Evidence
from velle_device.communication.spelling.keying import spells_with
from velle_device.languages import _
from velle_shared.core.stage import Array

_MOMENTS, _APART_S = 15, 0.25
# The share of turns in which a wearer who means a word does not mouth it.
_LAPSE = 0.03
# No word is so brief that it fills fewer of the moments. This bounds one turn's weight.
_LEAST_FILLED = 0.25
# No reading rules a word out by more than this.
_LEAST_VOTE = 1e-4
_PATIENCE, _MOST_SILENCES = 0.05, 3
# The gate may fire before the word has ended.
_ENDING_S, _LONGEST_ENDING_S = 0.5, 1.5
# A swallow is a little like many words. What comes unasked must be this likely one of them.
_CLEAR = 0.35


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
        self.vocabulary, self.works_board = listener.commands, spells_with(listener.commands)
        self._use_words({})
        self._moments_s: Array = np.empty(0)
        self._woken_s: float | None = None
        self._offered: Topic | None = None
        self._n_silences = 0

    def presence(self, occasion: Occasion) -> Array:
        unasked = occasion.state != "asking"
        return np.array([occasion.calm_odds * self._background.credit(self.presenter.t) if unasked else occasion.odds])

    def patience(self, occasion: Occasion) -> float:
        return occasion.patience and _PATIENCE

    def woken(self, gesture: Gesture) -> None:
        self._woken_s = gesture.t

    def tick(self, topic: Topic, seconds: float) -> Evidence | None:
        presenter, listener, turn = self.presenter, self._listener, self.presenter.turn
        if self._woken_s is not None:
            return self._hear_out(topic, presenter.t - self._woken_s)
        if turn is None:
            if presenter.t < topic.ends_s - 2 * listener.turn_s - _MOMENTS * _APART_S:
                self._offer(topic)
        elif not presenter.present():
            self.interrupt()
        elif presenter.t >= self._moments_s[-1] + listener.turn_s + listener.after_s:
            self.interrupt()
            evidence = self._count(turn) if len(self._moments_s) > 1 else self._pick(turn.go_s, turn.stop_s)
            return SILENCE if self._n_silences >= _MOST_SILENCES and topic.occasion.state != "asking" else evidence
        return None

    def interrupt(self) -> None:
        self._woken_s = None
        super().interrupt()

    def close(self, topic: Topic, taken: Button | None) -> None:
        super().close(topic, taken)
        self._n_silences = 0
        selector = topic.selector
        if taken is None and selector.n_tossed and not selector.leader.type and topic.occasion.state != "asking":
            self._background.add(self.presenter.t, DROPPED)

    def _hear_out(self, topic: Topic, waited_s: float) -> Evidence | None:
        """Reads the word that woke the device, as soon as it is clear."""
        if waited_s < _ENDING_S:
            return None
        span_s = self.presenter.t - self._listener.turn_s - _ENDING_S, self.presenter.t
        log_odds = self._listener.read(*span_s)
        is_clear = log_odds is not None and log_odds.any() and np.exp(log_odds - log_odds.max()).sum() <= 1 / _CLEAR
        if not is_clear and waited_s < _LONGEST_ENDING_S:
            return None
        self._woken_s = None
        self._use_words(self._meanings(topic))
        return (is_clear and self._pick(*span_s)) or SILENCE

    def _meanings(self, topic: Topic) -> dict[str, tuple[Button, ...]]:
        commands, buttons = self._listener.commands, topic.menu.buttons
        if topic.menu.words:
            return dict(topic.menu.words)
        if len(buttons) == 1:
            return dict.fromkeys(commands, (buttons[0],))
        if len(buttons) > len(commands):
            held = tuple(topic.menu.split(topic.selector.chances).held)
            return {commands[0]: held, commands[1]: tuple(one for one in buttons if one not in held)}
        # Each choice gets its own word if there is one, or else its initial, or else any that is left.
        free, words = {command.casefold(): command for command in commands}, dict[Button, str]()
        for rank in range(3):
            for button in buttons:
                wanted = (button.label, button.phrase, button.label[0])[rank].casefold()
                if button not in words and wanted in free:
                    words[button] = free.pop(wanted)
        left = iter(free.values())
        return {words.get(button) or next(left): (button,) for button in buttons}

    def _offer(self, topic: Topic) -> None:
        presenter, selector, former = self.presenter, topic.selector, self._words
        self._use_words(self._meanings(topic))
        leader, asking = selector.leader, topic.occasion.state == "asking"
        # A coin costs seconds, so it is tossed only where the likeliest choice lacks the odds.
        tossed = asking or bool(selector.n_inquiries and selector.talking <= selector.stakes(leader).odds)
        if asking and not (selector.n_inquiries and self._words == former):
            labels = {word: ", ".join(one.label for one in some) for word, some in self._words.items()}
            presenter.tell(" ".join(f"{label}: {word.replace('_', ' ')}." for word, label in labels.items()))
        elif tossed and not asking:
            # A wearer whose word was none of the vocabulary hears what it was taken for, and keeps still.
            presenter.tell(f"{topic.menu.name(leader).rstrip('.?!')}? " + _("Again."))
        elif selector.n_inquiries or topic is self._offered:
            # Tones alone would tell the wearer to go on to the next letter.
            presenter.tell(_("Again."))
        self._offered = topic
        self._moments_s = presenter.earliest_go_s + _APART_S * np.arange(_MOMENTS if tossed else 1)
        go_s = float(self._moments_s[self.context.coin.toss(len(self._moments_s))])
        options = {word: tuple(map(text_of, self._words.get(word, ()))) for word in self._listener.commands}
        turn = Turn(presenter.t, go_s, go_s + self._listener.turn_s, options)
        shown = [
            (word, one) for word, some in self._words.items() for one in some if asking or (tossed and one == leader)
        ]
        sides = [SideView(word, one.label) for word, one in shown[: None if asking else 2]]
        presenter.start_turn(turn, sides, presenter.tones_for(turn))

    def _use_words(self, words: dict[str, tuple[Button, ...]]) -> None:
        self._words, commands = words, self._listener.commands
        self._options = [some for some in dict.fromkeys(words.values()) if some]
        self._members = np.array([[words.get(word) == some for word in commands] for some in self._options])
        """`(options, words)`: which words stand for each option."""

    def _votes(self, go_s: float, stop_s: float) -> Array | None:
        """For each option, from 0 to 1, with none at all for rest. None if a fault hit the signal."""
        if (log_odds := self._listener.read(go_s, stop_s)) is None:
            return None
        votes = np.exp(log_odds - log_odds.max()).clip(_LEAST_VOTE) * log_odds.any()
        return (votes * self._members).max(axis=1)

    def _pick(self, go_s: float, stop_s: float) -> Evidence | None:
        if (votes := self._votes(go_s, stop_s)) is None:
            return None
        self._n_silences = 0 if votes.any() else self._n_silences + 1
        return Evidence(self._options, np.append(votes, 0.0)[None], tossed=False) if votes.any() else None

    def _count(self, turn: Turn) -> Evidence | None:
        read = [self._votes(go_s, go_s + self._listener.turn_s) for go_s in self._moments_s.tolist()]
        if any(votes is None for votes in read):
            return None
        votes = np.array(read)
        cued, usual = votes[self._moments_s.tolist().index(turn.go_s)], max(votes.mean(axis=0).max(), _LEAST_FILLED)
        self._n_silences = 0 if cued.any() else self._n_silences + 1
        return Evidence(self._options, _LAPSE + (1 - _LAPSE) * np.append(cued / usual, 0.0)[None], tossed=True)
