"""Targets that flicker at different rates. Each stands for a share of the choices, and a coin deals the shares out.

With n targets, and q the model's probability for the one that holds a choice, that choice's likelihood ratio is about
nq. If the signal ignores the coin, its mean is at most 1, however early a turn stops: the signal alone says when.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from velle_device.communication.messages import SideView, Turn
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.paradigms.listener import Listener
from velle_device.communication.paradigms.paradigm import Context, Occasion, Paradigm, Topic
from velle_device.communication.selection.menu import Split, text_of
from velle_device.communication.selection.selector import Evidence
from velle_shared.core.stage import Array

# Time to find the right target: in a turn, with a page of choices to look through, and with a new such page.
_NOTICE_S, _PAGE_NOTICE_S, _NEW_PAGE_NOTICE_S = 1.5, 2.0, 3.0
_FEW_CHOICES = 9
_SHORTEST_S, _LOOK_EVERY_S, _SURE = 2.25, 0.25, 0.8
# The share of turns that show another target than the one meant.
_SLIP = 0.03
_REPORT_S = 2.0
_MOST_LISTED = 120


class _Strength(NamedTuple):
    """A trait: how plainly flicker shows in a wearer. The selector learns it along with the choice."""

    share: float
    """Of wearers."""
    scale: float
    lift: float
    """The model's log-odds against rest are multiplied by the one, and raised by the other."""
    lapse: float
    """Against an idle wearer, one who means something shows no target this often."""


# Plain, and faint. These and `_SURE` were chosen on the people of `tools/bench_flicker.py`.
_STRENGTHS = (_Strength(0.75, 1.2, 1.5, 0.35), _Strength(0.25, 0.7, 2.0, 0.9))


class _Asked(NamedTuple):
    """A turn, the choices that each command stood for, and once it has ended, when that was and what it showed."""

    turn: Turn
    shares: Sequence[Sequence[Button]]
    ended_s: float = 0.0
    log_odds: Array | None = None


class Flicker(Paradigm):
    """It gives no command unless it is shown a target, so a resting device offers one now and then."""

    works_board, offers_every_s = True, 15.0

    def __init__(self, context: Context, listener: Listener) -> None:
        super().__init__(context)
        self._listener = listener
        self._asked: _Asked | None = None

    @property
    def is_available(self) -> bool:
        return self.context.screen.is_there

    def presence(self, occasion: Occasion) -> Array:
        return occasion.odds * np.array([one.share for one in _STRENGTHS])

    def tick(self, topic: Topic, seconds: float) -> Evidence | None:
        t, asked, turn_s = self.presenter.t, self._asked, self._listener.turn_s
        if not self.is_available:
            self.interrupt()
        elif asked is None:
            if t < topic.ends_s - _NEW_PAGE_NOTICE_S - turn_s:
                self._offer(topic)
        elif asked.log_odds is not None:
            return self._count(asked, asked.log_odds)
        elif (lasted_s := t - asked.turn.go_s) >= min(_SHORTEST_S, turn_s) and lasted_s % _LOOK_EVERY_S == 0:
            return self._look(asked, is_last=lasted_s >= turn_s)
        return None

    def interrupt(self) -> None:
        self._asked = None
        super().interrupt()

    def _offer(self, topic: Topic) -> None:
        menu, commands, t = topic.menu, self._listener.commands, self.presenter.t
        splits = menu.deal(topic.selector.chances, len(commands))
        # Shifting all by one toss gives each choice every target equally often, and keeps the shares in their order.
        first = self.context.coin.toss(len(commands))
        dealt = {commands[(first + place) % len(commands)]: split for place, split in enumerate(splits)}
        shares = [dealt.get(command, Split((), "")).held for command in commands]
        notice_s = _PAGE_NOTICE_S if topic.selector.n_inquiries else _NEW_PAGE_NOTICE_S
        go_s = t + (notice_s if len(menu.buttons) > _FEW_CHOICES else _NOTICE_S)
        options = {command: tuple(map(text_of, held)) for command, held in zip(commands, shares, strict=True)}
        is_listed = _FEW_CHOICES // 3 < len(menu.buttons) <= _MOST_LISTED
        sides = [
            SideView(command, words, tuple(map(menu.name, held)) if is_listed else ())
            for command, (held, words) in dealt.items()
        ]
        self._asked = _Asked(Turn(t, go_s, go_s + self._listener.turn_s, options), shares)
        self.presenter.start_turn(self._asked.turn, sides, ())

    def _look(self, asked: _Asked, is_last: bool) -> Evidence | None:
        if (log_odds := self._listener.read(asked.turn.go_s, self.presenter.t)) is None:
            self.interrupt()
            return None
        if is_last or _chances(log_odds)[:-1].max() >= _SURE:
            self.presenter.end_turn()
            self._asked = asked = asked._replace(ended_s=self.presenter.t, log_odds=log_odds)
            return self._count(asked, log_odds)
        return None

    def _count(self, asked: _Asked, log_odds: Array) -> Evidence | None:
        """A turn counts once the screen has said that it drew the whole of it."""
        was_drawn = self.context.screen.drew(asked.turn.go_s)
        if was_drawn is None and self.presenter.t < asked.ended_s + _REPORT_S:
            return None
        self.interrupt()
        if not was_drawn:
            return None
        return Evidence(asked.shares, np.array([_ratios(log_odds, one) for one in _STRENGTHS]), tossed=True)


def _chances(log_odds: Array) -> Array:
    """Of each target, and then of rest."""
    odds = np.exp(np.append(log_odds, 0.0) - max(log_odds.max(), 0.0))
    return odds / odds.sum()


def _ratios(log_odds: Array, strength: _Strength) -> Array:
    """For each target, and then for a choice that none stands for."""
    chances = _chances(strength.scale * log_odds + strength.lift)
    looks, rest = chances[:-1], chances[-1]
    return np.append((1 - _SLIP) * len(looks) * looks + _SLIP * looks.sum() + strength.lapse * rest, 0.0)
