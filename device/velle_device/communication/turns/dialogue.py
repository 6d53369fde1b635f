"""Talks with a wearer who has two unreliable buttons: wakes, finds a phrase, spells, and takes a carer's question."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from msgspec import Struct

from velle_device.communication.messages import OutputAsked, Spoken
from velle_device.communication.page_sets.page_set import Button, PageSet
from velle_device.communication.turns.evidence import Evidence, Trust
from velle_device.communication.turns.menu import Group, Menu, Split, board_groups
from velle_device.communication.turns.messages import Answer, Labelled, SideView, Turn, TurnView
from velle_device.communication.turns.pacer import Pacer, Speaker
from velle_device.communication.turns.speller import Speller
from velle_device.languages import _
from velle_shared.core.stage import Array, Mask

# Odds against "the wearer is not talking". Signal that ignores the turns reaches each once in that many tries at most.
WAKE_ODDS = 20.0
PHRASE_ODDS = 300.0
URGENT_ODDS = 1000.0
ANSWER_ODDS = 2.0
_LETTER_ODDS = 40.0
# The device rests when the odds of talking fall under a share of what they began as. That bar rises with each turn,
# for a wearer who gains any less could not finish a phrase.
_WAKING_SHARE, _CHOOSING_SHARE = 0.55, 0.08
_LEAST_GROWTH = 1.05
# Where a carer wakes the device, or the wearer has just spoken.
_ATTENDED_ODDS = 3.0
# The probability that a choice needs among the choices.
_PHRASE_SURE, _URGENT_SURE, _ANSWER_SURE, _LETTER_SURE = 0.97, 0.995, 0.955, 0.85
_UNDO_PRIOR = 0.1
# Before any turn, the odds that a wearer who is asked does not answer.
_NOT_ANSWERING_ODDS = 0.2
QUESTION_S = 118.0
_MOST_TURNS = 120
# After each try at waking that came to nothing, the wait before the next. One is forgotten every ten minutes.
_WAITS_S = (0.0, 0.0, 0.0, 0.0, 5.0, 30.0, 90.0, 150.0)
_NIGHT_WAIT_S = 300.0
_FORGETTING_S = 600.0


@dataclass(eq=False)
class Topic:
    """One thing that is being decided."""

    state: Literal["waking", "choosing", "spelling", "asking"]
    menu: Menu
    evidence: Evidence
    needs: Callable[[Button], tuple[float, float]]
    """A choice's probability among the choices, and its odds against not talking, at which it is taken."""
    ends_s: float = math.inf
    turns: list[tuple[Turn, Mask, int, float]] = field(default_factory=list)
    """Each turn that counted, with the choices that were named, their side, and that side's log-odds."""

    @property
    def leader(self) -> int:
        return int(self.evidence.odds.argmax())

    @property
    def hopeless(self) -> bool:
        share = _WAKING_SHARE if self.state == "waking" else _CHOOSING_SHARE
        least = share * self.evidence.first_odds * _LEAST_GROWTH ** len(self.turns)
        return self.evidence.talking < least or len(self.turns) >= _MOST_TURNS

    @property
    def progress(self) -> float:
        """From 0 to 1, at which the leader is taken."""
        sure, odds = self.needs(self.menu.buttons[self.leader])
        probability, n_choices = float(self.evidence.probabilities[self.leader]), len(self.menu.buttons)
        among = 1.0 if probability >= sure else math.log(probability * n_choices + 1e-9) / math.log(sure * n_choices)
        against = math.log(self.evidence.odds[self.leader] * n_choices) / math.log(odds * n_choices)
        return max(0.0, min(among, against, 1.0))


class Dialogue:
    """Runs on seconds of signal alone. Without a board it only takes questions."""

    def __init__(self, pacer: Pacer, voice: Speaker, emit: Callable[[Struct], None], trust: Trust) -> None:
        self._pacer, self._voice, self._emit, self.trust = pacer, voice, emit, trust
        commands = pacer.listener.commands
        self._sides = next(
            (pair for pair in (("left", "right"), ("yes", "no")) if set(pair) <= set(commands)), commands
        )
        self._board: PageSet | None = None
        self._groups: list[Group] = []
        self._speller: Speller | None = None
        self._coin = random.Random(0)
        self._talk: Topic | None = None
        self._question: Topic | None = None
        self._asked: tuple[Topic, Mask, int] | None = None
        self._failures, self._failed_s = 0.0, -math.inf
        self._said: Button | None = None
        self._answer: Answer | None = None
        self._settled: Labelled | None = None
        self._can_undo = False
        self.night = False

    @property
    def busy(self) -> bool:
        """Whether the wearer's imagery is now a reply to the device."""
        return bool(self._question or self._talk)

    @property
    def asking(self) -> bool:
        return self._question is not None

    def use(self, board: PageSet | None, speller: Speller | None) -> None:
        """A wearer in the middle of a phrase starts it again, but stays awake."""
        self._board, self._speller, self._groups = board, speller, board_groups(board) if board else []
        talk, self._talk = self._talk, None
        if talk and self._groups:
            self._drop(talk)
            self._choose(talk.evidence.weights * min(1, WAKE_ODDS / talk.evidence.talking))

    def stir(self, t: float) -> None:
        """A self-paced command may be a wish to talk. It is far too common to act on, so it only starts the test."""
        failures = self._failures - (t - self._failed_s) / _FORGETTING_S
        wait_s = _WAITS_S[round(max(failures, 0))]
        if self.night and wait_s > 0:
            wait_s = _NIGHT_WAIT_S
        if self._groups and not self.busy and t >= self._failed_s + wait_s:
            self._test_waking(1.0)

    def wake(self, t: float) -> None:
        if self._groups and (self._talk is None or self._talk.state == "waking"):
            self._drop(self._talk)
            self._pacer.prompt(t, _("Listening."))
            self._choose(_ATTENDED_ODDS * self.trust.weights)

    def rest(self, t: float) -> None:
        if self._talk:
            self._drop(self._talk)
            self._give_up(t, self._talk)

    def ask(self, t: float) -> None:
        """Any phrase that is being chosen waits, with all its evidence."""
        self._pacer.drop()
        menu = Menu([Group("", (Button(_("Yes"), say="yes"), Button(_("No"), say="no")))])
        evidence = Evidence((1, 1), self.trust.weights)
        self._question = Topic("asking", menu, evidence, lambda button: (_ANSWER_SURE, ANSWER_ODDS), t + QUESTION_S)
        self._answer = None

    def take_back(self) -> None:
        """The last answer or phrase was not meant, so nothing is learned from it."""
        if self._settled:
            self.trust.forget(len(self._settled.trials))
            self._emit(Labelled(self._settled.trials, withdrawn=True))
        self._settled, self._can_undo, self._answer, self._said = None, False, None, None

    def tick(self, t: float, listening: bool) -> None:
        if (read := self._pacer.advance(t, listening)) and self._asked:
            self._count(t, *self._asked, *read)
        topic = self._question or self._talk
        if topic is None or self._pacer.turn or t < self._pacer.quiet_s:
            return
        listener = self._pacer.listener
        if t + 2 + listener.turn_s + listener.after_s > topic.ends_s:
            self._give_up(t, topic)
        elif listening:
            self._offer(t, topic)

    def view(self) -> TurnView:
        topic, said = self._question or self._talk, self._said.phrase if self._said else ""
        leaders: tuple[tuple[str, float], ...] = ()
        if topic and topic.state != "waking":
            chances = topic.evidence.probabilities
            leaders = tuple(
                (topic.menu.buttons[k].label, round(float(chances[k]), 3)) for k in np.argsort(-chances)[:3]
            )
        view = TurnView(
            topic.state if topic else "resting",
            leaders=leaders,
            progress=round(topic.progress, 3) if topic else 0.0,
            sentence=self._speller.text if self._speller else "",
            said=said,
            answer=self._answer,
            can_take_back=self._settled is not None,
        )
        return self._pacer.shown(view)

    def _offer(self, t: float, topic: Topic) -> None:
        self._coin.seed(self._coin.getrandbits(32) ^ self._pacer.listener.seed())
        menu, side = topic.menu, self._coin.getrandbits(1)
        held, words = menu.split(topic.evidence.probabilities)
        other = _("Anything else")
        if topic.state == "asking":
            (held, words), other = Split(np.array([True, False]), menu.buttons[0].label), menu.buttons[1].label
            # Nobody could bear to mouth "no" for yes.
            side = 0 if self._sides == ("yes", "no") else side
        named, unnamed = self._sides[side], self._sides[1 - side]
        options = {
            command: tuple(text for text, is_held in zip(menu.texts, held, strict=True) if is_held == wanted)
            for command, wanted in ((named, True), (unnamed, False))
        }
        meanings = {named: words, unnamed: "" if topic.state == "waking" else other}
        sides = tuple(SideView(command, meanings[command]) for command in self._sides[:2])
        self._asked = topic, held, side
        if topic.state == "waking":
            self._pacer.start(t, options, sides, hint="second" if side else "first")
            return
        # The other side always means the rest, and saying so every time would cost a tenth of the wearer's speed.
        told = (named,) if topic.turns else (named, unnamed)
        self._pacer.prompt(t, " ".join(f"{meanings[command]}: {_spoken(command)}." for command in told))
        self._pacer.start(t, options, sides)

    def _count(self, t: float, topic: Topic, held: Mask, side: int, turn: Turn, log_odds: Array) -> None:
        first, second = (float(log_odds[self._pacer.listener.commands.index(one)]) for one in self._sides[:2])
        lead = first - second if self._sides == ("yes", "no") else self.trust.unbiased(first - second)
        topic.evidence.add(held, -lead if side else lead)
        topic.turns.append((turn, held, side, -lead if side else lead))
        if topic.progress == 1:
            self._settle(t, topic)
        elif topic is self._talk and topic.hopeless:
            self._give_up(t, topic)

    def _give_up(self, t: float, topic: Topic) -> None:
        if topic is self._question:
            self._tell_answer(t, topic, None)
            return
        forgotten = (t - self._failed_s) / _FORGETTING_S
        self._failures, self._failed_s = min(max(self._failures - forgotten, 0) + 1, len(_WAITS_S) - 1), t
        self._talk = None
        if topic.state != "waking" and self._board:
            self._pacer.prompt(t, self._board.cues.asleep)

    def _settle(self, t: float, topic: Topic) -> None:
        button = topic.menu.buttons[topic.leader]
        if topic.state == "waking":
            self._pacer.prompt(t, _("Listening."))
            self._choose(topic.evidence.weights)
            return
        if button.action == "undo":
            self.take_back()
        self._learn(topic)
        if topic is self._question:
            self._tell_answer(t, topic, "no" if topic.leader else "yes")
        elif topic.state == "spelling" and self._speller:
            self._failures = 0
            self._type(t, self._speller, button)
        else:
            self._failures = 0
            self._press(t, button)

    def _learn(self, topic: Topic) -> None:
        trials = []
        for turn, held, side, log_odds in topic.turns:
            meant = bool(held[topic.leader])
            self.trust.settled.append(log_odds if meant else -log_odds)
            trials.append((turn.go_s, turn.stop_s, self._sides[side if meant else 1 - side]))
        self._settled, self._can_undo = Labelled(tuple(trials)), False
        self._emit(self._settled)

    def _tell_answer(self, t: float, topic: Topic, text: Literal["yes", "no"] | None) -> None:
        sure = float(topic.evidence.odds.max()) / (topic.evidence.talking + _NOT_ANSWERING_ODDS)
        self._question, self._answer = None, Answer(t, text, round(sure, 3))
        self._emit(self._answer)
        if text:
            self._voice.say(topic.menu.buttons[topic.leader].label)
            self._pacer.wait_for(t, text)
        else:
            self._pacer.prompt(t, _("I couldn't tell."))

    def _press(self, t: float, button: Button) -> None:
        assert self._board is not None
        if button.action == "pause" and self._talk:
            self._give_up(t, self._talk)
            return
        if button.output:
            self._emit(OutputAsked(t, button.output))
        if button.action == "undo":
            self._say(t, Button(self._board.cues.mistake))
        elif said := self._said if button.action == "repeat" else button if button.phrase else None:
            self._say(t, said)
            self._said, self._can_undo = said, True
        elif self._speller and not button.output:
            self._speller.begin()
            self._spell(t, self._speller)
            return
        self._test_waking(_ATTENDED_ODDS)

    def _type(self, t: float, speller: Speller, button: Button) -> None:
        if button.action == "home":
            self._test_waking(_ATTENDED_ODDS)
        elif button.action == "speak":
            self._press(t, Button(speller.take()))
        else:
            speller.press(button)
            self._spell(t, speller)

    def _say(self, t: float, button: Button) -> None:
        self._emit(Spoken(t, button.phrase, button.urgent, self._voice.say(button.phrase)))
        self._pacer.wait_for(t, button.phrase)

    def _test_waking(self, odds: float) -> None:
        menu, evidence = Menu([Group("", (Button(_("Wake"), say="wake"),))]), Evidence((1,), odds * self.trust.weights)
        self._talk = Topic("waking", menu, evidence, lambda button: (0.0, WAKE_ODDS))

    def _choose(self, weights: Array) -> None:
        can: dict[str | None, bool] = {"undo": self._can_undo, "repeat": self._said is not None}
        groups = [Group(name, tuple(one for one in row if can.get(one.action, True))) for name, row in self._groups]
        menu = Menu(groups)
        priors = [_UNDO_PRIOR * len(menu.buttons) if one.action == "undo" else 1.0 for one in menu.buttons]
        self._talk = Topic("choosing", menu, Evidence(priors, weights), _phrase_needs) if priors else None

    def _spell(self, t: float, speller: Speller) -> None:
        menu, priors, echo = speller.offer()
        self._pacer.prompt(t, echo)
        self._talk = Topic("spelling", menu, Evidence(priors, WAKE_ODDS * self.trust.weights), _letter_needs)

    def _drop(self, topic: Topic | None) -> None:
        if self._asked and self._asked[0] is topic:
            self._pacer.drop()


def _phrase_needs(button: Button) -> tuple[float, float]:
    return (_URGENT_SURE, URGENT_ODDS) if button.urgent else (_PHRASE_SURE, PHRASE_ODDS)


def _letter_needs(button: Button) -> tuple[float, float]:
    """A letter can be undone before anyone hears it."""
    return _phrase_needs(button) if button.action in ("speak", "clear") else (_LETTER_SURE, _LETTER_ODDS)


def _spoken(command: str) -> str:
    return {"left": _("left"), "right": _("right")}.get(command, command.replace("_", " "))
