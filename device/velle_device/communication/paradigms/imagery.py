"""Two unreliable buttons. Each turn names about half of the probability, and a coin picks the side that stands for it.

With q the model's probability for the side that holds a choice, that choice's likelihood ratio is 2q. If the signal
ignores the coin, that has a mean of 1.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from velle_device.communication.messages import Labelled, SideView, Turn
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.paradigms.listener import Listener
from velle_device.communication.paradigms.paradigm import Context, Occasion, Paradigm, Topic
from velle_device.communication.paradigms.trust import load_trust, save_trust, side_chances
from velle_device.communication.selection.menu import Split, text_of
from velle_device.communication.selection.selector import Evidence
from velle_device.languages import _
from velle_shared.core.stage import Array

_NOTICE_S = 2.0


class _Asked(NamedTuple):
    """A turn, with the choices that it named, their side, and once it is read, that side's log-odds."""

    turn: Turn
    held: Sequence[Button]
    side: int
    log_odds: float = 0.0


class Imagery(Paradigm):
    """Its traits are how far the model's log-odds can be trusted."""

    def __init__(self, context: Context, listener: Listener) -> None:
        super().__init__(context)
        self._listener, self.works_board = listener, listener.reads_turns
        self.trust = load_trust(context.home, listener.checksum)
        commands = listener.commands
        self._sides = next((two for two in (("left", "right"), ("yes", "no")) if {*two} <= {*commands}), commands[:2])
        self._asked: _Asked | None = None
        self._counted: WeakKeyDictionary[Topic, list[_Asked]] = WeakKeyDictionary()
        self._settled: Labelled | None = None

    def presence(self, occasion: Occasion) -> Array:
        return occasion.odds * self.trust.weights

    def tick(self, topic: Topic, seconds: float) -> Evidence | None:
        presenter, listener, asked = self.presenter, self._listener, self._asked
        if asked is None:
            if presenter.free_s <= presenter.t < topic.ends_s - _NOTICE_S - listener.turn_s - listener.after_s:
                self._offer(topic)
            return None
        if not presenter.present():
            self.interrupt()
        elif presenter.t >= asked.turn.stop_s + listener.after_s:
            self.interrupt()
            if (log_odds := listener.read(asked.turn.go_s, asked.turn.stop_s)) is not None:
                return self._count(topic, asked, log_odds)
        return None

    def interrupt(self) -> None:
        self._asked = None
        super().interrupt()

    def close(self, topic: Topic, taken: Button | None) -> None:
        super().close(topic, taken)
        counted, trials = self._counted.pop(topic, []), []
        if taken is None or topic.occasion.state == "waking":
            return
        for turn, held, side, log_odds in counted:
            meant = taken in held
            self.trust.settled.append(log_odds if meant else -log_odds)
            trials.append((turn.go_s, turn.stop_s, self._sides[side if meant else 1 - side]))
        self._settled, self.can_take_back = Labelled(tuple(trials)), True
        self._tell(self._settled)

    def take_back(self) -> None:
        if self._settled:
            self.trust.forget(len(self._settled.trials))
            self._tell(Labelled(self._settled.trials, withdrawn=True))
        self._settled, self.can_take_back = None, False

    def _offer(self, topic: Topic) -> None:
        presenter, menu, state, side = self.presenter, topic.menu, topic.occasion.state, self.context.coin.toss(2)
        (held, words), other = menu.split(topic.selector.chances), "" if state == "waking" else _("Anything else")
        is_yes_or_no = state == "asking" and len(menu.buttons) == 2
        if is_yes_or_no:
            (held, words), other = Split(menu.buttons[:1], menu.buttons[0].label), menu.buttons[1].label
        named, unnamed, members = self._sides[side], self._sides[1 - side], set(held)
        options = dict.fromkeys(self._listener.commands, tuple[str, ...]())
        options[named], options[unnamed] = (
            tuple(text_of(button) for button in menu.buttons if (button in members) == wanted)
            for wanted in (True, False)
        )
        meanings = {named: words, unnamed: other}
        if is_yes_or_no and self._sides == ("yes", "no") and menu.buttons[0].say == "yes":
            presenter.tell(_("The other way round.") if side else _("As it is."))
        elif state != "waking":
            # The other side always means the rest, and saying so every time would cost a tenth of the wearer's speed.
            told = (named,) if topic.selector.n_tossed else (named, unnamed)
            presenter.tell(" ".join(f"{meanings[command]}: {_spoken(command)}." for command in told))
        go_s = presenter.earliest_go_s
        turn = Turn(presenter.t, go_s, go_s + self._listener.turn_s, options)
        sides = [SideView(command, meanings[command]) for command in self._sides]
        presenter.start_turn(turn, sides, presenter.tones_for(turn, soft=state == "waking"))
        if state == "waking":
            presenter.voice.tone("second" if side else "first")
        self._asked = _Asked(turn, held, side)

    def _count(self, topic: Topic, asked: _Asked, log_odds: Array) -> Evidence:
        first, second = (float(log_odds[self._listener.commands.index(command)]) for command in self._sides)
        lead = self.trust.unbiased(first - second) * (-1 if asked.side else 1)
        self._counted.setdefault(topic, []).append(asked._replace(log_odds=lead))
        chances = side_chances(lead)
        return Evidence([asked.held], 2 * np.column_stack([chances, 1 - chances]), tossed=True)

    def _tell(self, labelled: Labelled) -> None:
        settled = tuple(self.trust.settled)
        self.presenter.voice.later(partial(save_trust, self.context.home, self._listener.checksum, settled))
        self.presenter.emit(labelled)


def _spoken(command: str) -> str:
    return {"left": _("left"), "right": _("right")}.get(command, command.replace("_", " "))
